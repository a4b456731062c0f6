"""What the report's pages show of a result, or of the conflict that prevents one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from balloc._base.errors import InfeasibleError, listing
from balloc._base.run import Run
from balloc._base.tabular import largest
from balloc._base.validate import NEGLIGIBLE, Floats
from balloc._model.book.terms import HOUSE, PAUSED, PLANNED, SPONSOR
from balloc._model.problem import Problem, model_of
from balloc._model.problem.flights import Periods
from balloc._model.problem.yields import SMOOTH_ONLY
from balloc._planning import heuristics
from balloc._planning.allocate.amounts import Amounts
from balloc._planning.allocate.market import Market, market_of
from balloc._planning.allocate.priorities import Ranked
from balloc._planning.allocate.scarcity import Scarcity, flight_of, moved_amounts
from balloc._planning.allocate.tracing import SCALES, TOLERANCE, traced
from balloc._report.pages import (
    AllocationData,
    ByPeriod,
    ConflictData,
    LineItemGroup,
    Planner,
    Revenue,
    Size,
    with_flight,
)

if TYPE_CHECKING:
    from balloc._planning.allocate.result import Result

EDGE_BYTES = 16  # in a list of edges: two 32-bit positions and an amount
_ROWS = 10  # of the audiences, the worst-served contracts and the scarcest nodes
_CONFLICT_ROWS = 50
_NAMED = 3  # contracts of each group of line items
_KINDS = {PLANNED: "guaranteed", SPONSOR: "sponsorship", HOUSE: "house", PAUSED: "paused"}
_ROUNDING = 1e-12  # of all weight


def allocation_data(result: Result) -> AllocationData:
    """With line items, all but their own table is about the contracts that have a demand."""
    whole, result = result, result._planned or result
    problem, scarcity = result.problem, Scarcity(result)
    return AllocationData(
        size=_size(problem),
        status=result.status,
        penalty=result.penalty,
        objective=objective_text(result, result.objective),
        proof=proof_text(result),
        plan_bytes=whole.plan.nbytes,
        edge_list_bytes=EDGE_BYTES * model_of(problem).spans.edges,
        demand=problem.demand,
        delivered=result._delivered,
        supply=problem.supply,
        sold=scarcity.sold,
        supply_price=result.supply_price,
        planners=_planners(result, scarcity.market),
        audiences=scarcity.audiences(_ROWS),
        worst_served=scarcity.worst_served(_ROWS),
        scarcest=scarcity.scarcest_nodes(_ROWS),
        revenue=_revenue(result),
        by_period=_by_period(problem, scarcity.sold),
        line_items=line_item_groups(whole),
    )


def line_item_groups(result: Result) -> list[LineItemGroup]:
    """The contracts by kind and priority, unless all are alike in those."""
    terms, demand = model_of(result.problem).terms, result.problem.demand
    if terms is None or not {"priority", "share", "house", "paused"} & set(terms.in_use):
        return []
    groups, roles = [], terms.roles
    for priority, role in sorted(set(zip(terms.priority.tolist(), roles.tolist(), strict=True))):
        members = np.flatnonzero((terms.priority == priority) & (roles == role))
        members = members[np.argsort(-result._delivered[members], kind="stable")]
        ids = map(model_of(result.problem).contract_name, members.tolist())
        names = listing(ids, len(members), _NAMED)
        amounts = (float(a[members].sum()) for a in (demand, result._delivered, result.shortfall))
        groups.append(LineItemGroup(priority, _KINDS[role], names, *amounts))
    return groups


def conflict_data(problem: Problem, error: InfeasibleError) -> ConflictData:
    if (terms := model_of(problem).terms) is not None:
        problem = Ranked.of(
            problem, terms, model_of(problem).yields.in_effect(), 0.0, Run()
        ).problem
    demand, supply = problem.demand, problem.supply
    audience = model_of(problem).spans.by_contract(supply)
    contracts = error.contracts[largest(demand[error.contracts], _CONFLICT_ROWS)]
    nodes = error.nodes[largest(supply[error.nodes], _CONFLICT_ROWS)]
    return ConflictData(
        size=_size(problem),
        deficit=error.deficit,
        contracts=len(error.contracts),
        nodes=len(error.nodes),
        demand=float(demand[error.contracts].sum()),
        supply=float(supply[error.nodes].sum()),
        within_caps=_within_caps(problem, error),
        largest_contracts=[(_with_flight(problem, c), demand[c], audience[c]) for c in contracts],
        largest_nodes=[(model_of(problem).node_name(n), supply[n]) for n in nodes],
    )


def objective_text(result: Result, value: float) -> str:
    return f"{_without_rounding(result.problem, value):,.7g}"


def proof_text(result: Result) -> str:
    if result.status == "heuristic":
        return "none, since this method is a heuristic"
    bound = f"no allocation has an objective below {objective_text(result, result.bound)}"
    return bound if result.status == "optimal" else f"unfinished, but {bound}"


def _without_rounding(problem: Problem, objective: float) -> float:
    """An objective of 3e-17 is 0."""
    return 0.0 if abs(objective) <= _ROUNDING * problem.weight.sum() else objective


def _within_caps(problem: Problem, error: InfeasibleError) -> float | None:
    """What the contracts in conflict may take of other nodes, if they have any."""
    in_conflict = np.zeros(len(problem.demand))
    in_conflict[error.contracts] = 1
    if np.count_nonzero(model_of(problem).spans.by_node(in_conflict)) == len(error.nodes):
        return None
    held = problem.supply[error.nodes].sum()
    return max(float(problem.demand[error.contracts].sum() - error.deficit - held), 0.0)


def _revenue(result: Result) -> Revenue | None:
    problem, curve, run = result.problem, result._curve, Run()
    yields = model_of(problem).yields.without(SMOOTH_ONLY if curve.kind == "linear" else ())
    if result.status != "optimal" or (yields.spot_price is None and yields.value is None):
        return None
    market = market_of(problem, yields, run)
    found = traced(problem, market, curve, np.array(SCALES), TOLERANCE, run)
    parts = result.parts
    amounts = {
        "imbalance": parts.imbalance,
        "cost of shortfall": parts.shortfall,
        "value": parts.value,
        "spot revenue": parts.spot_revenue,
    }
    return Revenue(amounts, found.scale, found.imbalance, found.revenue)


def _size(problem: Problem) -> Size:
    spans = model_of(problem).spans
    return Size(*spans.shape, spans.edges)


def _with_flight(problem: Problem, contract: int) -> str:
    return with_flight(model_of(problem).contract_name(contract), flight_of(problem, contract))


def _by_period(problem: Problem, sold: Floats) -> ByPeriod | None:
    model = model_of(problem)
    if model.periods is None or model.attributes is None or not len(sold):
        return None
    periods, period = model.periods, model.spans.period
    if model.spans.is_matrix:  # its edges were listed, and so it has one period
        periods, period = Periods.of(model.attributes.table).distinct()
    local, on_clock = np.unique(periods.clock.local(periods.start), return_inverse=True)
    shown = on_clock[period]
    totals = (np.bincount(shown, amounts).astype(float) for amounts in (problem.supply, sold))
    return ByPeriod(local.astype("datetime64[us]"), *totals)


def _planners(result: Result, market: Market) -> dict[str, Planner]:
    problem, run = result.problem, Run()
    has_demand = problem.demand > 0

    def planner(amounts: Amounts, penalty: Floats, shortfall: Floats) -> Planner:
        is_short, moved = shortfall > NEGLIGIBLE * problem.demand, moved_amounts(market, amounts)
        return Planner(
            penalty=_without_rounding(problem, float(penalty.sum())),
            unmet=int(is_short.sum()),
            shortfall=float(shortfall[is_short].sum()),
            moved=float(moved.sum() / (problem.demand.sum() or 1)),
            lost_shares=(moved + shortfall)[has_demand] / problem.demand[has_demand],
        )

    name = "optimum" if result.status == "optimal" else "this answer"
    planners = {name: planner(result._amounts, result.contract_penalty, result.shortfall)}
    for method in heuristics.METHODS:
        listed, plan, _ = heuristics.run_heuristic(problem, problem.supply, method, run)
        amounts = Amounts(market.spans, plan, listed)
        scored = amounts.score(market, result._curve, run)
        planners[method] = planner(amounts, scored.penalty, scored.shortfall(market))
    return planners
