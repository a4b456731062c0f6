"""The answer of `BookingDesk.availability`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from balloc._base.errors import listing, warn
from balloc._base.tabular import Tabular, columns_of
from balloc._base.validate import NEGLIGIBLE, Floats
from balloc._io.values.clock import TICKS_PER_DAY

if TYPE_CHECKING:
    from balloc._planning.booking.desk.calendar import Calendar
    from balloc._planning.booking.desk.lines import Booking
    from balloc._planning.booking.desk.outlook import Outlook

_WIDEST_ERROR = 0.1  # of the matched requests; beyond it, the desk warns


@dataclass(frozen=True, eq=False, repr=False)
class Availability(Tabular):
    """What is left to sell of an audience. Its tables are ``"by_day"`` and ``"contenders"``.

    Attributes
    ----------
    matched : float
        The forecast requests that the rule accepts in the flight.
    available : float
        What a new contract can get while no booked one falls short, or strays from its schedule by
        over 5% of its demand. It is at least what is left if all keep to their schedules exactly.
    possible : float
        The same, if contracts with a higher priority number give way.
    error : float
        The standard error of `matched` that comes from a sampled forecast, and otherwise 0.
    by_day : pyarrow.Table
        The columns ``time``, ``matched`` and ``available``. A forecast by week has a row for each
        week.
    contenders : pyarrow.Table
        The columns ``contract`` and ``priority``, and the matched ``impressions`` that it is
        planned to take, largest first.

    Examples
    --------
    >>> left = BookingDesk(Problem([60, 40], [70], [[1, 1]])).availability([0])
    >>> left.matched, left.available, left.contenders["impressions"].to_pylist()
    (60.0, 30.0, [42.0])
    """

    matched: float
    available: float
    possible: float
    error: float
    by_day: Any
    contenders: Any

    def _tables(self) -> dict[str, Any]:
        return {
            "by_day": lambda: columns_of(self.by_day),
            "contenders": lambda: columns_of(self.contenders),
        }

    def __repr__(self) -> str:
        error = f" +- {self.error:,.0f}" if self.error else ""
        names = self.contenders["contract"].slice(0, 3).to_pylist()
        rivals = f"; contenders: {listing(names, len(self.contenders), 3)}" if names else ""
        return (
            f"<Availability: {self.available:,.0f} available and {self.possible:,.0f} possible,"
            f" of {self.matched:,.0f}{error} matched{rivals}>"
        )


def availability_of(outlook: Outlook, booking: Booking, ids: Sequence[str]) -> Availability:
    import pyarrow as pa

    grid, question = outlook.grid, outlook.question(booking)
    inventory, periods = grid.inventory, question.periods
    cells = question.part * grid.traffic[periods]
    matched, available = cells.sum(axis=1), outlook.room(question)
    possible = available
    if outlook.fit(booking.priority) is not outlook.fit():
        possible = outlook.room(question, booking.priority)
    by_audience = cells.reshape(*inventory.traffic[periods].shape, grid.slices).sum(axis=2)
    error = inventory.standard_error(periods, by_audience)
    if error > _WIDEST_ERROR * matched.sum():
        warn(
            f"the forecast is a sample, with few requests of this audience: {matched.sum():,.0f}"
            f" are matched, with a standard error of {error:,.0f}; a forecast with this rule among"
            " its `contracts` is more exact"
        )
    taken = outlook.takings(question)
    rivals = np.flatnonzero(taken > NEGLIGIBLE * taken.max(initial=0))
    rivals = rivals[np.argsort(-taken[rivals], kind="stable")]
    contenders = {
        "contract": pa.array([ids[rival] for rival in rivals.tolist()], pa.large_string()),
        "priority": outlook.lines.priority[rivals].astype(np.int64),
        "impressions": taken[rivals],
    }
    return Availability(
        matched=float(matched.sum()),
        available=float(available.sum()),
        possible=float(max(possible.sum(), available.sum())),
        error=error,
        by_day=pa.table(_by_day(inventory.calendar, periods, matched, available)),
        contenders=pa.table(contenders),
    )


def _by_day(
    calendar: Calendar | None, periods: slice, matched: Floats, available: Floats
) -> dict[str, Any]:
    import pyarrow as pa

    if calendar is None:
        return {"time": pa.nulls(1, pa.timestamp("s")), "matched": matched, "available": available}
    days, day = np.unique(calendar.day[periods], return_inverse=True)
    return {
        "time": calendar.times(calendar.clock.instant(days * TICKS_PER_DAY), "s"),
        "matched": np.bincount(day, matched).astype(float),
        "available": np.bincount(day, available).astype(float),
    }
