"""The nodes' periods and the contracts' flights, from their columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from balloc._base.errors import InputError, warn
from balloc._io.tables import Table
from balloc._io.values import Times
from balloc._io.values.clock import FOREVER, MISSING, TICKS_PER_DAY, Clock, Ticks, one_time
from balloc._io.values.times import Moment, UndecidedDate
from balloc._model.rules import Flights


class Periods(NamedTuple):
    """The instant at which each node's period starts, and the clock of the supply table."""

    start: Ticks
    clock: Clock

    @classmethod
    def of(cls, table: Table, clock: Clock | None = None) -> Periods:
        """Read the column ``time``, on its own clock unless one is given."""
        times = table.times("time")
        clock = clock or Clock.of(times)
        start = clock.read(times)
        if (empty := start == MISSING).any():
            raise InputError(f"{table.place(int(np.argmax(empty)))}: time is empty")
        return cls(start, clock)


class Timing(NamedTuple):
    """What ties a problem's edges to time: a contract may use the periods that start in flight."""

    periods: Periods
    flights: Flights

    @classmethod
    def of(cls, supply: Table, contracts: Table) -> Timing | None:
        """None if no contract has a flight, or if there are no periods to apply them to."""
        if "time" in supply:
            contracts.expect("start", "end")
        if not any(_is_filled(contracts, name) for name in ("start", "end")):
            return None
        if not has_periods(supply):
            warn(
                f"{contracts.name}: the flights in 'start' and 'end' are ignored, since"
                f" {supply.name} has no column 'time' of dates to apply them to"
            )
            return None
        periods = Periods.of(supply)
        return cls(periods, flights_of(contracts, periods.clock))

    def accept(self, contracts: Any, nodes: Any) -> Any:
        """For each pair, whether the node's period starts within the contract's flight."""
        return self.flights.accept(contracts, self.periods.start[nodes])

    def by_node(self, sets: Any, nodes: slice = slice(None)) -> Any:
        """The edges of these nodes, as nodes x contracts, from `RuleIndex.sets` of them."""
        indptr, contracts, kind = self.flights.restrict(sets, self.periods.start[nodes])
        shape = len(indptr) - 1, len(self.flights.start)
        return csr_array((np.ones(len(contracts), bool), contracts, indptr), shape=shape)[kind]


def has_periods(supply: Table) -> bool:
    """Whether there is a column ``time`` with a date in it. It may as well hold "morning"."""
    if "time" not in supply:
        return False
    values = supply.attribute("time").values()
    return any(value and isinstance(value.meaning, Moment | UndecidedDate) for value in values)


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


def _is_filled(table: Table, name: str) -> bool:
    return name in table and any(table.attribute(name).values())
