"""Who may use which node, without a list of the edges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.errors import InputError
from balloc._base.graph import MAX_VERTICES, Graph, eligibility
from balloc._base.memory import require_memory
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices, Offsets, frozen
from balloc._core import spans as core

# With no more edges than this, a list of them costs nothing worth saving.
FEW_EDGES = 200_000
_BLOCK_EDGES = 1 << 21  # listed at a time, which keeps a pass over them under 100 MB
_INDEX_BYTES = 4
_WITHOUT_EDGES = (
    "solve, its result's plan and report, and headroom need no edges, and"
    " result.write_allocation(path) writes them as a stream"
)


class Block(NamedTuple):
    """All edges of some nodes. Column k of the graph is the node ``nodes[k]``."""

    graph: Graph
    nodes: Indices


@dataclass(frozen=True, eq=False)
class Spans:
    """A contract may use a node if it accepts its audience, and its period is in the flight.

    The flight of contract c is the periods from ``first[c]`` to before ``end[c]``. Several nodes
    may have the same audience and period, and an audience need not have a node in every period.
    """

    accepts: Graph  # contracts x audiences
    audience: Indices  # by node
    period: Indices  # by node
    periods: int
    first: Indices
    end: Indices

    @classmethod
    def grid(cls, accepts: Any, periods: int, first: ArrayLike, end: ArrayLike) -> Spans:
        """For traffic of periods x audiences, in which node k is ``traffic.flat[k]``."""
        graph = accepts if isinstance(accepts, Graph) else eligibility("accepts", accepts)
        if periods * graph.columns > MAX_VERTICES:
            raise InputError(f"there are more than {MAX_VERTICES:,} periods x audiences")
        audience = np.tile(np.arange(graph.columns, dtype=np.int32), periods)
        period = np.repeat(np.arange(periods, dtype=np.int32), graph.columns)
        flights = (np.clip(ends, 0, periods).astype(np.int32) for ends in (first, end))
        return cls(graph, audience, period, periods, *flights)

    @classmethod
    def of_matrix(cls, graph: Graph) -> Spans:
        """One period, and an audience for each node."""
        return cls.grid(graph, 1, np.zeros(graph.rows), np.ones(graph.rows))

    def __post_init__(self) -> None:
        assert len(self.first) == len(self.end) == self.accepts.rows
        assert len(self.audience) == len(self.period)

    @property
    def contracts(self) -> int:
        return self.accepts.rows

    @property
    def nodes(self) -> int:
        return len(self.audience)

    @property
    def shape(self) -> tuple[int, int]:
        return self.contracts, self.nodes

    @cached_property
    def is_matrix(self) -> bool:
        """Whether `accepts` is itself the list of the edges."""
        if self.periods != 1 or self.nodes != self.accepts.columns:
            return False
        always = bool((self.first == 0).all() and (self.end == 1).all())
        return always and bool((self.audience == np.arange(self.nodes, dtype=np.int32)).all())

    @property
    def is_compact(self) -> bool:
        """Whether the edges are better left unlisted."""
        return not self.is_matrix and self.edges > FEW_EDGES

    @cached_property
    def degree(self) -> Offsets:
        """Each contract's number of nodes."""
        return np.diff(self.accepts.indptr) if self.is_matrix else self.layout.degrees()

    @property
    def edges(self) -> int:
        return int(self.degree.sum())

    @cached_property
    def layout(self) -> core.Layout:
        """The form that the solvers take: see csrc/solvers/spans/span_graph.hpp."""
        return core.Layout(self, Run())

    @cached_property
    def graph(self) -> Graph:
        """The list of the edges, as contracts x nodes."""
        if self.is_matrix:
            return self.accepts
        listed = self.listed("a list of the edges")
        return Graph(frozen(listed.indptr), frozen(listed.indices), listed.columns)

    def listed(self, purpose: str, more_bytes: int = 0) -> Graph:
        """A new list of the edges, unless it would not fit with `more_bytes` for each."""
        self.require_room(purpose, _INDEX_BYTES + more_bytes)
        return self._rows(0, self.contracts)

    def require_room(self, purpose: str, edge_bytes: int) -> None:
        what = f"{purpose}, with {self.edges:,} edges,"
        require_memory(self.edges * edge_bytes, what, _WITHOUT_EDGES)

    def by_contract(self, values: Floats, run: Run | None = None) -> Floats:
        """For each contract, the sum over its nodes of values that are not negative."""
        if self.is_matrix:
            return np.asarray(self.accepts.matrix(np.ones(self.edges, bool)) @ values)
        return self.layout.by_contract(np.ascontiguousarray(values, np.float64), run or Run())

    def by_node(self, values: Floats, run: Run | None = None) -> Floats:
        """For each node, the sum over its contracts of finite values."""
        if self.is_matrix:
            return np.asarray(self.accepts.matrix(np.ones(self.edges, bool)).T @ values)
        return self.layout.by_node(np.ascontiguousarray(values, np.float64), run or Run())

    def row(self, contract: int) -> Indices:
        """A contract's nodes, rising."""
        audiences = self.accepts.indices[slice(*self.accepts.indptr[contract : contract + 2])]
        if self.is_matrix:
            return audiences
        return self.nodes_of(audiences, int(self.first[contract]), int(self.end[contract]))

    def nodes_of(self, audiences: NDArray[np.integer], first: int, end: int) -> Indices:
        """The nodes of these audiences in the periods from `first` to before `end`, rising."""
        accepted = np.zeros(self.accepts.columns, bool)
        accepted[audiences] = True
        found = accepted[self.audience] & (first <= self.period) & (self.period < end)
        return np.flatnonzero(found).astype(np.int32)

    def blocks(self, run: Run) -> Iterator[Block]:
        """All edges, for a bounded number of them at a time."""
        cuts = self.layout.block_cuts(_BLOCK_EDGES).tolist()
        for done, (first, end) in enumerate(pairwise(cuts)):
            run.report("edges", done / len(cuts))
            edges, nodes = self.layout.block(first, end, run)
            yield Block(Graph(*edges, len(nodes)), nodes)

    def block_of(self, nodes: NDArray[np.integer]) -> Block:
        """The edges of these nodes, which come back in another order."""
        chosen = np.zeros(self.nodes, bool)
        chosen[nodes] = True
        edges, order = self.layout.chosen(chosen)
        return Block(Graph(*edges, len(order)), order)

    def row_batches(self) -> Iterator[tuple[int, Graph]]:
        """All edges in order, as the graphs of a few contracts, each with its first contract."""
        size = max(_BLOCK_EDGES, self.nodes)  # each batch takes a pass over the nodes
        batch = (np.cumsum(self.degree) - self.degree) // size
        cuts = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), self.contracts]
        for first, end in pairwise(cuts):
            yield first, self._rows(first, end)

    def _rows(self, first: int, end: int) -> Graph:
        indptr = self.accepts.indptr[first : end + 1]
        audiences = self.accepts.indices[indptr[0] : indptr[-1]]
        accepts = Graph(indptr - indptr[0], audiences, self.accepts.columns)
        part = replace(self, accepts=accepts, first=self.first[first:end], end=self.end[first:end])
        return Graph(*core.list_edges(part, self.degree[first:end], Run()), self.nodes)

    def __reduce__(self) -> tuple[Any, ...]:
        """What was worked out from the fields stays behind."""
        return Spans, tuple(getattr(self, field.name) for field in fields(self))
