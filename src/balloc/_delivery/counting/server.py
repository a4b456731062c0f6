"""The counting server: it serves from a bundle within its allowances, and hands in tallies.

One lock guards the core. Planning never holds it for longer than a few array operations.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, warn
from balloc._base.run import Run
from balloc._base.validate import LARGEST_AMOUNT, Floats, Indices
from balloc._delivery.counting.bundle import RATE, Bundle
from balloc._delivery.counting.shift import Shift, check_zone, is_one_row
from balloc._delivery.counting.tally import DELIVERED, HOURS, Sheet, Tally, cells_at
from balloc._io.values import table_columns
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR
from balloc._model.book.terms import event_name
from balloc._serve import counting

_NO_SINGLE_REQUEST = -2  # the core's answer to anything but a plain dict with a time
_MATCHED = 2  # a column of the core's progress: Account of csrc/serving/counting/dispatch.hpp
_LEAST_RATE = 1e-6  # a contract with no share may still take what would be unsold


class CountingServer:
    """Threads may share one. A process that forks must make a new one.

    A server that is `leased` may give a contract with a demand or a daily cap only what it has been
    granted, and one with a cap by user only to the users that it has admitted.
    Any other may give all that the bundle allows, less what it has not handed in yet.
    `requests` is the number that were served before it, from which its random draws go on.
    """

    def __init__(self, bundle: Bundle, seed: int, leased: bool = False, requests: int = 0) -> None:
        self._seed, self._is_leased, self._requests = seed, leased, requests
        self._lock, self._handing_in = threading.Lock(), threading.Lock()
        self._visitors = counting.Visitors(bundle.user_memory, leased)
        self._shift = Shift(bundle, self._visitors, seed, 1.0, leased)
        # The last one is being written. The first `_reported` are in `_tally`.
        self._sheets = [self._shift.reading.sheet(bundle.ids, seed, requests)]
        self._tally: Tally | None = None
        self._reported = self._sequence = self._calls = 0
        self._has_checked_zone = self._has_warned = False
        self._wanted_until = np.zeros(len(bundle.ids))
        self._allow(self._shift, None)

    @property
    def bundle(self) -> Bundle:
        return self._shift.bundle

    @property
    def latest(self) -> int:
        """The instant of the latest request since the last bundle, or else that of its plan."""
        shift = self._shift
        return max(shift.core.latest, shift.bundle.made)

    @property
    def is_reporting(self) -> bool:
        """Whether a tally has been made and not handed in."""
        return self._tally is not None

    def serve(
        self,
        requests: Any,
        exclude: Any = None,
        value: Any = None,
        spot_price: Any = None,
        users_per_impression: Any = None,
    ) -> Any:
        """As `Pacer.serve`. A call that raises has delivered nothing."""
        with self._lock:
            return self._serve(requests, exclude, value, spot_price, users_per_impression)

    def decide(self, request: Any, exclude: Any = None) -> str | None:
        """The id of the contract for one request."""
        with self._lock:
            if type(request) is not dict and not is_one_row(request):
                raise InputError("decide takes one request; pass a table to serve")
            chosen = self._serve(request, exclude, None, None, None, True)
            return None if chosen < 0 else self._sheets[-1].ids[chosen]

    def event(self, contract: str, name: str, count: int = 1, time: int | None = None) -> None:
        """Count an event at an instant, which by default is that of the latest request."""
        with self._lock:
            sheet, bundle = self._sheets[-1], self._shift.bundle
            hour = int(bundle.clock.local(self.latest if time is None else time)) // TICKS_PER_HOUR
            sheet.events[contract, event_name(name), hour] += count

    def follow(self, bundle: Bundle, portion: float = 1.0) -> None:
        """Take up a bundle. `portion` is this server's rough share of all traffic."""
        new = Shift(bundle, self._visitors, self._seed, portion, self._is_leased)
        with self._lock:
            old = self._shift
            old.core.settle()
            is_same_plan = old.bundle.serial == bundle.serial and old.bundle.ids == bundle.ids
            if is_same_plan:
                new.core.resume(*old.core.progress())
            self._allow(new, old)
            wanted_until = self._wanted_until if is_same_plan else np.zeros(len(bundle.ids))
            self._shift, self._sheets, self._requests, self._wanted_until = (
                new,
                *self._turned(new),
                wanted_until,
            )
        if not is_same_plan and self._visitors.users():
            now = int(bundle.clock.local(bundle.made))
            for part in range(counting.USER_PARTS):
                with self._lock:
                    new.core.expire(self._visitors, now, part)

    def allowance(self, day: int | None = None) -> Floats:
        """What each contract may still get from this server: in all, or on a local day."""
        with self._lock:
            return self._left(day)

    def grant(self, amounts: Floats, day: int | None = None) -> Floats:
        """Add to the allowances, or take from them, and return the change that took effect."""
        with self._lock:
            left = self._left(day)
            change = np.where(left < np.inf, np.maximum(amounts, -left), 0.0)
            if change.any():
                self._shift.core.set_left(left + change, day)
            return change

    def wanted(self) -> Floats:
        """What the plan meant each contract to get of the requests since the last call."""
        with self._lock:
            matched = self._shift.core.progress()[0][:, _MATCHED]
            since, self._wanted_until = matched - self._wanted_until, matched
            return np.asarray(since * np.maximum(self.bundle.paces[:, RATE], _LEAST_RATE))

    def has_counts(self) -> bool:
        """Whether anything has not been handed in."""
        with self._lock:
            is_written = (sheet.events or not sheet.counts.is_empty() for sheet in self._sheets)
            return self.is_reporting or any(is_written)

    def traffic(self) -> tuple[int, int]:
        """The requests that have not been handed in, and the unsold ones among them."""
        with self._lock:
            totals = np.sum([sheet.counts.hours()[1].sum(axis=0) for sheet in self._sheets], axis=0)
        return int(totals[0]), int(totals[1])

    def tally(self) -> Tally:
        """All counts that have not been handed in. It stays the same until `handed_in`."""
        with self._handing_in:
            if self._tally is None:
                with self._lock:
                    self._sheets, self._requests = self._turned(self._shift)
                    sheets = self._sheets[:-1]
                tally = Tally.merged([sheet.tally() for sheet in sheets], self._sequence + 1)
                self._reported, self._tally = len(sheets), tally
            return self._tally

    def handed_in(self, tally: Tally) -> None:
        with self._handing_in, self._lock:
            if tally is self._tally:
                rest = self._sheets[self._reported :]
                self._sheets, self._tally, self._sequence = rest, None, tally.sequence

    def progress(self) -> tuple[Floats, NDArray[np.uint32]]:
        """How far the rounding of the present plan has come, for `resume`."""
        with self._lock:
            accounts, phases = self._shift.core.progress()
        return accounts[:, 1:], phases

    def resume(self, accounts: Floats, phases: NDArray[np.uint32]) -> None:
        with self._lock:
            self._shift.core.resume(np.column_stack([self._left(None), accounts]), phases)

    def user_records(self) -> NDArray[np.int64]:
        """The counts of the caps by user, for `merge_users`. Serving goes on meanwhile."""
        parts = [np.zeros((0, 3), np.int64)]
        for part in range(counting.USER_PARTS * bool(self._visitors.users())):
            with self._lock:
                parts.append(self._visitors.records(part))
        return np.concatenate(parts)

    def merge_users(self, records: NDArray[np.int64]) -> None:
        with self._lock:
            self._visitors.merge(records)

    def capped_users(self, requests: Any) -> tuple[list[int], int, int]:
        """The keys of the users whom a contract with a cap by user might get.

        Also the earliest local hour of their requests, and the number of all requests.
        """
        shift = self._shift
        if type(requests) is dict and (found := shift.core.capped_user(requests)) is not None:
            return *found, 1
        table = [dict(requests)] if is_one_row(requests) else requests
        columns, size = table_columns(table, "impressions")
        if "time" not in columns:
            return [], 0, size
        return *shift.core.capped_users(shift.reading.matcher.batch(columns, size), Run(1)), size

    def admit(self, users: list[int], records: bytes) -> None:
        """Take in what some users have seen elsewhere. Each call needs one of `dismiss`."""
        with self._lock:
            self._visitors.merge(np.frombuffer(records, np.int64))
            self._visitors.admit(users)

    def dismiss(self, users: list[int]) -> bytes:
        """Returns the records of all that they have seen."""
        with self._lock:
            return self._visitors.dismiss(users)

    def _serve(
        self, given: Any, exclude: Any, value: Any, bid: Any, users: Any, only_one: bool = False
    ) -> Any:
        shift, sheet = self._shift, self._sheets[-1]
        self._calls = call = self._calls + 1
        try:
            if type(given) is dict and value is None and users is None and self._has_checked_zone:
                own = (
                    _single_rates(shift, given, bid)
                    if shift.has_rates or bid is not None
                    else _NONE
                )
                if own is not None:
                    chosen = shift.core.serve_one(call, sheet.counts, given, exclude, *own)
                    if chosen != _NO_SINGLE_REQUEST:
                        if sheet.counts.drawn() > len(sheet.drawn):
                            sheet.keep_request(given, own)
                            self._warn_of_memory()
                        return chosen
            if is_one_row(given):
                return int(self._serve_table(call, [dict(given)], exclude, value, bid, users)[0])
            if only_one:
                raise InputError("decide takes one request; pass a table to serve")
            return self._serve_table(call, given, exclude, value, bid, users)
        except BaseException:
            shift.core.undo(call, sheet.counts)
            del sheet.drawn[sheet.counts.drawn() :]
            raise

    def _serve_table(self, call: int, table: Any, *terms: Any) -> Indices:
        shift, sheet = self._shift, self._sheets[-1]
        offer = shift.offer(table, *terms)
        if not self._has_checked_zone and len(offer.batch):
            check_zone(cells_at(offer.columns["time"], np.zeros(1, np.int64))[0], self.bundle.clock)
            self._has_checked_zone = True
        value = np.zeros(0) if offer.value is None else np.nan_to_num(offer.value[1]) / shift.scale
        rates = np.zeros(0) if offer.rates is None else np.ascontiguousarray(offer.rates[:, :2])
        chosen = shift.core.serve_table(
            call, sheet.counts, offer.batch, *offer.excluded, rates, value, Run(1)
        )
        sheet.keep_rows(offer.columns, offer.rates, offer.value)
        self._warn_of_memory()
        return chosen

    def _warn_of_memory(self) -> None:
        if not self._has_warned and self._visitors.turned_away():
            self._has_warned = True
            warn(
                f"the counts of users fill their {self.bundle.user_memory:,} bytes, so new users"
                " see no contract with a user_cap until some windows close; raise user_memory"
            )

    def _left(self, day: int | None) -> Floats:
        if day is not None and not self._shift.has_daily_caps:
            return np.full(len(self.bundle.ids), np.inf)
        return self._shift.core.left(day)

    def _turned(self, shift: Shift) -> tuple[list[Sheet], int]:
        """The sheets with an empty one at their end, and the number of requests before that."""
        *earlier, last = self._sheets
        requests = self._requests + int(last.counts.requests())
        earlier += [] if last.counts.is_empty() and not last.events else [last]
        return [*earlier, shift.reading.sheet(shift.bundle.ids, self._seed, requests)], requests

    def _allow(self, new: Shift, old: Shift | None) -> None:
        """Set the allowances of a shift that is about to begin."""
        bundle = new.bundle
        if self._is_leased:
            leased = [] if old is None or not new.has_daily_caps else old.core.days()
            yesterday = int(bundle.clock.local(bundle.made)) // TICKS_PER_DAY - 1
            for day in [None, *(day for day in leased if day >= yesterday)]:
                limit = bundle.allowance if day is None else bundle.daily_cap
                held = 0.0 if old is None else moved(self._left(day), old.bundle.ids, bundle.ids)
                held = np.where(held < np.inf, held, 0.0)
                new.core.set_left(np.where(limit < np.inf, held, np.inf), day)
            return
        left = bundle.allowance.copy()
        left_on = {day: bundle.allowance_on(day) for day in bundle.delivered_on}
        for sheet in self._sheets:
            hours, _, table = sheet.counts.hours()
            days, delivered = hours // HOURS, moved(table[..., DELIVERED], sheet.ids, bundle.ids)
            left -= delivered.sum(axis=0)
            for day in np.unique(days).tolist() * new.has_daily_caps:
                before = left_on.get(day, bundle.allowance_on(day))
                left_on[day] = before - delivered[days == day].sum(axis=0)
        for day, amounts in (None, left), *left_on.items():
            new.core.set_left(np.maximum(amounts, 0.0), day)


_NONE = nan, nan


def _single_rates(shift: Shift, request: dict[Any, Any], bid: Any) -> tuple[float, float] | None:
    """A request's rates, if it has all that are weighed as plain numbers in range."""
    has_spot_price, has_users = shift.bundle.has_rates
    if bid is not None and not has_spot_price:
        return None
    bid = request.get("spot_price") if bid is None else bid
    users = request.get("users_per_impression")
    rate: Any
    for is_weighed, rate in (has_spot_price, bid), (has_users, users):
        if is_weighed and not (type(rate) in (float, int) and 0 <= rate <= LARGEST_AMOUNT):
            return None
    return bid if has_spot_price else nan, users if has_users else nan  # type: ignore[return-value]


def moved(amounts: Floats, ids: Sequence[str], wanted: Sequence[str]) -> Floats:
    """Amounts by contract, along the last axis, for another book. A new contract has 0."""
    if ids == wanted:
        return amounts
    place = dict(zip(ids, range(len(ids)), strict=True))
    padded = np.concatenate([amounts, np.zeros((*amounts.shape[:-1], 1))], axis=-1)
    return padded[..., np.array([place.get(name, -1) for name in wanted], np.intp)]
