"""Whether an answer in fixed point also holds for the real numbers, and a remedy where it does not.

The usual cause is a huge number that stands in for a forbidden arc or for no limit, and leaves too
few bits for the others. It can be lowered to a ceiling above the sum of all ordinary ones. If no
lowered number then binds, the flow and its proof hold for the network as it was given.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._general.flow.network import Network
from balloc._general.flow.scaling import COST_ERROR, SUPPLY_ERROR, Scaled, rounded, rounding_of

# A number may be a stand-in if it is this many times the sum of all smaller ones.
_STAND_IN = 2.0**10
# Potentials of this many times the mean cost on the flow leave too few digits for a reduced cost.
_HUGE_POTENTIAL = 2.0**24


def costs_hold(network: Network, problem: Scaled, flow: Any, potential: Any) -> bool:
    """Whether rounding the costs has kept the optimum, to within the share `COST_ERROR`."""
    if problem.cost.dtype.kind != "f":
        return True
    change = rounding_of(problem.cost, problem.cost_shift)
    arcs = np.flatnonzero(change > COST_ERROR / 2 * abs(problem.cost))
    if not len(arcs):
        return True
    amount = flow.astype(np.float64)
    # An arc whose reduced cost is a whole unit or more would stay at its bound without rounding.
    reduced, blur = _reduced_costs(network, potential, arcs)
    tied = abs(reduced) < math.ldexp(1.0, -problem.cost_shift) + blur
    spans = np.where(problem.unlimited, 0.0, problem.capacity - problem.lower)
    reach = abs(amount).max() + abs(problem.supply).sum() + spans[problem.cost < 0].sum()
    if (problem.unlimited & (problem.cost < 0)).any():
        reach = reach + spans.sum() or 1.0
    room = np.minimum(np.where(problem.unlimited, np.inf, spans)[arcs], reach)
    doubt = change[arcs] @ np.maximum(abs(amount[arcs]), np.where(tied, room, 0.0))
    return bool(doubt <= COST_ERROR * (abs(amount) @ abs(problem.cost)))


def amounts_hold(network: Network, problem: Scaled, flow: Any, potential: Any) -> bool:
    """Whether rounding has kept the supplies and the bounds that matter to this flow."""
    if problem.supply.dtype.kind != "f":
        return True
    shift = problem.flow_shift
    capped, moved = rounding_of(problem.capacity, shift), rounding_of(problem.lower, shift)
    arcs = np.flatnonzero(capped > 0)
    reduced, blur = _reduced_costs(network, potential, arcs)
    binding = arcs[(reduced < blur) & (flow[arcs] >= problem.capacity[arcs] - capped[arcs])]
    moved[binding] += capped[binding]
    total = moved.sum() + rounding_of(problem.supply, shift).sum()
    if total == 0:
        return True
    size = abs(problem.supply).sum() or _quantile(abs(flow[flow != 0]), 0.5)
    cost = abs(problem.cost)
    return bool(total <= SUPPLY_ERROR * size and moved @ cost <= COST_ERROR * (abs(flow) @ cost))


def deficit_holds(problem: Scaled, deficit: float) -> bool:
    """Whether a cut's deficit is more than rounding the amounts could have made."""
    if problem.supply.dtype.kind != "f":
        return True
    amounts = problem.lower, problem.capacity, problem.supply
    return bool(deficit > 2 * sum(rounding_of(each, problem.flow_shift).sum() for each in amounts))


def cycle_holds(problem: Scaled) -> bool:
    """Whether the arcs without a limit have kept their costs, so that a negative cycle is real."""
    if problem.cost.dtype.kind != "f":
        return True
    cost = problem.cost[problem.unlimited]
    lost = -cost[cost < 0].max(initial=-np.inf) * COST_ERROR
    return bool((rounding_of(cost, problem.cost_shift) <= lost).all())


def potentials_are_small(network: Network, flow: Any, potential: Any) -> bool:
    """Whether floats have digits enough to show the reduced costs of the arcs in use."""
    if potential.dtype.kind != "f" or not len(flow):
        return True
    carrying = np.flatnonzero(flow != 0)
    amount = abs(flow[carrying].astype(np.float64))
    paid = amount @ abs(network.cost[carrying])
    usual = paid / amount.sum() if paid else _quantile(abs(network.cost[network.cost != 0]), 0)
    return bool(potential.max() <= _HUGE_POTENTIAL * usual)


def with_lower_costs(network: Network) -> Network | None:
    """The network with its dearest stand-ins lowered, or None if it has none."""
    cost = network.cost
    ceiling = _ceiling(abs(cost), -cost.min(initial=0)) if cost.dtype.kind == "f" else None
    return None if ceiling is None else network._with(cost=np.minimum(cost, ceiling))


def with_lower_capacities(network: Network) -> Network | None:
    """The same for its largest capacities."""
    limits = network._limits.astype(np.float64)
    fixed = abs(np.concatenate([network.lower, network.supply]).astype(np.float64))
    ceiling = _ceiling(np.concatenate([abs(limits), fixed]), fixed.max(initial=0))
    return None if ceiling is None else network._with(_limits=np.minimum(limits, ceiling))


def binds(given: Network, lowered: Network, flow: Any, potential: Any) -> bool:
    """Whether the answer to `lowered` depends on a number that was lowered."""
    if lowered is given:
        return False
    used = (lowered.cost < given.cost) & (flow > given.lower)
    full = np.flatnonzero((lowered._limits < given._limits) & (flow >= lowered._limits))
    reduced, blur = _reduced_costs(lowered, potential, full)
    legible = blur <= COST_ERROR * abs(lowered.cost[full])
    return bool(used.any() or (reduced < np.where(legible, -blur, blur)).any())


def on_bounds(problem: Scaled, flow: Any) -> Any:
    """The flow, with each arc that is at a rounded bound put on the bound itself."""
    if flow.dtype.kind != "f":
        return flow
    low, high = (rounded(bound, problem.flow_shift) for bound in (problem.lower, problem.capacity))
    full = (flow == high) & ~problem.unlimited
    return np.where(flow == low, problem.lower, np.where(full, problem.capacity, flow))


def _ceiling(sizes: Floats, kept: float) -> float | None:
    """A few times the sum of all below the highest wide gap in `sizes`, if that is above `kept`."""
    ordered = np.sort(sizes[sizes > 0])
    below = np.cumsum(ordered)[:-1]
    gaps = np.flatnonzero((ordered[1:] > _STAND_IN * below) & (ordered[:-1] >= kept))
    return math.ldexp(4.0, math.frexp(below[gaps[-1]])[1]) if len(gaps) else None


def _reduced_costs(network: Network, potential: Any, arcs: NDArray[Any]) -> tuple[Floats, Floats]:
    """Of these arcs, and how far the rounding of the potentials may have moved each."""
    tail, head = (potential[ends[arcs]].astype(np.float64) for ends in (network.tail, network.head))
    return network.cost[arcs] + (tail - head), 2.0**-51 * (tail + head)


def _quantile(values: Floats, share: float) -> float:
    return float(np.quantile(values, share, method="lower")) if len(values) else 0.0
