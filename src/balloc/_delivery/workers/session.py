"""One process's standing with a store: its plan, its leases, and the sync that renews both."""

from __future__ import annotations

import math
import os
import threading
import time
from collections import Counter
from collections.abc import Collection
from typing import Any

from balloc._base.errors import StoreError
from balloc._delivery.counting import Bundle, CountingServer
from balloc._delivery.counting.tally import NO_HOUR
from balloc._delivery.stores.interface import NEVER, Header, Parcel, Reply, Report, Store
from balloc._delivery.workers.errors import Errors
from balloc._delivery.workers.leases import Asking, Leases
from balloc._delivery.workers.outbox import Outbox, packed_tally
from balloc._io.values.clock import TICKS_PER_HOUR

# Without a thread, syncs may follow a simulated clock. Leases then also end this long after the
# latest request or plan, and are meant to last this many syncs.
_SIMULATED_LIFETIME, _SIMULATED_COVER = 3 * TICKS_PER_HOUR, 8
_MOST_COVER = 64
# One sync may have to repeat lost tallies, hand in a new one, lease under a new plan, and give
# leases back. More rounds than this mean that plans come faster than a worker can follow.
_MOST_ROUNDS = 8
_FEWEST_FOR_PORTION = 100  # requests of all workers, from which one's portion of them is judged


