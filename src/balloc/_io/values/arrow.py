"""Arrow arrays as cells. Nothing here needs pandas, or an Arrow newer than the oldest supported."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.errors import InputError
from balloc._base.validate import Indices
from balloc._io.values.cells import text_of
from balloc._io.values.periods import PERIOD, period_texts
from balloc._io.values.times import MICROSECOND, NANOSECONDS, SECOND, Moment

_UUID_BYTES = 16
_ARROW_ZONES_UNTIL = 2**31 * SECOND  # in 2038; from then on Arrow knows no daylight saving time
_FARTHEST = 10**12  # seconds from 1970, which still fit in microseconds
_BRACKETS = {"right": "({}]", "left": "[{})", "both": "[{}]", "neither": "({})"}  # as in pandas


def is_text(cells: Any) -> bool:
    kind = getattr(cells, "type", None)
    return bool(kind == pa.string() or kind == pa.large_string())


def plain_array(cells: Any) -> Any:
    """One array, of a type that Arrow's kernels take. Only an ordered dictionary stays encoded."""
    kind = cells.type
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        wide = pa.large_string() if pa.types.is_string_view(kind) else pa.large_binary()
        try:
            cells = cells.cast(wide)
        except pa.ArrowNotImplementedError:  # before Arrow 18
            cells = pa.array(cells.to_pylist(), wide)
    elif pa.types.is_string(kind) or pa.types.is_null(kind):
        cells = cells.cast(pa.large_string())
    elif getattr(kind, "extension_name", None) == PERIOD:
        counts = plain_array(cells.cast(kind.storage_type))
        return period_texts(counts, kind.__arrow_ext_serialize__())
    elif pa.types.is_dictionary(kind):
        chunks = getattr(cells, "chunks", [cells]) or [pa.array([], kind)]
        known = [plain_array(chunk.dictionary) for chunk in chunks]
        if kind.ordered:
            return _joined_dictionaries(chunks, known)
        cells = pa.chunked_array(
            [values.take(c.indices) for values, c in zip(known, chunks, strict=True)]
        )
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def encoded(
    cells: Any, distinct: Callable[[list[Any]], tuple[Indices, list[Any]]]
) -> tuple[Indices, list[Any], tuple[str, ...]]:
    """Each row's code, the distinct cells, and the levels if the array is an ordered dictionary.

    `distinct` finds the first two for the types that Arrow cannot hash, such as lists.
    """
    levels: tuple[str, ...] = ()
    cells = plain_array(cells)
    if pa.types.is_dictionary(cells.type):
        levels = tuple(dict.fromkeys(filter(None, map(text_of, to_cells(cells.dictionary)))))
        cells = cells.dictionary.take(cells.indices)
    try:
        coded = cells.dictionary_encode(null_encoding="encode")
    except pa.ArrowNotImplementedError:
        return *(_distinct_lists(cells) or distinct(to_cells(cells))), levels
    return coded.indices.to_numpy(), to_cells(coded.dictionary), levels


def _distinct_lists(array: Any) -> tuple[Indices, list[Any]] | None:
    """Each row's code and the distinct lists, or None unless these are lists that Arrow can hash.

    A list is hashed as the bytes of its members' codes, so only the distinct ones reach Python.
    """
    if not (pa.types.is_list(array.type) or pa.types.is_large_list(array.type)) or not len(array):
        return None
    members = plain_array(array.flatten())
    if pa.types.is_dictionary(members.type):
        return None
    try:
        codes = members.dictionary_encode(null_encoding="encode").indices.to_numpy()
    except pa.ArrowNotImplementedError:
        return None
    ends = np.zeros(len(array) + 1, np.int64)
    np.cumsum(pc.list_value_length(array).fill_null(0).to_numpy(), out=ends[1:])
    ends *= codes.itemsize
    valid = np.packbits(array.is_valid().to_numpy(zero_copy_only=False), bitorder="little")
    buffers = [pa.py_buffer(part) for part in (valid, ends, codes)]
    packed = pa.Array.from_buffers(pa.large_binary(), len(array), buffers)
    coded = packed.dictionary_encode(null_encoding="encode")
    row_codes = coded.indices.to_numpy()
    some_row = np.empty(len(coded.dictionary), np.int64)
    some_row[row_codes] = np.arange(len(array))
    return row_codes, to_cells(array.take(some_row))


