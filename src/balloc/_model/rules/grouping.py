"""A shortcut for columns with many distinct cells, such as timestamps, scores or user ids.

Numbers or times that lie between the same two operands meet the same conditions, and so do words
that no rule names. These functions find such groups without reading each cell in full, so that one
cell can stand for its group. Each returns None for a column that it cannot vouch for. The
functions named for gaps do the same for a single cell.

Cells and operands are compared as floats. Rounding keeps their order but may make them equal, so a
cell that is level with an operand gets a group of its own.
"""

from __future__ import annotations

import datetime
import math
import re
from bisect import bisect_left
from collections.abc import Container, Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._io.values import text_of
from balloc._io.values.times import SECOND, Moment, iso_datetime

Groups: TypeAlias = NDArray[np.int64]  # equal for cells of one group

_IS_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{1,30}|)(?:|[eE][-+]?[0-9]{1,3})").fullmatch
_NUMBER_TYPES = frozenset({int, float, np.int64, np.float64})
_EPOCH = datetime.datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=datetime.timezone.utc)


def word_groups(cells: Sequence[Any], named: Container[Any], limits: Sequence[str]) -> Groups:
    """For conditions on spellings alone. Lists and missing cells are left apart."""
    gaps = (word_gap(named, limits, cell) for cell in cells)
    return np.array([~k if gap is None else gap for k, gap in enumerate(gaps)], np.int64)


def number_groups(cells: Sequence[Any], marks: list[float]) -> Groups | None:
    """For typed numbers, or for text with nothing but digits, a decimal point and an exponent."""
    plain = _have_types(cells, str) and all(map(_IS_PLAIN_NUMBER, filter(None, cells)))
    if not (plain or _have_types(cells, int, float)):
        return None
    try:
        sizes = np.array([float(cell) if cell or cell == 0 else np.nan for cell in cells])
        return _between(sizes, marks)
    except OverflowError:
        return None


def time_groups(cells: Sequence[Any], marks: list[float]) -> Groups | None:
    """For timestamps, typed or in ISO text. `marks` are in seconds."""
    if _have_types(cells, Moment):
        local = [cell.local / SECOND if cell else np.nan for cell in cells]
        instant = [cell.instant / SECOND if cell else np.nan for cell in cells]
    else:
        if _have_types(cells, str):
            cells = [cell and iso_datetime(cell) for cell in cells]  # any other stays apart
        elif not _have_types(cells, datetime.datetime):
            return None
        zoned = any(cell.tzinfo for cell in cells if cell)
        local = instant = [_local_seconds(cell) if cell else np.nan for cell in cells]
        if zoned:
            instant = [_utc_seconds(cell) if cell else np.nan for cell in cells]
    by_clock = _between(np.array(local), marks)
    if instant is local:
        return by_clock
    by_instant = _between(np.array(instant), marks)
    return by_clock * (int(by_instant.max()) + 1) + by_instant


def as_marks(places: Iterable[float]) -> list[float]:
    """The operands' places as floats in order, between infinities, for the functions of gaps."""
    return [-math.inf, *sorted(map(_as_float, places)), math.inf]


def word_gap(named: Container[Any], limits: Sequence[str], cell: Any) -> Hashable | None:
    """How many limits a spelling comes after, unless it is named, missing or a list."""
    text = text_of(cell)
    if text is None or text in named or text[0] == "[":
        return None
    gap = bisect_left(limits, text)
    return None if gap < len(limits) and limits[gap] == text else gap


def number_gap(marks: list[float], cell: Any) -> Hashable | None:
    """How many marks a plain number is above, unless it is level with one."""
    if type(cell) not in _NUMBER_TYPES and not (type(cell) is str and _IS_PLAIN_NUMBER(cell)):
        return None
    size = _as_float(cell)
    gap = bisect_left(marks, size)
    return gap if size < marks[gap] else None


def time_gap(marks: list[float], cell: Any) -> Hashable | None:
    """The same for a timestamp, by its own clock and in UTC. `marks` are in seconds."""
    time = iso_datetime(cell) if type(cell) is str else cell
    if type(time) is not datetime.datetime:
        return None
    if time.tzinfo is None:
        local = (time - _EPOCH).total_seconds()
        gap = bisect_left(marks, local)
        return gap if local < marks[gap] else None
    gaps = number_gap(marks, _local_seconds(time)), number_gap(marks, _utc_seconds(time))
    return None if None in gaps else gaps


def _as_float(size: Any) -> float:
    try:
        return float(size)
    except OverflowError:
        return math.inf if size > 0 else -math.inf


def _between(places: Floats, operands: list[float]) -> Groups:
    marks = np.unique(operands)
    below, above = np.searchsorted(marks, places), np.searchsorted(marks, places, "right")
    apart = (below != above) | np.isnan(places)
    return np.where(apart, len(marks) + 1 + np.arange(len(places)), below)


def _have_types(cells: Sequence[Any], *types: type) -> bool:
    return set(map(type, cells)) <= {*types, type(None)}


def _local_seconds(time: datetime.datetime) -> float:
    return (_own_clock(time) if time.tzinfo else time - _EPOCH).total_seconds()


def _utc_seconds(time: datetime.datetime) -> float:
    return (time - (_EPOCH if time.utcoffset() is None else _UTC_EPOCH)).total_seconds()


def _own_clock(time: datetime.datetime) -> datetime.timedelta:
    offset = time.utcoffset()
    return time - _EPOCH if offset is None else time - _UTC_EPOCH + offset
