"""Caps by user hold across workers."""

import asyncio
import os
import random
import signal
from collections import Counter
from contextlib import ExitStack
from datetime import datetime, timedelta

import pytest

from balloc import Pacer, Worker
from tests.workers.servers import wait_for
from tests.workers.site import DAY, NOON, SUPPLY, book, published, serve, step

START = datetime.fromisoformat(DAY)
pytestmark = pytest.mark.filterwarnings("ignore:.*will fall short")
PATIENT = {"every": None, "timeout": 30}  # a busy machine must not look like a store that is down


def test_every_window_fills_exactly_on_a_simulated_clock(store):
    """The contract takes all it may, so a plain count of each user's views says what it gets."""
    rng, seen = random.Random(0), Counter()
    caps = book(20_000, user_cap="[2/hour, 5/day, 12/flight]")
    with ExitStack() as stack:
        pacer = published(store, caps)
        workers = [stack.enter_context(Worker(store, **PATIENT)) for _ in range(3)]
        for hour in range(0, 72, 3):
            now = START + timedelta(hours=hour)
            if hour % 24 == 12:
                pacer.publish(store)
            for worker in workers:
                worker.sync()
                users = [rng.randrange(12) for _ in range(8)]
                rows = [{"time": now, "user_id": rng.choice([user, str(user)])} for user in users]
                chosen = worker.serve(rows).tolist() if hour % 2 else list(map(worker.serve, rows))
                for user, contract in zip(users, chosen, strict=True):
                    limits = {(user, "hour", hour): 2, (user, "day", hour // 24): 5, user: 12}
                    is_open = all(seen[window] < limit for window, limit in limits.items())
                    assert contract == (0 if is_open else 1)
                    seen.update(list(limits) * is_open)
    assert max(seen.values()) == 12


def test_processes_that_race_for_the_same_users_keep_the_cap(store, spawn):
    published(store, book(20_000, user_cap="3/day"))
    puppets = [spawn(**PATIENT) for _ in range(3)]
    assert all(puppet("worker.sync()") for puppet in puppets)
    for puppet in puppets:
        puppet.send("[serve(6, user_id=user)['shoes'] for user in range(60)]")
    views = [puppet.answer() for puppet in puppets]
    assert list(map(sum, zip(*views, strict=True))) == [3] * 60


def test_async_calls_for_one_user_keep_the_cap(store):
    published(store, book(20_000, user_cap="3/day"))

    async def page(worker):
        return await asyncio.gather(*(worker.decide_async(NOON | {"user_id": 7}) for _ in range(9)))

    with Worker(store, **PATIENT) as first, Worker(store, **PATIENT) as second:
        assert Counter(asyncio.run(page(first))) == {"shoes": 3, "house": 6}
        first.close()
        assert serve(second, 1, user_id=7) == {"house": 1}


def test_counts_outlast_a_worker_and_a_change_of_the_book(store):
    pacer = published(store, book(user_cap="3/flight"))
    with Worker(store, **PATIENT) as worker:
        assert serve(worker, 2, user_id="ann") == {"shoes": 2}
    pacer.update(contracts={key: cells[::-1] for key, cells in book(user_cap="4/flight").items()})
    step(pacer, store, "2027-03-02")
    with Worker(store, **PATIENT) as worker:
        assert serve(worker, 5, user_id="ann", time="2027-03-02")["shoes"] == 2


def test_a_worker_repairs_the_counts_that_a_store_has_lost(store, place):
    published(store, book(user_cap="3/day"))
    with Worker(store, **PATIENT) as first, Worker(store, **PATIENT) as second:
        serve(first, 3, user_id="ann")
        first.sync()
        place.empty()
        assert serve(first, 1, user_id="ann") == {"house": 1}
        assert serve(second, 1, user_id="ann") == {"house": 1}


def test_only_a_request_for_a_capped_contract_asks_the_store(valkey):
    supply = SUPPLY | {"section": ["news", "sport", "news"]}
    pacer = Pacer(supply, book(user_cap="3/day", targeting="section = news"))
    pacer.replan(DAY)
    pacer.publish(valkey.address)
    with Worker(valkey.address, **PATIENT) as worker:
        valkey.call("CONFIG", "RESETSTAT")
        serve(worker, 5, section="sport", user_id="ann")
        serve(worker, 5, section="news")
        serve(worker, 1, section="news", user_id="ann")
        worker.sync()
        assert valkey.call("INFO", "commandstats")["cmdstat_eval"]["calls"] == 2  # one is a write
        assert not any(b"ann" in key for key in valkey.call("KEYS", "*"))


@pytest.mark.skipif(os.name != "posix", reason="it needs SIGSTOP")
def test_a_store_that_hangs_costs_one_timeout(valkey):
    published(valkey.address, book(user_cap="3/day"))
    with Worker(valkey.address, every=None, timeout=0.05) as worker:
        valkey.process.send_signal(signal.SIGSTOP)
        try:
            assert serve(worker, 50, user_id="ann") == {"house": 50}
        finally:
            valkey.process.send_signal(signal.SIGCONT)
        assert 1 <= worker.stats()["errors"] < 10
        assert "user_cap are withheld" in worker.stats()["last_error"]
        wait_for(lambda: worker.sync() and serve(worker, 1, user_id="bob") == {"shoes": 1})
