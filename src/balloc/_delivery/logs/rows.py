"""Counts by hash."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._io.logs.hashes import Hashes
from balloc._io.values.clock import Ticks


def find(known: Hashes, keys: Hashes) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Which of `keys` are among the rising `known`, by rising place, and those places."""
    if not len(known):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    order = np.argsort(keys)  # a search for rising keys stays in the cache
    at = np.searchsorted(known[:-1], keys[order])
    is_found = known[at] == keys[order]
    return order[is_found], at[is_found]


@dataclass(frozen=True, eq=False)
class Rows:
    """Distinct keys in rising order, each with a time and a count."""

    key: Hashes
    time: Ticks
    count: Floats

    @classmethod
    def summed(cls, key: Hashes, time: Ticks, count: Floats) -> Rows:
        """From keys in any order, which may repeat."""
        order = np.argsort(key)
        key = key[order]
        first = np.flatnonzero(np.append(True, key[1:] != key[:-1])[: len(key)])
        return cls(key[first], time[order[first]], np.add.reduceat(count[order], first))

    @classmethod
    def joined(cls, parts: Iterable[Rows]) -> Rows:
        """Their sum."""
        filled = list(filter(len, parts)) or [NO_ROWS]
        if len(filled) == 1:
            return filled[0]
        columns = zip(*((part.key, part.time, part.count) for part in filled), strict=True)
        return cls.summed(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, rows: Any) -> Rows:
        return Rows(self.key[rows], self.time[rows], self.count[rows])

    def counts_of(self, keys: Hashes) -> Floats:
        """0 for a key that is not here."""
        counts, (found, at) = np.zeros(len(keys)), find(self.key, keys)
        counts[found] = self.count[at]
        return counts

    def less(self, other: Rows) -> Rows:
        """The rows whose counts exceed the other's, with that excess."""
        excess = self.count - other.counts_of(self.key)
        return replace(self, count=excess)[excess > 0]

    def between(self, first: int, last: int) -> Rows:
        return self[(self.time >= first) & (self.time <= last)]


NO_ROWS = Rows(np.zeros(0, np.uint64), np.zeros(0, np.int64), np.zeros(0))


class Allowance:
    """Impressions that were counted before, to set against those of a log as it goes by."""

    def __init__(self, counted: Rows) -> None:
        self._key, self._left = counted.key, counted.count.copy()

    def beyond(self, keys: Hashes, counts: Floats) -> Floats:
        """The part of each count that is not covered."""
        rows, at = find(self._key, keys)
        before = np.cumsum(counts[rows]) - counts[rows]
        before -= before[np.searchsorted(at, at)]
        covered = np.clip(self._left[at] - before, 0.0, counts[rows])
        self._left -= np.bincount(at, covered, len(self._left))
        rest = counts.copy()
        rest[rows] -= covered
        return rest
