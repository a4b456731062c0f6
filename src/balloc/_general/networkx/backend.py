"""The functions that NetworkX dispatches to, with its signatures, results and exceptions.

NotImplementedError declines a call. NetworkX then runs its own code, unless the caller named this
backend.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeAlias

import networkx as nx

from balloc._base.errors import InfeasibleError
from balloc._general import flow as _flow
from balloc._general.networkx import problems

_FlowDict: TypeAlias = dict[Any, dict[Any, Any]]

# NetworkX's tests that insist on one of several equally good answers, and what differs.
_TIED_TESTS = dict.fromkeys(
    ["test_mincost.py::TestMinCostFlow::test_digraph1", "test_networksimplex.py::test_digraph1"],
    "the routes 3-5 and 3-4-5 cost the same, and the test wants one split between them",
)


def convert_from_nx(graph: Any, *args: Any, **kwargs: Any) -> Any:
    """Return the graph itself, so that each call reads its attributes as they are then.

    NetworkX would cache this and warn on the next call that it may be stale, which it cannot be.
    """
    cache = getattr(graph, "__networkx_cache__", None) or {}
    cache.get("backends", {}).pop("balloc", None)
    return graph


def convert_to_nx(result: Any, *, name: str | None = None) -> Any:
    return result


def on_start_tests(items: list[Any]) -> None:
    """NetworkX's hook for marking its own tests before they run on this backend."""
    import pytest

    for item in items:
        if reason := _TIED_TESTS.get(item.nodeid.rpartition("/")[2]):
            item.add_marker(pytest.mark.xfail(reason=reason, raises=AssertionError))


def network_simplex(
    G: Any,
    demand: Hashable = "demand",
    capacity: Hashable = "capacity",
    weight: Hashable = "weight",
) -> tuple[float, _FlowDict]:
    result = _least_cost(G, demand, capacity, weight)
    return result.cost, result.to_dict()


def min_cost_flow(
    G: Any,
    demand: Hashable = "demand",
    capacity: Hashable = "capacity",
    weight: Hashable = "weight",
) -> _FlowDict:
    return _least_cost(G, demand, capacity, weight).to_dict()


def min_cost_flow_cost(
    G: Any,
    demand: Hashable = "demand",
    capacity: Hashable = "capacity",
    weight: Hashable = "weight",
) -> float:
    return _least_cost(G, demand, capacity, weight).cost


def capacity_scaling(
    G: Any,
    demand: Hashable = "demand",
    capacity: Hashable = "capacity",
    weight: Hashable = "weight",
    heap: object = None,
) -> tuple[float, _FlowDict]:
    """NetworkX's refuses less than its `network_simplex`, and looks for negative cycles first."""
    if G.is_directed() and not len(G):
        return 0, {}
    with problems.networkx_errors():
        network = problems.min_cost_network(G, demand, capacity, weight, lenient=True)
        try:
            result = _flow.min_cost_flow(network)
        except InfeasibleError:
            _flow.min_cost_flow(network._with(supply=0 * network.supply))  # may be unbounded
            raise
    return result.cost, result.to_dict()


def max_flow_min_cost(
    G: Any, s: Hashable, t: Hashable, capacity: Hashable = "capacity", weight: Hashable = "weight"
) -> _FlowDict:
    with problems.networkx_errors("a path or a negative cycle has infinite capacity"):
        network = problems.max_flow_min_cost_network(G, s, t, capacity, weight)
        return _flow.max_flow_min_cost(network, s, t).to_dict()


def maximum_flow(
    flowG: Any,
    _s: Hashable,
    _t: Hashable,
    capacity: Hashable = "capacity",
    flow_func: object = None,
    **kwargs: object,
) -> tuple[float, _FlowDict]:
    _check_algorithm(flow_func, kwargs)
    with problems.networkx_errors(problems.ENDLESS_PATH):
        result = _flow.max_flow(problems.max_flow_network(flowG, _s, _t, capacity), _s, _t)
    flow = result.to_dict()
    # NetworkX never has flow both ways between two nodes.
    for tail, row in flow.items():
        for head, amount in row.items():
            if amount and (both := min(amount, flow[head].get(tail, 0))):
                row[head] -= both
                flow[head][tail] -= both
    return result.value, flow


def maximum_flow_value(
    flowG: Any,
    _s: Hashable,
    _t: Hashable,
    capacity: Hashable = "capacity",
    flow_func: object = None,
    **kwargs: object,
) -> float:
    _check_algorithm(flow_func, kwargs)
    with problems.networkx_errors(problems.ENDLESS_PATH):
        return _flow.max_flow(problems.max_flow_network(flowG, _s, _t, capacity), _s, _t).value


minimum_cut_value = maximum_flow_value


def minimum_cut(
    flowG: Any,
    _s: Hashable,
    _t: Hashable,
    capacity: Hashable = "capacity",
    flow_func: object = None,
    **kwargs: object,
) -> tuple[float, tuple[set[Any], set[Any]]]:
    _check_algorithm(flow_func, kwargs)
    with problems.networkx_errors(problems.ENDLESS_PATH):
        network = problems.max_flow_network(flowG, _s, _t, capacity)
        # NetworkX gives the cut with the smallest side at the sink, which is ours in reverse.
        result = _flow.max_flow(network._with(tail=network.head, head=network.tail), _t, _s)
    sink_side = set(result.cut)
    return result.value, (set(flowG) - sink_side, sink_side)


def _least_cost(G: Any, demand: Hashable, capacity: Hashable, weight: Hashable) -> _flow.FlowResult:
    with problems.networkx_errors():
        return _flow.min_cost_flow(problems.min_cost_network(G, demand, capacity, weight))


def _check_algorithm(flow_func: object, options: dict[str, object]) -> None:
    """NetworkX's own algorithms all reach the same value and cut, so ours may stand in for them."""
    if flow_func is None and options:
        raise nx.NetworkXError(f"the option {next(iter(options))!r} needs a flow_func to take it")
    if flow_func is not None and not callable(flow_func):
        raise nx.NetworkXError(f"flow_func must be a function, not {flow_func!r}")
    flow = nx.algorithms.flow
    known = (
        flow.boykov_kolmogorov,
        flow.dinitz,
        flow.edmonds_karp,
        flow.preflow_push,
        flow.shortest_augmenting_path,
    )
    if options or (flow_func is not None and flow_func not in known):
        raise NotImplementedError("balloc runs no flow_func of the caller's, and takes no options")
