"""How all contracts stand: the rows of `balloc status`, and the data of its page."""

from __future__ import annotations

import datetime
from collections import Counter
from typing import Any

import numpy as np

from balloc._base.tabular import percent
from balloc._base.validate import Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.tally import DELIVERED, EVENTS, HOURS
from balloc._delivery.learning.history import MOST_DAYS
from balloc._delivery.planning.prospect import Prospect
from balloc._delivery.reporting.lags import Lags
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Ticks
from balloc._planning.booking.desk.lines import BAND
from balloc._report.status import StatusData

STATUSES = (  # the most urgent first
    "at risk",
    "behind",
    "paused",
    "ended short",
    "on schedule",
    "not started",
    "house ad",
    "complete",
)
NEEDING_CARE = STATUSES[:4]

_TOLERATED = 0.005  # of a demand: a smaller shortfall is within the noise of the last hours
_PAST_POINTS, _FUTURE_POINTS = 14, 7  # in a contract's curves, which are 150 pixels wide


def statuses(found: Lags) -> list[str]:
    book, now, (start, end) = found.state.book, found.at.now, found.at.flights
    demand, done, due, _ = found.standing.values()
    is_short = found.shortfall * found.rate > _TOLERATED * demand
    is_over = (book.flights.end < FOREVER) & (end <= now)
    # A sponsorship's draws vary by about the root of their number.
    band = np.where(book.has_demand, BAND * demand, np.maximum(BAND * due, 3 * np.sqrt(due)))
    is_behind = due - done > np.maximum(band, 1)
    cases = {
        "house ad": book.terms.house & ~book.terms.paused,
        "ended short": is_over & (is_short | is_behind),
        "complete": is_over | (book.has_demand & (done >= np.floor(demand))),
        "paused": book.terms.paused,
        "at risk": is_short,
        "behind": is_behind,
        "not started": (start > now) & (found.state.accounts.matched == 0),
    }
    return list(np.select(list(cases.values()), list(cases), "on schedule").tolist())


def standings(found: Lags) -> list[tuple[int, dict[str, Any]]]:
    """Each contract's position and row, the most urgent first."""
    book, status = found.state.book, statuses(found)
    demand, done, due, expected = found.standing.values()
    urgency = np.array([STATUSES.index(word) for word in status])
    short, late = ratio(demand - expected, demand), ratio(due - done, np.maximum(demand, due))
    rows = []
    for c in np.lexsort((-late, -short.round(3), urgency)).tolist():
        cause = rival = None
        if status[c] in NEEDING_CARE:
            parts = found.parts(c) if late[c] > _TOLERATED else []
            cause = parts[0].cause if parts else found.threats[c]
            rival = book.ids[parts[0].rival] if parts and parts[0].rival >= 0 else None
        row = {
            "contract": book.ids[c],
            "status": status[c],
            "priority": int(book.terms.priority[c]),
            "demand": float(demand[c]) if book.has_demand[c] else None,
            "delivered": float(done[c]),
            "due": None if book.terms.house[c] else float(due[c]),
            "expected": float(expected[c]),
            "cause": cause,
            "rival": rival,
        }
        rows.append((c, row))
    return rows


def note_of(row: dict[str, Any]) -> str:
    """A row's cause, in a few words."""
    return str(row["cause"] or "") if row["rival"] is None else f"taken by {row['rival']}"


def now_of(found: Lags) -> str:
    clock = found.state.clock
    return clock.text(int(clock.instant(found.at.now)))[: len("2027-03-01 12:00")]


def status_data(found: Lags, prospect: Prospect) -> StatusData:
    book, curves = found.state.book, _curves(found, prospect)
    contracts = [
        {
            "id": row["contract"],
            "status": row["status"],
            "flight": book.flights.text(c)
            + (f", goal: {goal}" if (goal := book.terms.goal[c]) else ""),
            "note": note_of(row),
            "curves": [curve[c] for curve in curves],
            **{name: row[name] and round(row[name]) for name in _NUMBERS},
        }
        for c, row in standings(found)
    ]
    days, forecast, traffic, outlook, sold = _by_day(found, prospect)
    count = Counter(row["status"] for row in contracts)
    demand, done, due, _ = (column * book.has_demand for column in found.standing.values())
    facts = {
        "Contracts": f"{len(book):,}",
        "At risk": f"{count['at risk']:,}",
        "Behind": f"{count['behind']:,}",
    }
    if (owed := (due / found.rate).sum()) >= 1:
        facts["Delivered of what is due"] = percent(
            (np.minimum(done, due) / found.rate).sum() / owed
        )
    if (booked := (demand / found.rate).sum()) > 0:
        facts["Expected of all demand"] = percent(1 - found.shortfall.sum() / booked)
    today = found.at.now // TICKS_PER_DAY
    if (is_known := (days < today) & (traffic >= 0) & (forecast > 0)).any():
        change = traffic[is_known].sum() / forecast[is_known].sum() - 1
        facts["Traffic against forecast"] = f"{change:+.1%}"
    dates = days.astype("datetime64[D]").tolist()
    date = datetime.date(1970, 1, 1) + datetime.timedelta(days=today)
    return StatusData(
        now_of(found), date, facts, contracts, STATUSES, dates, forecast, traffic, outlook, sold
    )


