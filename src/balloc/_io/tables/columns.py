"""A table's column is an Arrow array or, if it mixes types as a sheet's may, a `Column`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from balloc._io.values import Column, column_of, text_of
from balloc._io.values.arrow import is_text, plain_array
from balloc._io.values.columns import from_polars
from balloc._io.values.zones import with_named_zone

# Arrow holds a list of these exactly. Among dates, say, it would cut the time off a datetime.
_EXACT_IN_ARROW: tuple[set[type], ...] = ({str}, {int}, {float}, {bool}, set())


def stored(name: str, cells: Any) -> Any:
    """Any column in one of the two forms. It never shares memory that a caller may change."""
    cells = with_named_zone(from_polars(cells))
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return plain_array(cells)
    if _fits_arrow(cells):
        try:
            copied = cells.copy() if hasattr(cells, "dtype") else cells
            return plain_array(pa.array(copied, from_pandas=True))
        except (pa.ArrowException, OverflowError, UnicodeError):
            pass
    return column_of(name, cells)


def text_cells(cells: Any) -> Any:
    """The cells that are text, trimmed, as an Arrow array with a null for every other."""
    if isinstance(cells, Column):
        texts = [cell if isinstance(cell, str) else None for cell in cells.cells]
        cells = text_array(texts).take(cells.codes)
    elif pa.types.is_dictionary(cells.type):
        return text_cells(cells.dictionary).take(cells.indices)
    elif not is_text(cells):
        return pa.nulls(len(cells), pa.large_string())
    return pc.utf8_trim_whitespace(cells)


def text_array(texts: list[str | None]) -> Any:
    try:
        return pa.array(texts, pa.large_string())
    except UnicodeError:  # half of a surrogate pair
        whole = [text and text.encode(errors="backslashreplace").decode() for text in texts]
        return pa.array(whole, pa.large_string())


def spelled(column: Column) -> Any:
    """Any column as an Arrow array of text."""
    return text_array(list(map(text_of, column.cells))).take(column.codes)


def matching(texts: Any, pattern: str) -> NDArray[np.bool_]:
    if texts.null_count == len(texts):  # which saves compiling the pattern
        return np.zeros(len(texts), bool)
    found = pc.match_substring_regex(texts, pattern).fill_null(False)
    return np.asarray(found.to_numpy(zero_copy_only=False), dtype=bool)


def _fits_arrow(cells: Any) -> bool:
    dtype = getattr(cells, "dtype", np.dtype(object))
    if dtype != np.dtype(object):
        return getattr(dtype, "kind", "") in tuple("biufUM") or str(dtype) in ("str", "string")
    is_sequence = isinstance(cells, list | tuple) or hasattr(cells, "dtype")
    return is_sequence and set(map(type, cells)) - {type(None)} in _EXACT_IN_ARROW
