"""Caps by user across workers.

A worker locks a user in the store and reads the counts, in one round trip. It then serves, and
writes the counts back without waiting. A user who cannot be locked sees no capped contract. So a
cap is passed only if a write is lost, and the worker then repairs it at the user's next visit.

Windows are on the requests' time. The store's own clock only decides when a user is forgotten.
"""

from __future__ import annotations

import itertools
import struct
import threading
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from balloc._base.errors import StoreError
from balloc._delivery.counting import Bundle, CountingServer
from balloc._delivery.stores.interface import Store
from balloc._delivery.workers.errors import Errors
from balloc._io.values.clock import TICKS_PER_HOUR
from balloc._model.book.terms import WINDOWS, name_keys

_T = TypeVar("_T")
_Counts = dict[tuple[int, int], int]  # by cap, and the local hour at which its window ends

_STORED = struct.Struct("<QiI")  # a cap, the end of its window, and the impressions
_RECORD = struct.Struct("=QQiI")  # UserRecord of csrc/serving/terms/user_counts.hpp
_FLIGHT, _END_OF_FLIGHT = WINDOWS.index("flight"), 2**31 - 1  # as in cap_rules.hpp
_LATE_HOURS = 1  # a closed window is kept this long, for late requests
_EXTENSION_HOURS = 30 * 24  # and a flight's this long, in case it is extended
_MOST_HOURS = 400 * 24  # for which a store keeps a user who does not come back
_HOLD_SECONDS, _HOLD_SECONDS_PER_ROW = 2.0, 100e-6  # a dead worker's locks end after this
_REST_SECONDS = 1.0  # after a failure, no request waits for the store for this long


class SharedUsers:
    def __init__(self, store: Store, worker: str, errors: Errors) -> None:
        self._store, self._worker, self._errors = store, worker, errors
        self._stamps, self._stamping = itertools.count(1), threading.Lock()
        self._resting_until = 0.0
        self._flight_ends: tuple[Bundle | None, dict[int, int]] = None, {}

    def is_resting(self) -> bool:
        return time.monotonic() < self._resting_until

    def tend(self) -> None:
        try:
            self._store.tend_users()
        except StoreError as error:
            self._fail(error)
        else:
            self._resting_until = 0.0

    def serving(
        self, server: CountingServer, visits: tuple[list[int], int, int], serve: Callable[[], _T]
    ) -> _T:
        """Call `serve` while the server knows what some users have seen on all workers.

        `visits` are those users, the earliest local hour of their requests, and the rows in all.
        """
        users, hour, rows = visits
        if self.is_resting():
            return serve()
        try:
            seconds = _HOLD_SECONDS + _HOLD_SECONDS_PER_ROW * rows
            found = self._store.hold_users(self._worker, users, seconds)
        except StoreError as error:
            self._fail(error)
            return serve()
        held = {u: _decoded(c) for u, c in zip(users, found, strict=True) if c is not None}
        if not held:
            return serve()
        server.admit(list(held), _as_records(held))
        try:
            return serve()
        finally:
            with self._stamping:
                records, stamp = server.dismiss(list(held)), next(self._stamps)
            self._write(server.bundle, held, records, hour, stamp)

    def _write(
        self, bundle: Bundle, held: dict[int, _Counts], records: bytes, hour: int, stamp: int
    ) -> None:
        flight_ends = self._ends_of_flights(bundle)
        # A cap that this plan lacks may be in a newer one, so its counts are passed on.
        fresh = {
            user: {key: seen for key, seen in counts.items() if key[0] not in flight_ends}
            for user, counts in held.items()
        }
        for user, cap, ends, seen in _RECORD.iter_unpack(records):
            if ends != _END_OF_FLIGHT or cap in flight_ends:
                fresh[user][cap, flight_ends.get(cap, ends)] = seen
        # A request with a stray time must not close the windows of the others.
        closed = min(hour, int(bundle.clock.local(bundle.made)) // TICKS_PER_HOUR) - _LATE_HOURS
        written = []
        for user, counts in fresh.items():
            kept = [(*key, seen) for key, seen in counts.items() if key[1] > closed and seen]
            hours = max((ends for _, ends, _ in kept), default=hour) - hour
            seconds = 3600 * min(max(hours, 0) + _LATE_HOURS, _MOST_HOURS) if kept else 0
            written.append((user, b"".join(itertools.starmap(_STORED.pack, kept)), seconds))
        try:
            self._store.release_users(self._worker, stamp, written)
        except StoreError as error:
            self._fail(error)
        else:
            self._errors.clear("users")

    def _ends_of_flights(self, bundle: Bundle) -> dict[int, int]:
        """For each cap on a flight, the local hour until which its counts are kept."""
        known, ends = self._flight_ends
        if known is not bundle:
            flights = bundle.plan._labels.flights
            assert flights is not None
            is_capped = bundle.terms.user_cap[:, _FLIGHT] < np.inf
            caps = name_keys(bundle.ids) | np.uint64(_FLIGHT)
            hours = bundle.clock.local(flights.end) // TICKS_PER_HOUR + _EXTENSION_HOURS
            hours = np.clip(hours, -_END_OF_FLIGHT, _END_OF_FLIGHT)
            ends = dict(zip(caps[is_capped].tolist(), hours[is_capped].tolist(), strict=True))
            self._flight_ends = bundle, ends
        return ends

    def _fail(self, error: StoreError) -> None:
        self._resting_until = time.monotonic() + _REST_SECONDS
        self._errors.note("users", f"{error}; contracts with a user_cap are withheld")


def _decoded(content: bytes) -> _Counts:
    whole = content[: len(content) - len(content) % _STORED.size]
    return {(cap, ends): seen for cap, ends, seen in _STORED.iter_unpack(whole)}


def _as_records(users: dict[int, _Counts]) -> bytes:
    return b"".join(
        _RECORD.pack(user, cap, _END_OF_FLIGHT if cap % len(WINDOWS) == _FLIGHT else ends, seen)
        for user, counts in users.items()
        for (cap, ends), seen in counts.items()
    )
