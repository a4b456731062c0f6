"""One suite for both stores."""

import random
import shutil
import sqlite3
import subprocess
import time
import traceback
from collections import Counter
from contextlib import closing

import pytest

from balloc import InputError, StoreError
from balloc._delivery.stores import open_store
from balloc._delivery.stores.interface import Ask, Header, Parcel, Report, account_name, any_day
from tests.workers.servers import PASSWORD, Valkey, free_port, wait_for

A, B = account_name(1), account_name(2**64 - 1)


@pytest.fixture
def store(place):
    with closing(open_store(place.address)) as opened:
        yield opened


def publish(store, limits, made=0, planner="p"):
    new = Header(planner=planner, version=f"v{made}", made=made)
    assert store.publish(store.books().header, new, b"\x00\xffplan", limits, [])


def lease(store, worker, account=A, need=10**9, lifetime=60, **report):
    asks = [Ask(account, 0, 0, need, 10**9)]
    return store.exchange(Report(worker, lifetime, asks=asks, **report)).granted[0]


def parcel(sequence, **spent):
    return Parcel(sequence, b"\x00tally%d" % sequence, 10, {A: spent.get("a", 0)})


def test_a_plan_comes_back_as_it_went_in(store):
    assert store.plan() == ("", b"")
    publish(store, {}, made=2**52 + 1)
    assert store.plan() == (f"v{2**52 + 1}", b"\x00\xffplan")
    assert store.books().header.made == 2**52 + 1


def test_a_tally_that_is_handed_in_twice_is_there_once(store):
    for parcels in [parcel(1, a=3)], [parcel(1, a=3), parcel(2, a=4)], [parcel(2, a=4)]:
        assert store.exchange(Report("w", 60, parcels=parcels)).is_accepted
    header, entries = store.tallies(0, 10)
    assert [entry[1:] for entry in entries] == [("w", 1, b"\x00tally1"), ("w", 2, b"\x00tally2")]
    assert (store.books().spent, header.requests) == ({A: 7}, 20)
    assert store.tallies(entries[0].position, 10)[1] == entries[1:]
    store.settle(header, entries[1].position, entries[0].position)
    assert store.tallies(0, 10)[1] == entries[1:]


def test_an_emptied_store_asks_for_what_it_has_lost(store, place):
    epoch = store.exchange(Report("w", 60, parcels=[parcel(1)])).header.epoch
    place.empty()
    reply = store.exchange(Report("w", 60, after=1, parcels=[parcel(2)]))
    assert (reply.is_accepted, reply.sequence, store.tallies(0, 10)[1]) == (False, 0, [])
    assert reply.header.epoch != epoch
    assert not store.exchange(Report("v", 60, is_whole=False)).is_accepted


def test_a_planner_that_has_been_replaced_changes_nothing(store):
    publish(store, {}, planner="old")
    seen = store.exchange(Report("w", 60, parcels=[parcel(1)])).header
    publish(store, {}, made=1, planner="new")
    assert not store.publish(seen, seen, b"late", {}, [])
    store.settle(seen, seen.position, seen.position)
    assert (store.plan()[0], len(store.tallies(0, 10)[1])) == ("v1", 1)


def test_each_day_has_the_cap_unless_it_has_a_limit_of_its_own(store):
    publish(store, {any_day(account_name(1, 0)): 50, account_name(1, 7): 20})
    assert [lease(store, "w", account_name(1, day)) for day in (7, 8, -3)] == [20, 50, 50]
    assert lease(store, "w", B) == 0


def test_leases_end_after_a_lifetime_and_a_grace(store):
    publish(store, {A: 100})
    assert lease(store, "dead", lifetime=0.03) == 100
    time.sleep(0.1)
    assert lease(store, "w") == 0  # it may have been the store that was away
    time.sleep(0.02)
    assert lease(store, "w") == 100


def test_leases_end_on_a_simulated_clock_two_plans_later(store):
    publish(store, {A: 100})
    assert lease(store, "dead", until=10) == 100
    for made, free in (20, 0), (20, 0), (30, 100):
        publish(store, {A: 100}, made)
        assert lease(store, "w") == free


def test_the_last_impression_goes_to_the_worker_that_needs_it(store):
    publish(store, {A: 1})
    assert (lease(store, "idle", need=0), lease(store, "busy")) == (1, 0)
    assert store.exchange(Report("idle", 60, is_whole=False)).scarce == [A]
    assert (lease(store, "idle", need=0), lease(store, "busy", need=0)) == (0, 1)


def test_a_lower_limit_recalls_the_leases_that_pass_it(store):
    daily, cap = account_name(1, 7), any_day(account_name(1, 0))
    publish(store, {A: 100, B: 100, cap: 100})
    asks = [Ask(account, 0, 0, 50, 50) for account in (A, B, daily)]
    assert store.exchange(Report("w", 60, asks=asks)).granted == [50] * 3
    publish(store, {A: 49, B: 50, cap: 49})
    assert sorted(store.exchange(Report("w", 60, is_whole=False)).scarce) == [A, daily]


