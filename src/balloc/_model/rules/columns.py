"""A table's columns as the core reads them: in place, wherever their buffers allow it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.labelled import is_pandas
from balloc._io.values import Column, column_of
from balloc._io.values.columns import from_polars
from balloc._io.values.times import NANOSECONDS, SECOND, Moment
from balloc._io.values.zones import with_named_zone
from balloc._serve.matching import Column as Cells

_NO_TICKS = np.zeros(0, np.int64)
_DAYS = 0  # in place of the ticks per second, for a column of dates


def core_column(name: str, cells: Any) -> Cells:
    """From anything that `column_of` takes."""
    if is_pandas(cells):
        cells = _from_pandas(with_named_zone(cells))
    cells = from_polars(cells)
    if type(cells) in (list, tuple):
        return Cells.objects(tuple(cells))
    if type(cells) is np.ndarray and cells.ndim == 1 and (found := _of_numpy(cells)) is not None:
        return found
    if hasattr(cells, "dictionary_encode") and (found := _of_arrow(name, cells)) is not None:
        return found
    return _of_distinct(column_of(name, cells))


def _from_pandas(series: Any) -> Any:
    """The array behind a column, if that holds its cells as they are."""
    kind = series.dtype
    if isinstance(kind, np.dtype):
        return series.to_numpy() if kind.kind in "iufOM" else series
    if hasattr(kind, "tz") or hasattr(kind, "storage"):  # in a zone, or kept by Arrow or as text
        import pyarrow as pa

        if getattr(kind, "storage", None) == "python":
            return series.to_numpy(dtype=object)
        return pa.array(series)
    return series


def _of_distinct(column: Column) -> Cells:
    cells = column.cells
    distinct = _of_moments(cells) if Moment in set(map(type, cells)) else None
    return (distinct or Cells.objects(tuple(cells))).take(_held(column.codes, np.int32))


def _of_moments(cells: Any) -> Cells | None:
    """Timestamps that came from Arrow, all with a zone or all without. There may be millions."""
    known = [cell for cell in cells if cell is not None]
    if not all(
        type(cell) is Moment and not cell.span and abs(cell.local) < 2**62 for cell in known
    ):
        return None
    zones = {cell.offset is not None for cell in known}
    if len(zones) > 1:
        return None
    nothing = np.iinfo(np.int64).min
    local = np.array([cell.local if cell else nothing for cell in cells], np.int64)
    instants = [cell.instant if cell else nothing for cell in cells] if True in zones else []
    return Cells.times(local, np.array(instants, np.int64), SECOND)


def _of_numpy(array: NDArray[Any]) -> Cells | None:
    kind = array.dtype
    if kind.kind == "i" or (kind.kind == "u" and array.max(initial=0) < 2**63):
        return Cells.integers(_held(array, np.int64))
    if kind in (np.float64, np.float32):
        return (Cells.doubles if kind == np.float64 else Cells.floats)(_held(array, kind))
    if kind.kind in "OU":
        return Cells.objects(tuple(array.tolist()))
    if kind.kind == "M" and kind.isnative:
        unit, multiple = np.datetime_data(kind)
        if multiple == 1 and (unit == "D" or unit in NANOSECONDS):
            per_second = _DAYS if unit == "D" else SECOND // NANOSECONDS[unit]
            return Cells.times(_held(array.view(np.int64), np.int64), _NO_TICKS, per_second)
    return None


def _of_arrow(name: str, cells: Any) -> Cells | None:
    import pyarrow as pa

    from balloc._io.values.arrow import local_clock, plain_array

    if isinstance(cells, pa.ChunkedArray) and cells.num_chunks == 1:
        cells = cells.chunk(0)
    if pa.types.is_dictionary(cells.type) and isinstance(cells, pa.Array):
        codes = cells.indices.cast(pa.int32()).fill_null(-1).to_numpy()
        return core_column(name, cells.dictionary).take(_held(codes, np.int32))
    array = plain_array(cells)
    kind, found = array.type, None
    if not len(array):
        return Cells.objects(())
    if pa.types.is_large_string(kind):
        text = np.frombuffer(array.buffers()[2] or b"", np.uint8)
        found = Cells.texts(_buffer(array, np.int64, 1), text)
    elif pa.types.is_list(kind) or pa.types.is_large_list(kind):
        offsets = _buffer(array, np.int32 if pa.types.is_list(kind) else np.int64, 1)
        members = core_column(name, array.values[offsets[0] : offsets[-1]])
        found = members.in_lists((offsets - offsets[0]).astype(np.int64))
    elif pa.types.is_timestamp(kind):
        instants = _NO_TICKS if kind.tz is None else _buffer(array, np.int64)
        local = _buffer(local_clock(array), np.int64)
        found = Cells.times(local, instants, SECOND // NANOSECONDS[kind.unit])
    elif pa.types.is_date32(kind):
        found = Cells.times(_held(_buffer(array, np.int32), np.int64), _NO_TICKS, _DAYS)
    elif pa.types.is_integer(kind) or kind in (pa.float64(), pa.float32()):
        found = _of_numpy(_buffer(array, kind.to_pandas_dtype()))
    if found is None or not array.null_count:
        return found
    return found.masked(array.is_valid().to_numpy(zero_copy_only=False).view(np.uint8))


def _buffer(array: Any, kind: Any, more: int = 0) -> NDArray[Any]:
    """The values or the offsets of an Arrow array, whatever lies under its nulls."""
    end = array.offset + len(array) + more
    return _held(np.frombuffer(array.buffers()[1], kind, end)[array.offset :], kind)


def _held(array: Any, kind: Any) -> NDArray[Any]:
    return np.asarray(np.require(array, kind, ["C", "A"]))
