"""A log's times: as text or timestamps, as numbers, or as a date beside a time of day."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.errors import InputError, warn
from balloc._io.logs.layout import Layout
from balloc._io.tables import Table
from balloc._io.values import Times, column_of, header_key, text_of, value_of
from balloc._io.values.clock import MISSING, TICKS_PER_HOUR, TICKS_PER_SECOND, Clock, Ticks
from balloc._io.values.numbers import Number
from balloc._io.values.times import MICROSECOND, TimeOfDay

_IS_NUMBER = re.compile(r"[0-9]+(\.[0-9]*)?").fullmatch
# A time since 1970 has one of these units. It lies between 1973 and 2286 in just one of them.
_EPOCH_SECONDS = 10**8, 10**10
_UNITS_PER_SECOND = 1, 10**3, 10**6, 10**9
# Digits that spell a date have these years, and may go on with an hour, a minute and a second.
_YEARS = 1970, 2200
_CLOCK_DIGITS = (24, 3600), (60, 60), (60, 1)  # each pair's limit, and its unit in seconds


def log_times(table: Table, layout: Layout) -> Times:
    """Each row's time, or NaT for an empty cell."""
    if layout.date is None or (since_midnight := _times_of_day(table, layout.time)) is None:
        return _times(table, layout.time)
    local = _times(table, layout.date).local + since_midnight.view("timedelta64[us]")
    return Times(local, local, False)


def is_plain(table: Table, layout: Layout) -> bool:
    """Whether the times are in a column ``time``, and are no numbers."""
    return header_key(layout.time) == "time" and not _IS_NUMBER(
        text_of(_first(table, "time")) or ""
    )


def instants(times: Times, clock: Clock, place: Callable[[int], str]) -> Ticks:
    """The instants of a column that has no empty cell."""
    found = clock.read(times)
    if (empty := found == MISSING).any():
        raise InputError(f"{place(int(np.argmax(empty)))}: time is empty")
    if times.zoned and not clock.zoned and (times.local != times.instant).any():
        warn(
            "these times have a time zone and those of the forecast have none, so its days are"
            " taken for those of UTC; name its zone with timezone= or --timezone"
        )
    return np.ascontiguousarray(found)


def timestamps(ticks: Ticks, clock: Clock) -> Any:
    """Instants as an Arrow array in the clock's zone, with a null for MISSING."""
    zone = clock.zone or ("UTC" if clock.zoned else None)
    seconds = pa.array(ticks // TICKS_PER_SECOND, mask=ticks == MISSING)
    return seconds.cast(pa.timestamp("s", zone))


def _times(table: Table, name: str) -> Times:
    if (numbers := _numbers(table, name)) is None:
        return table.times(name)
    if (spelled := _spelled_dates(numbers)) is not None:
        return Times(spelled, spelled, False)
    ticks = np.where(numbers == 0, 0, MISSING)  # a clock that was never set writes 0
    for units in _UNITS_PER_SECOND:
        seconds = numbers // units
        fits = (seconds >= _EPOCH_SECONDS[0]) & (seconds < _EPOCH_SECONDS[1])
        fraction = numbers[fits] % units * TICKS_PER_SECOND / units
        whole = seconds[fits].astype(np.int64) * TICKS_PER_SECOND
        ticks[fits] = whole + (fraction if units > TICKS_PER_SECOND else fraction.round()).astype(
            int
        )
        if not (wrong := ticks == MISSING).any():
            return Times(ticks.view("datetime64[us]"), ticks.view("datetime64[us]"), True, False)
    row = int(np.argmax(wrong))
    raise InputError(
        f"{table.place(row)}: {name} is {text_of(numbers[row].item())!r}, which is no date;"
        " write it as 2027-03-02, 2027-03-02 14:30, 20270302, or seconds since 1970"
    )


def _numbers(table: Table, name: str) -> Any:
    """The column as integers or floats, if every cell is a number."""
    cells = table.column(name)
    kind = getattr(cells, "type", pa.null())
    if pa.types.is_timestamp(kind) or not _IS_NUMBER(text_of(_first(table, name)) or ""):
        return None
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        cells = table.texts(name)
    for wanted in pa.int64(), pa.float64():
        try:
            numbers = cells.cast(wanted).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            continue
        if not (empty := ~np.isfinite(numbers)).any():
            return numbers
        raise InputError(f"{table.place(int(np.argmax(empty)))}: {name} is empty")
    if (row := pc.match_substring_regex(cells, "^[0-9.]+$").index(False).as_py()) > 0:
        raise InputError(
            f"{table.place(row)}: {name} is {cells[row].as_py()[:60]!r}, but the times above are"
            " numbers"
        )
    return None


def _spelled_dates(numbers: Any) -> Any:
    """Numbers such as 20270301 or 20270301143000 as times, if that is what they all are."""
    pairs = next(
        (k for k in range(4) if _YEARS[0] <= numbers[0] // 100 ** (k + 2) < _YEARS[1]), None
    )
    if pairs is None or numbers.dtype.kind != "i":
        return None
    seconds, is_valid = 0, True
    for limit, unit in reversed(_CLOCK_DIGITS[:pairs]):
        numbers, digits = np.divmod(numbers, 100)
        seconds, is_valid = seconds + digits * unit, is_valid & (digits < limit)
    year, month, day = numbers // 10_000, numbers // 100 % 100, numbers % 100
    is_valid = is_valid & (year >= _YEARS[0]) & (year < _YEARS[1]) & (month >= 1) & (month <= 12)
    months = np.where(is_valid, (year - 1970) * 12 + month - 1, 0).view("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).view("timedelta64[D]")
    if not (is_valid & (days.astype("datetime64[M]") == months)).all():
        return None
    return (days + np.asarray(seconds, "timedelta64[s]")).astype("datetime64[us]")


def _times_of_day(table: Table, name: str) -> Ticks | None:
    """The ticks since midnight, if the column starts with a time of day or an hour's number."""

    def ticks(cell: Any) -> int | None:
        meaning = value.meaning if (value := value_of(cell)) else None
        if isinstance(meaning, TimeOfDay):
            return meaning.since_midnight // MICROSECOND
        if header_key(name) == "hour" and isinstance(meaning, Number) and 0 <= meaning.size < 24:
            return round(meaning.size * TICKS_PER_HOUR)
        return None

    if ticks(_first(table, name)) is None:
        return None
    column = column_of(name, table.column(name))
    if None in (found := list(map(ticks, column.cells))):
        code = found.index(None)
        text = text_of(column.cells[code]) or ""
        raise InputError(
            f"{table.place(column.first_row(code))}: {name} is {text[:60]!r}, which is no time"
            " of day"
        )
    return np.asarray(np.array(found, np.int64)[column.codes])


def _first(table: Table, name: str) -> Any:
    return column_of(name, table.column(name)[:1]).cells[0]
