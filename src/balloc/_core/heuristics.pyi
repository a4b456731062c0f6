from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices, Offsets
from balloc._core.spans import Layout

# Amounts per edge, rows of (rank, rate, spill), rows of (supply, full_at, last), amounts spilled.
_Turns: TypeAlias = tuple[Floats, Floats, Floats, Floats]

def greedy(
    edges: Graph | Layout,
    supply: Floats,
    demand: Floats,
    order: Indices,
    spills: NDArray[np.bool_],
    run: Run,
    /,
) -> _Turns: ...
def high_water_mark(
    edges: Graph | Layout, supply: Floats, demand: Floats, run: Run, /
) -> _Turns: ...
def amounts(
    contracts: Floats, nodes: Floats, contract: Indices, node: Indices, run: Run, /
) -> Floats: ...
def shares(contracts: Floats, indptr: Offsets, sets: Indices, run: Run, /) -> Floats: ...

# Counts down `quotas`, rows of (demand, counter), in place.
def serve_greedily(
    contracts: Floats,
    quotas: Floats,
    indptr: Offsets,
    sets: Indices,
    which: Indices,
    seed: int,
    run: Run,
    /,
) -> Indices: ...
