"""Hashes of cells that do not depend on a log's format; see csrc/core/fingerprints.hpp."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._base.validate import Indices
from balloc._core import logs as core
from balloc._io.tables.columns import spelled, text_array
from balloc._io.values import column_of, times_of, value_of
from balloc._io.values.arrow import is_text, plain_array
from balloc._io.values.numbers import COMMA, Number
from balloc._io.values.timeline import iso_times
from balloc._io.values.times import Moment

Hashes: TypeAlias = NDArray[np.uint64]

_TOP_BIT = np.uint64(1 << 63)
_PROBED = 64  # first cells of a column, which show whether its text spells times or decimal commas


class CellHashes(NamedTuple):
    """An empty cell has the hash 0."""

    cell: Hashes
    member: Hashes  # the members of all lists, end to end; a cell that is no list is its own
    lengths: NDArray[np.int64] | None = None  # how many each cell has, if any is a list


def cell_hashes(cells: Any, *, loose: bool = False) -> CellHashes:
    """From an Arrow array. `loose` ignores what a trip through a data frame may change."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return cell_hashes(plain_array(cells.dictionary_decode()), loose=loose)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return _of_lists(cells, loose)
    if loose and (meant := _by_meaning(cells)) is not None:
        cells, kind = meant, meant.type
    if pa.types.is_integer(kind):
        hashes = core.hash_integers(_values(cells.cast(pa.int64(), safe=False).fill_null(0)))
    elif pa.types.is_floating(kind):
        hashes = core.hash_floats(_values(cells.cast(pa.float64())), loose)
    else:
        return _of_texts(cells if is_text(cells) else spelled(column_of("", cells)), loose)
    if cells.null_count:
        hashes[_values(cells.is_null())] = 0
    return CellHashes(hashes, hashes)


def hash_of(text: str) -> np.uint64:
    return np.uint64(_of_texts(text_array([text]), False).cell[0])


def mixed(values: NDArray[Any]) -> Hashes:
    """Each 64-bit number scrambled, so that sums of the results do not collide."""
    return core.hash_integers(np.ascontiguousarray(values).view(np.int64))


def numbered(hashes: Hashes) -> tuple[Indices, Indices]:
    """Each hash's number among the distinct ones, and the place where each number first occurs."""
    return core.number_distinct(hashes | _TOP_BIT)


def _of_texts(texts: Any, loose: bool) -> CellHashes:
    texts = texts.cast(pa.large_string())
    if not len(texts):
        return CellHashes(np.zeros(0, np.uint64), np.zeros(0, np.uint64))
    texts = texts.fill_null("") if texts.null_count else texts
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
    cell, ends, member = core.hash_texts(starts, np.frombuffer(data or b"", np.uint8), loose)
    return CellHashes(cell, member, np.diff(ends)) if len(ends) else CellHashes(cell, cell)


def _of_lists(lists: Any, loose: bool) -> CellHashes:
    member = cell_hashes(plain_array(lists.flatten()), loose=loose).cell
    lengths = _values(pc.list_value_length(lists).fill_null(0)).astype(np.int64)
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(member)])[np.cumsum(lengths)]
    cell = np.diff(sums, prepend=np.uint64(0)) + np.uint64(core.LIST_HASH)
    if lists.null_count:
        cell[_values(lists.is_null())] = 0
    return CellHashes(cell, member, lengths)


def _by_meaning(cells: Any) -> Any:
    """Times as integers, and decimal commas as points. None for any other column."""
    probed = column_of("", cells[:_PROBED]).cells if is_text(cells) else []
    meanings = [value.meaning for cell in probed if (value := value_of(cell))]
    if any(isinstance(meaning, Number) and meaning.mark == COMMA for meaning in meanings):
        return pc.replace_substring_regex(cells, r"^(-?\d+),(\d+)$", r"\1.\2")
    is_typed = pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type)
    if not (is_typed or (meanings and isinstance(meanings[0], Moment))):
        return None
    try:
        times = (None if is_typed else iso_times(cells)) or times_of("", cells)
    except InputError:
        return None
    return pa.array(times.instant.view(np.int64), mask=np.isnat(times.instant))


def _values(array: Any) -> Any:
    return array.to_numpy(zero_copy_only=False)
