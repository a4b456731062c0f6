"""Priorities: no contract falls short for the sake of one with a higher number.

A maximum flow that takes in the contracts by rising priority finds the least that each priority,
together with those before it, must miss. The optimum is sought among the allocations that miss no
more. Each such constraint enters the objective with a Lagrange multiplier, which here is a step up
in the cost of shortfall from one priority to the one before. The step grows until they all hold.
Hard demands come before any priority.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._model.book.terms import SPONSOR, Terms
from balloc._model.problem import Problem, model_of
from balloc._model.problem.flow import SpanFlow
from balloc._model.problem.line_items import Sponsorships, planned_part
from balloc._model.problem.yields import Yields
from balloc._planning.allocate.refinement import FINEST_TOLERANCE, relative_gap

if TYPE_CHECKING:
    from balloc._planning.allocate.result import Result

_ROUNDING = 2.0**-36  # a shortfall below this share of the demands is none
# Moving an impression changes the penalty of two edges for each of two contracts.
_EDGES_OF_AN_EXCHANGE = 4
_STEP_GROWTH, _TIGHTENING, _MOST_ATTEMPTS = 8.0, 100.0, 10
_BREACHES = 4  # times `tol`: both a demand and the supplies may be off, with room for rounding

# From a problem, `tol` and an earlier answer.
Solve: TypeAlias = "Callable[[Problem, float, Result | None], Result]"


@dataclass(frozen=True, eq=False)
class Ranked:
    """The plain problem that the terms of line items leave."""

    problem: Problem
    terms: Terms  # a sponsorship that gives way has no share here, and a demand in `problem`
    sponsorships: Sponsorships
    order: Floats  # by contract: its priority, which is half less for such a sponsorship

    @classmethod
    def of(cls, problem: Problem, terms: Terms, yields: Yields, margin: float, run: Run) -> Ranked:
        """A sponsorship gives way if it takes of nodes for lack of which a lower number misses."""
        sponsorships = Sponsorships.of(problem, terms)
        wanted, order = sponsorships.amounts, terms.priority - 0.5 * (terms.share > 0)
        part = planned_part(problem, terms, sponsorships)
        for priority in np.unique(terms.priority[terms.roles == SPONSOR]):
            before = (part.demand > 0) & (terms.priority < priority)
            if not before.any():
                continue
            contested = _contested_nodes(part, before, yields, margin, run)
            touches = model_of(problem).spans.by_contract(contested, run) > 0
            gives_way = (terms.roles == SPONSOR) & (terms.priority >= priority) & touches
            if gives_way.any():
                terms = replace(terms, share=np.where(gives_way, 0.0, terms.share))
                # At the highest spot price it still takes all that is left for it.
                cost = 0.0 if yields.spot_price is None else yields.spot_price.max(initial=0)
                problem = problem.replace(
                    demand=np.where(gives_way, wanted, problem.demand),
                    shortfall_cost=np.where(gives_way, cost, problem.shortfall_cost),
                )
                sponsorships = Sponsorships.of(problem, terms)
                part = planned_part(problem, terms, sponsorships)
        return cls(part, terms, sponsorships, order)

    def solved(
        self, solve: Solve, yields: Yields, steepness: float, margin: float, tol: float, run: Run
    ) -> Result:
        """The objective and the bound are those of the problem's own costs."""
        problem = self.problem
        soft = (problem.demand > 0) & (problem.shortfall_cost < np.inf)
        levels = np.unique(self.order[soft])
        if len(levels) < 2:
            return solve(problem, tol, None)
        level = np.where(soft, np.searchsorted(levels, self.order), -1)
        least = _least_shortfalls(problem, level, yields, margin, run)
        asked = _cumulative(level, problem.demand, len(levels)) + problem.demand[~soft].sum()
        if least[-1] <= _ROUNDING * asked[-1]:
            return solve(problem, tol, None)
        steps_up = np.where(soft, len(levels) - 1 - level, 0)
        step, tolerance, found = _first_step(problem, soft, yields, steepness), tol, None
        for _ in range(_MOST_ATTEMPTS):
            raised = problem.replace(shortfall_cost=problem.shortfall_cost + step * steps_up)
            found = solve(raised, tolerance, found)
            answer = _at_own_costs(found, problem, step * steps_up)
            if found.status != "optimal":
                return answer
            beyond = _cumulative(level, found.shortfall, len(levels)) - least
            gap, allowed = answer.objective - answer.bound, relative_gap(tol) * answer.parts._size
            if (beyond > (_BREACHES * tol + _ROUNDING) * asked)[:-1].any():
                step *= _STEP_GROWTH
            elif gap > allowed and tolerance > FINEST_TOLERANCE:
                tolerance /= _TIGHTENING
            else:
                return answer
        return replace(answer, status=run.cut_short("the priorities may not all be kept"))


def _flow(problem: Problem, yields: Yields, margin: float) -> SpanFlow:
    """With no demands yet."""
    caps = () if yields.frequency_cap is None else (yields.frequency_cap, yields.users)
    supply, nothing = problem.supply * (1 - margin), np.zeros(len(problem.demand))
    return SpanFlow(model_of(problem).spans, nothing, supply, *caps)


def _contested_nodes(
    problem: Problem, contracts: NDArray[np.bool_], yields: Yields, margin: float, run: Run
) -> Floats:
    """1 for the nodes of a conflict that leaves any of these contracts short, and else 0."""
    demand = np.where(contracts | (problem.shortfall_cost == np.inf), problem.demand, 0.0)
    flow, contested = _flow(problem, yields, margin), np.zeros(len(problem.supply))
    flow.set_demands(demand)
    flow.augment(run)
    if flow.unmet().sum() > _ROUNDING * demand.sum():
        in_conflict, nodes = flow.cut(run)
        contested[nodes] = contracts[in_conflict].any()
    return contested


def _least_shortfalls(
    problem: Problem, level: NDArray[np.intp], yields: Yields, margin: float, run: Run
) -> Floats:
    """For each level, the least that it and all before it miss together. Hard demands have -1."""
    flow, levels = _flow(problem, yields, margin), int(level.max()) + 1
    least = np.zeros(levels)
    for k in range(levels):
        run.report("priorities", k / levels)
        flow.set_demands(np.where(level <= k, problem.demand, 0.0))
        flow.augment(run)
        least[k] = flow.unmet().sum()
    return least


def _cumulative(level: NDArray[np.intp], amounts: Floats, levels: int) -> Floats:
    return np.cumsum(np.bincount(level + 1, amounts, levels + 1)[1:], dtype=np.float64)


def _first_step(
    problem: Problem, soft: NDArray[np.bool_], yields: Yields, steepness: float
) -> float:
    """More than one impression is worth to anybody else, unless penalties are far from ideal."""
    has_demand = problem.demand > 0
    unit = (problem.weight[has_demand] / problem.demand[has_demand]).max()
    money = [
        abs(term).max(initial=0) for term in (yields.spot_price, yields.value) if term is not None
    ]
    spread = np.ptp(problem.shortfall_cost[soft])
    return float(spread + 2 * sum(money) + _EDGES_OF_AN_EXCHANGE * steepness * unit)


def _at_own_costs(result: Result, problem: Problem, added: Floats) -> Result:
    """The bound then holds for all allocations in which no priority and those before miss more."""
    soft = problem.shortfall_cost < np.inf
    own = float(problem.shortfall_cost[soft] @ result.shortfall[soft])
    parts = result.parts._replace(shortfall=own)
    bound = min(result.bound - float(added @ result.shortfall), parts.objective)
    return replace(result, problem=problem, parts=parts, objective=parts.objective, bound=bound)
