"""A forecast of supply, as audiences and periods.

Times here are local: on the forecast's own clock, on which every day has 24 hours. The hour that a
clock skips then has no traffic, and the one that it repeats has twice as much.
"""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from balloc._base.errors import InputError
from balloc._base.validate import Floats, Indices
from balloc._delivery.counting.rates import NodeRates
from balloc._delivery.counting.stored import StoredColumns
from balloc._delivery.counting.tally import HOURS
from balloc._io.tables import Table
from balloc._io.values import Column, header_key
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Clock, Ticks
from balloc._model.kinds import kinds_of
from balloc._model.problem.drawn import drawn_audiences
from balloc._model.problem.flights import Periods
from balloc._model.problem.tables import Nodes
from balloc._model.problem.yields import checked_vector

WEEK = 7  # days
MOST_IMPRESSIONS = 2.0**53  # beyond this a float no longer counts one by one

# A gap between two periods that is this much longer than its neighbours holds time with no supply.
# Months, and days of 23 to 25 hours, differ by less.
_LONGEST_STRETCH = 1.5
_OF_A_NODE = frozenset(map(header_key, ["id", "supply", "spot_price", "users"]))
_HOURS_OF_RATES = 2 * HOURS  # a plan is for one day, and may be served a little longer


@dataclass(frozen=True, eq=False)
class Forecast:
    """An audience is all the nodes that agree in their attributes.

    Beyond either end the forecast repeats its nearest week, or as many whole days as it has.
    """

    clock: Clock
    starts: Ticks  # of the periods, rising
    attributes: StoredColumns  # by audience
    drawn: NDArray[np.bool_]  # by audience: whether a sampled forecast drew it by chance
    supply: Any  # a sparse matrix of periods x audiences
    spot_revenue: Any = None  # the same with each supply times its spot price
    users: Any = None
    # Without caps, a column ``users`` is an attribute like any other, so a fault in it must wait.
    users_fault: str | None = None

    @classmethod
    def of(cls, table: Table, clock: Clock | None, tested: Collection[str]) -> Forecast:
        """`tested` has the header keys of the columns that the book's rules test."""
        if "time" not in table:
            raise InputError(
                f"{table.name}: a pacer needs the column 'time', the start of each node's period;"
                " balloc.forecast makes such a table from a log"
            )
        nodes = Nodes.of(table)
        if not len(table):
            raise InputError(f"{table.name}: it has no rows")
        require_countable(table, "supply", nodes.supply)
        periods, (users, fault) = Periods.of(table, clock), _users(table)
        columns = StoredColumns()
        for name in nodes.attributes:
            if is_attribute(name, [*tested, *["users"] * bool(fault)]):
                with suppress(InputError):  # no rule could test one of two columns with one name
                    columns[name] = nodes.attributes[name]
        numbers = nodes.supply, _spot_prices(table), users, drawn_audiences(nodes.ids) >= 0
        return replace(
            cls.of_nodes(periods.start, periods.clock, columns, *numbers), users_fault=fault
        )

    @classmethod
    def of_nodes(
        cls,
        start: Ticks,
        clock: Clock,
        columns: StoredColumns,
        supply: Floats,
        spot_price: Floats | None,
        users: Floats | None,
        drawn: NDArray[np.bool_],
    ) -> Forecast:
        audiences = kinds_of([column.codes for column in columns.values()], len(supply))
        runs = np.flatnonzero(np.diff(start, prepend=start[0] - 1))
        starts, period = np.unique(clock.local(start[runs]), return_inverse=True)
        period = np.repeat(period.astype(np.int32), np.diff(runs, append=len(start)))

        def by_cell(amounts: Floats) -> Any:
            shape = len(starts), len(audiences.first)
            return csr_array((amounts, (period, audiences.kind)), shape)

        return cls(
            clock,
            starts,
            StoredColumns({name: column[audiences.first] for name, column in columns.items()}),
            drawn[audiences.first],
            by_cell(supply),
            None if spot_price is None else by_cell(spot_price * supply),
            None if users is None else by_cell(np.where(supply > 0, users, 0.0)),
        )

    @property
    def audiences(self) -> int:
        return len(self.drawn)

    @cached_property
    def ends(self) -> Ticks:
        """A period lasts until the next, unless it is the last or is followed by a gap."""
        starts = self.starts
        if len(starts) == 1:
            return starts + np.where(starts % TICKS_PER_DAY == 0, TICKS_PER_DAY, TICKS_PER_HOUR)
        gaps = np.diff(starts)
        if len(gaps) > 1:
            usual = np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1]))
            gaps = np.where(gaps > _LONGEST_STRETCH * usual, usual, gaps)
        return np.asarray(starts + np.append(gaps, gaps[-1]))

    @property
    def start(self) -> int:
        return int(self.starts[0])

    @property
    def end(self) -> int:
        return int(self.ends[-1])

    @property
    def has_hours(self) -> bool:
        """Whether it tells how traffic varies within a day."""
        return bool(self.ends[0] - self.starts[0] <= TICKS_PER_DAY // 2)

    def tested_columns(self) -> StoredColumns:
        """The attributes, and the periods' starts as the column ``time``, to check rules by."""
        cells = self.starts.astype("datetime64[us]").tolist()
        time = Column(np.arange(len(cells), dtype=np.int32), cells)
        return StoredColumns(
            {name: _by_member(column) for name, column in self.attributes.items()} | {"time": time}
        )

    def periods_at(self, time: Ticks) -> tuple[Indices, Floats]:
        """The period that stands for each time, and one tick's share of it; 0 in a gap."""
        ends, start, end = self.ends, self.start, self.end
        cycle = min(max((end - start) // TICKS_PER_DAY, 1), WEEK) * TICKS_PER_DAY
        repeated = end - cycle + (time - end) % cycle, start + (time - start) % cycle
        time = np.select([time >= end, time < start], repeated, time)
        period = np.maximum(np.searchsorted(self.starts, time, "right") - 1, 0).astype(np.int32)
        is_within = (self.starts[period] <= time) & (time < ends[period])
        return period, is_within / (ends - self.starts)[period]

    def by_hour(self, first_hour: int, end_hour: int) -> Floats:
        """All traffic in each local hour since 1970."""
        hours = np.arange(first_hour, end_hour + 1) * TICKS_PER_HOUR
        edges = self.edges_within(hours)
        period, share = self.periods_at(edges[:-1])
        amounts = self.supply.sum(axis=1)[period] * share * np.diff(edges)
        return np.asarray(
            np.bincount(edges[:-1] // TICKS_PER_HOUR - first_hour, amounts, len(hours) - 1), float
        )

    def edges_within(self, cuts: Ticks) -> Ticks:
        """Some rising times, and the periods' starts and ends between them."""
        own = np.append(self.starts, self.ends)
        return np.union1d(cuts, own[(own > cuts[0]) & (own < cuts[-1])])

    def node_rates(self, now: int) -> NodeRates:
        """The spot prices and users of the periods from a local time on."""
        edges = self.edges_within(now + np.arange(_HOURS_OF_RATES + 1) * TICKS_PER_HOUR)
        period = self.periods_at(edges)[0]
        changes = np.flatnonzero(np.diff(period)) + 1
        totals = np.zeros((len(changes) + 2, self.audiences, 3))
        for k, matrix in enumerate([self.spot_revenue, self.users, self.supply]):
            if matrix is not None:
                totals[:-1, :, k] = matrix[period[np.append(0, changes)]].toarray()
                totals[-1, :, k] = matrix.sum(axis=0)
        return NodeRates(self.attributes, self.clock.instant(edges[changes]), totals)


def is_attribute(name: str, tested: Collection[str]) -> bool:
    """A node's id and numbers are attributes only if a rule tests them."""
    return (key := header_key(name)) != "time" and (key in tested or key not in _OF_A_NODE)


def require_countable(table: Table, name: str, amounts: Floats) -> None:
    if (too_many := amounts > MOST_IMPRESSIONS).any():
        raise InputError(f"{table.place(int(np.argmax(too_many)))}: {name} must be at most 2^53")


def _by_member(column: Column) -> Column:
    """With a list for each distinct member in place of the lists of text, which hardly repeat."""
    members: dict[str, None] = {}
    others = []
    for cell in column.cells:
        if type(cell) in (list, tuple) and set(map(type, cell)) == {str}:
            members.update(dict.fromkeys(cell))
        else:
            others.append(cell)
    cells = [*others, *([member] for member in members)]
    return replace(column, codes=np.arange(len(cells), dtype=np.int32), cells=cells)


def _spot_prices(table: Table) -> Floats | None:
    table.expect("spot_price")
    if "spot_price" not in table:
        return None
    table.notation.declare_rates("spot_price")
    return checked_vector("spot_price", table.numbers("spot_price", 0.0), len(table))


def _users(table: Table) -> tuple[Floats | None, str | None]:
    """The column, or what is wrong with it."""
    if "users" not in table:
        return None, None
    table.notation.declare_numbers("users")
    try:
        return checked_vector("users", table.numbers("users"), len(table)), None
    except InputError as fault:
        return None, str(fault)
