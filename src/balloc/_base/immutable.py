"""The base of results and problems."""

from __future__ import annotations

from typing import Any

import numpy as np


class Immutable:
    """Makes the arrays of a frozen dataclass read-only, also after unpickling.

    Declare subclasses with ``@dataclass(frozen=True, eq=False, repr=False)`` and give them a short
    summary as ``__repr__``. The arrays must be their own, never a caller's.
    """

    def __post_init__(self) -> None:
        for value in vars(self).values():
            array = value.data if hasattr(value, "tocsr") else value
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        Immutable.__post_init__(self)


class Stats(dict[str, Any]):
    """A read-only dict of figures about a run, for people and logs."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a result's stats are read-only")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
