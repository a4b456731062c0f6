"""What an allocation costs, and the bound that a plan's prices prove."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._core import allocate
from balloc._core import spans as core
from balloc._model.penalties.curves import Curve
from balloc._model.problem.spans import Block
from balloc._model.problem.yields import edge_limits
from balloc._planning.allocate.market import Market
from balloc._planning.allocate.parts import ObjectiveParts


@dataclass(frozen=True, eq=False)
class Score:
    amounts: Floats | None  # by edge, unless the market is compact
    delivered: Floats
    load: Floats
    penalty: Floats  # by contract, weighted
    regret: Floats  # by contract: how much better its edges could answer the prices

    def shortfall(self, market: Market) -> Floats:
        missing = market.demand - self.delivered
        return np.where(missing > 2.0**-40 * market.demand, missing, 0.0)

    def parts(self, market: Market, shortfall: Floats) -> ObjectiveParts:
        """A hard demand's shortfall has no cost to add."""
        soft = market.shortfall_cost < np.inf
        with np.errstate(over="ignore"):
            missed = float((market.shortfall_cost[soft] * shortfall[soft]).sum())
            return ObjectiveParts(
                imbalance=float(self.penalty.sum()),
                shortfall=missed,
                value=0.0 if self.amounts is None else _worth(market.value, self.amounts),
                spot_revenue=_worth(market.spot_price, np.maximum(market.supply - self.load, 0)),
                spot_forgone=_worth(market.spot_price, self.load),
            )


def _worth(prices: Floats, amounts: Floats) -> float:
    return float((prices * amounts).sum()) if len(prices) else 0.0


def score(market: Market, curve: Curve, amounts: Floats, run: Run) -> Score:
    return _completed(market, curve, amounts, *allocate.tally(market, curve, amounts, run))


def score_plan(
    market: Market, curve: Curve, contracts: Floats, nodes: Floats, tie: float, run: Run
) -> Score:
    if market.is_compact and curve.samples is not None:

        def scored(part: Market, block: Block) -> Score:
            return score_plan(part, curve, contracts, nodes[block.nodes], tie, run)

        return score_blocks(market, curve, scored, run)
    if market.is_compact:
        layout = market.spans.layout
        totals = core.tally_plan(layout, market, curve, contracts, nodes, tie, np.zeros(0), run)
        return _completed(market, curve, None, *totals)
    amounts = np.empty(market.graph.edges)
    totals = allocate.tally_plan(market, curve, contracts, nodes, tie, amounts, run)
    return _completed(market, curve, amounts, *totals)


def score_blocks(
    market: Market, curve: Curve, scored: Callable[[Market, Block], Score], run: Run
) -> Score:
    """The score of a compact market, from those of its blocks."""
    at_ideal = curve.at_ideal * market.weight if curve.samples is None else 0.0  # in every score
    delivered, penalty, regret = np.zeros((3, len(market.demand)))
    load = np.zeros(len(market.supply))
    for part, block in market.blocks(run):
        found = scored(part, block)
        delivered += found.delivered
        penalty += found.penalty - at_ideal
        regret += found.regret if len(found.regret) else 0.0
        load[block.nodes] = found.load
    return Score(None, delivered, load, penalty + at_ideal, regret)


def _completed(
    market: Market,
    curve: Curve,
    amounts: Floats | None,
    delivered: Floats,
    load: Floats,
    penalty: Floats,
    regret: Floats,
) -> Score:
    if curve.samples is None:
        penalty += curve.at_ideal * market.weight
    else:
        assert amounts is not None
        ideal = market.ideal()
        ratios = np.divide(amounts, ideal, out=np.ones_like(ideal), where=ideal > 0)
        penalty = _by_contract(market, ideal * curve.samples(ratios))
    return Score(amounts, delivered, load, penalty, regret)


def sampled_bound(
    market: Market, curve: Curve, price: Floats, supply_price: Floats, run: Run
) -> tuple[float, Floats]:
    """The dual function under a user's function, and the contract prices at which it is taken."""

    def parts() -> Iterator[_SampledEdges]:
        if not market.is_compact:
            return iter(whole)
        return (_SampledEdges(part, curve, supply_price[b.nodes]) for part, b in market.blocks(run))

    whole = [] if market.is_compact else [_SampledEdges(market, curve, supply_price)]
    price = price.copy()
    for part in parts():
        part.limit_prices(price)
    edges = sum(part.least_cost(price) for part in parts())
    return float(
        edges + (price * market.demand).sum() - (supply_price * market.supply).sum()
    ), price


class _SampledEdges:
    """The edges of a listed market that have an ideal, under a user's function."""

    def __init__(self, market: Market, curve: Curve, supply_price: Floats) -> None:
        assert curve.samples is not None
        self._market, self._samples = market, curve.samples
        rows, columns, ideal = market.graph.edge_rows(), market.graph.indices, market.ideal()
        live = ideal > 0
        self._rows, columns, self._ideal = rows[live], columns[live], ideal[live]
        self._cost = supply_price[columns]
        if len(market.spot_price):
            self._cost += market.spot_price[columns]
        if len(market.value):
            self._cost -= market.value[live]
        self._limit = np.full(len(columns), np.inf)  # of amount / ideal
        if len(market.frequency_cap):
            limits = edge_limits(market.graph, market.frequency_cap, market.users)
            self._limit = limits[live] / self._ideal
        self._capped = np.flatnonzero(self._limit < self._samples.ratios[-1])

    def limit_prices(self, price: Floats) -> None:
        """Lower each to where no edge would run away along the function's last slope."""
        highest = self._cost + self._market.unit[self._rows] * self._samples.slopes[-1]
        highest[self._capped] = np.inf
        np.minimum.at(price, self._rows, highest)

    def least_cost(self, price: Floats) -> float:
        """The sum of what each edge's penalty, less its earnings at these prices, is at least."""
        samples, capped, unit = self._samples, self._capped, self._market.unit[self._rows]
        gain = (price[self._rows] - self._cost) / unit
        # The gain beyond the function's slope at a cap is that cap's multiplier.
        chord = np.maximum(np.searchsorted(samples.ratios, self._limit[capped]) - 1, 0)
        kept = np.minimum(gain[capped], samples.slopes[chord])
        multiplier, gain[capped] = gain[capped] - kept, kept
        least = samples.least(gain, self._market.demand[self._rows] / self._ideal)
        least[capped] -= multiplier * self._limit[capped]
        return float((unit * self._ideal * least).sum())


def trivial_bound(market: Market, curve: Curve) -> float:
    """What holds without prices."""
    penalty = curve.least * float(market.weight.sum()) if market.weight.any() else 0.0
    return penalty - float(market.value.max(initial=0) * market.demand.sum())


def _by_contract(market: Market, values: Floats) -> Floats:
    return market.unit * np.bincount(market.graph.edge_rows(), values, market.graph.rows)
