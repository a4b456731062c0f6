"""A cell as it comes from Python, NumPy, pandas or a file: missing, a list, or one value."""

from __future__ import annotations

import decimal
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from balloc._base.errors import InputError
from balloc._io.values.times import Moment, typed_time

_LONGEST_INT = 10**4000  # Python refuses to print a much longer one
_LEAST_PRINTED, _MOST_PRINTED = 1e-4, 1e16  # Python prints floats between these with no exponent
_FLOAT_TYPES = float, np.floating
_LIST_TYPES = list, tuple, set, frozenset, np.ndarray
# Quoted members need no comma between them, since that is how NumPy prints an array.
_MEMBER = re.compile(r"""\s*(?:"((?:[^"]|"")*)"|'((?:[^']|'')*)'|([^,]*))\s*,?""")
_NEEDS_QUOTES = re.compile(r"""^['"]|,""")


@dataclass(frozen=True)
class Unreadable:
    """A cell, such as a sheet's #N/A, that is an error if anything uses it and harmless if not."""

    message: str


def is_list(cell: object) -> bool:
    """Whether a cell holds several values."""
    if isinstance(cell, _LIST_TYPES):
        return not isinstance(cell, Moment) and getattr(cell, "ndim", 1) > 0
    return hasattr(cell, "to_list")  # a Series, which is what Polars gives for a list


def text_of(cell: Any) -> str | None:
    """A cell's spelling, or None if it is missing. 25.0 is "25", and True is "true"."""
    if isinstance(cell, str):
        text = cell.strip()
        if not text.isascii():
            return unicodedata.normalize("NFC", text)
        return lower if (lower := text.lower()) in ("true", "false") else text or None
    if type(cell) is int:
        return str(cell) if abs(cell) < _LONGEST_INT else "inf" if cell > 0 else "-inf"
    if type(cell) is float and _LEAST_PRINTED <= abs(cell) < _MOST_PRINTED:
        return repr(cell).removesuffix(".0")
    if isinstance(cell, _FLOAT_TYPES):
        return None if cell != cell else np.format_float_positional(cell, trim="-")
    if cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return None
    if isinstance(cell, Unreadable):
        raise InputError(cell.message)
    if isinstance(cell, decimal.Decimal):
        return None if cell.is_nan() else _decimal_text(cell)
    if isinstance(cell, np.datetime64):
        return None if np.isnat(cell) else str(typed_time(cell))
    if isinstance(cell, bytes):
        return text_of(cell.decode(errors="backslashreplace"))
    if is_list(cell):
        return f"[{', '.join(map(_member_text, filter(None, map(text_of, cell))))}]"
    return text_of(str(cell))


def members_of(text: str) -> list[str] | None:
    """The members of a list that is spelled [a, b], or None for any other text."""
    if text[:1] != "[" or text[-1] != "]":
        return None
    return [
        double.replace('""', '"') or single.replace("''", "'") or bare
        for double, single, bare in _MEMBER.findall(text[1:-1])
    ]


def _member_text(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _decimal_text(cell: decimal.Decimal) -> str:
    text = str(cell)
    return text.rstrip("0").rstrip(".") if "." in text and "E" not in text else text
