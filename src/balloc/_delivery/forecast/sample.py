"""The audiences of a log with their counts by period: all of them, or a weighted sample.

While the log is read, priority sampling (Duffield, Lund and Thorup, 2007) bounds their number. An
audience that is drawn against the odds has its counts raised to match, so every sum stays unbiased.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._io.logs.hashes import Hashes, mixed, numbered
from balloc._io.tables.columns import spelled
from balloc._io.values import column_of

_LEAST_MERGE = 1 << 18  # cells that wait before they are added up
_MOST_CELLS = 1 << 22  # beyond these, the room for more audiences than are wanted is given up
_SPARE, _LEAST_ROOM = 3, 1 << 16  # audiences that are held: so many times those wanted, or so many


class Audiences:
    """A cell is one audience in one period. Its amounts are a count, and sums that go with that."""

    def __init__(self, most: int | None, amounts: int) -> None:
        self._most = most
        self._random = np.random.default_rng(0)
        self._key = np.zeros(0, np.uint64)
        self._importance = np.zeros(0)
        self._merged = 0
        # The attributes, in parts that still hold dropped audiences, and each audience's row there.
        self._parts: list[dict[str, Any]] = []
        self._row, self._rows = np.zeros(0, np.intp), 0
        self.audience, self.period = np.zeros(0, np.int32), np.zeros(0, np.int64)
        self.amounts: Floats = np.zeros((amounts, 0))
        self.threshold = 0.0  # a count far above this is nearly exact

    def __len__(self) -> int:
        return len(self._key)

    def columns(self) -> dict[str, Any]:
        """Each attribute as an Arrow array, with a cell for each audience."""
        if len(self._parts) > 1 or self._rows > len(self):
            joined = {
                name: _joined([part[name] for part in self._parts]) for name in self._parts[0]
            }
            self._parts = [{name: cells.take(self._row) for name, cells in joined.items()}]
            self._row, self._rows = np.arange(len(self)), len(self)
        return self._parts[0]

    def add(
        self,
        columns: Mapping[str, Any],
        key: Hashes,
        importance: Floats,
        period: Any,
        amounts: Floats,
        since: int,
    ) -> None:
        """Rows that have one `key` are of one audience. Periods before `since` may be dropped."""
        held = len(self)
        number, first = numbered(np.append(self._key, key))
        new = first[held:] - held
        self._key = np.append(self._key, key[new])
        self._importance = np.append(self._importance, importance[new])
        self.audience = np.append(self.audience, number[held:])
        self.period = np.append(self.period, period)
        self.amounts = np.hstack([self.amounts, amounts])
        room = self._room()
        if room is not None and len(self) > room:
            self._keep_cells(self.period >= since)
            kept = self._draw(room)
            self._row, new = self._row[kept[kept < held]], new[kept[kept >= held] - held]
        if len(new):
            self._parts.append({name: cells.take(new) for name, cells in columns.items()})
            self._row = np.append(self._row, self._rows + np.arange(len(new)))
            self._rows += len(new)
        if self._rows > _SPARE * len(self):
            self.columns()
        if len(self.audience) > 2 * self._merged + _LEAST_MERGE:
            self._keep_cells(self.period >= since)
            self._merge()

    def _room(self) -> int | None:
        if self._most is None:
            return None
        room = max(_SPARE * self._most, _LEAST_ROOM)
        return (
            room if self._merged <= _MOST_CELLS else max(self._most, min(room, len(self) * 3 // 4))
        )

    def _draw(self, size: int) -> NDArray[np.intp]:
        """Keep so many audiences, and return their former numbers."""
        weight = np.bincount(self.audience, self.amounts[0], len(self)) * self._importance
        priority = weight / (1 - self._random.random(len(self)))
        threshold = float(np.partition(priority, -size - 1)[-size - 1])
        is_kept = priority > threshold
        self._keep_cells(is_kept[self.audience])
        self.amounts *= np.maximum(threshold / weight[self.audience], 1)
        self.audience = (np.cumsum(is_kept, dtype=np.int32) - 1)[self.audience]
        kept = np.flatnonzero(is_kept)
        self._key, self._importance = self._key[kept], self._importance[kept]
        self.threshold = max(self.threshold, threshold)
        self._merged = min(self._merged, len(self.audience))
        return kept

    def _keep_cells(self, is_kept: Any) -> None:
        if not is_kept.all():
            kept = np.flatnonzero(is_kept)
            self.audience, self.period = self.audience[kept], self.period[kept]
            self.amounts = self.amounts[:, kept]

    def _merge(self) -> None:
        cell, first = numbered(mixed((self.period << 32) + self.audience))
        self.audience, self.period = self.audience[first], self.period[first]
        self.amounts = np.array([np.bincount(cell, row, len(first)) for row in self.amounts])
        self._merged = len(first)


def chances(weight: Floats, size: int) -> Floats:
    """Proportional to the weights but at most 1, and adding up to `size` if there are so many."""
    falling = np.sort(weight[weight > 0])[::-1]
    if len(falling) <= size:
        return (weight > 0).astype(float)
    thresholds = np.cumsum(falling[::-1])[::-1][:size] / np.arange(size, 0, -1)
    return np.asarray(np.minimum(weight / thresholds.min(), 1))


def drawn(chance: Floats, strata: list[Hashes]) -> NDArray[np.intp]:
    """A systematic sample (Madow, 1949) in the order of the strata, so that each gets its share."""
    order = np.lexsort(strata[::-1]) if strata else np.arange(len(chance))
    order = order[chance[order] < 1]
    ends = np.floor(np.cumsum(chance[order]) + 0.5)
    return np.sort(np.append(np.flatnonzero(chance == 1), order[np.diff(ends, prepend=0) > 0]))


def _joined(parts: list[Any]) -> Any:
    """One array. It is of text if the parts of a log have types that do not go together."""
    filled = [cells for cells in parts if cells.null_count < len(cells)] or parts
    parts = [pa.nulls(len(c), filled[0].type) if c.null_count == len(c) else c for c in parts]
    try:
        tables = [pa.table({"": cells}) for cells in parts]
        return pa.concat_tables(tables, promote_options="permissive")[0].combine_chunks()
    except pa.ArrowException:
        return pa.concat_arrays([spelled(column_of("", cells)) for cells in parts])
