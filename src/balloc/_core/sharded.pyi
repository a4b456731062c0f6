from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._model.penalties.curves import Curve
from balloc._shards.store import ShardData

# Prices are negated, with a row of (high, low) per contract. A negative damping marks a column that
# is not free. An `amounts` that is not empty is written to.
class _System(Protocol):
    def evaluate(self, prices: Floats, /) -> Floats: ...
    def linearise(self, dampings: NDArray[np.float32], damping: float, /) -> Floats: ...
    def multiply(self, x: Floats, /) -> Floats: ...

class Shard:
    def __init__(
        self,
        data: ShardData,
        curve: Curve,
        ratio: Floats,
        unit: Floats,
        entropy: float,
        capacity_factor: float,
        frequency_cap: Floats,
        takes_values: bool,
        /,
    ) -> None: ...
    def evaluate(self, prices: Floats, run: Run, /) -> Floats: ...
    def linearise(self, dampings: NDArray[np.float32], damping: float, run: Run, /) -> Floats: ...
    def multiply(self, x: Floats, run: Run, /) -> Floats: ...
    def score(self, amounts: Floats, run: Run, /) -> tuple[float, float, float, float, float]: ...
    def cheapest(self) -> Floats: ...
    def l1_dual(self, price: Floats, /) -> float: ...

def proportional_round(
    data: ShardData, log_priority: Floats, entropy: float, amounts: Floats, run: Run, /
) -> tuple[Floats, Floats, Floats, float, float]: ...
def offered(data: ShardData, order: Indices, run: Run, /) -> Floats: ...
def capped_offers(data: ShardData, rank: Indices, frequency_cap: Floats, run: Run, /) -> Floats: ...
def newton(
    system: _System,
    target: Floats,
    floor: Floats,
    scale: Floats,
    start: Floats,
    tolerance: float,
    run: Run,
    /,
) -> Floats: ...
