"""The nodes' periods, and how they meet the contracts' flights."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from balloc._base.errors import InputError, warn
from balloc._base.graph import Graph
from balloc._base.validate import Indices
from balloc._io.tables import Table
from balloc._io.values.clock import MISSING, Clock, Ticks
from balloc._io.values.times import Moment, UndecidedDate
from balloc._model.book.flights import flights_of, has_flights
from balloc._model.kinds import kinds_of
from balloc._model.problem.spans import Spans
from balloc._model.rules import Flights


class Periods(NamedTuple):
    """The instants at which some periods start, and the clock of the supply table."""

    start: Ticks
    clock: Clock

    @classmethod
    def of(cls, table: Table, clock: Clock | None = None) -> Periods:
        """A period for each row, from the column ``time``, on its own clock unless one is given."""
        times = table.times("time")
        clock = clock or Clock.of(times)
        start = clock.read(times)
        if (empty := start == MISSING).any():
            raise InputError(f"{table.place(int(np.argmax(empty)))}: time is empty")
        return cls(start, clock)

    def distinct(self) -> tuple[Periods, Indices]:
        """The different periods, rising, and where each of these stands among them."""
        kinds = kinds_of([self.start - self.start.min(initial=0)], len(self.start))
        starts, place = np.unique(self.start[kinds.first], return_inverse=True)
        return Periods(starts, self.clock), place.astype(np.int32)[kinds.kind]


class Timing(NamedTuple):
    """What ties a problem's edges to time: a contract may use the periods that start in flight."""

    periods: Periods  # distinct and rising
    period: Indices  # by node
    flights: Flights

    @classmethod
    def of(cls, supply: Table, contracts: Table) -> Timing | None:
        """None if no contract has a flight, or if there are no periods to apply them to."""
        if "time" in supply:
            contracts.expect("start", "end")
        if not has_flights(contracts):
            return None
        if not has_periods(supply):
            warn(
                f"{contracts.name}: the flights in 'start' and 'end' are ignored, since"
                f" {supply.name} has no column 'time' of dates to apply them to"
            )
            return None
        periods, period = Periods.of(supply).distinct()
        return cls(periods, period, flights_of(contracts, periods.clock))

    def accept(self, contracts: Any, nodes: Any) -> Any:
        """For each pair, whether the node's period starts within the contract's flight."""
        return self.flights.accept(contracts, self.periods.start[self.period[nodes]])

    def spans(self, accepts: Graph, audience: Indices) -> Spans:
        ends = self.flights.start, self.flights.end
        first, end = (np.searchsorted(self.periods.start, at).astype(np.int32) for at in ends)
        return Spans(accepts, audience, self.period, len(self.periods.start), first, end)

    def by_node(self, sets: Any, nodes: slice = slice(None)) -> Any:
        """The edges of these nodes, as nodes x contracts, from `RuleIndex.sets` of them."""
        indptr, contracts, kind = self.flights.restrict(
            sets, self.periods.start[self.period[nodes]]
        )
        shape = len(indptr) - 1, len(self.flights.start)
        return csr_array((np.ones(len(contracts), bool), contracts, indptr), shape=shape)[kind]


def has_periods(supply: Table) -> bool:
    """Whether there is a column ``time`` with a date in it. It may as well hold "morning"."""
    if "time" not in supply:
        return False
    values = supply.attribute("time").values()
    return any(value and isinstance(value.meaning, Moment | UndecidedDate) for value in values)
