"""The exact methods: attempts at the problem, each from the last, until the proof holds."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from balloc._allocate.curves import BUILT_IN, Curve, linear_stand_in
from balloc._allocate.market import Market
from balloc._allocate.sampling import is_flat_somewhere, stiffened, trimmed
from balloc._allocate.scoring import Score, sampled_bound, score_plan, trivial_bound
from balloc._allocate.starts import Start, cold_start
from balloc._core import allocate
from balloc._plan.prices import LEVEL, NODE_LEVEL, NODE_PRICE, PRICE
from balloc._run import Run
from balloc._validate import Floats

_FINEST = 2.0**-42  # of a supply: the dual solver's own rounding is not far below


@dataclass(frozen=True, eq=False)
class Answer:
    curve: Curve
    contracts: Floats  # the plan's tables
    nodes: Floats
    tie: float
    score: Score
    shortfall: Floats
    contract_price: Floats
    objective: float
    bound: float  # may be above the objective, by what the breach saves
    breach: float  # the largest relative excess over a supply, or miss of a demand
    allowed_gap: float
    finished: bool
    slack: dict[str, int]


def solve_exactly(
    market: Market, curve: Curve, start: Start, tol: float, work: Counter[str], run: Run
) -> tuple[Answer, bool]:
    """Return the answer, and whether it is proven. `work` collects counts and seconds."""
    limit = tol + (market.stretch - 1)
    # Some room keeps the prices finite where supply is exactly used up.
    room = min(2.0**-43 if curve.kind == "linear" else 2.0**-40, max(tol / 4, 2.0**-44))
    market = replace(market, stretch=market.stretch + room)
    tolerance, curvature = max(tol / 2, _FINEST), 1e-7
    if curve.kind != "linear" and _has_huge_costs(market, curve):
        # Newton steps would take long to climb that far, and l1's prices are nearly the same.
        start = _attempt(market, BUILT_IN["l1"], cold_start(market), 1.0, True, work, run)[0]
        start.contracts[:, LEVEL:] = start.contracts[:, [PRICE]] * [1, 0]
        start.nodes[:, NODE_LEVEL:] = start.nodes[:, [NODE_PRICE]] * [1, 0]
    if curve.kind == "table":
        curve = trimmed(curve, 2 / market.ratio.min(where=market.ratio > 0, initial=1))
    if curve.kind == "table" and is_flat_somewhere(curve):
        for rough in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
            start = _attempt(market, stiffened(curve, rough), start, 1e-4, False, work, run)[0]
    for attempt in range(4):
        form = stiffened(curve, curvature) if curve.kind == "table" else curve
        start, tie, finished, slack = _attempt(
            market, form, start, tolerance, attempt > 1, work, run
        )
        answer = _assess(market, form, start, tie, finished, slack, tol, run)
        gap = answer.objective - answer.bound
        proven = finished and answer.breach <= limit and gap <= answer.allowed_gap
        # An objective that a breach has bought is also worth another attempt.
        bought = -gap - (market.stretch - 1) * (start.nodes[:, NODE_PRICE] * market.supply).sum()
        if not finished or (proven and (bought <= answer.allowed_gap / 5 or attempt > 0)):
            break
        tolerance, curvature = max(tolerance / 300, _FINEST), curvature / 3
    return answer, proven


def flow_start(market: Market, curve: Curve, run: Run) -> Start:
    """The prices that cost scaling finds. Only their last digits are left to fix."""
    direct = curve.kind in ("linear", "l2", "chi2")
    prices = allocate.flow_prices(market, curve if direct else linear_stand_in(curve), run)
    start = cold_start(market)
    start.nodes[:, NODE_PRICE if curve.kind == "linear" else NODE_LEVEL] = prices
    return replace(start, trust=1e-6)


def add_serving_prices(market: Market, answer: Answer, run: Run) -> bool:
    """Give an l2 plan the chi2 prices that deliver the same totals, and say if that finished.

    An l2 amount depends on the node's supply, which a server does not know for an impression.
    """
    unit = market.unit * np.where(market.ratio > 0, market.ratio, 1.0)
    # A contract that gets nothing is priced so low that it asks for nothing.
    served = answer.score.delivered > 0
    twin = replace(
        market,
        demand=np.where(served, answer.score.delivered, market.demand),
        unit=unit,
        shortfall_cost=np.where(served, np.inf, -4 * unit),
        stretch=market.stretch + 1e-6,
    )
    chi2, found = BUILT_IN["chi2"], cold_start(market)
    small = market.graph.edges < 100_000
    for tolerance in (1e-5, 1e-7) if small else (3e-2, 3e-3, 1e-4, 1e-7):
        found, _, finished, _ = _attempt(twin, chi2, found, tolerance, False, Counter(), run)
        over = score_plan(twin, chi2, found.contracts, found.nodes, 0.0, run).load - market.supply
        misplaced = abs(over[(over > 0) | (found.nodes[:, NODE_PRICE] > 0)]).sum()
        if not finished or misplaced <= 5e-4 * answer.score.delivered.sum():
            break
    answer.contracts[:, PRICE] = found.contracts[:, LEVEL]
    return finished


def _has_huge_costs(market: Market, curve: Curve) -> bool:
    usual = market.unit * (market.demand if curve.kind == "l2" else curve.size)
    cost = market.shortfall_cost
    return bool(((cost > 1e9 * usual) & (cost < np.inf) & (market.ratio > 0)).any())


def _attempt(
    market: Market,
    curve: Curve,
    start: Start,
    tolerance: float,
    wide: bool,
    work: Counter[str],
    run: Run,
) -> tuple[Start, float, bool, dict[str, int]]:
    contracts, nodes, tie, finished, done, slack = allocate.solve(
        market, curve, start.contracts, start.nodes, tolerance, start.trust, wide, run
    )
    work.update(done)
    return Start(contracts, nodes, 1e-9), tie, finished, slack


def _assess(
    market: Market,
    curve: Curve,
    plan: Start,
    tie: float,
    finished: bool,
    slack: dict[str, int],
    tol: float,
    run: Run,
) -> Answer:
    score = score_plan(market, curve, plan.contracts, plan.nodes, tie, run)
    price, supply_price = plan.contracts[:, PRICE].copy(), plan.nodes[:, NODE_PRICE]
    soft = market.shortfall_cost < np.inf
    shortfall = np.where(soft, score.shortfall(market), 0.0)
    objective = score.objective(market, shortfall)
    missing = market.demand - score.delivered - shortfall
    with np.errstate(over="ignore", invalid="ignore"):
        if curve.samples is not None:
            bound, price = sampled_bound(market, curve, price, supply_price)
        else:
            # As a sum of small terms the gap keeps its digits, which the dual function would not.
            gap = score.regret.sum() + (supply_price * (market.supply - score.load)).sum()
            gap += ((market.shortfall_cost - price)[soft] * shortfall[soft]).sum()
            bound = objective - float(gap - (price * missing).sum())
    breach = max(
        _quotient(abs(missing), market.demand).max(initial=0),
        _quotient(score.load - market.supply, market.supply).max(initial=0),
    )
    weight = market.weight
    if curve.kind == "l2":
        weight = weight * market.demand / np.maximum(np.diff(market.graph.indptr), 1)
    allowed = max(90 * tol, 1e-9) * abs(objective) + 5e-13 * curve.size * float(weight.sum())
    if curve.samples is not None:
        allowed = max(allowed, 9e-7 * abs(objective))
    bound = max(trivial_bound(market, curve), bound)
    return Answer(
        curve, plan.contracts, plan.nodes, tie, score, shortfall, price, objective, bound,
        float(breach), allowed, finished, slack,
    )  # fmt: skip


def _quotient(a: Floats, b: Floats) -> Floats:
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)
