"""A worker's leases: what it holds, and what it asks the store for.

Sizes are reckoned by the sync and never by the second, so they suit a simulation that runs a month
in a minute as well as a real server.
"""

from __future__ import annotations

import threading
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._delivery.counting import Bundle, CountingServer, Tally
from balloc._delivery.counting.server import moved
from balloc._delivery.counting.tally import HOURS, NO_HOUR
from balloc._delivery.stores.interface import MOST_AMOUNT, Ask, account_name
from balloc._io.values.clock import TICKS_PER_DAY
from balloc._model.book.terms import name_keys

_GROWTH = 2  # a worker needs this many times its last interval, since traffic varies
_FADING = 0.9  # what is left of a peak after one more interval
_SLACK = 4  # a lease goes back when it is this many times what the worker wishes for
# With no traffic to go by, a worker wishes for a part of what a contract may still get: a larger
# one before its first request, and a few impressions in any case.
_FIRST_PART, _QUIET_PART, _FEWEST = 1 / 16, 1 / 256, 16
_MOST_DAYS = 3  # of a tally, for which daily caps are leased; any others are stray times


@dataclass
class _Accounts:
    """By contract: the leases on the demands, or on the daily caps of one day."""

    held: Floats  # what is left of a lease, and what was used of it since the last tally
    granted: Floats  # at the last ask
    left: Floats  # at the last look


@dataclass(frozen=True)
class Asking:
    asks: list[Ask]
    places: list[tuple[int | None, NDArray[np.intp]]]  # the day and the contracts of each run


