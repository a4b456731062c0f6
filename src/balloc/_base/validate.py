"""Checks that turn a caller's arguments into the arrays and numbers that the solvers take."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, suggestion

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int32]
Offsets: TypeAlias = NDArray[np.int64]

# Squares and quotients of amounts must stay well inside the range of a float.
SMALLEST_AMOUNT, LARGEST_AMOUNT = 1e-60, 1e60
TINY = 1e-300  # stands in for 0 as a divisor or under a logarithm
NEGLIGIBLE = 1e-6  # the share of a demand or a supply that a summary counts as nothing

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """Make an array of our own read-only, and return it."""
    array.flags.writeable = False
    return array


def numeric(name: str, values: object) -> NDArray[Any]:
    """Return `values` as an array of a boolean, integer or real dtype, perhaps without a copy."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.getmaskarray(values).any():
        require(name, values.data, ~np.ma.getmaskarray(values), "must not be masked")
    try:
        array = np.asarray(values)
        if array.dtype == object and not any(isinstance(v, str | bytes) for v in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}")
    return array


def require(name: str, values: NDArray[Any], valid: NDArray[np.bool_], rule: str) -> None:
    """Raise an error that names the first position at which `valid` is false."""
    if not valid.all():
        at = np.unravel_index(np.argmin(valid), valid.shape)
        place = f"[{', '.join(map(str, at))}]" if at else ""
        raise InputError(f"{name}{place} is {values[at]}, but {rule}")


def amounts(
    name: str,
    values: object,
    length: int | None = None,
    *,
    broadcast: bool = False,
    positive: bool = False,
    signed: bool = False,
    infinite: bool = False,
) -> Floats:
    """Return a read-only float64 copy of a vector that is finite and not negative.

    `broadcast` lets one number stand for all `length`, `positive` refuses zero, `signed` admits
    negative numbers and `infinite` admits plus infinity.
    """
    array = numeric(name, values)
    if broadcast and array.ndim == 0 and length is not None:
        array = np.broadcast_to(array, length)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, but has shape {array.shape}")
    if length is not None and len(array) != length:
        raise InputError(f"{name} must have length {length}, but has length {len(array)}")
    with np.errstate(over="ignore"):
        vector = np.array(array, dtype=np.float64, order="C")
    if infinite:
        require(name, vector, vector > -np.inf, "must be a number or plus infinity")
    else:
        require(name, vector, np.isfinite(vector), "must be finite")
    if positive:
        require(name, vector, vector > 0, "must be positive")
    elif not signed:
        require(name, vector, vector >= 0, "must not be negative")
    vector += 0.0  # turns -0.0 into 0.0
    return frozen(vector)


def require_in_range(name: str, values: Floats) -> None:
    """Refuse an amount other than 0 that the solvers' arithmetic cannot hold."""
    fits = (values == 0) | ((values >= SMALLEST_AMOUNT) & (values <= LARGEST_AMOUNT))
    require(name, values, fits, f"must lie between {SMALLEST_AMOUNT:g} and {LARGEST_AMOUNT:g}")


def require_not_huge(name: str, values: Floats) -> None:
    require(name, values, values <= LARGEST_AMOUNT, f"must be at most {LARGEST_AMOUNT:g}")


def positions(name: str, values: object, size: int) -> Indices:
    """Return a contiguous int32 copy of whole numbers from 0 to `size - 1`, in the same shape."""
    array = numeric(name, values)
    if array.dtype.kind == "b":
        raise InputError(f"{name} must hold positions, not booleans")
    if array.dtype.kind == "f":
        require(name, array, array == np.floor(array), "must be a whole number")
    if array.size and not (array.min() >= 0 and array.max() < size):
        require(name, array, (array >= 0) & (array < size), f"must be at least 0 and below {size}")
    return np.array(array, dtype=np.int32, order="C")


def offsets(name: str, values: object, size: int) -> Offsets:
    """Return an int64 copy of the starts of compressed rows that hold `size` entries in all."""
    array = numeric(name, values)
    if array.ndim != 1 or not len(array) or array.dtype.kind not in "iu":
        raise InputError(f"{name} must be a vector of whole numbers, one more than it has rows")
    starts = np.array(array, dtype=np.int64, order="C")
    if starts[0] != 0 or starts[-1] != size:
        raise InputError(
            f"{name} must run from 0 to {size}, but runs from {array[0]} to {array[-1]}"
        )
    require(name, starts, np.append(True, starts[1:] >= starts[:-1]), "must not fall")
    return starts


def seed_of(seed: object) -> int:
    """Return 64 bits from a whole number or a NumPy generator, or fresh ones for None."""
    if seed is None:
        return int.from_bytes(os.urandom(8), "little")
    if type(seed).__name__ == "Generator" and isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return whole("seed", seed) % 2**64


def number(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return a real option that lies above `low` (or at it, if `closed`) and below `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        real = float(value)
    except OverflowError:
        real = math.inf
    if not ((low <= real if closed else low < real) and real < high):
        above = f"{'at least' if closed else 'above'} {low:g}"
        below = "finite" if high == math.inf else f"below {high:g}"
        raise InputError(f"{name} is {value}, but must be {above} and {below}")
    return real


def whole(name: str, value: object, low: int = 0) -> int:
    """Return an integer option that is at least `low`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")
    return int(value)


def choice(name: str, value: object, known: Sequence[str]) -> str:
    """Return an option that is one of the `known` words."""
    if not isinstance(value, str) or value not in known:
        options = ", ".join(map(repr, known))
        raise InputError(
            f"{name} must be one of {options}, not {value!r}{suggestion(str(value), known)}"
        )
    return value
