"""The numbers of a network, checked, with integers kept as integers."""

from __future__ import annotations

from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import RangeError
from balloc._base.validate import amounts, numeric, require

# The product of two numbers below this, summed over all arcs, is still a finite float.
LARGEST = 1e150


def exact_numbers(
    name: str, values: object, length: int | None, infinite: bool = False
) -> NDArray[Any]:
    """Return a vector of int64 if all values are integers, and otherwise of float64."""
    array = numeric(name, values)
    if array.dtype.kind == "i" and array.shape == (length,):
        return np.array(array, dtype=np.int64, order="C")
    if array.dtype.kind == "i" and array.ndim == 0 and length is not None:
        return np.full(length, array, np.int64) if array else np.zeros(length, np.int64)
    real = amounts(name, array, length, broadcast=True, signed=True, infinite=infinite)
    require(name, real, (abs(real) < LARGEST) | (real == np.inf), "must be smaller than 1e150")
    if array.dtype.kind in "biu":
        exact = np.broadcast_to(array, real.shape)
    elif (objects := _python_numbers(values)) is not None and _all_integers(objects):
        exact = np.broadcast_to(objects, real.shape)
    else:
        return real
    if exact.dtype.kind in "uO" and (beyond := (exact >= 2**63) | (real < -(2.0**63))).any():
        at = int(np.argmax(beyond))
        raise RangeError(
            f"{name}[{at}] is {exact[at]}, which needs more than 64 bits; pass floats instead"
        )
    return np.array(exact, dtype=np.int64, order="C")


def lossless_array(values: list[Any]) -> NDArray[Any]:
    """Python's real numbers as int64 or float64, or as objects if floats would round an integer.

    Raises OverflowError, with its position, for an integer that needs more than 64 bits.
    """
    if all(issubclass(kind, Integral) for kind in set(map(type, values))):
        with suppress(OverflowError):
            whole = np.array(values, np.int64)
            if whole.min(initial=0) > -(2**63):  # which could not be negated
                return whole
    else:
        with suppress(OverflowError):
            real = np.array(values, np.float64)
            if not (np.isfinite(real) & (abs(real) >= 2.0**53)).any():
                return real
    for at, value in enumerate(values):
        if isinstance(value, Integral) and abs(int(value)) >= 2**63:
            raise OverflowError(at)
    return np.array(values, object)


def finite_capacities(given: object, capacity: NDArray[Any], lower: NDArray[Any]) -> NDArray[Any]:
    """The capacities with the lower bound in place of infinity, and as integers if they are whole.

    One infinity makes floats of all in `capacity`, so their last digits come from `given`.
    """
    if capacity.dtype.kind != "f":
        return capacity
    unlimited = capacity == np.inf
    real = np.where(unlimited, lower, capacity)
    if not ((real == np.floor(real)).all() and (abs(real) <= 2.0**63).all()):
        return real
    if (abs(real) < 2.0**53).all():
        return real.astype(np.int64)
    objects = _python_numbers(given)
    exact = np.where(unlimited, lower, capacity.astype(object) if objects is None else objects)
    return exact.astype(np.int64) if (exact < 2**63).all() else real


def exact_dot(a: NDArray[Any], b: NDArray[Any]) -> int:
    """The inner product of two vectors of integers, however large."""
    used = np.flatnonzero(a != 0)
    a, b = a[used], b[used]
    if object not in (a.dtype, b.dtype) and (abs(a * 1.0) * abs(b * 1.0)).sum() < 2.0**62:
        return int(a @ b)
    return int(sum(x * y for x, y in zip(a.tolist(), b.tolist(), strict=True)))


def _python_numbers(values: object) -> NDArray[np.object_] | None:
    """The values as they are, if they are Python objects that no dtype has rounded yet."""
    if isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object):
        return np.asarray(values, dtype=object)
    return None


def _all_integers(objects: NDArray[np.object_]) -> bool:
    return all(issubclass(kind, int | np.integer) for kind in set(map(type, objects.flat)))