class Leases:
    """Invariant: the store has reserved at least `held` for this worker, until its leases end.

    Only `drop` may be called beside the thread that syncs. A lease is meant to last `cover` syncs.
    """

    def __init__(self, server: CountingServer, cover: float) -> None:
        self._server, self._cover = server, cover
        self._lock = threading.Lock()
        self._accounts: dict[int | None, _Accounts] = {}
        self._need = self._peak = np.zeros(len(server.bundle.ids))
        self._busy_days: set[int] = set()
        self._has_served = False
        self._index(server.bundle)

    def follow(self, bundle: Bundle, portion: float) -> bool:
        """Returns whether every lease was carried over, so that the store's list still holds."""
        with self._lock:
            ids, before = (self._server.bundle.ids, bundle.ids), self._held()
            self._server.follow(bundle, portion)
            self._need, self._peak = moved(self._need, *ids), moved(self._peak, *ids)
            self._index(bundle)
            self._accounts = {
                day: _Accounts(*(moved(column, *ids) for column in vars(accounts).values()))
                for day, accounts in self._accounts.items()
                if day is None or day >= self._today - 1
            }
            for day, accounts in self._accounts.items():
                accounts.held = accounts.held * self._is_limited(day)
                accounts.granted = accounts.granted * self._is_limited(day)
            return self._held() == before

    def expect(self, instant: int) -> None:
        """Requests of this time are about to come."""
        self._busy_days = {int(self._server.bundle.clock.local(instant)) // TICKS_PER_DAY}

    def observe(self) -> None:
        """End an interval, and learn from it what is needed."""
        with self._lock:
            recent = self._server.wanted()
            for day, accounts in self._accounts.items():
                left = self._left(day)
                recent, accounts.left = np.maximum(recent, accounts.left - left), left
            self._need = np.minimum(np.ceil(_GROWTH * recent), MOST_AMOUNT)
            self._peak = np.maximum(recent, _FADING * self._peak)
            self._has_served = self._has_served or bool(recent.any())

    def spend(self, tally: Tally) -> dict[str, int]:
        """What a new tally has delivered, by account. That is no longer held."""
        with self._lock:
            traffic = tally.traffic[:, 0] * (tally.hours != NO_HOUR)
            days, slot = np.unique(tally.hours // HOURS, return_inverse=True)
            by_day = np.bincount(slot, traffic, len(days))
            days = days[np.argsort(-by_day)][: np.count_nonzero(by_day)]
            self._busy_days = set(days[:_MOST_DAYS].tolist()) or self._busy_days
            spent: dict[str, int] = {}
            for day in [None, *days.tolist()] if self._has_daily_caps else [None]:
                delivered = moved(tally.delivered(day), tally.ids, self._server.bundle.ids)
                if accounts := self._accounts.get(day):
                    accounts.held = np.maximum(accounts.held - delivered, self._left(day))
                contracts = np.flatnonzero(delivered * self._is_limited(day))
                amounts = delivered[contracts].astype(np.int64).tolist()
                spent.update(zip(self._names(contracts, day), amounts, strict=True))
            return spent

    def asking(self, is_whole: bool, scarce: Collection[str], top_up: bool) -> Asking:
        """The asks for all leases, or for the `scarce` ones and those that have the wrong size."""
        with self._lock:
            asks: list[Ask] = []
            places, days = [], self._days()
            for day in days:
                if day not in self._accounts:
                    self._accounts[day] = _Accounts(*np.zeros((3, len(self._keys))))
            for day, accounts in self._accounts.items():
                left = self._left(day)
                accounts.held = held = np.maximum(accounts.held, left)
                wish = self._wish(day) * (day in days)
                need = np.minimum(self._need, wish) * (day is None or day in self._busy_days)
                is_asked = ((held > 0) | (wish > 0)) & is_whole
                if top_up:
                    enough = np.maximum(need, np.minimum(wish, accounts.granted) / 2)
                    is_asked |= (left < enough) | ((left < 1) & (wish > 0)) | (left > _SLACK * wish)
                if scarce:
                    holding = np.flatnonzero(held)
                    is_asked[holding[[n in scarce for n in self._names(holding, day)]]] = True
                contracts = np.flatnonzero(is_asked & self._is_limited(day))
                numbers = np.stack([held, held - left, need, wish])[:, contracts].astype(np.int64)
                asks += map(Ask, self._names(contracts, day), *numbers.tolist())
                places.append((day, contracts))
            return Asking(asks, places)

    def receive(self, asking: Asking, granted: Sequence[int]) -> set[str]:
        """Take what was granted. Returns the leases that shrank by over half.

        The store should hear of those at once. Of the rest it hears at their next ask.
        """
        with self._lock:
            amounts, start = np.maximum(np.array(granted, float), 0), 0
            totals = amounts + [ask.used for ask in asking.asks]
            shrunk: set[str] = set()
            for day, contracts in asking.places:
                run, accounts = slice(start, start + len(contracts)), self._accounts[day]
                change, start = np.zeros(len(self._keys)), run.stop
                change[contracts] = totals[run] - accounts.held[contracts]
                accounts.granted[contracts] = amounts[run]
                returned = -self._change(day, change)
                shrunk.update(self._names(np.flatnonzero(returned > accounts.held), day))
            return shrunk

    def run_low(self) -> bool:
        """Whether a lease may run out before the next sync."""
        with self._lock:
            return any(
                (_SLACK * self._left(day) < accounts.granted).any()
                for day, accounts in self._accounts.items()
            )

    def drop(self) -> None:
        """Stop using all leases."""
        with self._lock:
            for day, accounts in self._accounts.items():
                self._change(day, -self._left(day))
                accounts.granted = np.zeros(len(self._keys))

    def total(self) -> int:
        """The impressions that are left of the leases on demands."""
        with self._lock:
            return int(self._left(None).sum())

    def _held(self) -> int:
        """The number of leases."""
        return sum(int(np.count_nonzero(accounts.held)) for accounts in self._accounts.values())

    def _index(self, bundle: Bundle) -> None:
        self._keys = name_keys(bundle.ids)
        self._today = int(bundle.clock.local(bundle.made)) // TICKS_PER_DAY
        self._has_daily_caps = bool((bundle.daily_cap < np.inf).any())
        flights = bundle.plan._labels.flights
        assert flights is not None
        self._flight_days = bundle.clock.local(np.stack([flights.start, flights.end]))
        self._flight_days //= TICKS_PER_DAY

    def _names(self, contracts: NDArray[np.intp], day: int | None) -> Iterable[str]:
        return (account_name(key, day) for key in self._keys[contracts].tolist())

    def _is_limited(self, day: int | None) -> NDArray[np.bool_]:
        bundle = self._server.bundle
        return (bundle.allowance if day is None else bundle.daily_cap) < np.inf

    def _left(self, day: int | None) -> Floats:
        return np.where(self._is_limited(day), self._server.allowance(day), 0.0)

    def _change(self, day: int | None, amounts: Floats) -> Floats:
        accounts, change = self._accounts[day], self._server.grant(amounts, day)
        accounts.held, accounts.left = accounts.held + change, accounts.left + change
        return change

    def _near_days(self) -> list[int]:
        """Each day of the plan or of recent requests, and the next, so that midnight is no gap."""
        days = {day + ahead for day in (self._today, *self._busy_days) for ahead in (0, 1)}
        return sorted(day for day in days if day >= self._today - 1)

    def _days(self) -> list[int | None]:
        return [None, *self._near_days() * self._has_daily_caps]

    def _wish(self, day: int | None) -> Floats:
        bundle, near = self._server.bundle, self._near_days()
        allowance = bundle.allowance if day is None else bundle.allowance_on(day)
        allowance = np.minimum(allowance, MOST_AMOUNT) * self._is_limited(day)
        first, last = self._flight_days
        is_near = (first <= near[-1]) & (last >= near[0]) & ~bundle.terms.paused
        part = _QUIET_PART if self._has_served else _FIRST_PART
        wish = np.maximum(self._cover * self._peak, is_near * (part * allowance + _FEWEST))
        return np.asarray(np.minimum(np.maximum(np.floor(wish), self._need), allowance))
