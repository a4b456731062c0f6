"""The contracts' flights, from the columns ``start`` and ``end``."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from balloc._base.errors import InputError, warn
from balloc._io.tables import Table
from balloc._io.values import Column, Times, column_of
from balloc._io.values.clock import (
    FOREVER,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
    TICKS_PER_SECOND,
    Clock,
    Ticks,
    one_time,
)
from balloc._io.values.times import Moment
from balloc._model.rules import Flights

# What ad servers and databases write for a flight without a start or an end.
_IS_OPEN = re.compile(
    r"unlimited|immediately|open(.ended)?|ongoing|never|no end( date)?"
    r"|none|null|n/a|\\N|-|-?infinity|∞",
    re.IGNORECASE,
).fullmatch
# A start before 1900 or an end from 2200 on is such a mark too, as 9999-12-31 is.
_EARLIEST, _LATEST = np.datetime64("1900-01-01", "s"), np.datetime64("2200-01-01", "s")
_MARGIN = np.timedelta64(2, "D")  # keeps a time beyond those in every zone
_ENDS_AT_24 = re.compile(r"[T ]24:00").search
# From 2038 on, libraries disagree about daylight saving time.
_UNSURE_FROM = np.datetime64("2038-01-01", "s")
_LAST_MINUTE = TICKS_PER_DAY - 60 * TICKS_PER_SECOND


class _Bound(NamedTuple):
    """The starts or the ends. An open one is NaT."""

    times: Times
    is_date: NDArray[np.bool_]  # written without a time of day
    is_typed: NDArray[np.bool_]  # and so it cannot show whether it was
    is_24: NDArray[np.bool_]  # written as 24:00


def has_flights(contracts: Table) -> bool:
    """Whether any contract has a start or an end."""
    return any(
        name in contracts and any(column_of(name, _bounded(name, contracts.column(name))).values())
        for name in ("start", "end")
    )


def flights_of(contracts: Table, clock: Clock) -> Flights:
    """Read the columns ``start`` and ``end``, either of which may be absent."""

    def bound(name: str) -> _Bound | None:
        if name not in contracts:
            return None
        table = contracts.with_column(name, _bounded(name, contracts.column(name)))
        return _bound(table.times(name), table.attribute(name))

    return _flights(
        len(contracts), bound("start"), bound("end"), clock, lambda row: f"{contracts.place(row)}: "
    )


def one_flight(start: object, end: object, clock: Clock) -> Flights:
    """A flight from two arguments, of which None is open."""

    def bound(name: str, given: object) -> _Bound | None:
        if given is None or (isinstance(given, str) and _IS_OPEN(given.strip())):
            return None
        return _bound(one_time(name, given), column_of(name, [given]))

    return _flights(1, bound("start", start), bound("end", end), clock, lambda _: "")


def _bounded(name: str, cells: Any) -> Any:
    """A column without the words for "open", and with no typed time that would overflow."""
    kind = getattr(cells, "type", pa.null())
    if not (pa.types.is_timestamp(kind) or pa.types.is_date32(kind)):
        column = column_of(name, cells)
        known = [None if isinstance(c, str) and _IS_OPEN(c.strip()) else c for c in column.cells]
        return (
            cells
            if all(a is b for a, b in zip(known, column.cells, strict=True))
            else Column(column.codes, known)
        )
    whole = pa.int32() if pa.types.is_date32(kind) else pa.int64()
    unit = "D" if pa.types.is_date32(kind) else kind.unit
    low, high = (
        limit.astype(f"datetime64[{unit}]").astype(np.int64)
        for limit in (_EARLIEST - _MARGIN, _LATEST + _MARGIN)
    )
    numbers = np.clip(cells.view(whole).fill_null(0).to_numpy(), low, high)
    return pa.array(numbers, whole, mask=cells.is_null().to_numpy(zero_copy_only=False)).view(kind)


def _bound(times: Times, column: Column) -> _Bound:
    kinds = [
        (
            bool(value and isinstance(value.meaning, Moment) and value.meaning.span),
            not isinstance(cell, str),
            isinstance(cell, str) and _ENDS_AT_24(cell) is not None,
        )
        for cell, value in zip(column.cells, column.values(), strict=True)
    ]
    return _Bound(times, *np.array(kinds, bool).reshape(-1, 3)[column.codes].T)


def _flights(
    count: int, start: _Bound | None, end: _Bound | None, clock: Clock, place: Callable[[int], str]
) -> Flights:
    first, after = np.full(count, -FOREVER), np.full(count, FOREVER)
    if start is not None:
        first = np.where(start.times.local >= _EARLIEST, clock.read(start.times), first)
    if end is not None:
        is_known = end.times.local < _LATEST
        after = np.where(is_known, _first_moments_after(end, is_known, clock, place), after)
    flights = Flights(first, after, clock)
    if (backwards := first >= after).any():
        row = int(np.argmax(backwards))
        raise InputError(f"{place(row)}the flight must end after its start, {flights.text(row)}")
    return flights


def _first_moments_after(
    end: _Bound, is_known: Any, clock: Clock, place: Callable[[int], str]
) -> Ticks:
    """A date is a flight's last day, which may have 23 or 25 hours. A time is when it is over.

    A midnight is a date too, unless the column has other times.
    """
    times = end.times
    instants = np.where(is_known, clock.read(times), 0)
    local = np.where(is_known, times.local.view(np.int64), 0)
    own_clock = clock if times.zone is None else Clock.of(times)
    time_of_day = local % TICKS_PER_DAY
    is_midnight = time_of_day == 0
    if times.zone is not None:
        # Where the clocks go forward at midnight, a day starts at one o'clock.
        is_midnight |= own_clock.local(instants - 1) < local - time_of_day
        is_midnight |= (times.local >= _UNSURE_FROM) & (time_of_day == TICKS_PER_HOUR)
    is_midnight &= ~end.is_24
    is_last_day = is_midnight if is_midnight.all() else end.is_date
    # A text may well mean its midnight, unless the others end their days as 23:59.
    is_doubtful = (
        is_midnight & is_known & ~is_last_day & (end.is_typed | (time_of_day >= _LAST_MINUTE).any())
    )
    if is_doubtful.any():
        row = int(np.argmax(is_doubtful))
        warn(
            f"{place(row)}the end {own_clock.text(int(instants[row]))} is a midnight beside other"
            " times, so the flight stops as that day begins; to include the day, give the end as"
            " a date or as 23:59:59"
        )
    # An offset alone names no zone, so such a day ends by the supply's clock.
    day = np.where(
        times.zoneless | (times.zone is not None), local - time_of_day, clock.local(instants)
    )
    return np.where(is_last_day, own_clock.instant(day + times.days * TICKS_PER_DAY), instants)