def to_cells(array: Any) -> list[Any]:
    """A cell for each element, with None for a null."""
    kind = array.type
    if pa.types.is_timestamp(kind):
        return _moments(array)
    if pa.types.is_float16(kind) or pa.types.is_float32(kind):
        return list(array.to_numpy(zero_copy_only=False))
    if pa.types.is_time64(kind) or pa.types.is_duration(kind):
        array = _in_microseconds(array)
    elif hasattr(kind, "closed"):  # an interval of pandas
        return interval_texts(array.storage, kind.closed)
    elif getattr(kind, "extension_name", None) == "arrow.uuid":
        return [raw and uuid.UUID(bytes=raw) for raw in array.storage.to_pylist()]
    elif kind == pa.binary(_UUID_BYTES):  # an old Arrow reads Parquet's UUIDs as bytes
        return [
            raw and (raw if raw.isascii() else uuid.UUID(bytes=raw)) for raw in array.to_pylist()
        ]
    elif pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return _lists(array)
    try:
        return list(array.to_pylist())
    except (ValueError, OverflowError) as error:
        raise InputError(f"a column of the type {kind} cannot be read: {error}") from None


def interval_texts(ends: Any, closed: str) -> list[Any]:
    """The intervals of pandas as it prints them, from structs of `left` and `right`."""
    brackets = _BRACKETS[closed]
    return [own and brackets.format(f"{own['left']}, {own['right']}") for own in ends.to_pylist()]


def local_clock(timestamps: Any) -> Any:
    """Timestamps as the clock of their own zone shows them."""
    if timestamps.type.tz is None:
        return timestamps
    latest = (pc.max(timestamps.cast(pa.int64())).as_py() or 0) * NANOSECONDS[timestamps.type.unit]
    if latest >= _ARROW_ZONES_UNTIL:
        return _by_table(timestamps)
    try:
        return pc.local_timestamp(timestamps)
    except pa.ArrowInvalid:  # an old Arrow knows no fixed offsets, and Windows may lack the zones
        coarse = timestamps.cast(pa.timestamp("us", timestamps.type.tz), safe=False)
    try:
        offsets = [time and time.utcoffset() for time in coarse.to_pylist()]
    except (ValueError, OverflowError, LookupError) as error:
        raise InputError(f"the time zone {timestamps.type.tz!r} cannot be used: {error}") from None
    unit = timestamps.type.unit
    return pc.add(timestamps.cast(pa.timestamp(unit)), pa.array(offsets, pa.duration(unit)))


def _by_table(timestamps: Any) -> Any:
    from balloc._io.values.clock import Clock

    kind, numbers = timestamps.type, timestamps.cast(pa.int64())
    step = NANOSECONDS[kind.unit]
    seconds = np.clip(numbers.fill_null(0).to_numpy() // (SECOND // step), -_FARTHEST, _FARTHEST)
    ticks = seconds * (SECOND // MICROSECOND)
    offsets = (Clock.named(kind.tz).local(ticks) - ticks) * MICROSECOND // step
    return pc.add(numbers, pa.array(offsets)).cast(pa.timestamp(kind.unit))


def _moments(array: Any) -> list[Moment | None]:
    step, zoned = NANOSECONDS[array.type.unit], array.type.tz is not None
    instants, clocks = (times.cast(pa.int64()).to_pylist() for times in (array, local_clock(array)))
    return [
        None if clock is None else Moment(clock * step, (clock - instant) * step if zoned else None)
        for instant, clock in zip(instants, clocks, strict=True)
    ]


def _in_microseconds(array: Any) -> Any:
    """Python's times hold no nanoseconds, and Arrow refuses to drop them unasked."""
    if NANOSECONDS[array.type.unit] >= MICROSECOND:
        return array
    coarse = pa.time64("us") if pa.types.is_time64(array.type) else pa.duration("us")
    return array.cast(coarse, safe=False)


def _lists(array: Any) -> list[list[Any] | None]:
    members = plain_array(array.flatten())
    if pa.types.is_dictionary(members.type):
        members = members.dictionary.take(members.indices)
    flat, lengths = to_cells(members), pc.list_value_length(array)
    ends = np.cumsum(lengths.fill_null(0).to_numpy()).tolist()
    return [
        None if length is None else flat[end - length : end]
        for length, end in zip(lengths.to_pylist(), ends, strict=True)
    ]


def _joined_dictionaries(chunks: list[Any], dictionaries: list[Any]) -> Any:
    """The dictionaries end to end. A category's first place among them gives its order."""
    starts = np.cumsum([0, *map(len, dictionaries)]).tolist()
    indices = [
        pc.add(chunk.indices.cast(pa.int64()), start)
        for chunk, start in zip(chunks, starts, strict=False)
    ]
    return pa.DictionaryArray.from_arrays(
        pa.concat_arrays(indices), pa.concat_arrays(dictionaries), ordered=True
    )
