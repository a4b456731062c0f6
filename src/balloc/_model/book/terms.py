"""The terms of line items, by contract. docs/line-items.md says what each means."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import warn
from balloc._base.immutable import Immutable
from balloc._base.validate import Floats, Indices, Offsets
from balloc._model.book.pacing import PACING_WORDS, Pacing

DEFAULT_PRIORITY = 8  # that of a standard line item in Google Ad Manager
MOST_PRIORITY = 2**31 - 1
WINDOWS = ("hour", "day", "week", "flight")  # in the order of Window in csrc/serving/terms
PLANNED, SPONSOR, HOUSE, PAUSED = range(4)  # Role in csrc/serving/terms
_LIMITS = ("daily_cap", "user_cap")  # JSON has no infinity, so these hold null in its place
_VIEWABLE = ("viewable_impression", "viewability", "active_view")


@dataclass(frozen=True, eq=False, repr=False)
class Terms(Immutable):
    """An entry for each contract. A sponsorship and a house ad have a demand of 0."""

    priority: Indices
    share: Floats  # above 0 for a sponsorship
    house: NDArray[np.bool_]
    paused: NDArray[np.bool_]
    pacing: tuple[Pacing, ...]
    daily_cap: Floats  # infinity for none
    delivered: Floats  # before balloc took over
    user_cap: Floats  # a column for each of WINDOWS; infinity for none
    category: tuple[tuple[str, ...], ...]
    goal: tuple[str, ...]  # the event that the demand counts, or "" for impressions

    @classmethod
    def plain(cls, count: int) -> Terms:
        """The terms of contracts that have only a demand."""
        return cls(
            priority=np.full(count, DEFAULT_PRIORITY, np.int32),
            share=np.zeros(count),
            house=np.zeros(count, bool),
            paused=np.zeros(count, bool),
            pacing=(Pacing(),) * count,
            daily_cap=np.full(count, np.inf),
            delivered=np.zeros(count),
            user_cap=np.full((count, len(WINDOWS)), np.inf),
            category=((),) * count,
            goal=("",) * count,
        )

    def __len__(self) -> int:
        return len(self.priority)

    @property
    def roles(self) -> NDArray[np.uint8]:
        """How each contract gets its impressions."""
        cases = [self.paused, self.share > 0, self.house]
        return np.select(cases, [PAUSED, SPONSOR, HOUSE], PLANNED).astype(np.uint8)

    def having(self, column: str) -> NDArray[np.bool_]:
        """Whether each contract has other than the default in one field."""
        cells, default = getattr(self, column), getattr(Terms.plain(1), column)[0]
        if isinstance(cells, tuple):
            return np.array([cell != default for cell in cells], bool)
        differs = np.asarray(cells != default)
        return np.asarray(differs.any(axis=1)) if differs.ndim > 1 else differs

    @property
    def in_use(self) -> list[str]:
        """The fields in which any contract has other than the default."""
        return [field.name for field in fields(self) if self.having(field.name).any()]

    def take(self, contracts: Sequence[int] | Indices) -> Terms:
        def taken(cells: Any) -> Any:
            if isinstance(cells, tuple):
                return tuple(cells[c] for c in contracts)
            return cells[np.asarray(contracts, np.intp)]

        return Terms(**{field.name: taken(getattr(self, field.name)) for field in fields(self)})

    def category_keys(self) -> tuple[Offsets, NDArray[np.uint64]]:
        """Each contract's categories as `name_keys`, in compressed rows."""
        indptr = np.cumsum([0, *map(len, self.category)], dtype=np.int64)
        return indptr, name_keys([name for names in self.category for name in names])

    def as_json(self) -> dict[str, Any]:
        """The fields that are in use, each as a list with an entry for every contract."""
        stored: dict[str, Any] = {}
        for name in self.in_use:
            cells = getattr(self, name)
            if name == "pacing":
                stored[name] = [list(curve.parts) or curve.kind for curve in cells]
            elif name in _LIMITS:
                limits = cells.astype(object)
                limits[cells == np.inf] = None
                stored[name] = limits.tolist()
            else:
                stored[name] = list(cells) if isinstance(cells, tuple) else cells.tolist()
        return stored

    @classmethod
    def from_json(cls, stored: Any, count: int) -> Terms:
        """Raises ValueError for anything that `as_json` could not have written."""
        found = vars(cls.plain(count))
        if not isinstance(stored, dict) or not set(stored) <= set(found):
            raise ValueError
        for name, cells in stored.items():
            if not isinstance(cells, list) or len(cells) != count:
                raise ValueError
            if not all(map(_IS_STORED[name], cells)):
                raise ValueError
            found[name] = _restored(name, cells, found[name])
        return cls(**found)


