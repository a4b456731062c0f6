"""The forecast as a book sees it: segments, with their supply in each stretch of time.

A segment is all the requests that meet just one set of rules. Rules may test the time, so time is
cut into classes that no rule tells apart, and an audience may be in another segment in each class.
A cell is the part of one period that lies in one class.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.sample import ragged_rows
from balloc._delivery.counting.tally import HOURS
from balloc._delivery.tables.book import Book
from balloc._delivery.tables.supply import Forecast
from balloc._io.values import Column
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Ticks
from balloc._model.kinds import kinds_of
from balloc._model.rules import RuleIndex

GOLDEN_RATIO = (1 + 5**0.5) / 2  # the fractions of its multiples are evenly spread

_FINEST_DAYPART = TICKS_PER_HOUR // 12
# Pairs of an audience and a class of time. Beyond this they are sampled, but no class gets fewer
# than the second number of audiences.
_MOST_PAIRS, _LEAST_PAIRS = 100_000, 1000
_DENSE_CELLS = 1 << 22  # cells x segments that are multiplied at a time, in 32 MB
_RATE_STEP = 0.01  # audiences whose spot prices and users differ by less than this share merge


class Calendar:
    """Some whole days, cut into pieces that each lie in one hour and in one cell."""

    def __init__(self, forecast: Forecast, rules: RuleIndex, days: range) -> None:
        self.days = days
        step = _FINEST_DAYPART if rules.tests_hours else TICKS_PER_HOUR
        grid = np.arange(days.start * TICKS_PER_DAY, days.stop * TICKS_PER_DAY + 1, step)
        self._edges = forecast.edges_within(grid)
        middles = (self._edges[:-1] + self._edges[1:]) // 2
        period, self._share = forecast.periods_at(middles)
        classes = np.zeros(len(middles), np.int32)
        if "time" in rules.columns:
            classes = rules.classes("time", pa.array(middles.astype("datetime64[us]")))
        kinds = kinds_of([classes], len(middles))
        self.class_times: Ticks = middles[kinds.first]  # one that stands for each class
        self.class_shares = kinds.sums(np.diff(self._edges)) / (grid[-1] - grid[0])
        periods = len(forecast.starts)
        cells, self._cell = np.unique(kinds.kind * np.int64(periods) + period, return_inverse=True)
        self.cell_class, self.cell_period = np.divmod(cells, periods)

    def weights(self, cuts: Ticks, by_hour: Floats | None = None) -> Any:
        """Spans x cells: the share of the cell's period that lies in the span and the cell.

        `by_hour` has a factor for each hour of the calendar.
        """
        cuts = np.clip(cuts, self._edges[0], self._edges[-1])
        first, last = np.searchsorted(self._edges, cuts[[0, -1]])
        edges = np.sort(np.append(self._edges[first:last], cuts), kind="stable")
        edges = edges[np.diff(edges, prepend=edges[0] - 1) > 0]
        piece = np.searchsorted(self._edges, edges[:-1], "right") - 1
        shares = self._share[piece] * np.diff(edges)
        if by_hour is not None:
            shares *= by_hour.ravel()[edges[:-1] // TICKS_PER_HOUR - self.days.start * HOURS]
        starts = np.searchsorted(edges, cuts)
        found = csr_array(
            (shares, self._cell[piece], starts), (len(cuts) - 1, len(self.cell_class))
        )
        found.sum_duplicates()
        return found


@dataclass(frozen=True, eq=False)
class Segments:
    """The matrices are sparse, of cells x segments."""

    calendar: Calendar
    sets: Graph  # a row of contracts for each segment
    supply: Any
    spot_revenue: Any  # or None
    users: Any  # or None, also if no contract has a frequency cap
    # A pair is an audience in one class of time. Its weight is 1 unless the pairs are a sample.
    pair_audience: Indices
    pair_class: Indices
    pair_weight: Floats
    pair_segment: Indices

    @classmethod
    def of(cls, forecast: Forecast, book: Book, days: range) -> Segments:
        rules = book.labels.rules
        calendar = Calendar(forecast, rules, days)
        audience, kind, weight = _pairs(forecast.audiences, calendar.class_shares)
        tested = {
            name: _rows_of(forecast.attributes[name], audience)
            for name in rules.columns
            if name in forecast.attributes
        }
        if "time" in rules.columns:
            tested["time"] = Column(kind, calendar.class_times.astype("datetime64[us]").tolist())
        indptr, contracts, segment = rules.sets(tested, len(audience))
        sets = Graph(indptr, contracts, len(book))
        users = None if book.frequency_cap is None else forecast.users
        totals = [each for each in (forecast.spot_revenue, users) if each is not None]
        if totals:
            classes = [_rate_classes(each, forecast.supply)[audience] for each in totals]
            finer = kinds_of([segment, *classes], len(audience))
            sets, segment = sets.take(segment[finer.first]), finer.kind

        def by_cell(by_period: Any) -> Any:
            if by_period is None:
                return None
            blocks = []
            for each in range(len(calendar.class_times)):
                own = kind == each
                entries = weight[own], (audience[own], segment[own])
                periods = calendar.cell_period[calendar.cell_class == each]
                blocks.append(
                    by_period[periods] @ csr_array(entries, (forecast.audiences, sets.rows))
                )
            return csr_array(vstack(blocks, "csr"))

        matrices = map(by_cell, (forecast.supply, forecast.spot_revenue, users))
        return cls(calendar, sets, *matrices, audience, kind, weight, segment)  # type: ignore[call-arg]

    @cached_property
    def by_contract(self) -> Floats:
        """Cells x contracts: each one's audience, whatever its flight. A last column has all."""
        found = np.zeros((self.supply.shape[0], self.sets.columns + 1))
        found[:, -1] = self.supply.sum(axis=1)
        accepts, classes = self.sets.matrix(np.ones(self.sets.edges)), self.calendar.cell_class
        for kind in range(len(self.calendar.class_times)):
            used = np.flatnonzero(np.bincount(self.pair_segment[self.pair_class == kind]))
            own = accepts if len(used) == self.sets.rows else accepts[used]
            first, end = np.searchsorted(classes, [kind, kind + 1])
            for at in range(first, end, step := _DENSE_CELLS // max(len(used), 1) + 1):
                cells = slice(at, min(at + step, end))
                supply = (
                    self.supply[cells].toarray().T
                    if own is accepts
                    else self.supply[cells][:, used].T.toarray()
                )
                found[cells, :-1] = (own.T @ supply).T
        return found

    @cached_property
    def by_hour(self) -> Floats:
        """All traffic, as the calendar's days x hours."""
        days = self.calendar.days
        hours = np.arange(days.start * HOURS, days.stop * HOURS + 1) * TICKS_PER_HOUR
        return np.asarray(self.calendar.weights(hours) @ self.by_contract[:, -1]).reshape(-1, HOURS)

    @cached_property
    def known_sets(self) -> frozenset[bytes]:
        """Those that have any supply, as the bytes of their contracts."""
        sets = ragged_rows(self.sets.indptr, self.sets.indices)
        return frozenset(sets[self.supply.sum(axis=0) > 0].tolist())

    @cached_property
    def few(self) -> tuple[Graph, list[Any]]:
        """A bounded sample to plan on: its sets, and its columns of the three matrices."""
        size = self.supply.sum(axis=0)
        kept, weight = important_rows(self.sets, size, planned_rows(self.sets.columns))
        scaling = csr_array((weight, (kept, np.arange(len(kept)))), (self.sets.rows, len(kept)))
        matrices = self.supply, self.spot_revenue, self.users
        return self.sets.take(kept), [None if each is None else each @ scaling for each in matrices]


def planned_rows(contracts: int) -> int:
    """How many segments a plan is made on. Its time grows with that, and its error falls."""
    return 4000 + 2 * contracts


def important_rows(
    sets: Graph, size: Floats, most: int, per_audience: float = np.inf
) -> tuple[NDArray[np.intp], Floats]:
    """A systematic sample of about `most` rows, and the inverse of each one's chance.

    The chance is in proportion to the largest share that the row is of any contract's audience, so
    narrow contracts keep their rows. It is at most `per_audience` times that share.
    """
    rows = np.flatnonzero((np.diff(sets.indptr) > 0) & (size > 0))
    if len(rows) <= most and per_audience == np.inf:
        return rows, np.ones(len(rows))
    sets = sets.take(rows)
    audience = np.bincount(sets.indices, size[rows][sets.edge_rows()], sets.columns)
    importance = size[rows] / np.minimum.reduceat(audience[sets.indices], sets.indptr[:-1])
    factor = per_audience
    if len(rows) > most:
        # The k most important rows are certain, and the others share the remaining places.
        falling = np.sort(importance)[::-1]
        factors = (most - np.arange(most)) / np.cumsum(falling[::-1])[::-1][:most]
        factor = min(factor, factors[np.argmax(factors * falling[:most] <= 1)])
    chance = np.minimum(factor * importance, 1)
    is_kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    return rows[is_kept], 1 / chance[is_kept]


def _pairs(audiences: int, class_shares: Floats) -> tuple[Indices, Indices, Floats]:
    """Each pair's audience, class and weight."""
    chances = np.ones(len(class_shares))
    if len(class_shares) > 1 and audiences * len(class_shares) > _MOST_PAIRS:
        chances = np.clip(class_shares * _MOST_PAIRS, _LEAST_PAIRS, audiences) / audiences
    draws = np.arange(audiences) * GOLDEN_RATIO
    drawn = [
        np.flatnonzero((draws - offset) % 1 < chance if chance < 1 else draws >= 0)
        for offset, chance in zip(np.cumsum(chances), chances, strict=True)
    ]
    kind = np.repeat(np.arange(len(drawn), dtype=np.int32), list(map(len, drawn)))
    return np.concatenate(drawn).astype(np.int32), kind, 1 / chances[kind]


def _rows_of(column: Column, rows: Indices) -> Column:
    return Column(
        column.codes[rows], column.cells, column.levels, column.decimal, column.date_order
    )


def _rate_classes(totals: Any, supply: Any) -> NDArray[np.intp]:
    means = ratio(totals.sum(axis=0), supply.sum(axis=0))
    steps = np.round(np.log(np.maximum(means, np.finfo(float).tiny)) / _RATE_STEP)
    return np.unique(steps, return_inverse=True)[1]
