import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices

# Changes `left` and `credit`, and returns how many of `chosen` it has filled.
def dispatch(
    sets: Graph,
    shares: Floats,
    spare: Floats,
    sequence: Indices,
    set_of: Indices,
    time: NDArray[np.int64],
    left: Floats,
    credit: Floats,
    closing: NDArray[np.int64],
    seed: int,
    chosen: Indices,
    run: Run,
    /,
) -> int: ...
