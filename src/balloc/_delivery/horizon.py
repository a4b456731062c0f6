"""Expected traffic over some spans of time, and the allocation problem that it poses.

`Horizon.problem` is the one place where the pacer builds a `Problem`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.validate import LARGEST_AMOUNT, SMALLEST_AMOUNT, Floats, Indices
from balloc._delivery.bands import Bands
from balloc._delivery.book import Book
from balloc._delivery.hourly import overlaps
from balloc._delivery.learning import ratio
from balloc._delivery.rates import SPOT, USERS, ForecastRates
from balloc._delivery.segments import Segments
from balloc._io.values.clock import TICKS_PER_DAY, Ticks
from balloc._model.problem import Problem
from balloc._model.problem.yields import edge_limits

_LEAST_SUPPLY = 1e-6  # impressions; a smaller node is left out
# A contract that asks for more than this many times its audience gets no more for it, and the
# solver would only lose digits.
_MOST_OVERSOLD = 2.0
_MOST_BOUNDARIES = 64  # at which a horizon is cut; each one adds a node for every segment


@dataclass(frozen=True, eq=False)
class Terms:
    """What a problem asks for each contract."""

    demand: Floats
    unit: Floats  # the cost of a unit of penalty: weight over demand
    shortfall_cost: Floats
    frequency_cap: Floats | None = None


@dataclass(frozen=True, eq=False)
class Horizon:
    """Span k runs from ``cuts[k]`` to ``cuts[k + 1]``. All times are on the forecast's clock.

    A node of the problem is a segment in a span. A flight that covers only part of a span is
    planned as if it covered all of it, and asks for as much more, which gives it the right rate.
    Once the horizon is `split`, bands take the place of the segments.
    """

    segments: Segments | Bands
    start: Ticks  # of each contract's flight
    end: Ticks
    cuts: Ticks
    traffic: Floats  # spans x segments
    node_rates: Floats | None = None  # spans x bands x 2: see rates.py

    @cached_property
    def audience(self) -> Floats:
        """Contracts x spans: the impressions that each is expected to accept."""
        return self._reach * self._overlap

    def pooled(self, cuts: Ticks) -> Horizon:
        """The horizon between some of its own cuts."""
        at = np.searchsorted(self.cuts, cuts)
        traffic = np.add.reduceat(self.traffic[: at[-1]], at[:-1])
        return Horizon(self.segments, self.start, self.end, cuts, traffic)

    def split(self, bands: Bands, forecast: ForecastRates) -> Horizon:
        """The same traffic by band, with each node's spot price and users."""
        levels = forecast.levels(self.cuts, len(self.segments))[:, bands.segment]
        rates = np.minimum(levels * bands.rates, LARGEST_AMOUNT) * forecast.has
        traffic = self.traffic[:, bands.segment] * bands.share
        return replace(self, segments=bands, traffic=traffic, node_rates=rates)

    def money_at_stake(self) -> tuple[float, float]:
        """The highest spot price, and the width of the range of values and 0."""
        if self.node_rates is None or not isinstance(self.segments, Bands):
            return 0.0, 0.0
        value = np.zeros(0) if self.segments.value is None else self.segments.value
        spot = self.node_rates[..., SPOT].max(initial=0, where=self._supply > 0)
        return float(spot), float(value.max(initial=0) - value.min(initial=0))

    def problem(self, book: Book, terms: Terms, rate: Floats | None = None) -> Problem:
        """The problem of meeting these terms.

        With `rate`, it is one whose plan will be served. Its nodes then have ids, for a warm start,
        and a contract that expects no audience gets a node of its own, from which it takes that
        share. The plan then offers it the same share of any impression that does come.
        """
        reach = self._reach.sum(axis=1)
        demand = terms.demand * ratio(reach, self.audience.sum(axis=1))
        demand = np.minimum(demand, _MOST_OVERSOLD * reach)
        demand[demand < _LEAST_SUPPLY] = 0
        graph, supply = self._edges[0], self._supply[self._supply > 0]
        node_ids = None
        if rate is not None:
            absent = np.flatnonzero((reach == 0) & (rate > _LEAST_SUPPLY**2))
            graph = _with_own_nodes(graph, absent)
            demand[absent], supply = rate[absent], np.append(supply, np.ones(len(absent)))
            node_ids = [*self._node_ids(), *(f"own {contract}" for contract in absent.tolist())]
        return Problem(
            supply,
            demand,
            graph,
            weight=np.clip(
                terms.unit * np.where(demand > 0, demand, 1), SMALLEST_AMOUNT, LARGEST_AMOUNT
            ),
            shortfall_cost=terms.shortfall_cost,
            contract_ids=book.ids,
            node_ids=node_ids,
            **self._yields(graph, supply, terms.frequency_cap),
        )

    def rates(self, amounts: Floats) -> Floats:
        """Contracts x spans: the share of its audience that each gets, from the edges' amounts."""
        reach = self._reach
        return ratio(np.bincount(self._edges[1], amounts, reach.size).reshape(reach.shape), reach)

    def unsold(self, problem: Problem, allocation: Any) -> Floats:
        """Contracts x spans: what is left of each audience, as far as its cap allows more."""
        left = self._supply.copy()
        left[left > 0] -= allocation.sum(axis=0)
        left = np.maximum(left, 0)
        if problem.frequency_cap is None or problem.users is None:
            return np.asarray(self.segments.matrix @ left.T * self._overlap)
        graph = self._edges[0]
        allowed = edge_limits(graph, problem.frequency_cap, problem.users) - allocation.data
        more = np.clip(allowed, 0, left[self._supply > 0][graph.indices])
        return self.rates(more) * self.audience

    def _yields(self, graph: Graph, supply: Floats, frequency_cap: Floats | None) -> dict[str, Any]:
        """Those arguments of the problem. A contract's own node has the mean rates and value."""
        bands, is_node = self.segments, self._supply > 0
        if self.node_rates is None or not isinstance(bands, Bands):
            return {}
        rates = self.node_rates[is_node]
        mean = ratio(self._supply[is_node] @ rates, self._supply.sum(), np.array([0.0, 1.0]))
        rates = np.vstack([rates, np.tile(mean, (len(supply) - len(rates), 1))])
        found: dict[str, Any] = {"spot_price": rates[:, SPOT]}
        if frequency_cap is not None:
            users = np.minimum(rates[:, USERS] * supply, LARGEST_AMOUNT)
            found |= {"users": users, "frequency_cap": frequency_cap}
        if bands.value is not None and bands.usual_value is not None:
            contract, band = graph.edge_rows(), np.nonzero(is_node)[1]
            value, is_band = np.nan_to_num(bands.usual_value)[contract], graph.indices < len(band)
            table = bands.by_contract.matrix(bands.value)
            if is_band.any():
                value[is_band] = table[contract[is_band], band[graph.indices[is_band]]]
            found["value"] = graph.matrix(value)
        return found

    @cached_property
    def _supply(self) -> Floats:
        return np.where(self.traffic >= _LEAST_SUPPLY, self.traffic, 0.0)

    @cached_property
    def _overlap(self) -> Floats:
        """Contracts x spans: the share of the span that is in flight."""
        return overlaps(self.start, self.end, self.cuts[:-1], self.cuts[1:])

    @cached_property
    def _reach(self) -> Floats:
        """Contracts x spans: the supply of the nodes that each may use."""
        return np.where(self._overlap > 0, self.segments.matrix @ self._supply.T, 0.0)

    @cached_property
    def _edges(self) -> tuple[Graph, Indices]:
        """The graph of contracts x nodes, and each edge's place in a table of contracts x spans."""
        is_node = self._supply.ravel() > 0
        node = np.where(is_node, np.cumsum(is_node, dtype=np.int32) - 1, np.int32(-1))
        (contracts, spans), segments = self._reach.shape, len(self.segments)
        pairs = np.flatnonzero(self._reach)
        audiences = self.segments.by_contract.take(pairs // spans)
        pair = np.repeat(pairs, np.diff(audiences.indptr))
        nodes = node[pair % spans * segments + audiences.indices]
        pair, nodes = pair[nodes >= 0], nodes[nodes >= 0]
        indptr = np.searchsorted(pair, np.arange(contracts + 1) * spans).astype(np.int64)
        return Graph(indptr, nodes, int(is_node.sum())), pair

    def _node_ids(self) -> list[str]:
        """A span is known by its day and by how many flights have begun and ended before it."""
        boundaries = np.unique(np.append(self.start, self.end))
        stretches = np.searchsorted(boundaries, self.cuts, "right").tolist()
        days = (self.cuts // TICKS_PER_DAY).tolist()
        ids: list[str] = []
        for day, stretch, supply in zip(days, stretches, self._supply, strict=False):
            ids += compress(_span_ids(day, stretch, len(supply)), (supply > 0).tolist())
        return ids


def cuts_between(first: int, last: int, regular: Ticks, start: Ticks, end: Ticks) -> Ticks:
    """Both ends, and between them the regular cuts and the boundaries of flights."""
    boundaries = np.unique(np.append(start, end))
    boundaries = np.setdiff1d(boundaries[(boundaries > first) & (boundaries < last)], regular)
    thinned = boundaries[:: len(boundaries) // _MOST_BOUNDARIES + 1]
    inside = regular[(regular > first) & (regular < last)]
    return np.unique(np.concatenate([[first, last], inside, thinned]))


@lru_cache(maxsize=4)  # a window's spans are mostly those of the last one
def _span_ids(day: int, stretch: int, segments: int) -> tuple[str, ...]:
    return tuple(f"{day} {stretch} {segment}" for segment in range(segments))


def _with_own_nodes(graph: Graph, contracts: NDArray[np.intp]) -> Graph:
    """Add a node for each of these contracts, which have none."""
    nodes = graph.columns + np.arange(len(contracts))
    indices = np.insert(graph.indices, graph.indptr[contracts], nodes)
    indptr = graph.indptr + np.searchsorted(contracts, np.arange(graph.rows + 1))
    return Graph(indptr, indices, graph.columns + len(contracts))