class Session:
    """Any thread may serve from `server`. Syncs take turns."""

    def __init__(self, store: Store, every: float | None, lifetime: float) -> None:
        self.store, self.name, self.errors = store, os.urandom(8).hex(), Errors()
        self.server: CountingServer | None = None
        self.has_user_caps = False
        self.deadline = math.inf  # of the leases, on the monotonic clock
        self.until = NEVER  # and on the requests' time
        self._lifetime, self._has_thread = lifetime, every is not None
        self._cover = _SIMULATED_COVER if every is None else min(lifetime / every, _MOST_COVER)
        self._syncing, self._counting = threading.Lock(), threading.Lock()
        self._leases: Leases | None = None
        self._outbox = Outbox()
        self._is_whole = True  # the next report must name every lease
        self._tried_version = ""
        self._published: float | None = None
        self._synced: float | None = None
        self._latest = -NEVER  # the instant of the latest requests, to an hour
        self._requests = self._unsold = self._workers = 0
        self._requests_at_plan: tuple[int, int] | None = None  # this worker's, and all workers'
        self._portion = math.nan
        self._early_events: Counter[tuple[str, str]] = Counter()

    def inherit(self, parent: Session) -> None:
        """After a fork: start from the parent's plan, in case the store cannot be reached."""
        if parent.server is not None:
            self._follow(parent.server.bundle, 1.0)
            self._published = parent._published

    def sync(self, *, is_routine: bool = False, with_tally: bool = True) -> None:
        """Raises StoreError. A routine sync holds its tally back while no planner reads any."""
        with self._syncing:
            if self._leases is not None:
                self._leases.observe()
            self._rounds(with_tally and not (is_routine and self._outbox.is_backed_up()))
            self._synced = time.time()

    def leave(self) -> None:
        """Hand in all counts and give up the leases. Raises StoreError."""
        with self._syncing:
            self.drop_leases()
            for _ in range(_MOST_ROUNDS):
                if is_complete := not self._outbox.unsent:
                    self._cut_tally()
                self._is_whole = True
                if self._exchange(Asking([], []), is_leaving=True).is_accepted and is_complete:
                    return
            raise StoreError(f"{self.store.name}: the store keeps refusing this worker's tallies")

    def drop_leases(self) -> None:
        self.deadline, self.until = math.inf, NEVER
        if self._leases is not None:
            self._leases.drop()

    def expect(self, instant: int) -> None:
        """A request has come after `until`. One sync is then tried, and not one for each."""
        self._latest, self.until = max(self._latest, instant), NEVER
        if self._leases is not None:
            self._leases.expect(instant)

    def runs_low(self) -> bool:
        return self._leases is not None and self._leases.run_low()

    def count_unplanned(self, requests: int) -> None:
        with self._counting:
            self._requests, self._unsold = self._requests + requests, self._unsold + requests

    def event(self, contract: str, name: str, count: int, instant: int | None) -> None:
        with self._counting:
            if self.server is None:
                self._early_events[contract, name] += count
            else:
                self.server.event(contract, name, count, instant)

    def stats(self) -> dict[str, Any]:
        with self._counting:
            requests, unsold = self.server.traffic() if self.server else (0, 0)
            requests, unsold = requests + self._requests, unsold + self._unsold
        now, is_leasing = time.time(), time.monotonic() < self.deadline
        return {
            "requests": requests,
            "unsold": unsold,
            "plan_age": None if self._published is None else max(now - self._published, 0.0),
            "last_sync": self._synced,
            "errors": self.errors.count,
            "last_error": self.errors.last,
            "leased": self._leases.total() if self._leases and is_leasing else 0,
            "workers": self._workers,
            "worker": self.name,
        }

    def _rounds(self, with_tally: bool) -> None:
        again: set[str] = set()  # the accounts to ask for in the next round
        answered: set[str] = set()
        top_up = True
        for _ in range(_MOST_ROUNDS):
            # While a tally is stuck, new counts pile up in the server, in bounded memory.
            if with_tally and not self._outbox.unsent:
                self._cut_tally()
                with_tally = False
            asking = self._asking(again, top_up)
            began, until = time.monotonic(), self._next_until()
            reply = self._exchange(asking, until)
            if not reply.is_accepted:
                continue
            answered.update(ask.account for ask in asking.asks)
            # An emptied store has no limits to grant by, so the worker keeps what it has.
            leases = self._leases if reply.header.version else None
            again = leases.receive(asking, reply.granted) if leases else set()
            self.deadline, self.until = began + self._lifetime, until
            again |= set(reply.scarce) - answered
            top_up = self._take_up_plan(reply)
            if not (with_tally or self._is_whole or self._asking(again, top_up).asks):
                return

    def _asking(self, accounts: Collection[str], top_up: bool) -> Asking:
        if self._leases is None or not (self._is_whole or accounts or top_up):
            return Asking([], [])
        return self._leases.asking(self._is_whole, accounts, top_up)

    def _cut_tally(self) -> None:
        """Move the server's counts to the outbox."""
        if self.server is None or self._leases is None or not self.server.has_counts():
            return
        tally = self.server.tally()
        if tally:
            content, spent = packed_tally(tally), self._leases.spend(tally)
            self._outbox.unsent.append(Parcel(tally.sequence, content, int(tally.requests), spent))
        with self._counting:
            self.server.handed_in(tally)
            self._requests += int(tally.requests)
            self._unsold += int(tally.unsold)
        if len(hours := tally.hours[tally.hours != NO_HOUR]):
            self._latest = int(self.server.bundle.clock.instant((hours[-1] + 1) * TICKS_PER_HOUR))

    def _next_until(self) -> int:
        if self._has_thread or self.server is None:
            return NEVER
        return min(max(self._latest, self.server.bundle.made) + _SIMULATED_LIFETIME, NEVER)

    def _exchange(self, asking: Asking, until: int = NEVER, is_leaving: bool = False) -> Reply:
        outbox = self._outbox
        report = Report(
            self.name,
            self._lifetime,
            until,
            outbox.after,
            tuple(outbox.unsent),
            asking.asks,
            self._is_whole,
            is_leaving,
        )
        self._is_whole = True  # if no reply comes, it is unknown what the store has granted
        reply = self.store.exchange(report)
        if not reply.is_accepted:
            outbox.rewind(reply.sequence)
            return reply
        outbox.confirm(reply.header, reply.sequence)
        self._is_whole, self._workers = False, reply.workers
        return reply

    def _take_up_plan(self, reply: Reply) -> bool:
        """Whether there was a new plan, and it is now in use."""
        if not reply.header.version:
            self.errors.note("plan", f"{self.store.name}: the store has no plan; publish one")
        if reply.header.version in ("", self._tried_version):
            return False
        self._tried_version, content = self.store.plan()
        try:
            bundle = Bundle.decoded(self.store.name, content)
            self._follow(bundle, self._judged_portion(reply.header, reply.workers))
        except (ValueError, OverflowError) as error:
            kept = "serves nothing" if self.server is None else "keeps its old plan"
            self.errors.note("plan", f"{error}; this worker {kept}")
            return False
        self.errors.clear("plan")
        self._published = reply.header.published / 1e6
        return True

    def _judged_portion(self, header: Header, workers: int) -> float:
        """This worker's share of the requests that were handed in since the last plan."""
        counts = self._requests, header.requests
        before = self._requests_at_plan or counts
        own, everyone = counts[0] - before[0], counts[1] - before[1]
        if everyone >= _FEWEST_FOR_PORTION:
            self._portion = min(max(own, 1) / everyone, 1.0)
        if not 0 < everyone < _FEWEST_FOR_PORTION:
            self._requests_at_plan = counts
        return 1 / workers if math.isnan(self._portion) else self._portion

    def _follow(self, bundle: Bundle, portion: float) -> None:
        if self._leases is None:
            server = CountingServer(bundle, int(self.name, 16), leased=True)
            server.follow(bundle, portion)
            self._leases = Leases(server, self._cover)
            with self._counting:
                for (contract, name), count in self._early_events.items():
                    server.event(contract, name, count)
                self.server = server
        elif not self._leases.follow(bundle, portion):
            self._is_whole = True
        self.has_user_caps = bool((bundle.has_user_cap & ~bundle.terms.paused).any())
