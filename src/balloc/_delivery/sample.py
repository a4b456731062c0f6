"""A small sample of the recent impressions of each segment, with their rates and values.

It is a priority sample (Duffield, Lund and Thorup): a row's priority is its weight over a uniform
draw, and a segment keeps the rows of highest priority. The lowest of those is the threshold. Each
other row stands for the larger of its weight and the threshold, which makes all sums unbiased.

A weight is a row's count times a factor that grows with its time, so old rows fade without being
touched. Weights and priorities are kept as logarithms. Times are on the forecast's clock.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._io.values.clock import TICKS_PER_DAY, Ticks

_MEMORY = TICKS_PER_DAY  # in which a weight falls by a factor of e; it spans all hours of a day


@dataclass(frozen=True, eq=False)
class Rows:
    segment: Indices
    time: Ticks
    rates: Floats  # see rates.py
    weight: Floats
    priority: Floats
    value: Any  # a sparse matrix of rows x contracts, with an entry where a value was passed

    def __len__(self) -> int:
        return len(self.segment)

    @classmethod
    def none(cls, contracts: int) -> Rows:
        numbers = np.zeros((0, 2)), np.zeros(0), np.zeros(0)
        return cls(
            np.zeros(0, np.int32), np.zeros(0, np.int64), *numbers, csr_array((0, contracts))
        )

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        columns = zip(*(part._arrays for part in parts), strict=True)
        segment, time, rates, weight, priority = (np.concatenate(column) for column in columns)
        value = vstack([part.value for part in parts], "csr")
        return cls(segment, time, rates, weight, priority, csr_array(value))

    def take(self, rows: NDArray[np.intp]) -> Rows:
        segment, time, rates, weight, priority = (column[rows] for column in self._arrays)
        return Rows(segment, time, rates, weight, priority, self.value[rows])

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.segment, self.time, self.rates, self.weight, self.priority


class Sample:
    """What it holds depends only on the rows that were offered, and not on when it was read."""

    def __init__(self, sizes: Indices, rows: Rows, draws: int = 0) -> None:
        """`sizes` has the most rows of each segment. Its last entry holds for all later ones."""
        self._sizes, self._parts, self._waiting = sizes, [rows], 0
        self.draws = draws  # the batches so far, each of which draws from a seed of its own
        self._threshold = np.zeros(0)
        self._prune()

    def offer(
        self,
        segment: Indices,
        time: Ticks,
        rates: Floats,
        count: Floats | None,
        value: tuple[Graph, Floats] | None,
        seed: int,
    ) -> None:
        """`value` has each row's contracts, and a number for each. A segment of -1 is left out."""
        with np.errstate(divide="ignore"):
            weight = time / _MEMORY + (0.0 if count is None else np.log(count))
        random = np.random.default_rng([seed, self.draws])
        priority = weight + random.standard_exponential(len(time))
        self.draws += 1
        threshold = self._threshold[np.minimum(segment, len(self._threshold) - 1)]
        kept = np.flatnonzero((priority > threshold) & (segment >= 0))
        if not len(kept):
            return
        if value is None:
            matrix = csr_array((len(kept), self._parts[0].value.shape[1]))
        else:
            matrix = value[0].matrix(value[1])[kept]
        kept_columns = segment[kept], time[kept], rates[kept], weight[kept], priority[kept]
        self._parts.append(Rows(*kept_columns, matrix))
        self._waiting += len(kept)
        if self._waiting > len(self._parts[0]):
            self._prune()

    @property
    def rows(self) -> Rows:
        """By segment, and then by falling priority."""
        if self._waiting:
            self._prune()
        return self._parts[0]

    def weighted(self) -> tuple[Rows, Floats]:
        """The rows above the thresholds, and the logarithm of what each stands for."""
        rows = self.rows
        rows = rows.take(np.flatnonzero(rows.priority > self._threshold[rows.segment]))
        return rows, np.maximum(rows.weight, self._threshold[rows.segment])

    def carried_over(self, sizes: Indices, successor: Indices, position: Any, size: int) -> Sample:
        """For new segments and `size` new contracts. -1 marks an old one that has no successor."""
        rows = self.rows
        cells = rows.value.tocoo()
        kept = position[cells.col] >= 0
        entries = cells.data[kept], (cells.row[kept], position[cells.col[kept]])
        value = csr_array(entries, (len(rows), size))
        rows = replace(rows, segment=successor[rows.segment], value=value)
        return Sample(sizes, rows.take(np.flatnonzero(rows.segment >= 0)), self.draws)

    def _prune(self) -> None:
        rows = Rows.joined(self._parts)
        order = order_within(rows.segment, -rows.priority)
        segment = rows.segment[order]
        counts = np.bincount(segment)
        rank = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        most = self._sizes[np.minimum(segment, len(self._sizes) - 1)]
        self._threshold = np.full(int(segment.max(initial=-1)) + 2, -np.inf)
        self._threshold[segment[rank == most]] = rows.priority[order[rank == most]]
        self._parts, self._waiting = [rows.take(order[rank <= most])], 0


def order_within(segment: Indices, key: Floats) -> NDArray[np.intp]:
    """By segment and then by key. NumPy sorts short integers in linear time."""
    order = np.argsort(key)
    short = segment.astype(np.min_scalar_type(int(segment.max(initial=0))))
    return order[np.argsort(short[order], kind="stable")]
