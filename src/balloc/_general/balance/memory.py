"""The solve of a graph that is in memory, with a row per client."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._core import balance as core
from balloc._general.balance import bounds


@dataclass(frozen=True, eq=False)
class Weights:
    """Equal weights are solved as whole units, of this size."""

    each: Floats
    unit: float
    equal: bool

    @classmethod
    def of(cls, weight: Floats) -> Weights:
        if len(weight) == 0 or weight.min() == weight.max():
            return cls(np.ones(len(weight)), float(weight[0]) if len(weight) else 1.0, True)
        return cls(weight, 1.0, False)

    def loads(self, server: Indices, servers: int) -> Floats:
        return np.bincount(server, self.each, servers).astype(np.float64)

    def least_loads(self, sums: Floats) -> Floats:
        return bounds.flattest(
            np.maximum(sums, bounds.heaviest_sums(self.each, len(sums))), self.equal
        )


def solve_graph(graph: Graph, weights: Weights, run: Run) -> tuple[Indices, Floats]:
    """Return each client's server, and loads whose norms no assignment beats."""
    server, (servers, _, amounts) = core.balance(
        graph, np.zeros(0) if weights.equal else weights.each, run
    )
    load = np.bincount(servers, amounts, graph.columns).astype(np.float64)
    if weights.equal:
        return server, np.sort(load)[::-1]
    least_rank = np.minimum.reduceat(bounds.ranks_by(load)[graph.indices], graph.indptr[:-1])
    return server, weights.least_loads(bounds.forced_sums(least_rank, weights.each, graph.columns))
