"""What a plan's prices prove about its allocation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._model.penalties.curves import Curve
from balloc._planning.allocate.market import Market
from balloc._planning.allocate.parts import ObjectiveParts
from balloc._planning.allocate.refinement import relative_gap
from balloc._planning.allocate.scoring import Score, sampled_bound, score_plan, trivial_bound
from balloc._planning.allocate.starts import Prices
from balloc._serving.prices import NODE_PRICE, PRICE, UNIT

# An objective near zero has no digits to be relative to, so this share of the total weight, a few
# thousand roundings, is always allowed as a gap.
_GAP_PER_WEIGHT = 5e-13
_SAMPLED_GAP = 9e-7  # relative; the samples of a user's function prove no less
# In demands: a contract's amounts differ from its ideals by two at most, both in the answer and at
# the bound, and its price is lowered for one more.
_ROUNDED_UNIT_LOSS = 5


@dataclass(frozen=True, eq=False)
class Proof:
    score: Score
    shortfall: Floats
    contract_price: Floats
    supply_price: Floats
    parts: ObjectiveParts
    bound: float  # may be above the objective, by what the breach saves
    breach: float  # the largest relative excess over a supply, or miss of a demand
    allowed_gap: float

    @property
    def objective(self) -> float:
        return self.parts.objective

    @property
    def gap(self) -> float:
        return self.objective - self.bound


def prove(
    market: Market, curve: Curve, prices: Prices, finished: bool, tol: float, run: Run
) -> Proof:
    """Take the amounts from the plan, and measure them against the bound of its prices.

    In a run that has not `finished`, what a hard demand misses is a shortfall and no breach.
    """
    score = score_plan(market, curve, prices.contracts, prices.nodes, prices.tie, run)
    price = prices.contracts[:, PRICE].copy()
    supply_price = market.above_spot(prices.nodes[:, NODE_PRICE])
    soft = market.shortfall_cost < np.inf
    shortfall = np.where(soft | (not finished), score.shortfall(market), 0.0)
    parts = score.parts(market, shortfall)
    with np.errstate(over="ignore", invalid="ignore"):
        if curve.samples is not None:
            bound, price = sampled_bound(market, curve, price, supply_price, run)
        else:
            # As a sum of small terms the gap keeps its digits, which the dual function would not.
            unpaid = market.demand - score.delivered - np.where(soft, shortfall, 0.0)
            gap = score.regret.sum() + (supply_price * (market.supply - score.load)).sum()
            gap += ((market.shortfall_cost - price)[soft] * shortfall[soft]).sum()
            bound = parts.objective - float(gap - (price * unpaid).sum())
    if curve.kind == "linear":
        # The plan's units may have been rounded up. This takes off all that it could have added.
        added = (prices.contracts[:, UNIT] - market.unit) * curve.size
        price -= added
        bound -= _ROUNDED_UNIT_LOSS * float(added @ market.demand)
    breach = max(
        _largest_share(abs(market.demand - score.delivered - shortfall), market.demand),
        _largest_share(score.load - market.supply, market.supply),
    )
    bound = max(trivial_bound(market, curve), bound)
    allowed = _allowed_gap(market, curve, parts, tol)
    return Proof(score, shortfall, price, supply_price, parts, bound, breach, allowed)


def _allowed_gap(market: Market, curve: Curve, parts: ObjectiveParts, tol: float) -> float:
    weight = market.weight
    if curve.kind == "l2":
        weight = weight * market.demand / np.maximum(market.spans.degree, 1)
    floor = _GAP_PER_WEIGHT * curve.size * float(weight.sum())
    floor += _GAP_PER_WEIGHT * parts.spot_forgone
    allowed = relative_gap(tol) * parts._size + floor
    return allowed if curve.samples is None else max(allowed, _SAMPLED_GAP * parts._size)


def _largest_share(part: Floats, whole: Floats) -> float:
    return float(np.divide(part, whole, out=np.zeros_like(part), where=whole > 0).max(initial=0))
