"""Each fault of the table in docs/workers.md, on real processes and both stores."""

import json
import subprocess
import sys
from collections import Counter
from contextlib import closing
from dataclasses import replace

import pytest

import balloc
from balloc._delivery.counting import bundle as bundles
from balloc._delivery.stores import open_store
from balloc._delivery.stores.interface import Parcel, Report
from tests.workers.servers import wait_for
from tests.workers.site import DAY, NOON, book, delivered, pace_words, published, step, write_tables

QUICK = {"every": 0.02, "lifetime": 30}

# `balloc pace`, which dies without any cleaning up just after one of the pacer's calls.
DYING_PLANNER = """
import os, sys
from balloc import Pacer
from balloc._cli import main
name = sys.argv.pop(1)
call = getattr(Pacer, name)
setattr(Pacer, name, lambda *given, **options: [call(*given, **options), os._exit(9)])
main(sys.argv[1:])
"""


def serve_until(puppet, served, total):
    """Serve until the contract has that many, and then show that it gets no more."""

    def turn():
        puppet("worker.sync()")
        served.update(puppet.serve(200))
        return served["shoes"] >= total

    wait_for(turn)
    for _ in range(3):
        turn()
    assert served["shoes"] == total


def test_a_killed_worker_loses_its_last_interval_and_its_leases_expire(store, spawn):
    pacer = published(store)
    victim, survivor = spawn(every=None, lifetime=1), spawn(**QUICK)
    served = victim.serve(40)
    # In one call, so that no sync comes between the last two.
    _, lease, uncounted = victim("worker.sync(), worker.stats()['leased'], serve(15)['shoes']")
    victim.kill()
    assert 15 == uncounted < lease
    serve_until(survivor, served, 1000)
    survivor.finish()
    pacer.collect(store)
    assert delivered(pacer) == served


def test_a_silent_worker_loses_its_leases_on_a_simulated_clock(store, spawn):
    pacer = published(store)
    silent, other = spawn(every=None, lifetime=3600), spawn(every=None)
    assert silent("worker.stats()['leased']") > 0
    for hour in "04:00", "06:00":
        step(pacer, store, f"{DAY} {hour}")
    serve_until(other, Counter(), 1000)
    assert silent.serve(20) == {"house": 20}


def test_serving_goes_on_while_the_store_is_down(store, place, spawn):
    pacer, served = published(store), Counter()
    workers = [spawn(**QUICK), spawn(**QUICK)]
    for worker in workers:
        served += worker.serve(5)
        worker("worker.sync()")
    place.stop()
    for worker in workers:
        assert not worker("worker.sync()")
        lease = worker("worker.stats()['leased']")
        served += (got := worker.serve(lease + 300))
        assert got == {"shoes": lease, "house": 300}
        assert not worker("worker.sync()")
        assert "cannot be used" in worker("worker.stats()['last_error']")
    with pytest.raises(balloc.StoreError):
        pacer.collect(store)
    place.start()
    serve_until(workers[0], served, 1000)
    for worker in workers:
        worker.finish()
    pacer.collect(store)
    assert delivered(pacer) == served


def test_a_worker_that_is_cut_off_stops_when_its_leases_end(store, place, spawn):
    published(store)
    worker = spawn(every=0.05, lifetime=0.3)
    wait_for(lambda: worker.serve(1) == {"shoes": 1})
    place.stop()
    wait_for(lambda: worker("worker.stats()['leased']") == 0)
    assert worker.serve(5) == {"house": 5}
    place.start()
    wait_for(lambda: worker.serve(1) == {"shoes": 1})


def test_a_tally_whose_reply_was_lost_counts_once(store, monkeypatch):
    pacer = published(store)
    with balloc.Worker(store, every=None) as worker, monkeypatch.context() as patch:
        exchange = worker._session.store.exchange

        def without_reply(report):
            exchange(report)
            raise balloc.StoreError("timed out")

        patch.setattr(worker._session.store, "exchange", without_reply)
        for _ in range(3):
            worker.decide(NOON)
            assert not worker.sync()
    assert (pacer.collect(store), delivered(pacer)) == (3, {"shoes": 3})


@pytest.mark.parametrize("first", ["planner", "worker"])
def test_the_planners_state_restores_an_empty_store(store, place, spawn, tmp_path, first):
    """One tally was saved, one only collected, and one not even that."""
    pacer, served, worker = published(store), Counter(), spawn(every=None)
    for stage in "saved", "collected", "waiting":
        served += worker.serve(30)
        worker("worker.sync()")
        if stage != "waiting":
            pacer.collect(store)
        if stage == "saved":
            pacer.save(tmp_path / "state")
    place.empty()
    pacer = balloc.load_pacer(tmp_path / "state")
    if first == "worker":
        worker("worker.sync()")
        served += worker.serve(5)
        assert served == {"shoes": 95}
    pacer.publish(store)
    worker("worker.sync()")
    step(pacer, store, DAY)
    serve_until(worker, served, 1000)
    worker.finish()
    pacer.collect(store)
    assert delivered(pacer) == served


