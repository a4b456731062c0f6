"""The latest ids of impressions or events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from balloc._delivery.logs.rows import find
from balloc._io.logs.hashes import Hashes
from balloc._io.values.clock import FOREVER, TICKS_PER_SECOND, Ticks

MOST_IDS = 1 << 20  # of 16 bytes each
KIND_BITS = 16
_KIND_MASK = (1 << KIND_BITS) - 1


def stamps_of(time: Ticks, kind: Hashes) -> NDArray[np.int64]:
    """Each row's second, followed by some bits of the hash of its other cells."""
    return (time // TICKS_PER_SECOND) << KIND_BITS | (kind.view(np.int64) & _KIND_MASK)


@dataclass(frozen=True, eq=False)
class Ids:
    """Hashes in rising order, each with the stamp of its first row."""

    key: Hashes
    stamp: NDArray[np.int64]
    forgotten_until: int = -FOREVER  # every id of a later row is here

    def stamps(
        self, keys: Hashes, otherwise: NDArray[np.int64]
    ) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
        """Whether each key is here, and its stamp."""
        is_known, stamps = np.zeros(len(keys), bool), otherwise.copy()
        found, at = find(self.key, keys)
        is_known[found], stamps[found] = True, self.stamp[at]
        return is_known, stamps

    def joined(self, other: Ids) -> Ids:
        """Both, without the oldest if they are too many."""
        is_new = ~self.stamps(other.key, other.stamp)[0]
        at = np.searchsorted(self.key, other.key[is_new])
        key = np.insert(self.key, at, other.key[is_new])
        stamp = np.insert(self.stamp, at, other.stamp[is_new])
        until = max(self.forgotten_until, other.forgotten_until)
        if len(key) <= MOST_IDS:
            return Ids(key, stamp, until)
        second = int(np.partition(stamp, -MOST_IDS - 1)[-MOST_IDS - 1]) >> KIND_BITS
        kept = stamp >> KIND_BITS > second
        return Ids(key[kept], stamp[kept], max(until, (second + 1) * TICKS_PER_SECOND - 1))


NO_IDS = Ids(np.zeros(0, np.uint64), np.zeros(0, np.int64))


def differences(stamps: NDArray[np.int64], earlier: NDArray[np.int64]) -> tuple[int, int]:
    """How many rows differ from the earlier ones of their ids at all, and in more than the time."""
    changed = stamps ^ earlier
    return int(np.count_nonzero(changed)), int(np.count_nonzero(changed & _KIND_MASK))
