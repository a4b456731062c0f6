"""Chooses the order of the turns, and wraps what csrc/solvers/heuristics/turns.hpp returns."""

from __future__ import annotations

from typing import Any

import numpy as np

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._core import heuristics
from balloc._model.problem import Problem, model_of
from balloc._planning.heuristics.plans import GreedyPlan, HighWaterMarkPlan
from balloc._serving import Labels, Plan

METHODS = ("greedy", "greedy_rising", "greedy_falling", "hwm")
_ROUNDING = 1e-12  # so that a cost of exactly weight / demand counts as equal to it


def run_heuristic(
    problem: Problem, supply: Floats, method: str, run: Run
) -> tuple[Floats | None, Plan, dict[str, Any]]:
    """Return the amounts by edge, unless the problem is compact; the plan; and some figures."""
    spans, demand = model_of(problem).spans, problem.demand
    graph = spans.layout if spans.is_compact else spans.graph
    labels = Labels.of(problem)
    plan: Plan
    if method == "hwm":
        amounts, contracts, nodes, _ = heuristics.high_water_mark(graph, supply, demand, run)
        plan = HighWaterMarkPlan(labels, contracts, nodes)
    else:
        unit = np.divide(problem.weight, demand, out=np.zeros_like(demand), where=demand > 0)
        key = {"greedy": -unit, "greedy_rising": demand, "greedy_falling": -demand}[method]
        order = np.argsort(key, kind="stable").astype(np.int32)
        # A unit beyond the ideal costs `unit`, which a cheaper shortfall is not worth.
        spills = problem.shortfall_cost >= unit * (1 - _ROUNDING)
        amounts, contracts, nodes, spilled = heuristics.greedy(
            graph, supply, demand, order, spills, run
        )
        plan = GreedyPlan(labels, contracts, nodes, np.column_stack([demand, spilled]))
    full = np.isfinite(nodes[:, 1]) & (supply > 0)
    return None if spans.is_compact else amounts, plan, {"full_nodes": int(full.sum())}
