"""Workers and their planner, while all goes well."""

import os
import random
import sys
import threading
import time
import warnings
from collections import Counter
from contextlib import ExitStack, closing
from datetime import datetime, timedelta

import pyarrow as pa
import pytest

import balloc
from balloc import InputError, StoreError, Worker
from balloc._delivery.stores import open_store
from balloc._delivery.workers import outbox
from tests.workers.servers import wait_for
from tests.workers.site import DAY, NOON, SUPPLY, book, delivered, published, serve, step

START = datetime.fromisoformat(DAY)


def crew(stack, store, count):
    return [stack.enter_context(Worker(store, every=None)) for _ in range(count)]


def stored_tallies(store):
    with closing(open_store(store)) as opened:
        return len(opened.tallies(0, 10**6)[1])


@pytest.mark.parametrize("seed", range(2))
def test_demands_and_daily_caps_are_met_exactly_on_a_simulated_clock(store, seed):
    """Three days in Tokyo, with unequal workers that sync at random and one that is idle."""
    rng, served = random.Random(seed), Counter()
    contracts = {
        "id": ["big", "tiny", "capped"],
        "demand": [1500, 3, 500],
        "daily_cap": [None, None, 200],
        "pacing": ["asap"] * 3,
        "targeting": [""] * 3,
    }
    pacer = published(store, contracts, timezone="Asia/Tokyo")
    with ExitStack() as stack:
        workers = crew(stack, store, 4)
        for hour in range(0, 72, 2):
            now = START + timedelta(hours=hour)
            if rng.random() < 0.3:
                step(pacer, store, now)
            elif rng.random() < 0.3:
                pacer.publish(store)  # with tallies waiting
            for worker, load in zip(workers, [0, 10, 60, 200], strict=True):
                for chosen in worker.serve([{"time": now}] * load).tolist() if load else []:
                    served[worker.contract_ids[chosen] if chosen >= 0 else None, hour // 24] += 1
                if rng.random() < 0.8:
                    assert worker.sync()
    pacer.collect(store)
    assert pacer.collect(store) == 0
    assert [served["capped", day] for day in range(3)] == [200, 200, 100]
    totals = {name: sum(served[name, day] for day in range(3)) for name in contracts["id"]}
    assert totals == delivered(pacer) == {"big": 1500, "tiny": 3, "capped": 500}


def test_daily_caps_hold_for_days_after_the_last_plan(store):
    published(store, book(100, daily_cap=40))
    with ExitStack() as stack:
        workers = crew(stack, store, 2)
        for day, due in enumerate([40, 40, 20, 0]):
            served = Counter()
            for worker in workers * 8:
                served += serve(worker, 20, time=START + timedelta(day))
                worker.sync()
            assert served["shoes"] == due


def test_leases_are_small_and_come_back(store):
    published(store, book(20_000))
    with Worker(store, every=None) as first:
        served = serve(first, 10)
        first.sync()
        assert 20 <= first.stats()["leased"] <= 400
    with Worker(store, every=None) as second:
        for _ in range(12):
            served["shoes"] += (second.serve({"time": [NOON["time"]] * 5000}) == 0).sum()
            second.sync()
    assert served["shoes"] == 20_000


def test_a_lower_demand_takes_leases_back(store):
    pacer = published(store, book(20_000))
    with Worker(store, every=None) as worker:
        served = serve(worker, 50)
        pacer.update(contracts=book(60))
        step(pacer, store, NOON["time"])
        for _ in range(3):
            worker.sync()
            served += serve(worker, 500)
    assert served["shoes"] == 60


def test_threads_share_a_worker_that_syncs_by_itself(store):
    pacer, counts = published(store, book(3000)), []

    def run():
        deadline = time.monotonic() + 60
        while sum(counts, Counter())["shoes"] < 3000 and time.monotonic() < deadline:
            counts.append(serve(worker, 100))
            time.sleep(0.002)

    with Worker(store, every=0.02, lifetime=30) as worker:
        threads = [threading.Thread(target=run) for _ in range(3)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    served = sum(counts, Counter())
    assert pacer.collect(store) == worker.stats()["requests"] == sum(served.values())
    assert (delivered(pacer), served["shoes"]) == (served, 3000)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_a_forked_worker_shares_no_counts_or_leases_with_its_parent(store):
    pacer, children = published(store, book(200)), []
    with Worker(store, every=0.02, lifetime=30) as worker:
        serve(worker, 7)
        for _ in range(2):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # of a fork beside threads
                children.append(os.fork())
            if not children[-1]:
                try:
                    for _ in range(10):
                        serve(worker, 100)
                        worker.sync()
                    os._exit(not (worker.close() and worker.stats()["requests"] == 1000))
                finally:
                    os._exit(1)
        assert [os.waitpid(child, 0)[1] for child in children] == [0, 0]
        # Leases shrink towards the end of a demand, so what the children left takes some syncs.
        for _ in range(20):
            worker.sync()
            serve(worker, 100)
    assert (pacer.collect(store), delivered(pacer)["shoes"]) == (4007, 200)


def test_a_worker_may_start_before_the_first_plan(store):
    with Worker(store, every=0.01, lifetime=30) as worker:
        assert (worker.serve(NOON), worker.decide(NOON), worker.contract_ids) == (-1, None, ())
        assert worker.serve([NOON] * 3).tolist() == [-1] * 3
        stats = worker.stats()
        assert (stats["requests"], stats["unsold"], stats["plan_age"]) == (5, 5, None)
        assert "no plan" in stats["last_error"]
        published(store)
        wait_for(lambda: worker.decide(NOON) == "shoes")
        assert abs(worker.stats()["last_sync"] - time.time()) < 60


def test_events_count_toward_a_goal(store):
    pacer = published(store, book(20, goal="click"))
    with Worker(store, every=None) as worker:
        serve(worker, 10)
        worker.event("shoes", "Clicks")
        worker.event(0, "click", 2, time=NOON["time"])
        worker.event("shoes", "viewable")
    pacer.collect(store)
    assert delivered(pacer)["shoes"] == 3


def test_a_stream_and_exclusions_are_served(store):
    published(store)
    table = pa.table({"time": [START] * 4})
    with Worker(store, every=None) as worker:
        assert worker.serve(table.to_reader()).tolist() == [0] * 4
        assert worker.serve(table, exclude=["shoes"]).tolist() == [1] * 4
        assert worker.decide(NOON, exclude=["shoes", "house"]) is None
        assert (worker.stats()["requests"], worker.stats()["unsold"]) == (9, 1)


def test_tallies_stay_until_a_state_that_has_them_is_saved(store, tmp_path):
    pacer = published(store)
    with Worker(store, every=None) as worker:
        for is_saved in False, True:
            serve(worker, 5)
            worker.sync()
            assert (pacer.collect(store), stored_tallies(store)) == (5, int(is_saved))
            pacer.save(tmp_path / "state")
    pacer.publish(store)
    assert stored_tallies(store) == 0


def test_tallies_grow_rare_while_no_planner_reads_them(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "_BACKLOG_BYTES", 1)
    monkeypatch.setattr(outbox, "_BACKLOG_PART", 1e9)
    pacer, served = published(tmp_path), Counter()
    with Worker(tmp_path, every=0.01, lifetime=30) as worker:
        wait_for(lambda: served.update(serve(worker, 50)) or served["shoes"] >= 1000)
        assert stored_tallies(tmp_path) == 1
    pacer.collect(tmp_path)
    assert (delivered(pacer), served["shoes"]) == (served, 1000)


def test_another_pacer_cannot_take_a_store_by_accident(store):
    first = published(store)
    second = balloc.Pacer(SUPPLY, book(name="hats"))
    second.replan(DAY)
    with Worker(store, every=None) as worker:
        serve(worker, 5)
        worker.sync()
        with pytest.warns(balloc.BallocWarning, match="belongs to another pacer"):
            assert second.collect(store) == 0
        with pytest.raises(StoreError, match="take_over"):
            second.publish(store)
        assert first.collect(store) == 5
        second.publish(store, take_over=True)
        worker.sync()
        assert worker.decide(NOON) == "hats"
    assert second.collect(store) == 1


def test_a_state_that_is_out_of_date_is_refused(store, tmp_path):
    pacer = published(store)
    pacer.save(tmp_path / "old")
    with Worker(store, every=None) as worker:
        serve(worker, 5)
    pacer.collect(store)
    pacer.save(tmp_path / "new")
    pacer.publish(store)
    old = balloc.load_pacer(tmp_path / "old")
    for call in old.collect, old.publish:
        with pytest.raises(StoreError, match="a later state"):
            call(store)
    with pytest.warns(balloc.BallocWarning, match="are lost"):
        old.publish(store, take_over=True)
    assert old.collect(store) == 0


def test_a_wrong_password_is_raised_at_once(valkey):
    with pytest.raises(StoreError, match="password"):
        Worker(valkey.address.replace("s3cret", "wrong"))
    with Worker(valkey.address) as worker:
        assert "s3cret" not in repr(worker) + str(worker.stats())


def test_a_server_needs_its_client(monkeypatch):
    monkeypatch.setitem(sys.modules, "redis", None)
    monkeypatch.delitem(sys.modules, "balloc._delivery.stores.valkey", raising=False)
    with pytest.raises(InputError, match=r"balloc\[redis\]"):
        open_store("redis://127.0.0.1")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w, store: Worker(store, every=0), "above 0"),
        (lambda w, store: Worker(store, every="1s"), "number of seconds"),
        (lambda w, store: Worker(store, every=1, lifetime=2), "3 times"),
        (lambda w, store: Worker(None), "name of a folder"),
        (lambda w, store: w.event(-1, "click"), "id or a position"),
        (lambda w, store: w.event("shoes", "impression"), "such as 'click'"),
        (lambda w, store: w.event("shoes", "click", 0.5), "whole number"),
        (lambda w, store: w.decide({"time": "soon"}), "soon"),
        (lambda w, store: w.close() and w.serve(NOON), "closed"),
    ],
)
def test_bad_input(tmp_path, call, message):
    published(tmp_path)
    with Worker(tmp_path, every=None) as worker, pytest.raises(InputError, match=message):
        call(worker, tmp_path)