def random_workers(store, seed):
    """Workers that use all they hold, also while they wait for a reply. Returns their grants."""
    rng, limits = random.Random(seed), {A: 300 if seed % 2 else 7, B: 2**50}
    publish(store, limits)
    left, used, sequence, served, grants = Counter(), Counter(), Counter(), Counter(), []

    def use(worker):
        for account in limits:
            amount = rng.randint(0, left[worker, account])
            left[worker, account] -= amount
            used[worker, account] += amount
            served[account] += amount

    for _ in range(200):
        use(worker := rng.choice("uvwx"))
        parcels = []
        if rng.random() < 0.7:
            sequence[worker] += 1
            spent = {account: used.pop((worker, account)) for account in limits}
            parcels = [Parcel(sequence[worker], b"", 0, spent)]
        asks = []
        for account in limits:
            own, need = (worker, account), rng.choice([0, 1, 20, 2**47])
            asks.append(Ask(account, left[own] + used[own], used[own], need, need + 9))
        reply = store.exchange(Report(worker, 60, parcels=parcels, asks=asks))
        use(worker)
        for ask, granted in zip(asks, reply.granted, strict=True):
            own = worker, ask.account
            left[own] = max(ask.used + granted - used[own], 0)
        for account, limit in limits.items():
            assert served[account] + sum(left[w, account] for w in "uvwx") <= limit
        grants.append((list(reply.granted), sorted(reply.scarce)))
    assert served[A] == limits[A]
    return grants


@pytest.mark.parametrize("seed", range(4))
def test_leases_never_pass_a_limit_and_use_all_of_it(store, seed):
    random_workers(store, seed)


def test_both_stores_grant_the_same(valkey, tmp_path):
    with closing(open_store(valkey.address)) as one, closing(open_store(tmp_path)) as other:
        assert random_workers(one, 5) == random_workers(other, 5)


def test_one_worker_at_a_time_holds_a_user(store):
    user = 2**64 - 1
    assert store.hold_users("v", [user, 1], 60) == [b"", b""]
    assert store.hold_users("w", [user, 2], 60) == [None, b""]
    assert store.hold_users("v", [user], 60) == [b""]
    store.release_users("v", 2, [(user, b"\x00later", 60)])
    assert store.hold_users("w", [user], 60) == [None]
    store.release_users("v", 1, [(user, b"earlier", 60)])
    assert store.hold_users("w", [user], 60) == [b"\x00later"]


def test_a_dead_workers_hold_ends_and_its_late_write_is_ignored(store):
    store.hold_users("v", [1], 0.02)
    assert wait_for(lambda: store.hold_users("w", [1], 60) == [b""])
    store.release_users("w", 1, [(1, b"new", 60)])
    store.release_users("v", 9, [(1, b"old", 60)])
    store.tend_users()
    assert store.hold_users("x", [1], 60) == [b"new"]


def test_a_store_that_is_down_raises_and_comes_back(store, place):
    publish(store, {A: 5})
    place.stop()
    for call in store.plan, lambda: lease(store, "w"), lambda: store.hold_users("w", [1], 1):
        with pytest.raises(StoreError):
            call()
    place.start()
    assert (lease(store, "w"), store.hold_users("w", [1], 1)) == (5, [b""])


def test_a_newer_format_is_refused_and_left_alone(store, place):
    store.books()
    place.set_header("format", 2)
    with pytest.raises(StoreError, match=r"format version 2.*upgrade balloc"):
        store.exchange(Report("w", 60, parcels=[parcel(1)]))
    place.set_header("format", 1)
    assert store.tallies(0, 10)[1] == []


def test_a_trigger_in_a_folder_is_not_run(tmp_path):
    with closing(open_store(tmp_path)) as store:
        publish(store, {A: 5})
        with closing(sqlite3.connect(tmp_path / "store.sqlite")) as db:
            db.execute("CREATE TRIGGER t AFTER INSERT ON leases BEGIN DELETE FROM plan; END")
        with pytest.raises(StoreError, match="not authorized"):
            lease(store, "w")
        assert store.plan()[1]


def test_a_damaged_database_is_told(tmp_path):
    (tmp_path / "store.sqlite").write_bytes(b"junk" * 1000)
    with pytest.raises(StoreError, match="not a database"):
        open_store(tmp_path).books()


@pytest.mark.parametrize(
    "url",
    [
        "redis://:hunter2@{host}",
        "redis://nobody:hunter2@{host}/0",
        "redis://{host}?password=hunter2",
        "redis://:hunter2/x@{host}",
        "redis://:hunter2@{host}/0?no_such_option=1",
        "redis:/:hunter2@{host}",
        "valkey://:hunter2@{host}",
        " redis://:hunter2@{host}",
    ],
)
def test_no_error_shows_a_password(valkey, url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address = url.format(host=f"127.0.0.1:{valkey.port}")
    with pytest.raises((InputError, StoreError)) as caught, closing(open_store(address)) as store:
        store.books()
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not shutil.which("openssl"), reason="it needs openssl for a certificate")
def test_tls_checks_the_certificate(tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "cert.pem", free_port()
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj"
    command += " /CN=test -addext subjectAltName=IP:127.0.0.1"
    words = [*command.split(), "-keyout", key, "-out", certificate]
    subprocess.run(words, check=True, capture_output=True)
    options = ["--tls-port", str(port), "--tls-auth-clients", "no"]
    server = Valkey(tmp_path, *options, "--tls-cert-file", certificate, "--tls-key-file", key)
    url = f"rediss://:{PASSWORD.replace('/', '%2F')}@127.0.0.1:{port}"
    try:
        with closing(open_store(f"{url}?ssl_ca_certs={certificate}")) as store:
            publish(store, {A: 5})
            assert (lease(store, "w"), store.hold_users("w", [1], 1)) == (5, [b""])
        with closing(open_store(url)) as store, pytest.raises(StoreError, match="certificate"):
            store.books()
    finally:
        server.stop()
