"""Load balancing in passes over the edges, in memory near-linear in clients plus servers.

Each pass runs the all-norm oracle on the clients' multiplicative weights, and also finds each
client's least loaded server, which proves a bound. The edges that these bring join a sparse graph.
Its fractional optimum is at least as good as the average of the oracle's answers, and is what gets
rounded. Once the bound is close, the oracle is dropped and a few cheap passes polish the answer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import TINY, Floats, Indices
from balloc._core import balance as core
from balloc._general.balance import bounds
from balloc._general.balance.edges import SPARE_VERTICES, Edges
from balloc._general.balance.memory import Weights

WORST_CASE = 19.0  # the ratio that is certified however many passes it takes
_GOOD = 1.25  # a ratio from which the oracle gains too little for what its passes cost
_POLISHED = 1.01  # and one from which no pass is worth making
_POLISHING_PASSES = 3
_USUAL_PASSES = 40  # after these, any ratio up to the worst case will do
# Each level and each class of the oracle's hierarchy takes memory for every client.
_MOST_LEVELS, _MOST_CLASSES = 24, 4
_KEPT_EDGES = 6  # per client and server; beyond that, only the optimum's edges are kept
_LEARNING_DIVISOR = 9  # a multiplicative weight grows by a ninth of the share left unmatched


@dataclass(frozen=True, eq=False)
class Streamed:
    server: Indices
    least: Floats
    certified: bool
    oracle_passes: int


def census(edges: Edges) -> tuple[Indices, NDArray[np.int64]]:
    """The first pass: any server of each client, or -1, and each server's number of edges."""
    some, degree = np.zeros(0, np.int32), np.zeros(0, np.int64)
    pending: list[tuple[Indices, Indices]] = []

    def take() -> None:
        nonlocal some, degree
        some = np.pad(some, (0, edges.clients - len(some)), constant_values=-1)
        degree = np.pad(degree, (0, edges.servers - len(degree)))
        while pending:
            servers, clients = pending.pop()
            some[clients] = servers
            degree += np.bincount(servers, minlength=len(degree))

    seen = 0
    for batch in edges:
        pending.append(batch)
        seen += len(batch[0])
        if (
            edges.clients + edges.servers <= SPARE_VERTICES + 2 * seen
        ):  # a size alone takes no memory
            take()
    take()
    return some, degree


def solve_stream(
    edges: Edges, server: Indices, degree: NDArray[np.int64], weights: Weights, run: Run
) -> Streamed:
    servers, each = edges.servers, weights.each
    sparse = _SparseGraph(servers, server)
    fractional_load, forced = np.zeros(servers), np.zeros(servers)
    log_value = np.log(np.maximum(each, TINY))  # the multiplicative weights
    oracle_passes, polishing, ratio = 0, 0, np.inf
    while True:
        load = weights.loads(server, servers)
        hierarchy = _hierarchy(each, log_value, load) if ratio > _GOOD else None
        rank, least_loaded, drawn = _make_pass(edges, fractional_load, degree, hierarchy, run)
        forced = np.maximum(forced, bounds.forced_sums(rank[least_loaded], each, servers))
        least = weights.least_loads(forced)
        ratio = actual = bounds.worst_ratio(load, least)
        if not weights.equal and fractional_load.any():
            # With unequal weights no further edge can make up for what the rounding loses.
            ratio = min(actual, bounds.worst_ratio(fractional_load, least))
        polishing += ratio <= _GOOD
        enough = (
            ratio <= _POLISHED or polishing > _POLISHING_PASSES or edges.passes >= _USUAL_PASSES
        )
        certified = enough and actual <= WORST_CASE
        if certified or run.seconds_left <= 0:
            return Streamed(server, least, certified, oracle_passes)

        for choice in least_loaded, drawn, server:
            sparse.add(np.arange(edges.clients), choice)
        if hierarchy is not None:
            oracle_passes += 1
            _, clients, amounts = hierarchy.oracle(run)
            unmatched = 1 - np.bincount(clients, amounts, len(each)) / np.maximum(each, TINY)
            log_value += np.log1p(unmatched / _LEARNING_DIVISOR)
            chosen, clients, _ = hierarchy.nested(run)[0]
            sparse.add(clients, chosen)
            del hierarchy
        server, fractional_load = sparse.solve(weights, run)


def _make_pass(
    edges: Edges,
    load: Floats,
    degree: NDArray[np.int64],
    hierarchy: core.Hierarchy | None,
    run: Run,
) -> tuple[Indices, Indices, Indices]:
    """The servers' ranks by load, and for each client its lowest and a random one of that load."""
    tier = np.unique(load.astype(np.float32), return_inverse=True)[1].astype(np.int32)
    rank = bounds.ranks_by(tier, degree)
    best, done = core.BestEdges(rank, tier, edges.clients, edges.passes), 0
    for batch in edges:
        best.add(*batch)
        if hierarchy is not None:
            hierarchy.add(*batch, run)
        done += len(batch[0])
        run.report(f"pass {edges.passes + 1}", done / edges.count)
    return rank, *best.servers()


class _SparseGraph:
    """The edges that are held in memory, each as ``client * servers + server``."""

    def __init__(self, servers: int, server: Indices) -> None:
        self._servers, self._clients = servers, len(server)
        self._kept = self._support = self._keys(np.arange(len(server)), server)
        self._new: list[NDArray[np.int64]] = []

    def add(self, clients: NDArray[np.integer], servers: Indices) -> None:
        self._new.append(self._keys(clients, servers))

    def solve(self, weights: Weights, run: Run) -> tuple[Indices, Floats]:
        """Each client's server, and the loads of the fractional optimum."""
        has_room = len(self._kept) <= _KEPT_EDGES * (self._clients + self._servers)
        kept = np.unique(np.concatenate([self._kept if has_room else self._support, *self._new]))
        self._kept, self._new = kept, []
        starts = np.searchsorted(kept, np.arange(self._clients + 1) * self._servers)
        graph = Graph(starts, (kept % self._servers).astype(np.int32), self._servers)
        server, (servers, clients, amounts) = core.balance(graph, weights.each, run)
        if weights.equal:
            server = core.balance(graph, np.zeros(0), run)[0]
        self._support = self._keys(clients, servers)
        return server, np.bincount(servers, amounts, self._servers).astype(np.float64)

    def _keys(self, clients: NDArray[np.integer], servers: Indices) -> NDArray[np.int64]:
        return clients.astype(np.int64) * self._servers + servers


def _hierarchy(weight: Floats, log_value: Floats, load: Floats) -> core.Hierarchy:
    """Classes are a factor of 2 apart. No limit need be above a load that has been reached."""
    density = (log_value - np.log(np.maximum(weight, TINY))) / math.log(2)
    rank = np.minimum(density.max() - density, _MOST_CLASSES - 1).astype(np.int32)
    unit = max(float(weight[weight > 0].min()), float(load.max()) * 2.0 ** (1 - _MOST_LEVELS))
    return core.Hierarchy(
        weight, rank, len(load), unit, math.ceil(math.log2(max(load.max() / unit, 1))) + 1
    )
