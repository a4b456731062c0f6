from typing import Any, TypeAlias

from numpy.typing import NDArray

from balloc._base.run import Run
from balloc._base.validate import Floats, Indices, Offsets
from balloc._general.flow.scaling import Scaled

# The outcome, the method used, flow, potential, an unbounded arc or -1, the cut, deficit, steps.
_Solution: TypeAlias = tuple[int, int, NDArray[Any], NDArray[Any], int, Indices, float, int]

# Returns the outcome, the value, the flow and the cut.
def maximum(
    problem: Scaled, source: int, sink: int, run: Run, /
) -> tuple[int, float, NDArray[Any], Indices]: ...
def linear(problem: Scaled, method: int, run: Run, /) -> _Solution: ...
def convex(
    problem: Scaled,
    quadratic: Floats,
    at: Floats,
    rise: Floats,
    start: Offsets,
    accuracy: float,
    run: Run,
    /,
) -> _Solution: ...
