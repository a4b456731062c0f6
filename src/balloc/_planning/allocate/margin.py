"""What it costs to plan against ``supply * (1 - margin)``.

The ideals depend only on ratios of supplies, so the margin leaves the objective function as it is
and only tightens the constraints. Its cost is the rise in the optimum. In both functions `problem`
has the full supply.
"""

from __future__ import annotations

import numpy as np

from balloc._base.validate import Floats
from balloc._model.problem import Problem, model_of


def margin_bound(
    problem: Problem,
    penalty: str,
    margin: float,
    objective: float,
    bound: float,
    supply_price: Floats,
    least: float = 0.0,
) -> float:
    """How far `objective`, reached with the margin, can lie above the optimum without it.

    The dual function is linear in the supplies, so the prices that prove `bound` for the reduced
    supply prove ``bound - margin * supply_price @ supply`` for the full one. No objective is
    below `least`.
    """
    rise = margin * float(supply_price @ problem.supply)
    worst = worst_case_bound(problem, penalty, margin)
    if worst is not None and model_of(problem).yields.in_effect().spot_price is None:
        rise = min(rise, worst)
    return min(objective - least, max(objective - bound, 0.0) + rise)


def worst_case_bound(problem: Problem, penalty: str, margin: float) -> float | None:
    """Theorem 9 of Alaei et al., with weights. It holds for l1 and hard demands, and else is None.

    Scale the optimum down by ``1 - margin``, and make up each contract's loss of ``margin * d``
    along augmenting paths. With cycles cancelled, the contracts have an order in which each is
    crossed only by the paths of those before it. So contract k changes by at most
    ``2 * margin * (d[0] + ... + d[k])``, at ``W[k] / d[k]`` a unit. By Smith's rule the worst order
    is that of falling ``d^2 / W``. For n contracts with W = d this is at most
    ``n * (n + 1) * margin * max(d)``.
    """
    active = problem.demand > 0
    if penalty != "l1" or np.isfinite(problem.shortfall_cost[active]).any():
        return None
    demand = problem.demand[active]
    unit = problem.weight[active] / demand
    order = np.argsort(unit / demand, kind="stable")
    return 2 * margin * float(unit[order] @ np.cumsum(demand[order]))