def test_a_planner_may_die_at_any_point(store, spawn, tmp_path, cli):
    words, served = pace_words(tmp_path, store), Counter()
    assert cli(*words).code == 0
    worker = spawn(**QUICK)
    for point in "replan", "save":
        served += worker.serve(30)
        worker("worker.sync()")
        age = worker("worker.stats()['plan_age']")
        assert subprocess.run([sys.executable, "-c", DYING_PLANNER, point, *words]).returncode == 9
        assert worker("worker.sync() and worker.stats()['plan_age']") > age
    assert cli(*words).code == 0
    serve_until(worker, served, 1000)
    worker.finish()
    assert cli(*words).code == 0
    assert delivered(balloc.load_pacer(tmp_path / "state")) == served


def test_two_looping_planners_follow_the_tables_and_count_once(store, place, spawn, tmp_path, cli):
    words, served = pace_words(tmp_path, store), Counter()
    command = [sys.executable, "-m", "balloc", *words, "--json", "--every"]
    planners = [
        subprocess.Popen([*command, every], stdout=subprocess.DEVNULL) for every in ("0.5s", "1h")
    ]
    try:
        worker = spawn(**QUICK)
        wait_for(lambda: worker("worker.contract_ids"))
        serve_until(worker, served, 1000)
        planners[0].kill()  # the other one makes a plan only if something happens
        write_tables(tmp_path / "tables", 1200)
        serve_until(worker, served, 1200)
        place.empty()
        with closing(open_store(store)) as opened:
            wait_for(lambda: opened.plan()[0])
        worker.finish()
    finally:
        for planner in planners:
            planner.kill()
            planner.wait()
    rows = json.loads(cli(*words, "--json").out)["contracts"]
    assert {row["contract"]: row["delivered"] for row in rows} == served


def test_a_damaged_or_newer_plan_leaves_the_old_one_in_use(store, spawn, monkeypatch):
    pacer, worker = published(store), spawn(every=None)
    worker("worker.sync()")
    with closing(open_store(store)) as opened:
        header, plan = opened.books().header, bytearray(opened.plan()[1])
        plan[len(plan) // 2] ^= 1
        opened.publish(header, replace(header, version="damaged"), bytes(plan), {}, [])
    worker("worker.sync()")
    assert "is damaged" in worker("worker.stats()['last_error']")
    pacer.update(contracts=book() | {"id": ["shoes", "renamed"]})
    with monkeypatch.context() as patch:
        patch.setattr(bundles, "FORMAT", 99)
        step(pacer, store, DAY)
    stats = worker("worker.sync() and worker.stats()")
    assert (stats["errors"], "upgrade balloc" in stats["last_error"]) == (2, True)
    assert (worker("worker.contract_ids"), worker.serve(5)) == (["shoes", "house"], {"shoes": 5})
    pacer.publish(store)
    assert worker("worker.sync() and worker.contract_ids") == ["shoes", "renamed"]


def test_a_damaged_tally_is_left_out(store):
    pacer = published(store)
    with closing(open_store(store)) as opened:
        opened.exchange(Report("w", 1, parcels=[Parcel(1, b"junk", 1, {})]))
    with balloc.Worker(store, every=None) as worker:
        worker.decide(NOON)
    with pytest.warns(balloc.BallocWarning, match="damaged.*left out"):
        assert pacer.collect(store) == 1


def test_counts_go_to_the_right_ids_while_the_book_changes(store, spawn):
    names = list("abcdef")

    def shuffled(turn):
        ids = [*names[turn % 6 :], *names[: turn % 6]][:4]
        return {"id": ids, "demand": [4000] * 4, "pacing": ["asap"] * 4, "targeting": [""] * 4}

    pacer, worker, served = published(store, shuffled(0)), spawn(**QUICK), Counter()
    for turn in range(1, 9):
        pacer.update(contracts=shuffled(turn))
        pacer.replan(DAY)
        worker.send(
            f"(lambda old: sum(iter(lambda: worker.contract_ids == old and serve(3), False),"
            f" Counter()))({tuple(shuffled(turn - 1)['id'])})"
        )
        pacer.publish(store)
        served.update(worker.answer())
        pacer.collect(store)
    worker.finish()
    pacer.collect(store)
    pacer.update(contracts={"id": names, "demand": [4000] * 6, "targeting": [""] * 6})
    del served["null"]
    assert delivered(pacer) == served
    assert max(served.values()) <= 4000
