"""Min-cost flow."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import RangeError
from balloc._base.immutable import Stats
from balloc._base.run import ProgressOption, Run
from balloc._base.validate import choice
from balloc._core import flow as core
from balloc._general.flow import fidelity
from balloc._general.flow.network import Network, as_min_cost_network
from balloc._general.flow.numbers import exact_dot
from balloc._general.flow.result import (
    INFEASIBLE,
    SOLVED,
    STOPPED,
    UNBOUNDED,
    FlowResult,
    infeasible,
    unbounded,
)
from balloc._general.flow.scaling import (
    is_accurate,
    scaled,
    scaled_to_64_bits,
)

METHODS = ("auto", "cost_scaling", "network_simplex")  # FlowMethod in min_cost_flow.hpp

_COSTS_APART = "the costs lie too far apart for 128 bits; leave forbidden arcs out"
_AMOUNTS_APART = "the amounts lie too far apart for 128 bits; use infinity for no limit"


def min_cost_flow(
    network: Network | Any,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> FlowResult:
    """Route all supply to demand at the least total cost.

    Integers are solved exactly. Real numbers are solved in fixed point of up to 128 bits.

    Parameters
    ----------
    network : Network or networkx.Graph
        A graph is read by `Network.from_networkx`.
    method : {"auto", "cost_scaling", "network_simplex"}, optional
        All reach the same cost; flows may differ where there are ties.
    time_limit, progress
        As for `solve`.

    Returns
    -------
    FlowResult
        With the flow in the order of the arcs, and the potentials that prove it optimal.

    Raises
    ------
    InfeasibleError
        With the cut that proves it, as ``nodes``.
    UnboundedError
        If arcs of infinite capacity form a negative cycle.
    RangeError
        If the numbers lie too far apart for 128 bits.

    Examples
    --------
    >>> network = Network(tail=[0, 0], head=[1, 1], capacity=[4, 5], cost=[1, 3], supply=[7, -7])
    >>> result = min_cost_flow(network)
    >>> result.cost, result.flow.tolist(), result.potential.tolist()
    (13, [4, 3], [0, 3])
    """
    network = as_min_cost_network(network)
    choice("method", method, METHODS)
    with Run(1, time_limit, progress) as run:
        return solve_min_cost(network, method, run)


def solve_min_cost(network: Network, method: str, run: Run) -> FlowResult:
    """`min_cost_flow` on checked arguments."""
    try:
        found = _run_core(network, method, run)
    except OverflowError as error:
        raise RangeError(f"{error} for 128 bits; use smaller costs or capacities") from None
    outcome, used, flow, potential, cycle_arc, cut, deficit, steps = found
    if outcome == INFEASIBLE:
        raise infeasible(network, cut, deficit)
    if outcome == UNBOUNDED:
        raise unbounded(network, cycle_arc)
    cost: float
    if not len(flow) or (flow.dtype.kind != "f" and network.cost.dtype.kind != "f"):
        cost = exact_dot(flow, network.cost)
    else:
        carrying = np.flatnonzero(flow != 0)
        amount, unit_cost = flow[carrying].astype(np.float64), network.cost[carrying]
        cost = math.fsum(amount * unit_cost)
    return FlowResult(
        cost=cost,
        flow=flow,
        potential=potential,
        bound=cost if outcome == SOLVED else _bound(network, potential),
        status="optimal" if outcome == SOLVED else run.cut_short(),
        network=network,
        stats=Stats(method=METHODS[used], steps=steps, seconds=run.seconds),
    )


def _run_core(network: Network, method: str, run: Run) -> Any:
    """Solve in 64 bits if that may be enough, and in the full precision if it was not."""
    code = METHODS.index(method)
    if (problem := scaled_to_64_bits(network)) is not None:
        outcome, _, flow, *_ = found = core.linear(problem, code, run)
        if outcome == STOPPED or (outcome == SOLVED and is_accurate(problem, flow)):
            return found
    return _run_faithfully(network, code, run)


def _run_faithfully(given: Network, code: int, run: Run) -> Any:
    """Solve again with lower stand-ins for infinity, until rounding has changed nothing."""
    network, valid = given, None
    problem = whole = scaled(given)
    lowered: Network | None
    while True:
        outcome, used, flow, potential, cycle, cut, deficit, steps = core.linear(problem, code, run)
        kept = flow if outcome == INFEASIBLE else fidelity.on_bounds(problem, flow)
        found = outcome, used, kept, potential, cycle, cut, deficit, steps
        amounts = costs = True
        if outcome == INFEASIBLE:
            amounts = fidelity.deficit_holds(problem, deficit)
        elif outcome == UNBOUNDED:
            costs = fidelity.cycle_holds(problem)
        elif outcome == SOLVED:
            amounts = fidelity.amounts_hold(network, problem, flow, potential)
            roomy = replace(problem, capacity=whole.capacity)
            costs = fidelity.costs_hold(network, roomy, flow, potential)
        if not amounts:
            lowered, fault = fidelity.with_lower_capacities(network), _AMOUNTS_APART
        elif not costs:
            lowered, fault = fidelity.with_lower_costs(network), _COSTS_APART
        elif outcome != SOLVED:
            return found
        elif fidelity.binds(given, network, flow, potential):
            lowered = None
        elif fidelity.potentials_are_small(network, flow, potential):
            return found
        else:
            valid, lowered = found, fidelity.with_lower_costs(network)
        if lowered is None and valid is None:
            raise RangeError(fault)
        if lowered is None:
            return valid
        network, problem = lowered, scaled(lowered)


def _bound(network: Network, potential: NDArray[Any]) -> float:
    price = potential.astype(np.float64)
    reduced = network.cost + price[network.tail] - price[network.head]
    best = np.where(reduced < 0, network.capacity, network.lower)
    return float((reduced * best).sum() - (price * network.supply).sum())
