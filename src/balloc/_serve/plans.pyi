from collections.abc import Callable

from balloc._base.run import Run
from balloc._base.validate import Floats, Indices, Offsets
from balloc._serve.matching import Batch, Reader

class Pricing:
    def __init__(
        self,
        plan: object,
        has_spot_price: bool,
        serving_scale: float,
        terms: str,
        house_weight: Floats,
        name: Callable[[int], str],
        /,
    ) -> None: ...
    def fields(self) -> list[str]: ...
    def shares(
        self,
        indptr: Offsets,
        contracts: Indices,
        value: Floats | None,
        spot_price: Floats | None,
        users_per_impression: Floats | None,
        run: Run,
        /,
    ) -> Floats: ...

class Server:
    def __init__(self, pricing: Pricing, reader: Reader, is_quick: bool, /) -> None: ...
    def serve_dict(
        self, given: object, seed: object, exclude: object, spot_price: object, /
    ) -> int | None: ...
    def serve_batch(
        self, batch: Batch, options: object, seed: int, fresh_pages: bool, run: Run, /
    ) -> Indices: ...
