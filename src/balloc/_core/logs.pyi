import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats, Indices

LIST_HASH: int

def hash_integers(values: NDArray[np.int64], /) -> NDArray[np.uint64]: ...
def hash_floats(values: Floats, loose: bool, /) -> NDArray[np.uint64]: ...

# Returns the cells' hashes, and their members' in compressed rows, which are empty without lists.
def hash_texts(
    starts: NDArray[np.int64], data: NDArray[np.uint8], loose: bool, /
) -> tuple[NDArray[np.uint64], NDArray[np.int64], NDArray[np.uint64]]: ...

# Returns a flat table of values x days, and the known values with the new ones after them.
def count_values(
    member: NDArray[np.uint64],
    lengths: NDArray[np.int64],
    day: NDArray[np.int64],
    count: Floats,
    days: int,
    known: NDArray[np.uint64],
    most: int,
    /,
) -> tuple[Floats, NDArray[np.uint64]]: ...

# Returns each hash's number in the order of first occurrence, or -1 for 0, and those first places.
def number_distinct(hashes: NDArray[np.uint64], /) -> tuple[Indices, Indices]: ...
