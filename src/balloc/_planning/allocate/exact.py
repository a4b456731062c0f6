"""The exact methods: attempts at the problem, each from the last, until the proof holds."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from balloc._base.memory import free_memory
from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._core import allocate
from balloc._core import spans as core
from balloc._model.penalties.curves import BUILT_IN, Curve, linear_stand_in
from balloc._model.penalties.sampling import is_flat_somewhere, stiffened, trimmed
from balloc._model.problem import spans
from balloc._planning.allocate.market import Market
from balloc._planning.allocate.proof import Proof, prove
from balloc._planning.allocate.refinement import Step, refine, relative_gap
from balloc._planning.allocate.scoring import score_plan
from balloc._planning.allocate.served import distinct_units, is_served
from balloc._planning.allocate.starts import Prices, at_least_spot, cold_start
from balloc._serving import Labels, PricePlan
from balloc._serving.prices import LEVEL, NODE_LEVEL, NODE_PRICE, PRICE
from balloc._serving.yields import PlanYields

_MOST_ATTEMPTS = 4  # two with prices of 64 bits if those look enough, and then two with 128
_NO_CHANGE = 1e-9  # of the market between attempts: their prices differ only by rounding
_FLOW_ERROR = 1e-6  # of the convex flow's prices, whose costs are rounded

# Capacities are larger by a share that keeps the prices finite where supply is exactly used up. It
# must be above the solvers' rounding, and Newton steps need more of it than flows do.
_LEAST_ROOM, _LINEAR_ROOM, _SMOOTH_ROOM = 2.0**-44, 2.0**-43, 2.0**-40

# A function with straight parts leaves amounts undecided, so it is given a little curvature. Newton
# steps get there through rough solves with more, and each further attempt has a third as much.
_ROUGH_CURVATURES, _ROUGH_TOLERANCE, _CURVATURE = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6), 1e-4, 1e-7

# Revenue far above the penalty makes the problem nearly linear. Newton steps get there through
# rough solves with heavier weights, which start where revenue is this many times the penalty.
_EASY_REVENUE, _WEIGHT_FALL, _HEAVIER_TOLERANCE = 3.0, 5.0, 3e-2
# Every so many of those solves is exact. Newton steps are too short to take the prices of a market
# that is nearly sold out down to their floor, once the weights have fallen much further.
_ROUGH_IN_A_ROW = 6
_MOST_REVENUE = 1e16  # times the penalty, which is then lost in rounding
_SAMPLED_EDGES, _SAMPLED_NODES = 4096, 997  # enough to tell the size of the revenue

# Newton steps would take long to climb to a cost of shortfall that is so many times the penalty.
_HUGE_COST = 1e9
# A breach lowers the objective. Past this share of the allowed gap, another attempt follows.
_MOST_BOUGHT = 0.2

# A server's totals under an l2 plan need only be this close. Large markets take rough steps.
_SERVING_ERROR, _SERVING_ROOM = 5e-4, 1e-6
_LARGE_EDGES, _SERVING_STEPS, _SERVING_STEPS_IF_LARGE = (
    100_000,
    (1e-5, 1e-7),
    (3e-2, 3e-3, 1e-4, 1e-7),
)


# Where a span has no more edges than this, it saves too little to make up for the better
# preconditioners and engines that a list of edges allows.
_SHORT_SPAN = 2.0
_SOLVER_BYTES = 60  # for each listed edge, at the solvers' peak


@dataclass(eq=False)
class Solver:
    """Calls the C++ solver, and keeps what it reports."""

    run: Run
    force_cost_scaling: bool = False
    work: Counter[str] = field(default_factory=Counter)  # counts and seconds, of all calls
    slack: dict[str, int] = field(default_factory=dict)  # the size of the last slack graph
    finished: bool = True  # whether the last call was not stopped

    def improve(
        self,
        market: Market,
        curve: Curve,
        prices: Prices,
        tolerance: float,
        exact: bool = False,
        listed: bool = False,
    ) -> Prices:
        """Overwrites the tables of `prices`. With `exact`, linear prices have 128 bits.

        On spans, smooth prices then have two floats, and `listed` lists the edges if they fit.
        """
        tables, options = (prices.contracts, prices.nodes), (tolerance, prices.change)
        if market.is_compact and not self.force_cost_scaling:
            # Listed edges stand more extreme numbers, so they are the last resort if they fit.
            few = max(spans.FEW_EDGES, free_memory() / _SOLVER_BYTES if listed else 0)
            found = core.solve(
                market.spans.layout,
                market,
                curve,
                *tables,
                *options,
                exact,
                few,
                _SHORT_SPAN,
                self.run,
            )
        else:
            found = allocate.solve(
                market, curve, *tables, *options, self.force_cost_scaling, exact, self.run
            )
        tie, self.finished, work, self.slack = found
        self.work.update(work)
        return replace(prices, change=_NO_CHANGE, tie=tie)


@dataclass(frozen=True, eq=False)
class Answer:
    curve: Curve  # as the plan has it
    prices: Prices
    proof: Proof
    proven: bool


def solve_exactly(
    market: Market, curve: Curve, start: Prices, tol: float, solver: Solver
) -> Answer:
    """Return an answer that is proven, unless the run was stopped or rounding stood in the way."""
    most_breach = tol + (market.capacity_factor - 1)
    market, curve = _prepared(market, curve, tol)
    prices, posed = _approach(market, curve, start, solver), market

    def attempt(number: int, tolerance: float) -> tuple[Answer, Step]:
        nonlocal prices, posed
        form = stiffened(curve, _CURVATURE / 3**number) if curve.kind == "table" else curve
        exact, is_last = number >= _MOST_ATTEMPTS // 2, number == _MOST_ATTEMPTS - 1
        prices = solver.improve(posed, form, prices, tolerance, exact, listed=is_last)
        proof = prove(market, form, prices, solver.finished, tol, solver.run)
        proven = solver.finished and proof.breach <= most_breach and proof.gap <= proof.allowed_gap
        amounts = proof.score.amounts
        if proven and not is_served(market, form, prices, amounts, relative_gap(tol), solver.run):
            proven = False
            if curve.kind == "linear":
                posed = replace(market, unit=distinct_units(market, curve, prices))
        supply_value = (proof.supply_price * market.supply).sum()
        bought = -proof.gap - (market.capacity_factor - 1) * supply_value
        clean = number > 0 or bought <= _MOST_BOUGHT * proof.allowed_gap
        done = not solver.finished or (proven and clean)
        return Answer(form, prices, proof, proven), Step.STOP if done else Step.TIGHTEN

    return refine(attempt, tol, _MOST_ATTEMPTS)


def solve_roughly(
    market: Market, curve: Curve, start: Prices, tol: float, solver: Solver
) -> tuple[Curve, Prices]:
    """One attempt, with no proof. Returns the curve as the plan has it."""
    market, curve = _prepared(market, curve, tol)
    form = stiffened(curve, _CURVATURE) if curve.kind == "table" else curve
    return form, solver.improve(market, form, _approach(market, curve, start, solver), tol)


def _prepared(market: Market, curve: Curve, tol: float) -> tuple[Market, Curve]:
    room = min(_LINEAR_ROOM if curve.kind == "linear" else _SMOOTH_ROOM, max(tol / 4, _LEAST_ROOM))
    if curve.kind == "table":
        least_share = market.ideal_share.min(where=market.ideal_share > 0, initial=1)
        curve = trimmed(curve, 2 / least_share)  # no edge can carry more than its whole node
    return replace(market, capacity_factor=market.capacity_factor + room), curve


def plan_of(labels: Labels, market: Market, curve: Curve, prices: Prices) -> PricePlan:
    capped = len(market.frequency_cap) > 0
    yields = PlanYields(
        has_spot_price=len(market.spot_price) > 0,
        has_value=len(market.value) > 0,
        frequency_cap=market.frequency_cap if capped else None,
        users=market.users if capped else None,
        serving_scale=serving_scale(market, curve),
    )
    table = (curve.xs, curve.ys) if len(curve.xs) else None
    numbers = prices.contracts, prices.nodes, table, prices.tie
    return PricePlan(labels, curve.name, curve.kind, *numbers, yields)


def flow_start(market: Market, curve: Curve, run: Run) -> Prices:
    """The node prices that the convex-cost flow solver finds."""
    direct = curve.kind in ("linear", "l2", "chi2")
    prices = allocate.flow_prices(market, curve if direct else linear_stand_in(curve), run)
    start = cold_start(market)
    start.nodes[:, NODE_PRICE if curve.kind == "linear" else NODE_LEVEL] = prices
    if market.has_revenue:  # which the flow leaves out, so that its prices may be far off
        return at_least_spot(replace(start, change=1.0), market)
    return replace(start, change=_FLOW_ERROR)


def serving_scale(market: Market, curve: Curve) -> float:
    """What a server divides values and spot prices by.

    The chi2 prices of an l2 plan treat every node as if its supply were 1, where l2 itself responds
    to money less the larger a node is. So money is measured against an edge's mean supply.
    """
    if curve.kind != "l2" or not market.has_revenue or not market.spans.edges:
        return 1.0
    return float(market.spans.by_contract(market.supply).sum() / market.spans.edges) or 1.0


def add_serving_prices(
    market: Market, curve: Curve, prices: Prices, delivered: Floats, run: Run
) -> bool:
    """Give an l2 plan the chi2 prices that deliver the same totals, and say if that finished.

    An l2 amount depends on the node's supply, which a server does not know for an impression.
    """
    unit = market.unit * np.where(market.ideal_share > 0, market.ideal_share, 1.0)
    scale = serving_scale(market, curve)
    value = market.value / scale
    # A contract that gets nothing is priced so low that it asks for nothing: twice the -2 * unit at
    # which a chi2 amount reaches zero.
    twin = replace(
        market,
        demand=np.where(delivered > 0, delivered, market.demand),
        unit=unit,
        shortfall_cost=np.where(delivered > 0, np.inf, -4 * unit - value.max(initial=0)),
        spot_price=market.spot_price / scale,
        value=value,
        users=market.users * (1 + _SERVING_ROOM),
        capacity_factor=market.capacity_factor + _SERVING_ROOM,
    )
    chi2, found, solver = BUILT_IN["chi2"], cold_start(market), Solver(run)
    large = market.spans.edges >= _LARGE_EDGES
    for tolerance in _SERVING_STEPS_IF_LARGE if large else _SERVING_STEPS:
        found = solver.improve(twin, chi2, found, tolerance)
        over = score_plan(twin, chi2, found.contracts, found.nodes, 0.0, run).load - market.supply
        misplaced = abs(over[(over > 0) | (twin.above_spot(found.nodes[:, NODE_PRICE]) > 0)]).sum()
        if not solver.finished or misplaced <= _SERVING_ERROR * delivered.sum():
            break
    prices.contracts[:, PRICE] = found.contracts[:, LEVEL]
    return solver.finished


def _approach(market: Market, curve: Curve, start: Prices, solver: Solver) -> Prices:
    """Prices of easier problems, where Newton steps from `start` would be slow."""
    smooth = curve.kind != "linear"
    revenue = _revenue_over_penalty(market, curve) if smooth and market.has_revenue else 0.0
    if smooth and _has_huge_costs(market, curve, revenue):
        # The prices are nearly those of l1, and its heights are of no use.
        plain = market.without_edge_terms()
        start = solver.improve(plain, BUILT_IN["l1"], cold_start(market), 1.0, exact=True)
        start.contracts[:, LEVEL:] = start.contracts[:, [PRICE]] * [1, 0]
        start.nodes[:, NODE_LEVEL:] = start.nodes[:, [NODE_PRICE]] * [1, 0]
    if revenue and not start.change:
        form = stiffened(curve, _ROUGH_CURVATURES[0]) if curve.kind == "table" else curve
        factor, stage = revenue / _EASY_REVENUE, 1
        while factor > _WEIGHT_FALL**0.5:
            heavier = replace(market, unit=market.unit * factor)
            tolerance = _HEAVIER_TOLERANCE if stage % _ROUGH_IN_A_ROW else 1e-9
            start = solver.improve(heavier, form, start, tolerance)
            factor, stage = factor / _WEIGHT_FALL, stage + 1
    if curve.kind == "table" and is_flat_somewhere(curve):
        for curvature in _ROUGH_CURVATURES:
            start = solver.improve(market, stiffened(curve, curvature), start, _ROUGH_TOLERANCE)
    return start


def _revenue_over_penalty(market: Market, curve: Curve) -> float:
    """A typical edge's net value, in units of the price that would about double its amount."""
    if market.is_compact:
        some = np.arange(0, len(market.supply), len(market.supply) // _SAMPLED_NODES + 1)
        graph, nodes = market.spans.block_of(some)
    else:
        graph, nodes = market.graph, np.arange(len(market.supply), dtype=np.int32)
    edges = np.arange(0, graph.edges, graph.edges // _SAMPLED_EDGES + 1)
    rows, columns = np.searchsorted(graph.indptr, edges, "right") - 1, nodes[graph.indices[edges]]
    net = market.value[edges] if len(market.value) else np.zeros(len(edges))
    if len(market.spot_price):
        net -= market.spot_price[columns]
    ideal = market.ideal_share[rows] * market.supply[columns]
    usual = market.unit[rows] * (ideal if curve.kind == "l2" else curve.size)
    counted = (ideal > 0) & (net != 0)
    if not counted.any():
        return 0.0
    return min(float(np.median(abs(net[counted]) / usual[counted])), _MOST_REVENUE)


def _has_huge_costs(market: Market, curve: Curve, revenue: float) -> bool:
    """Beside the penalty, and also beside the revenue, which is so many times the penalty."""
    usual = market.unit * (market.demand if curve.kind == "l2" else curve.size) * max(revenue, 1)
    cost = market.shortfall_cost
    return bool(((cost > _HUGE_COST * usual) & (cost < np.inf) & (market.ideal_share > 0)).any())
