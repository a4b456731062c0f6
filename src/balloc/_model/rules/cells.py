"""Cells of the rarer types, in terms that csrc/bindings/serving/cells.cpp reads."""

from __future__ import annotations

import math
from typing import Any

from balloc._io.values import text_of, value_of
from balloc._io.values.cells import is_list
from balloc._io.values.numbers import Number
from balloc._io.values.times import DAY, SECOND, Moment, TimeOfDay

_MOST_EXACT_DIGITS = 400  # longer text is not read as a number
_FARTHEST_SECOND = 2**62


def plain_cell(cell: Any) -> Any:
    """None, a text, a list of cells, or a tuple of a kind, a spelling and what it means."""
    if isinstance(cell, bytes):
        return text_of(cell)
    if is_list(cell):
        return list(cell)
    if (value := value_of(cell)) is None:
        return None
    text, meaning = value
    if isinstance(meaning, Moment):
        offset = None if meaning.offset is None else meaning.offset // SECOND
        return "moment", text, *_seconds(meaning.local), offset, meaning.span // DAY
    if isinstance(meaning, TimeOfDay):
        return "time of day", text, *_seconds(meaning.since_midnight)
    if not isinstance(meaning, Number) or meaning.mark or meaning.currency or meaning.is_code:
        return "word", text
    if isinstance(meaning.size, float):
        return "number", text, meaning.size
    # The digits of a whole number keep all of it.
    if len(text) <= _MOST_EXACT_DIGITS and text[-1].isdigit():
        return "word", text
    return "number", text, math.inf if meaning.size > 0 else -math.inf


def _seconds(nanoseconds: int) -> tuple[int, int]:
    seconds, rest = divmod(nanoseconds, SECOND)
    return max(-_FARTHEST_SECOND, min(seconds, _FARTHEST_SECOND)), rest
