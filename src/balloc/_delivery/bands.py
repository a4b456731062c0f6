"""Bands: the parts of a segment that differ in spot price, users or values.

A server answers each impression by its own terms, and not linearly, so a plan for a segment's mean
terms would deliver other amounts than it promised. Each segment is therefore cut into bands of
about equal traffic, in the order of spot prices, and each band is a node. A band has its mean spot
price, and the users and values of its middle row: a stratified sample of those.

The rows are the sample's, or the forecast's nodes for a segment that has too few of those.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._delivery.learning import ratio
from balloc._delivery.rates import SPOT, USERS, ForecastRates
from balloc._delivery.sample import Sample, order_within
from balloc._delivery.segments import Segments
from balloc._io.values.clock import TICKS_PER_DAY

# No band holds more than one in so many of any contract's audience. Where a contract takes all
# that is below some price, that bounds the error of its rate. More bands make planning slower.
_BANDS_PER_AUDIENCE = 32
_ROWS_PER_BAND = 32  # in the sample; its error falls with the square root, and the state grows
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # the fractions of its multiples are evenly spread
_DIGITS = 6  # to which two relative rates must agree to count as one


class Strata(NamedTuple):
    """Groups of rows, by rising segment."""

    segment: Indices
    share: Floats  # of the segment's weight
    rates: Floats  # relative to the forecast's levels
    middle: NDArray[np.intp]  # the row that stands for it


@dataclass(frozen=True, eq=False)
class Bands:
    """It can stand in for `Segments` in a horizon."""

    segment: Indices
    share: Floats  # of the segment's traffic
    rates: Floats  # relative to the forecast's levels
    by_contract: Graph  # a row of bands for each contract
    value: Floats | None = None  # by entry of that graph
    usual_value: Floats | None = None  # by contract: its mean in the sample, or NaN for none

    def __len__(self) -> int:
        return len(self.segment)

    @cached_property
    def matrix(self) -> Any:
        return self.by_contract.matrix(np.ones(self.by_contract.edges))


class Banding:
    """Cuts the segments of one forecast and one book."""

    def __init__(self, rates: ForecastRates, segments: Segments, supply: Floats) -> None:
        """`supply` is the forecast's, by segment."""
        self._rates, self._segments = rates, segments
        audiences = segments.by_contract
        supply = np.append(supply, np.zeros(len(segments) - len(supply)))
        share = ratio(supply[audiences.indices], (segments.matrix @ supply)[audiences.edge_rows()])
        largest = np.zeros(len(segments) + 1)  # the last stands for those that turn up later
        np.maximum.at(largest, audiences.indices, share)
        self._counts = np.maximum(np.ceil(largest * _BANDS_PER_AUDIENCE), 1).astype(np.int32)
        self._of_forecast = _stratified(*rates.nodes(), self._counts, merge_ties=True)

    @property
    def sample_sizes(self) -> Indices:
        return self._counts * np.int32(_ROWS_PER_BAND)

    def bands(self, sample: Sample, with_values: bool) -> Bands:
        rows, log_weight = sample.weighted()
        segments, prior = len(self._segments), self._of_forecast
        heaviest = np.full(segments, -np.inf)
        np.maximum.at(heaviest, rows.segment, log_weight)
        weight = np.exp(log_weight - heaviest[rows.segment])
        relative = self._rates.relative(rows.rates, rows.segment, rows.time)
        has_values = with_values and rows.value.nnz > 0
        seen = _stratified(rows.segment, weight, relative, self._counts, not has_values)

        if len(rows) and np.ptp(rows.time) < TICKS_PER_DAY:
            # Some hours say little of the day's mix, so the forecast's mean of users is believed.
            users = seen.rates[:, USERS]
            mean = np.bincount(seen.segment, seen.share * users)[seen.segment]
            seen.rates[:, USERS] = ratio(users, mean, 1.0)

        needed = self._counts[np.minimum(np.arange(segments), len(self._counts) - 1)]
        is_seen = np.bincount(rows.segment, minlength=segments) >= needed
        unknown = np.flatnonzero(~is_seen & (np.bincount(prior.segment, minlength=segments) == 0))
        parts: list[list[Any]] = [
            [column[is_seen[seen.segment]] for column in seen],
            [column[~is_seen[prior.segment]] for column in prior],
            [unknown, np.ones(len(unknown)), np.ones((len(unknown), 2)), unknown],
        ]
        segment, share, rates, middle = (
            np.concatenate(column) for column in zip(*parts, strict=True)
        )
        by_contract = self._segments.sets.take(segment).transposed()
        if not has_values:
            return Bands(segment, share, rates, by_contract)
        values = _values(rows.value, middle[: len(parts[0][0])], by_contract)
        return Bands(segment, share, rates, by_contract, *values)


def _values(sampled: Any, middle: NDArray[np.intp], by_contract: Graph) -> tuple[Floats, Floats]:
    """A value for each contract's bands, of which the first have these rows; and each one's mean.

    A row may lack a contract, as one from before its flight does. It then borrows one of that
    contract's other values. Their mean would not do, since a server picks the best.
    """
    by_column = sampled.tocsc()
    count, contract = np.diff(by_column.indptr), by_contract.edge_rows()
    totals = np.bincount(np.repeat(np.arange(len(count)), count), by_column.data, len(count))
    draw = np.arange(by_contract.edges) * _GOLDEN_RATIO % 1
    at = by_column.indptr[contract] + (draw * count[contract]).astype(np.int64)
    borrowed = np.where(count[contract] > 0, np.append(by_column.data, 0.0)[at], 0.0)
    known = sampled[middle].tocsc()
    at = Graph(known.indptr, known.indices, by_contract.columns).find(by_contract)
    value = np.where(at >= 0, np.append(known.data, 0.0)[at], borrowed)
    return value, ratio(totals, count, np.nan)


def _stratified(
    segment: Indices, weight: Floats, rates: Floats, counts: Indices, merge_ties: bool
) -> Strata:
    """Cut each segment's rows into at most its count of groups.

    With `merge_ties`, rows of equal rates stay together, so a few distinct ones are kept exactly.
    """
    key = rates[:, SPOT].round(_DIGITS) + rates[:, USERS].round(_DIGITS) * 0.1**_DIGITS
    order = order_within(segment, key)
    share = ratio(weight, np.bincount(segment, weight)[segment])[order]
    order, share = order[share > 0], share[share > 0]
    segment = segment[order]
    starts_segment = np.diff(segment, prepend=-1) != 0
    differs = (np.diff(key[order], prepend=-1) != 0) | (not merge_ties)
    run = np.cumsum(starts_segment | differs) - 1
    # Each segment's shares add up to 1, so this is a row's place within its own.
    total = np.cumsum(share)
    middle = total - share / 2 - (np.cumsum(starts_segment) - 1)
    middle = ratio(np.bincount(run, middle * share), np.bincount(run, share))[run]
    count = counts[np.minimum(segment, len(counts) - 1)]
    step = np.clip(np.floor(middle * count), 0, count - 1)
    starts = starts_segment | (np.diff(step, prepend=-1) != 0)
    group, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    mass = np.bincount(group, share).astype(float)
    last = np.append(first[1:], len(order))[: len(first)] - 1
    picked = np.clip(np.searchsorted(total, total[last] - mass / 2), first, last)
    found = rates[order[picked]]
    found[:, SPOT] = np.bincount(group, share * rates[order, SPOT]) / mass
    return Strata(segment[first], mass, found, order[picked])
