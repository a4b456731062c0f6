"""The rows of traffic that a plan is made on: segments of the forecast, and requests of the sample.

The sample adds what the forecast lacks. Where requests bring bids or values of their own, a server
answers each by its terms and not linearly, so a plan for the mean terms would deliver other amounts
than it promised. Then the sample's rows take the place of the forecast's, as far as it has any.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from balloc._base.graph import Graph
from balloc._base.validate import LARGEST_AMOUNT, Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.sample import BID, IS_OWN, flattened
from balloc._delivery.learning.history import Matched
from balloc._delivery.learning.segments import GOLDEN_RATIO, important_rows, planned_rows
from balloc._delivery.learning.traffic import Traffic
from balloc._delivery.planning.state import State
from balloc._io.values.clock import TICKS_PER_DAY, Ticks

_SAMPLED_DAYS = 3
_LATEST_ROWS = 128  # if none of these came with values, they are no longer passed
_MEMORY = TICKS_PER_DAY  # in which a bid's weight falls by a factor of e; it spans all hours
_FORECAST_ROWS = 16.0  # rows of the sample that count as much as the forecast's prices
# Rows with terms of their own in each contract's audience. Where a contract takes all that is below
# some price, that bounds the error of its rate. More make planning slower.
_ROWS_PER_AUDIENCE = 128.0


@dataclass(frozen=True, eq=False)
class _Sampled:
    sets: Graph
    share: Floats  # of all traffic
    rates: Floats  # see counting/rates.py
    value: Floats | None = None  # by entry of the sets
    usual_value: Floats | None = None  # by contract, with NaN for one that has had none


class Nodes:
    """A node is a row in a span of time."""

    def __init__(self, state: State, traffic: Traffic) -> None:
        self._state, self._traffic = state, traffic
        sets, self._matrices = state.segments.few
        history, now = state.history, state.local_now
        sample = history.sample(history.latest_sampled(now // TICKS_PER_DAY, _SAMPLED_DAYS))
        has_rates = ~np.isnan(sample.numbers[:, BID:IS_OWN][:, list(state.has_rates)]).any(axis=1)
        sample = sample.take((sample.weight > 0) & has_rates)
        has_values = state.is_smooth and any(sample.values[np.argsort(sample.time)[-_LATEST_ROWS:]])
        self._forecast_part = 1.0
        if has_values or (any(state.has_rates) and sample.numbers[:, IS_OWN].any()):
            self._forecast_part = _FORECAST_ROWS / (_FORECAST_ROWS + len(sample))
            self._sampled = _with_own_terms(sample, state, has_values, 1 - self._forecast_part)
        else:
            self._sampled = _unforecast(sample, state)
        own = self._sampled.sets
        starts = np.append(sets.indptr, own.indptr[1:] + sets.edges)
        rows = Graph(starts, np.append(sets.indices, own.indices), sets.columns)
        self.accepts = rows.transposed()  # contracts x rows
        self.usual_value = self._sampled.usual_value
        self.value: Floats | None = None  # by entry of `accepts`
        if self.usual_value is not None and self._sampled.value is not None:
            value = np.append(np.nan_to_num(self.usual_value)[sets.indices], self._sampled.value)
            self.value = value[np.argsort(rows.indices, kind="stable")]

    def over(self, cuts: Ticks, requests: Floats) -> tuple[Floats, Floats | None, Floats | None]:
        """Spans x rows: the traffic, its spot prices, and its users for each impression.

        `requests` is all the traffic that is expected in each span.
        """
        weights, sampled = self._traffic.weights(cuts), self._sampled
        supply = (weights @ self._matrices[0]).toarray()
        revenue, users = (
            None if matrix is None else (weights @ matrix).toarray()
            for matrix in self._matrices[1:]
        )
        total = weights @ self._state.segments.by_contract[:, -1]
        level = ratio(requests, total, 1.0)[:, None] * self._forecast_part
        traffic = np.hstack([supply * level, np.outer(requests, sampled.share)])

        def rates(totals: Floats | None, own: Floats) -> Floats | None:
            if totals is None:
                return None
            found = np.hstack(
                [ratio(totals, supply), np.broadcast_to(own, (len(traffic), len(sampled.share)))]
            )
            return np.asarray(np.minimum(found, LARGEST_AMOUNT))

        bids = sampled.rates[:, 0] * (1.0 if revenue is None else self._price_change(cuts)[:, None])
        return traffic, rates(revenue, bids), rates(users, sampled.rates[:, 1])

    def _price_change(self, cuts: Ticks) -> Floats:
        """The forecast's mean spot price in each span, over that of the last day."""
        segments = self._state.segments
        revenue, supply = segments.spot_revenue.sum(axis=1), segments.by_contract[:, -1]
        last_day = self._state.local_now - np.array([TICKS_PER_DAY, 0])
        coming, past = (
            ratio(weights @ revenue, weights @ supply)
            for weights in map(self._traffic.weights, (cuts, last_day))
        )
        return np.where(coming > 0, ratio(coming, past, 1.0), 1.0)


