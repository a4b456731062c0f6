from typing import Any

from numpy.typing import ArrayLike

from balloc._base.validate import Floats, Indices, Offsets

class Kernel:
    def _bind(
        self,
        kind: int,
        contracts: Floats,
        nodes: Floats | None,
        curve: tuple[Floats, Floats] | None,
        tie: float,
    ) -> None: ...
    def _bind_tiers(self) -> None: ...
    def _bind_edge_terms(self, frequency_cap: Floats | None, users: Floats | None) -> None: ...
    def amount(
        self, contract: ArrayLike, node: ArrayLike, value: ArrayLike | None = None
    ) -> Any: ...
    def _gather_valued(self, contract: Indices, node: Indices, value: Floats | None) -> Floats: ...
    def _gather(self, contract: Indices, node: Indices) -> Floats: ...
    def _shares(
        self,
        indptr: Offsets,
        contracts: Indices,
        value: Floats | None = None,
        spot_price: Floats | None = None,
        users_per_impression: Floats | None = None,
    ) -> Floats: ...
    def capsule(self, version: int = 1) -> object: ...

def first_repeat(indptr: Offsets, contracts: Indices) -> int: ...
def draw(
    indptr: Offsets, contracts: Indices, shares: Floats, which: Indices | None, seed: int
) -> Indices: ...
def limit_vectors(most: int) -> None: ...
