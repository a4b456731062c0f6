"""Ids that stay in Arrow until somebody wants them as Python's strings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any


class ArrowIds(Sequence[str]):
    """Distinct ids. Millions of strings would take seconds to make, and ten times the memory."""

    def __init__(self, array: Any) -> None:
        self.array = array

    @cached_property
    def texts(self) -> tuple[str, ...]:
        return tuple(self.array.to_pylist())

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, at: Any) -> Any:
        return self.texts[at] if isinstance(at, slice) else self.array[int(at)].as_py()

    def __iter__(self) -> Iterator[str]:
        return iter(self.texts)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ArrowIds):
            return self is other or bool(self.array.equals(other.array))
        return isinstance(other, tuple) and len(other) == len(self) and self.texts == other

    def __hash__(self) -> int:
        return hash(self.texts)

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrowIds, (self.array,)


def as_arrow(ids: Sequence[str]) -> Any:
    from balloc._io.tables.columns import text_array

    return ids.array if isinstance(ids, ArrowIds) else text_array(list(ids))
