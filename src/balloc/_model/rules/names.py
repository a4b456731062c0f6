"""Contracts as a caller names them: by id or by position."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np

from balloc._base.errors import MOST_SUGGESTED, InputError, suggestion
from balloc._base.graph import eligibility
from balloc._base.validate import Indices, Offsets, positions


class ContractNames:
    """Reads the argument `exclude`."""

    def __init__(self, contracts: int, ids: Sequence[str] | None) -> None:
        self._contracts, self._ids = contracts, ids

    @cached_property
    def contract_of(self) -> dict[str, int]:
        return {text: at for at, text in enumerate(self._ids or ())}

    def exclusions(self, exclude: Any, rows: int) -> tuple[Offsets | None, Indices]:
        """The contracts to leave out of each row, in compressed rows, or else of every row."""
        if exclude is None:
            return None, np.zeros(0, np.int32)
        if hasattr(exclude, "tocsr"):
            matrix = exclude.reshape(1, -1) if exclude.ndim == 1 else exclude
            graph = eligibility("exclude", matrix, (rows, self._contracts))
            return graph.indptr, graph.indices
        listed = list(exclude) if isinstance(exclude, Set) else exclude
        found = positions_of(
            "exclude", listed, "contract", self._contracts, lambda: self.contract_of
        )
        if found.ndim > 1:
            raise InputError(
                "exclude must list the ids or positions of contracts, or be a sparse matrix of"
                f" requests x contracts, but has shape {found.shape}"
            )
        return None, found.ravel()

    def excluded_positions(self, exclude: Any) -> Indices:
        """The contracts to leave out of one request."""
        return self.exclusions(exclude, 1)[1]


def positions_of(
    name: str, values: Any, noun: str, size: int, table: Callable[[], dict[str, int]]
) -> Indices:
    """Turn ids or positions into checked positions, in the same shape."""
    if isinstance(values, set | frozenset):
        raise InputError(f"{name} must be a sequence, since a set has no order")
    if isinstance(values, Iterator):
        values = list(values)
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        return positions(name, values, size)
    if array.dtype.kind in "UT":
        array = np.asarray(values, dtype=object)  # keeps 7 apart from "7"
    if array.dtype != object or not any(isinstance(value, str) for value in array.flat):
        return positions(name, values if array.size else np.empty(array.shape), size)
    known = table()
    if not known:
        raise InputError(f"{name} holds text, but this plan has no {noun} ids; pass positions")
    found = [known.get(value, -1) if isinstance(value, str) else -1 for value in array.flat]
    if -1 in found:
        at = np.unravel_index(found.index(-1), array.shape)
        place = f"{name}[{', '.join(map(str, at))}]" if at else name
        if not isinstance(array[at], str):
            raise InputError(f"{place} is {array[at]!r}, but ids and positions must not be mixed")
        hint = suggestion(array[at], list(known)) if size <= MOST_SUGGESTED else ""
        raise InputError(f"{place} is {str(array[at])!r}, but no {noun} has that id{hint}")
    return np.array(found, dtype=np.int32).reshape(array.shape)
