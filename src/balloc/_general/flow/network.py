"""A flow problem, checked, with its whole numbers kept whole."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.errors import InputError
from balloc._base.immutable import Immutable
from balloc._base.labelled import Axis
from balloc._base.validate import Indices, positions, require
from balloc._general.flow.graphs import GraphArcs, is_graph
from balloc._general.flow.names import Names, number_by_supply
from balloc._general.flow.numbers import exact_dot, exact_numbers, finite_capacities

MAX_ARCS = 500_000_000

# The relative error that real amounts may carry: a few hundred roundings of a float64, or a few of
# a float32.
_ROUNDING, _SINGLE_ROUNDING = 2.0**-44, 2.0**-22


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Network(Immutable):
    """Arcs with bounds and costs, and what each node must send out.

    Arcs may be parallel, loops, or part of negative cycles. The network keeps read-only copies of
    its inputs: as int64 where they are integers, and otherwise as float64.

    Parameters
    ----------
    tail, head : array_like, one per arc
        The nodes that each arc leaves and enters: positions in `supply`, or its labels if it has
        any.
    capacity : array_like or number
        The most that an arc may carry. Infinity, or None for all arcs, means no limit.
    cost : array_like or number
        The cost of each unit of flow. It may be negative.
    supply : array_like, dict or pandas Series, one per node
        What a node sends out, or if negative takes in. The supplies must add up to zero.
    lower : array_like or number, optional
        The least that an arc must carry, 0 by default. It may be negative.

    Attributes
    ----------
    tail, head, capacity, cost, supply, lower : ndarray
        `tail` and `head` are positions. Series that describe the arcs are matched by label, and
        put in the order of the first.
    names : ndarray of object, or None
        Each node's name, if the nodes came from a graph or from the labels of `supply`. Results,
        errors and the arguments `source` and `sink` then use the names.
    source, sink : int or None
        The positions of the terminals of a DIMACS ``max`` file.

    Raises
    ------
    InputError
        Naming the argument, the position and the rule.

    Examples
    --------
    >>> Network(tail=[0], head=[1], capacity=[9], cost=[7], supply=[4, -4])
    <Network: 2 nodes, 1 arcs>
    """

    tail: Indices
    head: Indices
    capacity: NDArray[Any]
    cost: NDArray[Any]
    supply: NDArray[Any]
    lower: NDArray[Any]
    _limits: NDArray[Any]  # the capacities, exact, with the lower bound where they are infinite
    _rounding: float  # the relative error that real amounts may carry
    names: Names | None = None
    source: int | None = None
    sink: int | None = None
    _first_node: int = 0  # the number that messages give node 0
    _arc_keys: Names | None = None  # of a multigraph's edges
    _arc_axis: Axis | None = None  # the labels that pandas gave the arcs

    def __init__(
        self,
        tail: ArrayLike,
        head: ArrayLike,
        capacity: ArrayLike | None,
        cost: ArrayLike,
        supply: ArrayLike | Mapping[Any, float],
        *,
        lower: ArrayLike | None = None,
    ) -> None:
        arc_axis = Axis("arc")
        columns = {"tail": tail, "head": head, "capacity": capacity, "cost": cost, "lower": lower}
        tail, head, capacity, cost, lower = (arc_axis.align(*column) for column in columns.items())
        tail, head, supply, names = number_by_supply(tail, head, supply)
        single = any(
            getattr(a, "dtype", None) in (np.float32, np.float16) for a in (supply, capacity, lower)
        )
        supply = exact_numbers("supply", supply, None)
        tail, head = positions("tail", tail, len(supply)), positions("head", head, len(supply))
        if tail.ndim != 1 or tail.shape != head.shape:
            raise InputError(
                f"tail and head must be vectors of one length, not of shapes {tail.shape} and"
                f" {head.shape}"
            )
        if max(len(tail), len(supply)) > MAX_ARCS:
            raise InputError(f"a network may have at most {MAX_ARCS:,} arcs and as many nodes")
        lower = exact_numbers("lower", 0 if lower is None else lower, len(tail))
        given = np.inf if capacity is None else capacity
        capacity = exact_numbers("capacity", given, len(tail), infinite=True)
        limits = finite_capacities(given, capacity, lower)
        require("capacity", capacity, limits >= lower, "must not be below the arc's lower bound")
        rounding = _SINGLE_ROUNDING if single else _ROUNDING
        if total := imbalance(supply, rounding):
            raise InputError(f"supply must add up to zero, but adds up to {total:,}")
        vars(self).update(
            tail=tail,
            head=head,
            capacity=capacity,
            cost=exact_numbers("cost", cost, len(tail)),
            supply=supply,
            lower=lower,
            names=names,
            _limits=limits,
            _rounding=rounding,
            _arc_axis=arc_axis,
        )
        self.__post_init__()

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        *,
        demand: Hashable = "demand",
        capacity: Hashable = "capacity",
        weight: Hashable = "weight",
    ) -> Network:
        """Make a network of a NetworkX graph or multigraph, with its node names.

        The arcs are in the order of ``graph.edges``. An undirected edge becomes an arc each way,
        in the order of ``graph.to_directed().edges``, and must not have a negative weight.

        Parameters
        ----------
        graph : networkx.Graph
            It may be directed or not, and may have parallel edges.
        demand : str, optional
            The node attribute for what a node takes in: its supply, negated. It is 0 where absent.
        capacity, weight : str or function, optional
            The edge attributes for capacity and unit cost. They are infinite and 0 where absent.
            A function is given an edge's two ends and its dict of attributes.

        Returns
        -------
        Network
            Its `names` are the graph's nodes.

        Raises
        ------
        InputError
            Naming the node or edge whose attribute breaks a rule.

        Examples
        --------
        >>> import networkx
        >>> graph = networkx.DiGraph([("mill", "shop", {"litres": 9})])
        >>> network = Network.from_networkx(graph, capacity="litres")
        >>> network.names.tolist(), network.capacity.tolist()
        (['mill', 'shop'], [9])
        """
        if not is_graph(graph):
            raise InputError(f"graph must be a NetworkX graph, not {type(graph).__name__}")
        arcs = GraphArcs(graph)
        supply, cost = exact_numbers("demand", arcs.supplies(demand), None), arcs.costs(weight)
        if total := imbalance(supply):
            raise InputError(f"the nodes' {demand} must add up to zero, but adds up to {-total:,}")
        if not graph.is_directed() and (negative := np.less(cost, 0)).any():
            raise InputError(
                f"the {weight} of edge {arcs.edge(int(np.argmax(negative)))!r} is negative, which"
                " needs a direction; pass a directed graph"
            )
        return of_graph(arcs, arcs.capacities(capacity), cost, supply)

    def __repr__(self) -> str:
        return f"<Network: {len(self.supply):,} nodes, {len(self.tail):,} arcs>"

    def _with(self, **fields: object) -> Network:
        """A copy with these fields replaced, unchecked."""
        changed = copy.copy(self)
        vars(changed).update(fields)
        changed.__post_init__()
        return changed

    def _nodes(self, at: NDArray[Any]) -> NDArray[Any]:
        """The nodes at these positions as a program knows them: by name, or else by position."""
        return at if self.names is None else self.names[at]

    def _shown(self, at: int) -> str:
        """The node at this position as a message names it."""
        return str(at + self._first_node) if self.names is None else repr(self.names[at])

    def _position(self, role: str, node: Any) -> int:
        """The position of a node that a program names."""
        if self.names is None:
            if not isinstance(node, int | np.integer) or isinstance(node, bool):
                raise InputError(f"{role} must be the position of a node, not {node!r}")
            return int(positions(role, node, len(self.supply)))
        names = self.names.tolist()
        if not isinstance(node, Hashable) or node not in set(names):
            raise InputError(f"{role} is {node!r}, but the network has no such node")
        return int(names.index(node))


def of_graph(arcs: GraphArcs, capacity: Any, cost: Any = 0, supply: Any = None) -> Network:
    """The network of a graph's arcs with these numbers."""
    supply = np.zeros(len(arcs.names), np.int64) if supply is None else supply
    network = Network(arcs.tail, arcs.head, capacity, cost, supply)
    return network._with(names=arcs.names, _arc_keys=arcs.keys)


def as_network(network: object) -> Network:
    """A solver's first argument, which may also be a NetworkX graph."""
    if is_graph(network):
        return Network.from_networkx(network)
    if not isinstance(network, Network):
        raise InputError(
            f"network must be a balloc.Network or a NetworkX graph, not {type(network).__name__}"
        )
    return network


def as_min_cost_network(given: object) -> Network:
    """Like `as_network`, but refuses a maximum flow problem, whose least cost is always zero."""
    network = as_network(given)
    if network.source is not None:
        raise InputError("this network is a maximum flow problem; pass it to max_flow")
    return network


def imbalance(supply: NDArray[Any], rounding: float = _ROUNDING) -> float:
    """The sum of the supplies, or zero if that is only rounding."""
    if supply.dtype.kind == "i":
        return exact_dot(supply, np.ones_like(supply))
    total = math.fsum(supply)
    return total if abs(total) > rounding * abs(supply).sum() else 0
