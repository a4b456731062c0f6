"""The answers to flow problems, and the errors for those that have none."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InfeasibleError, UnboundedError, listing
from balloc._base.immutable import Immutable, Stats
from balloc._base.tabular import Tabular
from balloc._general.flow.graphs import nested_flow
from balloc._general.flow.network import Network
from balloc._general.flow.numbers import exact_dot

SOLVED, INFEASIBLE, STOPPED, UNBOUNDED = range(4)  # Outcome in csrc/solvers/maxflow/digraph.hpp


class _ArcFlow(Immutable, Tabular):
    """What both kinds of result have: a flow on each arc of a network."""

    flow: NDArray[Any]
    network: Network

    def to_dict(self) -> dict[Any, dict[Any, Any]]:
        """Return the flow as NetworkX does.

        Returns
        -------
        dict
            ``flow[tail][head]``, with a further ``[key]`` for a multigraph. Parallel arcs that did
            not come from a multigraph are added up.

        Examples
        --------
        >>> min_cost_flow(Network(["a"], ["b"], 9, 1, {"a": 4, "b": -4})).to_dict()
        {'a': {'b': 4}, 'b': {}}
        """
        network = self.network
        nodes = network._nodes(np.arange(len(network.supply)))
        return nested_flow(nodes, network.tail, network.head, network._arc_keys, self.flow)

    def _flow_columns(self) -> dict[str, Any]:
        network, nodes = self.network, self._node_column()
        keys = {} if network._arc_keys is None else {"key": _column(network._arc_keys)}
        ends = {"tail": nodes[network.tail], "head": nodes[network.head]}
        return {**ends, **keys, "flow": _column(self.flow)}

    def _node_column(self) -> NDArray[Any]:
        network = self.network
        if network.names is not None:
            return _column(network.names)
        return np.arange(len(network.supply), dtype=np.int32) + network._first_node

    def _size(self) -> str:
        return f"{len(self.network.supply):,} nodes, {len(self.flow):,} arcs"


@dataclass(frozen=True, eq=False, repr=False)
class FlowResult(_ArcFlow):
    """A flow, and the potentials that prove it the cheapest.

    Its tables are ``"flow"`` and ``"nodes"``.

    Attributes
    ----------
    cost : int or float
        The total cost. It is an exact Python int if the network holds only integers.
    flow : ndarray, one per arc
        In the order of the network's arcs.
    potential : ndarray, one per node
        An arc's reduced cost, ``marginal cost + potential[tail] - potential[head]``, is not
        negative if the arc has room, and not positive if it is above its lower bound.
    bound : int or float
        No flow costs less.
    status : str
        ``"optimal"``; or ``"time_limit"``, ``"stopped"`` or ``"inaccurate"``, and then the flow may
        not meet the supplies.
    network : Network
        The network that was solved.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> min_cost_flow(Network(tail=[0], head=[1], capacity=9, cost=7, supply=[4, -4]))
    <FlowResult: optimal, cost 28; 2 nodes, 1 arcs>
    """

    cost: int | float
    flow: NDArray[Any]
    potential: NDArray[Any]
    bound: int | float
    status: str
    network: Network
    stats: Stats

    @property
    def value(self) -> int | float:
        """The amount sent: the sum of the positive supplies."""
        sent = self.network.supply[self.network.supply > 0]
        return exact_dot(sent, np.ones_like(sent)) if sent.dtype.kind == "i" else math.fsum(sent)

    def _tables(self) -> dict[str, Any]:
        def nodes() -> dict[str, Any]:
            names = self._node_column()
            return {
                "node": names.astype(np.int64) if names.dtype.kind == "i" else names,
                "supply": self.network.supply,
                "potential": _column(self.potential),
            }

        return {"flow": self._flow_columns, "nodes": nodes}

    def __repr__(self) -> str:
        return f"<FlowResult: {self.status}, cost {_figure(self.cost)}; {self._size()}>"


@dataclass(frozen=True, eq=False, repr=False)
class MaxFlowResult(_ArcFlow):
    """A flow, and the cut that proves it the largest.

    Its tables are ``"flow"`` and ``"nodes"``.

    Attributes
    ----------
    value : int or float
        What goes from the source to the sink. It is an exact Python int for whole capacities.
    flow : ndarray, one per arc
        In the order of the network's arcs.
    cut : ndarray
        The nodes on the source's side of a minimum cut: the smallest such set. The arcs that leave
        it are full, and their capacities add up to `value`.
    status : str
        ``"optimal"``; or ``"time_limit"`` or ``"stopped"``, and then the flow is feasible but may
        not be the largest, and `cut` is empty.
    network : Network
        The network that was solved.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> result = max_flow(["well", "pump"], ["pump", "town"], [9, 4], source="well", sink="town")
    >>> result.value, sorted(result.cut)
    (4, ['pump', 'well'])
    """

    value: int | float
    flow: NDArray[Any]
    cut: NDArray[Any]
    status: str
    network: Network
    stats: Stats
    _source_side: NDArray[np.bool_]

    def _tables(self) -> dict[str, Any]:
        return {
            "flow": self._flow_columns,
            "nodes": lambda: {"node": self._node_column(), "source_side": self._source_side},
        }

    def __repr__(self) -> str:
        return f"<MaxFlowResult: {self.status}, value {_figure(self.value)}; {self._size()}>"


def infeasible(network: Network, cut: NDArray[Any], deficit: float) -> InfeasibleError:
    names = listing(map(network._shown, cut), len(cut))
    who = f"node {names} holds" if len(cut) == 1 else f"nodes {names} hold"
    text = f"no flow meets the supplies: {who} {deficit:,} more than the arcs out can carry"
    return InfeasibleError(text, (), network._nodes(cut), deficit)


def unbounded(network: Network, arc: int) -> UnboundedError:
    tail, head = (network._shown(int(ends[arc])) for ends in (network.tail, network.head))
    return UnboundedError(
        f"the cost is unbounded: the arc from {tail} to {head} carries a negative cycle of arcs "
        "with no capacity limit"
    )


def _column(values: NDArray[Any]) -> NDArray[Any]:
    """Values that Arrow can hold. Objects become int64 if they all fit, and otherwise text."""
    if values.dtype != object:
        return values
    if all(isinstance(value, int | np.integer) and abs(int(value)) < 2**63 for value in values):
        return values.astype(np.int64)
    return np.array(list(map(str, values)), dtype=object)


def _figure(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.12g}"