def warn_of_ignored(terms: Terms, names: Sequence[str], caller: str) -> None:
    """Say which of these fields are in use, though `caller` cannot honour them."""
    columns = []
    for name in names:
        having = terms.having(name)
        if name == "pacing":  # to be quick is no promise that one plan could break
            having &= np.array([curve.kind != "asap" for curve in terms.pacing], bool)
        if (having & (~terms.paused | (name == "paused"))).any():
            columns.append("'demand' where it is unlimited" if name == "house" else repr(name))
    if columns:
        noun = "column" if len(columns) == 1 else "columns"
        warn(
            f"{caller} ignores the contracts' {noun} {', '.join(columns)}; a Pacer honours every"
            " term of a line item"
        )


def name_keys(names: Sequence[str]) -> NDArray[np.uint64]:
    """A 64-bit key for each id or category, which is the same in every process and release."""
    encoded = (name.encode(errors="surrogatepass") for name in names)
    digests = b"".join(hashlib.blake2b(name, digest_size=8).digest() for name in encoded)
    return np.frombuffer(digests, "<u8").astype(np.uint64)


def event_name(text: str) -> str:
    """One spelling for an event, in a goal and in a log: "Clicks" is "click".

    It is "" for impressions.
    """
    name = "_".join(text.casefold().replace("-", " ").split())
    name = name if name.endswith("ss") else name.removesuffix("s")
    return "" if name in ("impression", "imp") else "viewable" if name in _VIEWABLE else name


def _restored(name: str, cells: list[Any], default: Any) -> Any:
    if name == "pacing":
        return tuple(Pacing(c) if isinstance(c, str) else Pacing("parts", tuple(c)) for c in cells)
    if isinstance(default, tuple):
        return tuple(cell if isinstance(cell, str) else tuple(cell) for cell in cells)
    values = np.array(cells, default.dtype).reshape(default.shape)  # null becomes NaN
    return np.where(np.isnan(values), np.inf, values) if name in _LIMITS else values


def _is_amount(cell: Any) -> bool:
    return type(cell) is float and 0 <= cell < math.inf


def _is_limit(cell: Any) -> bool:
    return cell is None or _is_amount(cell)


def _is_list(cell: Any, is_member: Any) -> bool:
    return isinstance(cell, list | tuple) and all(map(is_member, cell))


_IS_STORED = {
    "priority": lambda cell: type(cell) is int and abs(cell) <= MOST_PRIORITY,
    "share": lambda cell: _is_amount(cell) and cell <= 1,
    "house": lambda cell: type(cell) is bool,
    "paused": lambda cell: type(cell) is bool,
    "pacing": lambda cell: (
        cell in PACING_WORDS or (_is_list(cell, _is_amount) and 0 < sum(cell) < math.inf)
    ),
    "daily_cap": _is_limit,
    "delivered": _is_amount,
    "user_cap": lambda cell: _is_list(cell, _is_limit) and len(cell) == len(WINDOWS),
    "category": lambda cell: _is_list(cell, lambda name: type(name) is str),
    "goal": lambda cell: type(cell) is str,
}
