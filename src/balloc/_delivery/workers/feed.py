"""The planner's side of a store: it reads tallies, and writes plans and limits.

A tally counts once because the pacer's state changes in one step: it takes in the counts together
with marks that say which tallies they came from. The store deletes a tally only when a state with
those marks has been saved.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from balloc._base.errors import InputError, StoreError, warn
from balloc._base.validate import Floats
from balloc._delivery.counting import Bundle, Tally
from balloc._delivery.counting.server import moved
from balloc._delivery.counting.tally import HOURS
from balloc._delivery.stores.interface import (
    MOST_AMOUNT,
    NEVER,
    REMEMBERED_SECONDS,
    Books,
    Entry,
    Header,
    Store,
    account_name,
    any_day,
    day_of,
)
from balloc._delivery.workers.outbox import unpacked_tally
from balloc._io.values.clock import TICKS_PER_DAY
from balloc._model.book.terms import name_keys

_BATCH = 1024  # tallies that are read and counted at a time
_MOST_EPOCHS = 8  # the stores, or lives of one, in which a planner keeps its place
_ATTEMPTS = 3


@dataclass
class _Marks:
    positions: dict[str, int]  # by a store's epoch: how far it has been read
    workers: dict[str, list[int]]  # the sequence number and position of each one's last tally

    @staticmethod
    def of(stored: Mapping[str, Any] | None) -> _Marks:
        try:
            positions, workers = ((stored or {}).get(name, {}) for name in ("positions", "workers"))
            return _Marks(
                {epoch: int(position) for epoch, position in positions.items()},
                {name: [int(last), int(position)] for name, (last, position) in workers.items()},
            )
        except (AttributeError, TypeError, ValueError):
            raise InputError("the pacer is damaged: its marks of a store cannot be read") from None

    def admits(self, entry: Entry) -> bool:
        """Whether a tally is new, in which case it is marked."""
        if entry.sequence <= self.workers.get(entry.worker, [0])[0]:
            return False
        self.workers[entry.worker] = [entry.sequence, entry.position]
        return True

    def advanced(self, epoch: str, position: int) -> dict[str, Any]:
        """Note a position, forget what is long past, and return the marks as JSON."""
        others = [item for item in self.positions.items() if item[0] != epoch]
        self.positions = dict([*others, (epoch, position)][-_MOST_EPOCHS:])
        oldest = position - REMEMBERED_SECONDS * 10**6
        self.workers = {name: last for name, last in self.workers.items() if last[1] >= oldest}
        return {"positions": dict(self.positions), "workers": dict(self.workers)}


class Feed:
    """`key` is the pacer's, and `saved` the marks in its file, or None if it has no file.

    `absorb(tallies, marks)` must take in both or neither.
    """

    def __init__(
        self,
        store: Store,
        key: bytes,
        marks: Mapping[str, Any] | None,
        saved: Mapping[str, Any] | None,
        absorb: Callable[[list[Tally], dict[str, Any]], object],
    ) -> None:
        self._store, self._absorb = store, absorb
        self._planner = hashlib.blake2b(key, digest_size=8, person=b"planner").hexdigest()
        self._marks = _Marks.of(marks)
        self._saved = self._marks if saved is None else _Marks.of(saved)

    def collect(self, take_over: bool = False) -> int:
        """Count the tallies that are new, and return the number of their requests."""
        header, requests = (books := self._store.books()).header, 0
        if take_over:
            self._claim(books, take_over)
        elif header.planner not in ("", self._planner):
            warn(f"{self._store.name}: the store belongs to another pacer, so nothing is collected")
            return 0
        for entries in self._batches(header):
            tallies = self._new_tallies(entries, self._marks, warns=True)
            self._absorb(tallies, self._marks.advanced(header.epoch, entries[-1].position))
            requests += sum(int(tally.requests) for tally in tallies)
        if header.planner in ("", self._planner):
            self._settle(header)
        return requests

    def publish(self, bundle: Bundle, take_over: bool) -> None:
        content = bundle.encoded()
        made = min(max(bundle.made, -NEVER), NEVER)
        for _ in range(_ATTEMPTS):
            books = self._store.books()
            seen = books.header
            self._claim(books, take_over)
            new = Header(seen.epoch, self._planner, os.urandom(8).hex(), made=made)
            if self._store.publish(seen, new, content, *self._limits(bundle, books)):
                return self._settle(new)
        raise StoreError(f"{self._store.name}: the store keeps changing hands")

    def _claim(self, books: Books, take_over: bool) -> None:
        header, name = books.header, self._store.name
        if header.planner not in ("", self._planner):
            if books.workers and not take_over:
                raise StoreError(
                    f"{name}: workers are serving another pacer's plan from this store, and this"
                    " pacer knows none of their counts; load that pacer's state, or pass"
                    " take_over=True or --take-over"
                )
            self._skip_to(header, max(header.read, self._position(header)))
        elif take_over and self._position(header) < header.deleted:
            warn(f"{name}: the counts of a later state than this one are lost")
            self._skip_to(header, header.deleted)

    def _skip_to(self, header: Header, position: int) -> None:
        self._absorb([], self._marks.advanced(header.epoch, position))

    def _position(self, header: Header) -> int:
        return self._marks.positions.get(header.epoch, 0)

    def _settle(self, header: Header) -> None:
        self._store.settle(
            header, self._position(header), self._saved.positions.get(header.epoch, 0)
        )

    def _batches(self, header: Header) -> Iterator[list[Entry]]:
        """The entries from the marks up to the header's position."""
        position = self._position(header)
        while position < header.position:
            now, entries = self._store.tallies(position, _BATCH)
            if now.epoch != header.epoch:
                return
            if position < now.deleted:
                raise StoreError(
                    f"{self._store.name}: a later state of this pacer has counted tallies that this"
                    " one has not; load the latest state, or publish with take_over=True or"
                    " --take-over and do without them"
                )
            if not (entries := [entry for entry in entries if entry.position <= header.position]):
                return
            yield entries
            position = entries[-1].position

    def _new_tallies(self, entries: list[Entry], marks: _Marks, warns: bool) -> list[Tally]:
        tallies = []
        for entry in filter(marks.admits, entries):
            name = f"{self._store.name}, tally {entry.sequence} of worker {entry.worker}"
            try:
                tallies.append(unpacked_tally(name, entry.content))
            except InputError as error:
                if "upgrade balloc" in str(error):  # it can be counted later
                    raise
                if warns:
                    warn(f"{error}; it is left out")
        return tallies

    def _limits(self, bundle: Bundle, books: Books) -> tuple[dict[str, int], list[str]]:
        """The limits on what a store's accounts may have spent, and the accounts that are closed.

        An allowance is net of the tallies that were collected. What the store counts as spent has
        those and the ones that still wait. So the limit is allowance + spent - waiting.
        """
        keys = name_keys(bundle.ids).tolist()
        yesterday = int(bundle.clock.local(bundle.made)) // TICKS_PER_DAY - 1
        capped = np.flatnonzero(bundle.daily_cap < np.inf).tolist()
        waiting = self._waiting(bundle, books.header, by_day=bool(capped))
        days = {*bundle.delivered_on, *waiting, *map(day_of, books.spent)}
        limits = {}
        for contract in capped:
            cap = min(bundle.daily_cap[contract], MOST_AMOUNT)
            limits[any_day(account_name(keys[contract], 0))] = int(cap)
        for day in [None, *(day for day in days if day is not None and day >= yesterday)]:
            allowance = bundle.allowance if day is None else bundle.allowance_on(day)
            left = np.minimum(allowance, MOST_AMOUNT) - waiting.get(day, 0.0)
            for contract in np.flatnonzero(allowance < np.inf).tolist():
                account = account_name(keys[contract], day)
                limits[account] = int(left[contract]) + books.spent.get(account, 0)
        return limits, [account for account in books.spent if account not in limits]

    def _waiting(self, bundle: Bundle, header: Header, by_day: bool) -> dict[int | None, Floats]:
        """What the tallies that wait to be collected have delivered, in all and on each day."""
        marks = _Marks({}, dict(self._marks.workers))
        found: dict[int | None, Any] = {}
        for entries in self._batches(header):
            tally = Tally.merged(self._new_tallies(entries, marks, warns=False))
            for day in [None, *np.unique(tally.hours // HOURS).tolist() * by_day]:
                found[day] = found.get(day, 0.0) + moved(
                    tally.delivered(day), tally.ids, bundle.ids
                )
        return found
