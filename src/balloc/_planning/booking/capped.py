"""What is left to sell where contracts have frequency caps. Each question costs a maximum flow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._model.problem.caps import CappedCut, capped_cut


def cut_with(
    graph: Graph,
    rows: Sequence[Indices],
    supply: Floats,
    demand: Sequence[float],
    frequency_cap: Sequence[float],
    users: Floats,
) -> CappedCut:
    """The minimum cut once contracts with these rows are added to the graph."""
    ends = graph.edges + np.cumsum([len(row) for row in rows], dtype=np.int64)
    indices = np.concatenate([graph.indices, *rows], dtype=np.int32)
    whole = Graph(np.append(graph.indptr, ends), indices, graph.columns)
    return capped_cut(whole, supply, np.array(demand), np.array(frequency_cap), users, Run(1))
