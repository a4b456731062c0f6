"""Graphs as networks, refused where and as NetworkX's own functions refuse them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import networkx as nx
import numpy as np

from balloc._base.errors import InfeasibleError, InputError, UnboundedError
from balloc._general.flow.graphs import GraphArcs
from balloc._general.flow.network import Network, imbalance, of_graph
from balloc._general.flow.numbers import exact_numbers, lossless_array

# Programs match the start of NetworkX's messages, so ours begin with the same words.
_NO_FLOW = "no flow satisfies all node demands"
_ENDLESS_CYCLE = "negative cycle with infinite capacity found"
ENDLESS_PATH = "Infinite capacity path, flow unbounded above"


@contextmanager
def networkx_errors(unbounded: str = _ENDLESS_CYCLE) -> Iterator[None]:
    """Raise NetworkX's exceptions for ours. Input that only we refuse is declined."""
    try:
        yield
    except InfeasibleError as error:
        raise nx.NetworkXUnfeasible(f"{_NO_FLOW} ({error})") from error
    except UnboundedError as error:
        raise nx.NetworkXUnbounded(f"{unbounded} ({error})") from error
    except InputError as error:
        raise NotImplementedError(str(error)) from error


def min_cost_network(
    graph: Any, demand: Hashable, capacity: Hashable, weight: Hashable, lenient: bool = False
) -> Network:
    """`lenient` follows `capacity_scaling`, for which a negative capacity closes its edge."""
    if not graph.is_directed():
        raise nx.NetworkXNotImplemented("not implemented for undirected type")
    if not len(graph):
        raise nx.NetworkXError("graph has no nodes")
    _decline_functions(demand, capacity, weight)
    arcs = GraphArcs(graph)
    demands = _numbers(arcs.node_values(demand))
    weights = _numbers(arcs.edge_values(weight, 0))
    limits = _numbers(arcs.edge_values(capacity, math.inf))
    if (at := _first(abs(demands) == math.inf)) is not None:
        refusal = nx.NetworkXUnfeasible if lenient else nx.NetworkXError
        raise refusal(f"node {arcs.names[at]!r} has infinite demand")
    if (infinite := abs(weights) == math.inf).any():
        if lenient or (limits[infinite] == 0).all():
            raise NotImplementedError("balloc takes no infinite weights")
        raise nx.NetworkXError(f"edge {arcs.edge(int(np.argmax(infinite)))!r} has infinite weight")
    supply = exact_numbers("demand", -demands, None)
    if imbalance(supply):
        raise nx.NetworkXUnfeasible("total node demand is not zero")
    if not lenient and (at := _first(limits < 0)) is not None:
        raise nx.NetworkXUnfeasible(f"edge {arcs.edge(at)!r} has negative capacity")
    return of_graph(arcs, np.maximum(limits, 0), weights, supply)


def max_flow_network(graph: Any, source: Hashable, sink: Hashable, capacity: Hashable) -> Network:
    arcs = _arcs_between(graph, source, sink)
    if not graph.is_directed():  # NetworkX would ask for just one of each edge's directions
        _decline_functions(capacity)
    return of_graph(arcs, np.maximum(_numbers(arcs.edge_values(capacity, math.inf)), 0))


def max_flow_min_cost_network(
    graph: Any, source: Hashable, sink: Hashable, capacity: Hashable, weight: Hashable
) -> Network:
    _decline_functions(capacity, weight)
    arcs = _arcs_between(graph, source, sink)
    limits = _numbers(arcs.edge_values(capacity, math.inf))
    demanding = {node for node, demand in graph.nodes(data="demand") if demand}
    if demanding - {source, sink} or (limits < 0).any():
        raise NotImplementedError("balloc takes no other demands here, nor negative capacities")
    return of_graph(arcs, limits, _numbers(arcs.edge_values(weight, 0)))


def _decline_functions(*attributes: Hashable) -> None:
    """What a function means in these places is for NetworkX to say."""
    if any(map(callable, attributes)):
        raise NotImplementedError("balloc takes the name of an attribute here, not a function")


def _arcs_between(graph: Any, source: Hashable, sink: Hashable) -> GraphArcs:
    for node in source, sink:
        if node not in graph:
            raise nx.NetworkXError(f"node {node} not in graph")
    if source == sink:
        raise nx.NetworkXError("source and sink are the same node")
    if graph.is_multigraph():
        raise nx.NetworkXError("NetworkX has no maximum flow on multigraphs; use balloc.max_flow")
    return GraphArcs(graph)


def _numbers(values: list[Any]) -> Any:
    """An array that loses no digit. NetworkX is exact on fractions, so those are left to it."""
    kinds = set(map(type, values))
    if not all(issubclass(kind, numbers.Integral | float | np.floating) for kind in kinds):
        raise NotImplementedError("balloc takes only integers and floats")
    try:
        array = lossless_array(values)
    except OverflowError:
        raise NotImplementedError("balloc takes only integers of 64 bits") from None
    if np.isnan(array.astype(np.float64)).any():
        raise NotImplementedError("balloc takes no NaN")
    return array


def _first(flags: Any) -> int | None:
    return int(np.argmax(flags)) if flags.any() else None
