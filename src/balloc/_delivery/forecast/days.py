"""Which days of a log show its usual traffic. Days are numbered on the clock from 1970."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats
from balloc._delivery.forecast.series import CHANCE, WEEK, ratio
from balloc._io.logs import Layout, instants
from balloc._io.logs.times import log_times
from balloc._io.tables import Table, frame_table
from balloc._io.values.clock import TICKS_PER_DAY, Clock

HOURS = 24
HISTORY = 8 * WEEK
LONGEST_ROW = 31  # days that a row of a coarse log may stand for
_STRAY_DAYS, _STRAY_SHARE = 3, 1 / 4  # a run of days is stray if it is no longer than both of these
_NEARLY_NONE = 0.05  # of a usual day: what a few stray rows add up to
_QUIET = 1 / 4  # a weekday with less than this share of a usual day may as well have no traffic
_WHOLE = 0.98  # of the usual traffic of a day must fall into the hours that the log covers


def usual_days(days: Any) -> Any:
    """Rising days without the strays: a few that lie a week or more from all the rest."""
    gaps = np.diff(days)
    if len(days) < 2:
        return days
    runs = np.split(days, np.flatnonzero(gaps > max(WEEK, 2 * np.median(gaps))) + 1)
    most = min(_STRAY_DAYS, _STRAY_SHARE * max(map(len, runs)))
    return np.concatenate([run for run in runs if len(run) > most])


@dataclass(frozen=True, eq=False)
class History:
    """The last whole weeks of a log."""

    first: int  # day
    spread: Floats  # logged days x days of the history: the part of each that belongs to each
    logged: NDArray[np.int64]  # the days that the rows name
    hourly: Floats  # days x hours; 0 for a day that the log covers only in part
    covered: Floats  # the share of each day's traffic that the log has, and 0 for a useless day
    totals: Floats
    has_hours: bool

    @classmethod
    def of(cls, by_day: Mapping[int, Floats], on_the_hour: bool) -> History:
        """From each day's counts by the hour, and whether all rows are on the hour."""
        logged = usual_days(np.array(sorted(by_day)))
        logged = logged[
            ~_is_faint(logged, np.array([by_day[day].sum() for day in logged.tolist()]))
        ]
        hours = np.array([by_day[day] for day in logged.tolist()])
        is_daily = on_the_hour and (np.count_nonzero(hours, axis=1) <= 1).all()
        has_hours = not (is_daily and (len(logged) > 2 or not hours[:, 1:].any()))
        lengths = np.ones(len(logged), int)
        if not has_hours:
            hours = np.repeat(hours.mean(axis=1, keepdims=True), HOURS, axis=1)
            lengths = _row_lengths(logged)
        start, end = int(logged[0]), int(logged[-1] + lengths[-1])
        days = np.arange(end - min(math.ceil((end - start) / WEEK) * WEEK, HISTORY), end)
        is_recent = logged + lengths > days[0]
        logged, lengths = logged[is_recent, None], lengths[is_recent, None]
        spread = ((days >= logged) & (days < logged + lengths)) / lengths
        hourly = spread.T @ hours[is_recent]
        totals = hourly.sum(axis=1)
        covered = ((days >= start) & ~_is_outage(totals)).astype(float)
        if has_hours:
            first = {start - int(days[0]): 1} if start >= days[0] else {}
            _allow_for_parts({len(days) - 1: -1, **first}, hourly, covered)
        if not covered.reshape(-1, WEEK).any(axis=0).all():
            warn(
                "the log covers less than a week, so the days that it lacks get the mean of the"
                " rest"
            )
        return cls(int(days[0]), spread, logged[:, 0], hourly, covered, totals, has_hours)

    def __len__(self) -> int:
        return len(self.totals)

    def daily(self, counts: Any) -> Floats:
        """Series x days of the history, from series x `logged` days."""
        return np.asarray(counts @ self.spread)


def special_days(table: Any, clock: Clock) -> dict[int, float]:
    """Each day's factor, from a table with ``time`` and ``factor``, or a dict by date."""
    if table is None:
        return {}
    if isinstance(table, Mapping) and not any(
        hasattr(v, "__len__") and not isinstance(v, str) for v in table.values()
    ):
        table = {"time": list(table), "factor": list(table.values())}
    table = table if isinstance(table, Table) else frame_table("special_days", table)
    if not len(table):
        return {}
    table.notation.declare_rates("factor")
    factors = table.numbers("factor")
    time = instants(log_times(table, Layout.of(table, table.header)), clock, table.place)
    found: dict[int, float] = {}
    for row, day in enumerate((clock.local(time) // TICKS_PER_DAY).tolist()):
        if found.setdefault(day, factors[row]) != factors[row]:
            raise InputError(f"{table.place(row)}: an earlier row gives this day another factor")
    return found


def _row_lengths(days: Any) -> Any:
    """The days that each row of a log by the week or the month stands for; otherwise ones."""
    gaps = np.diff(days)
    if not len(gaps) or gaps.min() < WEEK or gaps.min() > LONGEST_ROW:
        return np.ones(len(days), int)
    usual = int(np.median(gaps))
    warn(f"the log has a time only every {usual} days, so each row is spread over the next days")
    return np.append(np.where(gaps <= 1.2 * usual, gaps, usual), usual)


def _is_faint(days: Any, totals: Floats) -> Any:
    """The single days that have nearly nothing, which are strays nearer to the rest."""
    usual = np.median(totals[-HISTORY:])
    weekly = np.array([totals[days % WEEK == k].max(initial=0) for k in range(WEEK)])[days % WEEK]
    is_faint = (totals < _NEARLY_NONE * np.minimum(usual, weekly)) & (usual > CHANCE / _NEARLY_NONE)
    is_apart = (np.diff(days, prepend=days[0] - 2) > 1) & (np.diff(days, append=days[-1] + 2) > 1)
    return is_faint & is_apart


def _is_outage(totals: Floats) -> Any:
    """The days without a row, on weekdays that are usually busy."""
    usual = np.median(totals[totals > 0])
    busy = [np.median(week[week > 0]) if week.any() else 0.0 for week in totals.reshape(-1, WEEK).T]
    return (totals == 0) & (np.tile(busy, len(totals) // WEEK) > max(_QUIET * usual, CHANCE))


def _allow_for_parts(ends: dict[int, int], hourly: Floats, covered: Floats) -> None:
    """A log may start or end within a day. `ends` has those days, and the way into the log.

    Such a day is used only if the log has no other of its weekday.
    """
    inner = np.delete(hourly, list(ends), axis=0).sum(axis=0)
    if not inner.any() and len(ends) > 1:  # of two days, the one with more hours shows the pattern
        inner = max((hourly[day].copy() for day in ends), key=np.count_nonzero)
    for day, way in ends.items():
        own, usual = hourly[day, ::way], inner[::way]
        edge = int(np.argmax(own > 0))
        if not own.any() or ratio(usual[edge:].sum(), usual.sum(), 1.0) >= _WHOLE:
            continue
        # The hour at the edge may itself be cut short, so the hours beyond it give the scale.
        whole_day = ratio(own[edge + 1 :].sum() * usual.sum(), usual[edge + 1 :].sum())
        is_only = np.count_nonzero(covered[day % WEEK :: WEEK]) == 1
        covered[day] = ratio(own.sum(), whole_day) if is_only and whole_day > CHANCE else 0.0
        hourly[day] = 0.0
