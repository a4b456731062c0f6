"""The rows of logs that have been counted, so that none is counted twice.

Two servers may write the very same row, so a row alone does not show a repeat. A whole log does. An
earlier log is repeated in a new one if, over the time that both cover, the new one has all of its
rows, and most of them exactly as often. That recognises a log that is fed again, in any order, or
has grown, or overlaps the last. Where rows have ids, each is judged alone.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._io.tables import Table
from balloc._io.values import column_of, header_key, text_of
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, Ticks

ID_COLUMN = "impression_id"

# Logs that ended more than a week ago are forgotten, but only once there are this many rows.
_MOST_ROWS = 1 << 21
_LATEST = 7 * TICKS_PER_DAY


@dataclass(frozen=True, eq=False)
class Feed:
    """The distinct rows of one log, by rising fingerprint."""

    fingerprint: NDArray[np.int64]
    time: Ticks
    count: Floats

    def take(self, rows: NDArray[np.bool_]) -> Feed:
        return Feed(self.fingerprint[rows], self.time[rows], self.count[rows])


@dataclass(eq=False)
class Ledger:
    feeds: list[Feed] = field(default_factory=list)  # only what was new in each, and none empty
    forgotten_until: int = -FOREVER  # rows up to this instant can no longer be checked

    def __post_init__(self) -> None:
        self._spans = np.array([_span(feed) for feed in self.feeds], np.int64).reshape(-1, 2)
        self._rows = sum(len(feed.time) for feed in self.feeds)

    def unseen(self, log: Feed, has_ids: bool) -> Floats:
        """How many of each row of a log are new."""
        fresh = np.where(log.time > self.forgotten_until, log.count, 0.0)
        if not fresh.any():
            return fresh
        first, last = _span(log.take(log.time > self.forgotten_until))
        for k in np.flatnonzero((self._spans[:, 0] <= last) & (self._spans[:, 1] >= first)):
            earlier = self.feeds[k]
            at = np.searchsorted(log.fingerprint[:-1], earlier.fingerprint)
            again = np.where(log.fingerprint[at] == earlier.fingerprint, fresh[at], 0.0)
            if has_ids or _is_repeated(earlier, again, first, last):
                np.subtract.at(fresh, at, np.minimum(again, earlier.count))
        return fresh

    def add(self, fresh: Feed, now: int | None) -> None:
        self.feeds.append(fresh)
        self._spans = np.vstack([self._spans, _span(fresh)])
        self._rows += len(fresh.time)
        old = self._spans[:, 1] < (-FOREVER if now is None else now - _LATEST)
        if self._rows > _MOST_ROWS and old.any():
            self.forgotten_until = max(self.forgotten_until, int(self._spans[old, 1].max()))
            self.feeds = [feed for feed, gone in zip(self.feeds, old, strict=True) if not gone]
            self.__post_init__()


def fingerprints(table: Table, time: Ticks) -> NDArray[np.int64]:
    """A hash of each row's id, or else of all its cells but the count, in any order of columns."""
    if ID_COLUMN in table:
        table.ids(ID_COLUMN)
        return _hashes(table, ID_COLUMN).view(np.int64)
    total = _mixed(time.view(np.uint64))
    for name in table.header:
        if header_key(name) not in ("", "time", "count"):
            total += _hashes(table, name)
    return total.view(np.int64)


def _hashes(table: Table, name: str) -> NDArray[np.uint64]:
    """These are stored, so they must never change. An empty cell is as good as no column."""
    column, prefix = column_of(name, table.column(name)), f"{header_key(name)}="
    digests = b"".join(
        blake2b((prefix + text).encode(errors="backslashreplace"), digest_size=8).digest()
        if (text := text_of(cell))
        else bytes(8)
        for cell in column.cells
    )
    return np.frombuffer(digests, "<u8")[column.codes]


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64 (Steele, Lea and Flood)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _span(feed: Feed) -> tuple[int, int]:
    return int(feed.time.min()), int(feed.time.max())


def _is_repeated(earlier: Feed, again: Floats, first: int, last: int) -> bool:
    """`again` is how often a log from `first` to `last` has each of the earlier one's rows."""
    # Where the earlier log goes on beyond the new one, that may have been cut within one moment.
    began, ended = _span(earlier)
    shared = (earlier.time >= first + (began < first)) & (earlier.time <= last - (ended > last))
    had, has = earlier.count[shared], again[shared]
    return bool(
        shared.any() and (has >= had).all() and 2 * np.count_nonzero(has == had) >= len(had)
    )
