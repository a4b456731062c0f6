"""Maximum flow, and the cheapest among the maximum flows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.errors import InputError, RangeError, UnboundedError
from balloc._base.immutable import Stats
from balloc._base.labelled import Axis
from balloc._base.run import ProgressOption, Run
from balloc._base.validate import choice, require
from balloc._core import flow as core
from balloc._general.flow.graphs import GraphArcs, is_graph
from balloc._general.flow.linear import METHODS, solve_min_cost
from balloc._general.flow.names import number_by_arcs
from balloc._general.flow.network import Network, as_network, of_graph
from balloc._general.flow.numbers import exact_dot
from balloc._general.flow.result import SOLVED, UNBOUNDED, FlowResult, MaxFlowResult
from balloc._general.flow.scaling import scaled_capacities

# A real flow is accepted if one fixed-point unit on every arc is below this share of its value.
_ACCURACY = 2.0**-50


def max_flow(
    tail: ArrayLike | Network | Any,
    head: ArrayLike | Any = None,
    capacity: ArrayLike | Any = None,
    source: Any = None,
    sink: Any = None,
    *,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> MaxFlowResult:
    """Send as much as possible from a source to a sink, and find a minimum cut.

    The method is Hochbaum's pseudoflow. Integers are solved exactly, and reals in fixed point of up
    to 128 bits.

    ``max_flow(network, source, sink)`` takes a `Network` or a NetworkX graph in place of the three
    arrays, and uses neither its costs nor its supplies.

    Parameters
    ----------
    tail, head : array_like, one per arc
        Node numbers from 0, or names. Arcs may be parallel or loops.
    capacity : array_like or number
        The most that an arc may carry. Infinity means no limit.
    source, sink : node
        Where the flow starts and ends. A network from a DIMACS ``max`` file has its own.
    time_limit, progress
        As for `solve`.

    Returns
    -------
    MaxFlowResult
        With the ``value``, the ``flow`` on each arc, and the source's side of the ``cut``.

    Raises
    ------
    InputError
        If an argument breaks a rule, or a network has lower bounds.
    UnboundedError
        If arcs of infinite capacity lead from the source to the sink.

    Examples
    --------
    >>> result = max_flow(tail=[0, 0, 1], head=[1, 2, 2], capacity=[5, 1, 3], source=0, sink=2)
    >>> result.value, result.flow.tolist(), result.cut.tolist()
    (4, [3, 1, 3], [0, 1])
    """
    if isinstance(tail, Network) or is_graph(tail):
        if (head is not None and source is not None) or (capacity is not None and sink is not None):
            raise InputError("a network needs only a source and a sink, not head or capacity")
        source, sink = head if source is None else source, capacity if sink is None else sink
        network = tail if isinstance(tail, Network) else _of_capacities(GraphArcs(tail))
        require("lower", network.lower, network.lower == 0, "max_flow takes no lower bounds")
    else:
        network = _of_arrays(tail, head, capacity, source, sink)
    terminals = _terminals(network, source, sink)
    with Run(1, time_limit, progress) as run:
        outcome, value, flow, source_side = _solve(network, *terminals, run)
        return MaxFlowResult(
            value=value,
            flow=flow,
            cut=network._nodes(np.flatnonzero(source_side)),
            status="optimal" if outcome == SOLVED else run.cut_short(),
            network=network,
            stats=Stats(method="pseudoflow", seconds=run.seconds),
            _source_side=source_side,
        )


def max_flow_min_cost(
    network: Network | Any,
    source: Any = None,
    sink: Any = None,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> FlowResult:
    """Send as much as possible from a source to a sink, at the least total cost.

    The network's supplies at those two nodes are ignored. Other supplies and the lower bounds
    still hold.

    Parameters
    ----------
    network : Network or networkx.Graph
        A graph is read by `Network.from_networkx`.
    source, sink : node
        Where the flow starts and ends, by position or name.
    method, time_limit, progress
        As for `min_cost_flow`. The time limit does not cut short the search for the amount.

    Returns
    -------
    FlowResult
        Its ``value`` is the amount sent, and its ``network`` has the supplies that were found.

    Raises
    ------
    InfeasibleError
        If no flow keeps the lower bounds and the other supplies.
    UnboundedError
        If arcs of infinite capacity lead from the source to the sink, or form a negative cycle.
    RangeError
        If a whole amount needs more than 64 bits.

    Examples
    --------
    >>> network = Network([0, 0, 1], [1, 1, 2], [4, 4, 6], cost=[1, 3, 0], supply=[0, 0, 0])
    >>> result = max_flow_min_cost(network, 0, 2)
    >>> result.value, result.cost, result.flow.tolist()
    (6, 10, [4, 2, 6])
    """
    network = as_network(network)
    source, sink = _terminals(network, source, sink)
    choice("method", method, METHODS)
    with Run(1, time_limit, progress) as run:
        supply = network.supply.tolist()
        if network.lower.any() or np.delete(network.supply, [source, sink]).any():
            more = _most_beyond_supplies(network, source, sink)
        else:
            supply[source] = supply[sink] = 0
            more = _solve(network, source, sink, Run(1))[1]
        supply[source] += more
        supply[sink] -= more
        if isinstance(more, int) and max(abs(supply[source]), abs(supply[sink])) >= 2**63:
            raise RangeError(f"the maximum flow of {supply[source]:,} needs more than 64 bits")
        fixed = network._with(supply=np.array(supply), source=None, sink=None)
        return solve_min_cost(fixed, method, run)


def _of_capacities(arcs: GraphArcs) -> Network:
    return of_graph(arcs, arcs.capacities("capacity"))


def _of_arrays(tail: Any, head: Any, capacity: Any, source: Any, sink: Any) -> Network:
    if any(argument is None for argument in (head, capacity, source, sink)):
        raise InputError("max_flow needs tail, head, capacity, source and sink, or a network")
    axis, columns = Axis("arc"), {"tail": tail, "head": head, "capacity": capacity}
    tail, head, capacity = (axis.align(*column) for column in columns.items())
    tail, head, nodes, names = number_by_arcs(tail, head, [source, sink])
    return Network(tail, head, capacity, 0, np.zeros(nodes, np.int64))._with(names=names)


def _terminals(network: Network, source: Any, sink: Any) -> tuple[int, int]:
    first = network.source if source is None else network._position("source", source)
    last = network.sink if sink is None else network._position("sink", sink)
    if first is None or last is None:
        raise InputError("a maximum flow needs both a source and a sink")
    if first == last:
        raise InputError(f"source and sink must differ, but both are {network._shown(first)}")
    return first, last


def _solve(
    network: Network, source: int, sink: int, run: Run
) -> tuple[int, float, NDArray[Any], NDArray[np.bool_]]:
    """The outcome, the value, the flow, and whether each node is on the source's side."""
    limits = network._limits
    while True:
        problem = scaled_capacities(network, limits)
        outcome, value, flow, cut = core.maximum(problem, source, sink, run)
        if outcome == UNBOUNDED:
            raise _unbounded(network, source, sink)
        source_side = np.zeros(len(network.supply), bool)
        source_side[cut] = True
        if limits.dtype.kind != "f":
            return outcome, value, flow, source_side
        # Huge capacities can leave too few bits for the flow. None needs to be far above that of
        # the cut just found, so those are lowered and the solve repeated.
        blur = math.ldexp(len(limits), -problem.flow_shift)
        ceiling = 2 * math.fsum(limits[source_side[network.tail] & ~source_side[network.head]])
        if outcome != SOLVED or blur <= _ACCURACY * value or not 0 < ceiling < limits.max():
            return outcome, float(value), np.minimum(flow, network.capacity), source_side
        limits = np.minimum(limits, ceiling)


def _most_beyond_supplies(network: Network, source: int, sink: int) -> float:
    """How much more than its supply the source can send to the sink. It may be negative.

    An arc back from the sink that pays for each unit, and one forward that charges for it, make
    this a min-cost flow.
    """
    arcs = len(network.tail)
    circulation = network._with(
        tail=np.append(network.tail, np.array([sink, source], np.int32)),
        head=np.append(network.head, np.array([source, sink], np.int32)),
        capacity=np.append(network.capacity, [np.inf, np.inf]),
        cost=np.append(np.zeros(arcs, np.int64), [-1, 1]),
        lower=np.append(network.lower, [0, 0]),
        _limits=np.append(network._limits, [0, 0]),
    )
    try:
        flow = solve_min_cost(circulation, "auto", Run(1)).flow[arcs:]
    except UnboundedError:
        raise _unbounded(network, source, sink) from None
    return (
        float(flow[0] - flow[1]) if flow.dtype.kind == "f" else exact_dot(flow, np.array([1, -1]))
    )


def _unbounded(network: Network, source: int, sink: int) -> UnboundedError:
    return UnboundedError(
        f"the flow is unbounded: arcs with no capacity limit lead from {network._shown(source)} to"
        f" {network._shown(sink)}"
    )