def _unforecast(sample: Matched, state: State) -> _Sampled:
    """A row for each set of contracts that the forecast does not have.

    Where requests hardly repeat, most sets come once, and the forecast's rows stand for them. So
    each set counts one request less, unless one of its contracts has no forecast at all.
    """
    known, accepted = state.segments.known_sets, sample.accepted.tolist()
    lacks_forecast = ~np.asarray(state.segments.by_contract[:, :-1].any(axis=0))
    is_needed = np.zeros(len(sample), bool)
    if lacks_forecast.any():
        is_needed[sample.sets.edge_rows()[lacks_forecast[sample.sets.indices]]] = True
    last = dict(zip(accepted, range(len(accepted)), strict=True))
    new = [
        (last[members], count)
        for members, count in Counter(accepted).items()
        if members not in known
    ]
    rows, counts = np.array(new, np.intp).reshape(-1, 2).T
    share = (counts - ~is_needed[rows]) / max(len(sample), 1)
    sample = sample.take(rows[share > 0])
    kept, weight = important_rows(sample.sets, share[share > 0], planned_rows(len(state.book)) // 2)
    rates = np.nan_to_num(sample.numbers[kept, BID:IS_OWN])
    return _Sampled(sample.sets.take(kept), share[share > 0][kept] * weight, rates)


def _with_own_terms(sample: Matched, state: State, has_values: bool, part: float) -> _Sampled:
    """Some of the sample, stratified by set and by bid, to stand for `part` of the traffic."""
    age = np.maximum(state.local_now - state.clock.local(sample.time), 0) / _MEMORY
    size = sample.weight * np.exp(age.min() - age)
    rates = np.nan_to_num(sample.numbers[:, BID:IS_OWN])
    value, usual = _values(sample) if has_values else (np.zeros(sample.sets.edges), None)
    mean_value = np.bincount(sample.sets.edge_rows(), value, len(sample))
    kind = np.unique(sample.accepted, return_inverse=True)[1]
    order = np.lexsort((rates[:, 1], rates[:, 0] - mean_value, kind))
    most = planned_rows(len(state.book))
    kept, weight = important_rows(sample.sets.take(order), size[order], most, _ROWS_PER_AUDIENCE)
    rows, sets = order[kept], sample.sets
    entries = Graph(sets.indptr, np.arange(sets.edges, dtype=np.int32), 0).take(rows).indices
    share = part * size[rows] * weight / size.sum()
    return _Sampled(sets.take(rows), share, rates[rows], value[entries], usual)


def _values(sample: Matched) -> tuple[Floats, Floats]:
    """A value for each entry of the sample's sets, and each contract's mean.

    A request with values may lack a contract, as one from before its flight does. It then borrows
    one of that contract's other values. Their mean would not do, since a server picks the best.
    """
    sets, (starts, pairs) = sample.sets, flattened(sample.values, np.float64)
    row = np.repeat(np.arange(len(sample)), np.diff(starts) // 2)
    contract, given = sample.positions(pairs[::2]), pairs[1::2]
    row, given, contract = row[contract >= 0], given[contract >= 0], contract[contract >= 0]
    count = np.bincount(contract, minlength=sets.columns)
    usual = ratio(np.bincount(contract, given, sets.columns), count, np.nan)

    pool = np.append(given[np.argsort(contract, kind="stable")], 0.0)
    draw = (np.arange(sets.edges) * GOLDEN_RATIO % 1 * count[sets.indices]).astype(np.int64)
    value = np.where(
        count[sets.indices] > 0, pool[(count.cumsum() - count)[sets.indices] + draw], 0
    )
    has_none = (np.diff(starts) == 0)[sets.edge_rows()]
    value[has_none] = np.nan_to_num(usual)[sets.indices[has_none]]
    own = Graph(np.searchsorted(row, np.arange(len(sample) + 1)), contract, sets.columns)
    place = sets.find(own)
    value[place[place >= 0]] = given[place >= 0]
    return value, usual
