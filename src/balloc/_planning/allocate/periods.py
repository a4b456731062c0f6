"""A quick plan with each contract's delivery by period, for those who plan again and again."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._core import spans as core
from balloc._model.problem import Problem, model_of
from balloc._planning.allocate import exact
from balloc._planning.allocate.market import market_of, yields_under
from balloc._planning.allocate.penalties import Penalty, resolve
from balloc._planning.allocate.starts import cold_start
from balloc._serving import Labels, PricePlan
from balloc._serving.prices import LEVEL, NODE_PRICE, PRICE

_CHANGE = 0.1  # how far the market is taken to have moved since the prices to start from


@dataclass(frozen=True, eq=False)
class PeriodPlan:
    plan: PricePlan  # compact
    price: Floats  # by contract
    delivered: Floats  # contracts x periods
    load: Floats  # by node
    node_price: Floats  # which includes the spot price
    finished: bool  # if not, still no supply and no demand is exceeded


def plan_periods(
    problem: Problem,
    penalty: Penalty = "chi2",
    start: Floats | None = None,
    tol: float = 1e-4,
    time_limit: float | None = None,
    threads: int | None = None,
) -> PeriodPlan:
    """Solve without a proof and without a check of feasibility, so give no hard demands.

    `start` is the `price` of an earlier plan under the same penalty, with 0 for a new contract.
    The problem has no values.
    """
    curve, spans = resolve(penalty), model_of(problem).spans
    with Run(threads, time_limit) as run:
        market = market_of(problem, yields_under(problem, curve), run)
        assert not len(market.value)
        prices, solver = cold_start(market), exact.Solver(run)
        if start is not None and curve.kind != "linear":
            prices.contracts[:, LEVEL] = np.minimum(start, market.shortfall_cost)
            prices = replace(prices, change=_CHANGE)
        form, prices = exact.solve_roughly(market, curve, prices, tol, solver)
        delivered, tables = (
            np.zeros((spans.contracts, spans.periods)),
            (prices.contracts, prices.nodes),
        )
        load = core.tally_plan(spans.layout, market, form, *tables, prices.tie, delivered, run)[1]
        price = prices.contracts[:, PRICE].copy()
        if curve.kind == "l2":
            exact.add_serving_prices(market, curve, prices, delivered.sum(axis=1), run)
        plan = exact.plan_of(Labels.of(problem), market, form, prices).compact()
        return PeriodPlan(
            plan, price, delivered, load, prices.nodes[:, NODE_PRICE], solver.finished
        )
