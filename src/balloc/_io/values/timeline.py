"""A column of dates or timestamps as NumPy arrays."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._io.values.columns import column_of
from balloc._io.values.times import DAY, MICROSECOND, Moment, UndecidedDate
from balloc._io.values.value import PLAIN, Reading
from balloc._io.values.zones import with_named_zone

_UNIT = "datetime64[us]"
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:").match
_ISO_ZONE = re.compile(r"(?:Z| UTC|[-+]\d\d(?::?\d\d)?)$").search
_NOT_A_TIME = np.iinfo(np.int64).min


class Times(NamedTuple):
    """Arrays of ``datetime64[us]``, with NaT for an empty cell. A date is its midnight."""

    instant: NDArray[np.datetime64]  # in UTC; a time without a zone counts as UTC
    local: NDArray[np.datetime64]  # on each cell's own clock
    zoned: bool  # whether any cell has a zone
    zoneless: bool | NDArray[np.bool_] = True  # whether each has none; one answer may hold for all
    zone: str | None = None  # its name, if the column's type has one
    days: int | NDArray[np.int64] = 1  # that each covers as a date: more for a month, as in 2027-03


def times_of(
    name: str, cells: Any, place: Callable[[int], str] = "row {}".format, reading: Reading = PLAIN
) -> Times:
    """Read a column of any kind that `column_of` takes. Anything but a time is refused."""
    cells = with_named_zone(cells)
    if isinstance(getattr(cells, "dtype", None), np.dtype) and cells.dtype.kind == "M":
        times = np.asarray(cells).astype(_UNIT)
        return Times(times, times, False)
    if hasattr(getattr(cells, "dtype", None), "time_zone"):
        cells = cells.to_arrow()
    elif hasattr(getattr(cells, "dtype", None), "tz"):
        import pyarrow as pa

        cells = pa.array(cells)
    if hasattr(getattr(cells, "type", None), "tz"):
        return _from_timestamps(cells)
    column = column_of(name, cells)
    moments: list[Moment | None] = []
    for code, value in enumerate(column.values(reading)):
        if value is None or isinstance(value.meaning, Moment):
            moments.append(value and value.meaning)  # type: ignore[arg-type]
            continue
        fault = "which is no date; write it as 2027-03-02 or 2027-03-02 14:30"
        if isinstance(value.meaning, UndecidedDate):
            fault = ambiguous_date(value.meaning)
        raise InputError(f"{place(column.first_row(code))}: {name} is {value.text[:60]!r}, {fault}")
    instant = [_NOT_A_TIME if m is None else m.instant // MICROSECOND for m in moments]
    local = [_NOT_A_TIME if m is None else m.local // MICROSECOND for m in moments]
    zoneless = np.array([m is None or m.offset is None for m in moments], bool)
    return Times(
        np.array(instant, np.int64).view(_UNIT)[column.codes],
        np.array(local, np.int64).view(_UNIT)[column.codes],
        not zoneless.all(),
        zoneless[column.codes],
        days=np.array([max(m.span // DAY, 1) if m else 1 for m in moments], np.int64)[column.codes],
    )


def iso_times(texts: Any) -> Times | None:
    """An Arrow array of text, read at C speed if its cells are ISO timestamps of one kind."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def parsed(cells: Any, zone: str | None = None) -> NDArray[np.datetime64]:
        return np.asarray(cells.cast(pa.timestamp("us", zone)).to_numpy(zero_copy_only=False))

    if not len(texts) or texts.null_count or not _ISO_START(first := texts[0].as_py()):
        return None
    suffix = found[0] if (found := _ISO_ZONE(first)) else ""
    try:
        local = parsed(pc.utf8_slice_codeunits(texts, 0, -len(suffix)) if suffix else texts)
        if suffix == " UTC":  # as BigQuery writes it
            is_utc = pc.all(pc.ends_with(texts, suffix)).as_py()
            return Times(local, local, True, False) if is_utc else None
        instant = parsed(texts, "UTC") if suffix else local
    except pa.ArrowInvalid:
        return None
    if len(suffix) > 1:  # a cell with a shorter zone has lost part of its time
        signs = pc.utf8_slice_codeunits(texts, -len(suffix), 1 - len(suffix))
        if not set(pc.unique(signs).to_pylist()) <= {"+", "-"}:
            return None
    is_dated = pc.min(pc.binary_length(texts)).as_py() == len("2027-03-01")
    return None if is_dated else Times(instant, local, bool(suffix), not suffix)


def ambiguous_date(date: UndecidedDate) -> str:
    """The end of a message about a date that reads both ways."""
    return (
        f"which is ambiguous: it may mean {date.day_first} or {date.month_first}, and no other date"
        " shows whether the day or the month comes first; write it in one of those ISO forms"
    )


def _from_timestamps(cells: Any) -> Times:
    from balloc._io.values.arrow import local_clock, plain_array

    cells = plain_array(cells)
    instant, local = (
        array.to_numpy(zero_copy_only=False).astype(_UNIT) for array in (cells, local_clock(cells))
    )
    zone = cells.type.tz
    return Times(instant, local, zone is not None, zone is None, zone)