_NUMBERS = ("priority", "demand", "delivered", "due", "expected")


def _by_day(found: Lags, prospect: Prospect) -> tuple[Ticks, Floats, Floats, Floats, Floats]:
    """The days, and their forecast, traffic, outlook and sold share. NaN stands for none."""
    state, today = found.state, found.at.now // TICKS_PER_DAY
    is_paid, day = ~state.book.terms.house, found.hours // HOURS
    is_kept = (day <= today) & (day > today - MOST_DAYS)
    days = np.arange(day[is_kept].min(initial=today), today + len(prospect.traffic))

    def by_day(hourly: Floats) -> Floats:
        return np.bincount(day[is_kept] - days[0], hourly[is_kept], len(days)).astype(float)

    came, delivered = by_day(found.requests), by_day(found.counts[:, DELIVERED] @ is_paid)
    ahead, whole = days >= today, came.copy()
    whole[ahead] += prospect.traffic.sum(axis=1)
    delivered[ahead] += is_paid @ prospect.planned
    hourly = state.forecast.by_hour(days[0] * HOURS, (days[-1] + 1) * HOURS)
    ticks = days * TICKS_PER_DAY
    is_forecast = (ticks + TICKS_PER_DAY > state.forecast.start) & (ticks < state.forecast.end)
    return (
        days,
        np.where(is_forecast, hourly.reshape(-1, HOURS).sum(axis=1), np.nan),
        np.where(days <= today, came, np.nan),
        np.where(ahead, whole, np.nan),
        np.minimum(ratio(delivered, whole, np.nan), 1),
    )


def _curves(found: Lags, prospect: Prospect) -> list[list[list[int]]]:
    """The schedule, the delivery and the outlook of each contract, as `StatusData` takes them."""
    state, book, now = found.state, found.state.book, found.at.now
    demand, done, due, _ = (column[:, None] for column in found.standing.values())
    each, rate = np.arange(len(book))[:, None], found.rate[:, None]
    start, end = (ends[:, None] for ends in found.at.flights)
    seen = state.accounts.first_seen[:, None].astype(np.int64)
    start = np.where(start > -FOREVER, start, np.where(seen > -FOREVER, seen, now))
    present = np.clip(now, start, end)

    ends = (found.hours + 1) * TICKS_PER_HOUR
    known = np.clip(ends[0] - TICKS_PER_HOUR if len(ends) else now, start, present)
    past = np.linspace(known[:, 0], present[:, 0], _PAST_POINTS, axis=1)
    hour = np.searchsorted(ends, past, "right")
    hourly = np.where(book.has_goal, found.counts[:, EVENTS], found.counts[:, DELIVERED])
    later = np.vstack([hourly[::-1].cumsum(axis=0)[::-1], np.zeros(len(book))])
    had, was_due = done - later[hour, each], found.due_by_hour[hour, each]
    had[:, -1:], was_due[:, -1:] = done, due

    cuts = state.clock.local(prospect.cuts)
    future = np.linspace(
        present[:, 0], np.clip(cuts[-1], present, end)[:, 0], _FUTURE_POINTS, axis=1
    )
    place = np.interp(future, cuts, np.arange(len(cuts)))

    def ahead(first: Floats, by_day: Floats) -> Floats:
        table, day = (
            np.hstack([first, found.at.done[:, None] + rate * by_day]),
            np.minimum(place, len(cuts) - 2).astype(int),
        )
        return np.asarray(table[each, day] + (place - day) * np.diff(table)[each, day])

    will_have, will_be_due = ahead(done, prospect.planned.cumsum(axis=1)), ahead(due, prospect.due)
    whole = np.where(book.has_demand[:, None], demand, np.maximum(will_be_due, will_have)[:, -1:])

    def points(times: Floats, amounts: Floats) -> list[list[int]]:
        pairs = np.stack([ratio(times - start, end - start), ratio(amounts, whole)], axis=2)
        thousandths = np.round(1000 * np.clip(pairs, 0, 2)).astype(int)
        return list(thousandths.reshape(len(book), 2 * times.shape[1]).tolist())

    schedule = points(np.hstack([past, future]), np.hstack([was_due, will_be_due]))
    return [schedule, points(past, had), points(future, will_have)]
