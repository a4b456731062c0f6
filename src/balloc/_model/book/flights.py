"""The contracts' flights, from the columns ``start`` and ``end``."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from balloc._base.errors import InputError
from balloc._io.tables import Table
from balloc._io.values import Times
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, Clock, Ticks, one_time
from balloc._model.rules import Flights


def has_flights(contracts: Table) -> bool:
    """Whether any contract has a start or an end."""
    return any(
        name in contracts and any(contracts.attribute(name).values()) for name in ("start", "end")
    )


def flights_of(contracts: Table, clock: Clock) -> Flights:
    """Read the columns ``start`` and ``end``, either of which may be absent."""
    start, end = (contracts.times(name) if name in contracts else None for name in ("start", "end"))
    return _flights(len(contracts), start, end, clock, lambda row: f"{contracts.place(row)}: ")


def one_flight(start: object, end: object, clock: Clock) -> Flights:
    """A flight from two arguments, of which None is open."""
    first = None if start is None else one_time("start", start)
    last = None if end is None else one_time("end", end)
    return _flights(1, first, last, clock, lambda _: "")


def _flights(
    count: int, start: Times | None, end: Times | None, clock: Clock, place: Callable[[int], str]
) -> Flights:
    first, after = np.full(count, -FOREVER), np.full(count, FOREVER)
    if start is not None:
        first = np.where(np.isnat(start.instant), first, clock.read(start))
    if end is not None:
        after = np.where(np.isnat(end.instant), after, _first_moment_after(end, clock))
    flights = Flights(first, after, clock)
    if (backwards := first >= after).any():
        row = int(np.argmax(backwards))
        raise InputError(f"{place(row)}the flight must end after its start, {flights.text(row)}")
    return flights


def _first_moment_after(end: Times, clock: Clock) -> Ticks:
    """A column of dates names each flight's last day, which may have 23 or 25 hours."""
    instants = np.where(np.isnat(end.instant), 0, clock.read(end))
    if not end.whole_days:
        return instants
    end_clock = clock if end.zone is None else Clock.of(end)
    return np.asarray(end_clock.instant(end_clock.local(instants) + end.days * TICKS_PER_DAY))
