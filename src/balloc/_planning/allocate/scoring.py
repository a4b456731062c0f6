"""What an allocation costs, and the bound that a plan's prices prove."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._core import allocate
from balloc._model.penalties.curves import Curve
from balloc._model.problem.yields import edge_limits
from balloc._planning.allocate.market import Market
from balloc._planning.allocate.parts import ObjectiveParts


@dataclass(frozen=True, eq=False)
class Score:
    amounts: Floats  # by edge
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
                value=_worth(market.value, self.amounts),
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
    amounts = np.empty(market.graph.edges)
    totals = allocate.tally_plan(market, curve, contracts, nodes, tie, amounts, run)
    return _completed(market, curve, amounts, *totals)


def _completed(
    market: Market,
    curve: Curve,
    amounts: Floats,
    delivered: Floats,
    load: Floats,
    penalty: Floats,
    regret: Floats,
) -> Score:
    if curve.samples is None:
        penalty += curve.at_ideal * market.weight
    else:
        ideal = market.ideal()
        ratios = np.divide(amounts, ideal, out=np.ones_like(ideal), where=ideal > 0)
        penalty = _by_contract(market, ideal * curve.samples(ratios))
    return Score(amounts, delivered, load, penalty, regret)


def sampled_bound(
    market: Market, curve: Curve, price: Floats, supply_price: Floats
) -> tuple[float, Floats]:
    """The dual function under a user's function, and the contract prices at which it is taken."""
    assert curve.samples is not None
    rows, columns, ideal = market.graph.edge_rows(), market.graph.indices, market.ideal()
    live = ideal > 0
    rows, columns, ideal = rows[live], columns[live], ideal[live]
    cost = supply_price[columns]
    if len(market.spot_price):
        cost += market.spot_price[columns]
    if len(market.value):
        cost -= market.value[live]
    limit = np.full(len(ideal), np.inf)  # of amount / ideal
    if len(market.frequency_cap):
        limit = edge_limits(market.graph, market.frequency_cap, market.users)[live] / ideal
    capped = np.flatnonzero(limit < curve.samples.ratios[-1])
    # Above these prices an edge would run away along the function's last slope.
    price = price.copy()
    highest = cost + market.unit[rows] * curve.samples.slopes[-1]
    highest[capped] = np.inf
    np.minimum.at(price, rows, highest)
    gain = (price[rows] - cost) / market.unit[rows]
    # The gain beyond the function's slope at a cap is that cap's multiplier.
    chord = np.maximum(np.searchsorted(curve.samples.ratios, limit[capped]) - 1, 0)
    kept = np.minimum(gain[capped], curve.samples.slopes[chord])
    multiplier, gain[capped] = gain[capped] - kept, kept
    least = curve.samples.least(gain, market.demand[rows] / ideal)
    least[capped] -= multiplier * limit[capped]
    edges = (market.unit[rows] * ideal * least).sum()
    return float(
        edges + (price * market.demand).sum() - (supply_price * market.supply).sum()
    ), price


def trivial_bound(market: Market, curve: Curve) -> float:
    """What holds without prices."""
    penalty = curve.least * float(market.weight.sum()) if market.weight.any() else 0.0
    return penalty - float(market.value.max(initial=0) * market.demand.sum())


def _by_contract(market: Market, values: Floats) -> Floats:
    return market.unit * np.bincount(market.graph.edge_rows(), values, market.graph.rows)
