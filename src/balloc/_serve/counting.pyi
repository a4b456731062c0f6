from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from balloc._base.run import Run
from balloc._base.validate import Floats, Indices, Offsets
from balloc._serve.matching import Batch, Reader

USER_PARTS: int
PHASES: int

class Counts:
    def __init__(self, contracts: int, sizes: Sequence[float], seed: int, skip: int, /) -> None: ...
    def hours(self) -> tuple[NDArray[np.int64], Floats, Floats]: ...
    def is_empty(self) -> bool: ...
    def requests(self) -> float: ...
    def drawn(self) -> int: ...
    def draws(self, first: int, /) -> Floats: ...

class Visitors:
    def __init__(self, most_bytes: int, /) -> None: ...
    def users(self) -> int: ...
    def turned_away(self) -> int: ...
    def records(self, part: int, /) -> NDArray[np.int64]: ...
    def merge(self, records: NDArray[np.int64], /) -> None: ...

class Visits:
    def __init__(self, reader: Reader, secret: Sequence[int], salt: int, /) -> None: ...
    def observe(
        self,
        counts: Counts,
        batch: Batch,
        amounts: Floats,
        winners: Indices,
        flights: NDArray[np.int64],
        roles: NDArray[np.uint8],
        run: Run,
        /,
    ) -> None: ...

class Server:
    latest: int
    def __init__(
        self,
        visits: Visits,
        visitors: Visitors,
        plan: object,
        arrays: object,
        money_scale: float,
        seed: int,
        /,
    ) -> None: ...
    def serve_one(
        self,
        call: int,
        counts: Counts,
        request: object,
        exclude: object,
        spot_price: float,
        users: float,
        /,
    ) -> int: ...
    def serve_table(
        self,
        call: int,
        counts: Counts,
        batch: Batch,
        starts: Offsets,
        excluded: Indices,
        rates: Floats,
        values: Floats,
        run: Run,
        /,
    ) -> Indices: ...
    def undo(self, call: int, counts: Counts, /) -> None: ...
    def settle(self) -> None: ...
    def left(self, day: int | None, /) -> Floats: ...
    def set_left(self, amounts: Floats, day: int | None, /) -> None: ...
    def days(self) -> list[int]: ...
    def progress(self) -> tuple[Floats, NDArray[np.uint32]]: ...
    def resume(self, accounts: Floats, phases: NDArray[np.uint32], /) -> None: ...
    def expire(self, visitors: Visitors, local_now: int, part: int, /) -> None: ...
