"""NetworkX graphs as arrays, and flows as NetworkX's nested dicts. NetworkX is never imported."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Hashable
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, RangeError
from balloc._general.flow.names import as_names
from balloc._general.flow.numbers import LARGEST, lossless_array


def is_graph(value: object) -> bool:
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(value, networkx.Graph)


class GraphArcs:
    """A graph's arcs, in the order of its edges. An undirected edge is an arc each way.

    Attributes
    ----------
    names : ndarray of object
    tail, head : ndarray of int
        Positions in `names`.
    keys : ndarray of object, or None
        The key of each edge of a multigraph.
    """

    def __init__(self, graph: Any) -> None:
        self._graph = graph
        adjacency = dict(graph.adjacency())
        self.names = as_names(list(graph))
        neighbours = [_as_dict(adjacency[name]) for name in self.names]
        place = {name: k for k, name in enumerate(self.names)}
        self.tail = np.repeat(np.arange(len(place)), list(map(len, neighbours)) or 0)
        self.head = np.fromiter(map(place.__getitem__, chain.from_iterable(neighbours)), np.int64)
        self._data = [data for row in neighbours for data in row.values()]
        self.keys = None
        if graph.is_multigraph():
            self._data = list(map(_as_dict, self._data))
            parallel = list(map(len, self._data)) or 0
            self.tail, self.head = np.repeat(self.tail, parallel), np.repeat(self.head, parallel)
            self.keys = as_names(list(chain.from_iterable(self._data)))
            self._data = [data for bundle in self._data for data in bundle.values()]

    def edge(self, arc: int) -> tuple[Hashable, ...]:
        ends = self.names[self.tail[arc]], self.names[self.head[arc]]
        return ends if self.keys is None else (*ends, self.keys[arc])

    def edge_values(self, attribute: Hashable, default: float) -> list[Any]:
        """A function is given an edge's ends and attributes. A capacity of None closes it."""
        if not callable(attribute):
            return [data.get(attribute, default) for data in self._data]
        values = map(attribute, self.names[self.tail], self.names[self.head], self._data)
        return [0 if value is None and default == math.inf else value for value in values]

    def node_values(self, attribute: Hashable) -> list[Any]:
        if callable(attribute):
            raise InputError("demand must be the name of a node attribute, not a function")
        nodes = self._graph.nodes
        return [nodes[name].get(attribute, 0) for name in self.names]

    def capacities(self, attribute: Hashable) -> Any:
        values = self.edge_values(attribute, math.inf)
        return _checked(values, lambda k: f"the {attribute} of edge {self.edge(k)!r}", limit=True)

    def costs(self, attribute: Hashable) -> Any:
        values = self.edge_values(attribute, 0)
        return _checked(values, lambda k: f"the {attribute} of edge {self.edge(k)!r}")

    def supplies(self, attribute: Hashable) -> Any:
        values = self.node_values(attribute)
        return -_checked(values, lambda k: f"the {attribute} of node {self.names[k]!r}")


def _as_dict(row: Any) -> dict[Any, Any]:
    """The rows of a subgraph view have lengths that may count what the view hides."""
    return row if type(row) is dict else {key: row[key] for key in row}


def _checked(values: list[Any], place: Callable[[int], str], limit: bool = False) -> Any:
    """Refuse what `Network` would refuse, but name the edge or node. A `limit` is a capacity."""

    def refuse(at: int, rule: str, error: type[InputError] = InputError) -> InputError:
        return error(f"{place(at)} is {values[at]!r}, but {rule}")

    kinds = set(map(type, values))
    if strange := {k for k in kinds if not issubclass(k, numbers.Real | Decimal | np.bool_)}:
        at = next(k for k, value in enumerate(values) if type(value) in strange)
        raise refuse(at, "must be a real number")
    try:
        array = lossless_array(values)
    except OverflowError as error:
        raise refuse(error.args[0], "an integer must fit in 64 bits", RangeError) from None
    real = array.astype(np.float64)
    if limit and not (valid := real >= 0).all():
        raise refuse(int(np.argmin(valid)), "must be zero, positive or infinite")
    if not (valid := (abs(real) < LARGEST) | (limit & (real == np.inf))).all():
        raise refuse(int(np.argmin(valid)), "must be finite, and smaller than 1e150")
    return array


def nested_flow(
    names: NDArray[Any],
    tail: NDArray[Any],
    head: NDArray[Any],
    keys: NDArray[Any] | None,
    flow: NDArray[Any],
) -> dict[Any, dict[Any, Any]]:
    """Return ``flow[tail][head]``, or with keys ``flow[tail][head][key]``.

    Parallel arcs without keys are added up.
    """
    heads, amounts = names[head].tolist(), flow.tolist()
    if keys is None and (tail[1:] >= tail[:-1]).all():
        pairs, degrees = zip(heads, amounts, strict=True), np.bincount(tail, minlength=len(names))
        rows = [dict(islice(pairs, degree)) for degree in degrees.tolist()]
        if sum(map(len, rows)) == len(heads):
            return dict(zip(names.tolist(), rows, strict=True))
    rows = [{} for _ in names]
    for arc, (start, end, amount) in enumerate(zip(tail.tolist(), heads, amounts, strict=True)):
        if keys is None:
            rows[start][end] = rows[start].get(end, 0) + amount
        else:
            rows[start].setdefault(end, {})[keys[arc]] = amount
    return dict(zip(names.tolist(), rows, strict=True))
