"""An outlook as a supply table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.errors import InputError
from balloc._base.validate import Floats
from balloc._delivery.forecast.census import Census
from balloc._delivery.forecast.days import HOURS
from balloc._delivery.forecast.outlook import Outlook
from balloc._delivery.forecast.series import WEEK, ratio, recency
from balloc._io.logs import timestamps
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Clock, Ticks
from balloc._model.problem.drawn import DRAWN_MARK

_PARTS = 1000  # of an impression, to which supplies are rounded
_MOST_NODES = 2**28
# The impressions from which an audience's own hours are trusted: over all days, and on one weekday.
_OWN_HOURS, _OWN_WEEKDAY_HOURS = 200.0, 1000.0
_HOUR_ROUNDS = 5  # of fitting the audiences' hours to those of the total
_TRACE = 1e-12  # of each hour that every audience gets, in case that no other has any


def supply_table(
    census: Census,
    outlook: Outlook,
    times: Ticks,
    period: str,
    clock: Clock,
    factors: Mapping[int, float],
) -> Any:
    """`times` are the starts of the hours or the days. An id names a period and an audience."""
    periods = _periods(census, outlook, clock.local(times), period, factors)
    times = times[:: WEEK if period == "week" else 1]
    audiences, supplies, nodes = [], [], 0
    for supply in periods:
        parts = _rounded(supply * _PARTS)
        audiences.append(np.flatnonzero(parts).astype(np.int32))
        supplies.append(parts[audiences[-1]] / _PARTS)
        nodes += len(supplies[-1])
        if nodes * len(times) > _MOST_NODES * max(len(supplies), WEEK * HOURS):
            raise InputError(
                "the forecast would have over 2^28 rows; use fewer audiences or periods"
            )
    row = np.repeat(np.arange(len(times), dtype=np.int32), list(map(len, supplies)))
    audience, supply = np.concatenate(audiences), np.concatenate(supplies)
    names = _period_names(times, clock).take(row), _audience_names(outlook).take(audience)
    with ThreadPoolExecutor(2, "balloc-table") as pool:  # Arrow releases the GIL
        ids = pool.submit(lambda: pc.binary_join_element_wise(*names, "#"))
        kept = census.audiences.columns()
        taken = pool.map(lambda cells: cells.take(outlook.kept).take(audience), kept.values())
        columns = dict(zip(kept, taken, strict=True))
    rates = {name: rate[audience] for name, rate in _mean_rates(census, outlook).items()}
    if "users_per_impression" in rates:
        rates["users"] = rates.pop("users_per_impression") * supply
    return pa.table(
        {
            "id": ids.result(),
            "time": timestamps(times, clock).take(row),
            **columns,
            "supply": supply,
            **rates,
        }
    )


def _rounded(amounts: Floats) -> Floats:
    """Whole numbers with the same total, by the largest remainders."""
    whole = np.floor(amounts)
    if (left := min(round((amounts - whole).sum()), len(whole))) > 0:
        whole[np.argpartition(whole - amounts, left - 1)[:left]] += 1
    return whole


def _periods(
    census: Census, outlook: Outlook, local: Ticks, period: str, factors: Mapping[int, float]
) -> Iterator[Floats]:
    """Each audience's traffic in each period."""
    end = outlook.history.first + len(outlook.history)
    days = (local // TICKS_PER_DAY).tolist()

    def on(day: int) -> Floats:
        return outlook.on(day - end) * factors.get(day, 1.0)

    if period != "hour":
        step = WEEK if period == "week" else 1
        for first in range(0, len(days), step):
            yield np.sum([on(day) for day in days[first : first + step]], axis=0)
        return
    totals, shares = _hourly_shares(census, outlook)
    for day, hour in zip(days, (local // TICKS_PER_HOUR % HOURS).tolist(), strict=True):
        weekday, traffic = (day - end) % WEEK, on(day)
        part = traffic * shares[weekday, hour]
        yield part * ratio(traffic.sum() * totals[weekday, hour], part.sum())


def _hourly_shares(census: Census, outlook: Outlook) -> tuple[Floats, Floats]:
    """How each weekday divides into hours: for the total, and along a last axis of audiences."""
    history, cells = outlook.history, census.audiences
    weight = recency(len(history)) * (outlook.exposure > 0)
    totals = (history.hourly * weight[:, None]).reshape(-1, WEEK, HOURS).sum(axis=0)
    totals = _shares(totals, _shares(totals.sum(axis=0, keepdims=True), 1 / HOURS))
    position, day, count = _cells(census, outlook, cells.amounts[0])
    count = count * weight[day] * (history.hourly.sum(axis=1) > 0)[day] * history.has_hours
    slot = (day % WEEK * HOURS + cells.period % HOURS) * len(outlook.kept) + position
    own: Any = np.bincount(slot, count, WEEK * HOURS * len(outlook.kept)).reshape(WEEK, HOURS, -1)
    any_day = own.sum(axis=0, keepdims=True)
    # A drawn audience keeps its own hours, so that the sample shows who comes when.
    trust = np.where(outlook.is_drawn, 1, np.minimum(any_day.sum(axis=1) / _OWN_HOURS, 1))
    shares = trust * _shares(any_day, totals[..., None]) + (1 - trust) * totals[..., None]
    trust = np.minimum(own.sum(axis=1, keepdims=True) / _OWN_WEEKDAY_HOURS, 1) * ~outlook.is_drawn
    shares = trust * _shares(own, 0.0) + (1 - trust) * shares + _TRACE
    for _ in range(_HOUR_ROUNDS):
        sums = np.einsum("wha,wa->wh", shares, outlook.shares)
        shares = _shares(shares * ratio(totals, sums)[..., None], 0.0)
    return totals, shares


def _shares(counts: Floats, otherwise: Any) -> Floats:
    """Along the axis of the hours."""
    return np.asarray(ratio(counts, counts.sum(axis=1, keepdims=True), otherwise))


def _cells(census: Census, outlook: Outlook, amounts: Floats) -> tuple[Any, Any, Floats]:
    """Each cell's place among the kept audiences and in the history, and its amounts, or else 0."""
    cells, history = census.audiences, outlook.history
    position = np.searchsorted(outlook.kept[:-1], cells.audience)
    day = (cells.period // HOURS if census.by_hour else cells.period) - history.first
    is_used = (outlook.kept[position] == cells.audience) & (day >= 0) & (day < len(history))
    return position, day * is_used, amounts * is_used


def _mean_rates(census: Census, outlook: Outlook) -> dict[str, Floats]:
    """By column of the log: each audience's mean, or else that of all."""
    position, _, amounts = _cells(census, outlook, census.audiences.amounts[1:])
    sums = [np.bincount(position, row, len(outlook.kept)) for row in amounts]
    return {
        name: ratio(total, count, ratio(total.sum(), count.sum()))
        for name, total, count in zip(census.rates, sums[::2], sums[1::2], strict=True)
    }


def _period_names(times: Ticks, clock: Clock) -> Any:
    local = clock.local(times)
    shown = np.datetime_as_string(local.astype("datetime64[us]"), "h")
    if len(np.unique(local // TICKS_PER_DAY)) == len(local):
        shown = shown.astype("U10")
    # The hour that a clock repeats needs an id of its own.
    again = np.append(False, shown[1:] == shown[:-1])
    return pa.array(np.char.add(shown, np.where(again, "b", "")).tolist(), pa.string())


def _audience_names(outlook: Outlook) -> Any:
    numbers = pa.array(np.arange(len(outlook.kept))).cast(pa.string())
    marked = pc.binary_join_element_wise(numbers, str(outlook.is_drawn.sum()), DRAWN_MARK)
    return pc.if_else(outlook.is_drawn, marked, numbers)
