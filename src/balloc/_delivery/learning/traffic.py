"""The traffic that each contract can expect: the forecast, corrected by the last days' counts.

The model is multiplicative. A contract's audience in an hour is its forecast for the day, times a
factor that all contracts share on that day, times its own level, times its shape over the day. On a
day for which it has no forecast, a daily rate of its own replaces the first three.

Arrays have a column for each contract, and a last one for all traffic.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.stored import narrowed
from balloc._delivery.counting.tally import HOURS
from balloc._delivery.learning.history import AUDIENCE, LEARNING_DAYS, Day, History
from balloc._delivery.learning.segments import Segments
from balloc._delivery.tables.supply import WEEK
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Ticks

NEAR_DAYS = 2  # so many before and after today are expected by the hour, and later ones by the day

_HALF_LIFE_DAYS = 4.0  # shorter follows a change sooner, and longer averages out more noise
# A day whose total is this far from the median of the last few, as the logarithm of their ratio, is
# an outage or a spike and hardly counts. A change that lasts three days moves that median.
_ODD_DAY, _MEDIAN_DAYS, _ODD_DAY_WEIGHT = 0.2, 5, 0.02

# How much traffic counts as much as the prior: so many requests, whose count varies by a fifth, and
# a share of a day's, since requests come in bursts.
_LEAST_PRIOR = 20.0
_LEVEL_PRIOR, _SHAPE_PRIOR = 0.1, 0.05
# Traffic that was not forecast may be a single event, so its rate counts so many days without any.
_QUIET_PRIOR = 0.25
# Today's ratio of traffic to expectation counts half once this share of the day's traffic is due.
_TODAY_PRIOR = 0.25
# Until the shape of a day is known, no stretch is taken for more than this many times the average.
_BUSIEST = 2.0
_SAMPLE_PRIOR = 10.0  # rows of the sample that count as much as a new rule's forecast


@dataclass(frozen=True)
class Watch:
    """The times that can be learnt from."""

    since: int = FOREVER  # when the counting began
    comparable_since: int = -FOREVER  # when the present forecast took over
    settled: int = FOREVER  # later counts may still be missing


class Traffic:
    """What is expected as of one moment. Without `learns_level` it learns only the day's shape."""

    def __init__(
        self,
        segments: Segments,
        history: History,
        watch: Watch,
        now: int,
        has_hours: bool,
        learns_level: bool = True,
    ) -> None:
        self._segments, self._today = segments, now // TICKS_PER_DAY
        until, today = min(now, watch.settled), self._today
        first = max(watch.since, watch.comparable_since)
        days, seen, watched, is_counted = _evidence(history, today, watch.since, until)
        comparable = hours_within(days, first, until) * is_counted[:, None]
        near = np.arange(today - NEAR_DAYS, today + NEAR_DAYS + 1)
        forecast = _forecast_on(segments, np.append(days, near))
        is_past = (days < today) | ~is_counted
        knows_hours = bool(is_past.any())

        self._fit_shape(
            days[is_past], seen[is_past], forecast[: len(days)][is_past], watched[is_past]
        )
        shaped = forecast * self._by_hour[_in_calendar(segments, np.append(days, near))][..., None]
        totals, spread = shaped.sum(axis=1), self._spread(shaped)
        self.level, self._unforecast = np.ones(totals.shape[1]), np.zeros(totals.shape[1])
        counted = np.einsum("dh,dhc->dc", ratio(comparable, watched), seen)
        exposure = np.einsum("dh,dhc->dc", comparable, spread[: len(days)])
        if learns_level:
            self._fit_level(days, counted, exposure, totals[: len(days)], knows_hours or has_hours)

        self._near = spread[len(days) :] * self._daily(totals[len(days) :])[:, None]
        self._as_of_today = self._near.copy()
        hourly, is_today = self._as_of_today[NEAR_DAYS], (days == today) & is_counted
        if not (knows_hours or has_hours):
            hourly *= _rest_of_first_day(
                hourly,
                seen[is_today].sum(axis=0),
                hours_within(near, watch.since, until)[NEAR_DAYS],
            )
        elif learns_level:
            prior = _TODAY_PRIOR * hourly[:, -1].sum()
            due = comparable[is_today].sum(axis=0) @ hourly[:, -1]
            hourly *= ratio(counted[is_today, -1].sum() + prior, due + prior, 1.0)

    def weights(self, cuts: Ticks) -> Any:
        """Spans x cells, as the calendar's, with the hours weighted by the shape of the day."""
        return self._segments.calendar.weights(cuts, self._by_hour)

    def forecast(self, cuts: Ticks) -> Floats:
        """Spans x contracts between some rising times, with no correction but that shape."""
        return np.asarray(self.weights(cuts) @ self._segments.by_contract)

    def expected(self, cuts: Ticks) -> Floats:
        """The same with all corrections, from the start of today on."""
        first = (self._today - NEAR_DAYS) * TICKS_PER_DAY
        amounts = self._as_of_today.reshape(-1, len(self.level))
        edges = first + np.arange(len(amounts) + 1) * TICKS_PER_HOUR
        if cuts[-1] > edges[-1]:
            later = np.arange(edges[-1], cuts[-1] + TICKS_PER_DAY, TICKS_PER_DAY)
            amounts = np.vstack([amounts, self._daily(self.forecast(later))])
            edges = np.append(edges, later[1:])
        piece = np.clip(np.searchsorted(edges, cuts, "right") - 1, 0, len(amounts) - 1)
        unspent = 1 - (cuts - edges[piece]) / np.diff(edges)[piece]
        so_far = amounts.cumsum(axis=0)[piece] - unspent[:, None] * amounts[piece]
        return np.asarray(np.maximum(np.diff(so_far, axis=0), 0.0))

    def usual(self) -> tuple[Ticks, Floats]:
        """The hours of the last days and today, and what they would bring on a usual day."""
        hourly = self._near[: NEAR_DAYS + 1].reshape(-1, len(self.level))
        return (self._today - NEAR_DAYS) * HOURS + np.arange(len(hourly)), hourly

    def _daily(self, forecast: Floats) -> Floats:
        return np.where(forecast > 0, forecast * self.level, self._unforecast)

    def _spread(self, forecast: Floats) -> Floats:
        """Days x hours x contracts: the share of each day that falls in each hour."""
        has_any = forecast.any(axis=1, keepdims=True)
        hourly = np.where(has_any, forecast, self.day_shape[:, None]) * self._shape
        return np.asarray(hourly / hourly.sum(axis=1, keepdims=True))

    def _fit_shape(self, days: Ticks, seen: Floats, forecast: Floats, watched: Floats) -> None:
        """First for all traffic, and then how each contract differs from that."""
        self.day_shape, self._shape = np.ones(HOURS), np.ones((HOURS, 1))
        totals = seen.sum(axis=1)
        weight = _weights(
            days, ratio(totals[:, -1], (forecast[..., -1] * watched).sum(axis=1), 1.0)
        )

        def fitted(columns: slice, forecast: Floats) -> Floats:
            shares = self._spread(forecast[..., columns]) * watched[..., None]
            scale = weight[:, None] * ratio(totals[:, columns], shares.sum(axis=1))
            expected = np.einsum("dc,dhc->hc", scale, shares)
            daily = expected.sum(axis=0) / max(weight.sum(), 1)
            prior = (_LEAST_PRIOR + _SHAPE_PRIOR * daily) / HOURS
            observed = np.einsum("d,dhc->hc", weight, seen[..., columns])
            return np.asarray((observed + prior) / (expected + prior))

        self.day_shape = fitted(slice(-1, None), forecast)[:, 0]
        plain = self._segments.by_hour
        scale = ratio(plain.sum(axis=1), plain @ self.day_shape, 1.0)
        self._by_hour = scale[:, None] * self.day_shape  # it leaves each day's total as it is
        self._shape = fitted(slice(None), forecast * self.day_shape[:, None])

    def _fit_level(
        self, days: Ticks, seen: Floats, exposure: Floats, forecast: Floats, knows_hours: bool
    ) -> None:
        """All are days x contracts. `exposure` is the share of the day that was counted."""
        observed, expected = seen * (forecast > 0), forecast * exposure
        day_factor = (observed[:, -1] + 1) / (expected[:, -1] + 1)
        is_past = (exposure[:, -1] > 0) & (days < self._today)
        weight = np.where(days == self._today, 1.0, 0.0)
        weight[is_past] = _weights(days[is_past], day_factor[is_past])
        unforeseen = weight @ (exposure * (forecast == 0))
        self._unforecast = weight @ (seen - observed) / (unforeseen + _QUIET_PRIOR)
        past = weight * is_past
        common = (past @ observed[:, -1] + 1) / (past @ expected[:, -1] + 1)
        weight = weight if knows_hours else past
        found, foreseen = weight @ observed, (weight * day_factor) @ expected
        daily = ratio(foreseen, weight @ exposure)
        evidence = np.maximum(found, foreseen)
        trust = evidence / (evidence + _LEAST_PRIOR + _LEVEL_PRIOR * daily)
        self.level = common * (1 + trust * (ratio(found, foreseen, 1.0) - 1))


def hours_within(days: Ticks, first: int, last: int) -> Floats:
    """Days x hours: the share of each hour that lies between two times."""
    starts = (days[:, None] * HOURS + np.arange(HOURS)) * TICKS_PER_HOUR
    common = np.minimum(starts + TICKS_PER_HOUR, last) - np.maximum(starts, first)
    return np.asarray(np.maximum(common, 0) / TICKS_PER_HOUR)


def with_sampled_audiences(
    history: History, uncounted: NDArray[np.bool_], segments: Segments
) -> History:
    """Fill in the past audiences of new rules: their forecast, as far as the sample corrects it."""
    sample = history.sample()
    sample = sample.take(sample.weight > 0)
    if not uncounted.any() or not (history.days or history.learnt):
        return history
    hour = history.book.flights.clock.local(sample.time) // TICKS_PER_HOUR
    days, day = np.unique(hour // HOURS, return_inverse=True)

    def shares_on(days: Ticks) -> Floats:
        forecast = _forecast_on(segments, days)
        return ratio(forecast[..., :-1][..., uncounted], forecast[..., -1:])

    rows = np.bincount(day * HOURS + hour % HOURS, None, len(days) * HOURS).reshape(-1, HOURS)
    expected = np.einsum("dh,dhc->hc", rows, shares_on(days))
    cell = (hour % HOURS)[sample.sets.edge_rows()] * len(uncounted) + sample.sets.indices
    found = np.bincount(cell, None, HOURS * len(uncounted)).reshape(HOURS, -1)[:, uncounted]
    level = (found.sum(axis=0) + _SAMPLE_PRIOR) / (expected.sum(axis=0) + _SAMPLE_PRIOR)
    factor = (found + _SAMPLE_PRIOR * level) / (expected + _SAMPLE_PRIOR)
    unforecast = ratio(found, rows.sum(axis=0)[:, None]) * ~expected.any(axis=0)

    def filled(number: int, known: Day) -> Day:
        estimate = known.requests[:, None] * (
            shares_on(np.array([number]))[0] * factor + unforecast
        )
        counts = known.counts.astype(float)
        counts[:, AUDIENCE, uncounted] = np.diff(estimate.cumsum(axis=0).round(), axis=0, prepend=0)
        return Day(known.requests, narrowed(counts))

    counted, learnt = (
        {number: filled(number, known) for number, known in own.items()}
        for own in (history.days, history.learnt)
    )
    return replace(history, days=counted, learnt=learnt)


def _evidence(
    history: History, today: int, since: int, until: int
) -> tuple[Ticks, Floats, Floats, NDArray[np.bool_]]:
    """The days to learn from, their audiences, the share of each hour that these cover, and whether
    each day was counted. The others come from `learn`, until there are enough of the first kind."""
    recent = np.array([day for day in history.days if 0 <= today - day <= LEARNING_DAYS], np.int64)
    watched = hours_within(recent, since, until)
    seen = [
        history.days[day].audience * (own > 0)[:, None]
        for day, own in zip(recent.tolist(), watched, strict=True)
    ]
    counted = [k for k, audience in enumerate(seen) if audience.any()]
    learnt = np.array(sorted(history.learnt)[::-1][: LEARNING_DAYS - len(counted)][::-1], np.int64)
    learnt = learnt[: 0 if len(counted) >= LEARNING_DAYS else None]
    earlier = [history.learnt[day].audience for day in learnt.tolist()]
    covered = np.ones((len(learnt), HOURS))
    if earlier:  # a log may begin and end at any hour, but a quiet night is no gap
        is_busy = np.array([audience[:, -1] > 0 for audience in earlier])
        covered[0] = np.logical_or.accumulate(is_busy[0])
        covered[-1] *= np.logical_or.accumulate(is_busy[-1, ::-1])[::-1]
        covered[:, ~is_busy.any(axis=0)] = 1
    audiences = np.array([*earlier, *(seen[k] for k in counted)])
    return (
        np.append(learnt, recent[counted]),
        audiences.reshape(len(audiences), HOURS, len(history.book) + 1),
        np.vstack([covered, watched[counted]]),
        np.arange(len(audiences)) >= len(learnt),
    )


def _in_calendar(segments: Segments, days: Ticks) -> Ticks:
    """The place of each day in the calendar, or of the nearest that has the same weekday."""
    own = segments.calendar.days
    at, last = days - own.start, len(own) - 1
    return np.select([at < 0, at > last], [at % WEEK, last - (last - at) % WEEK], at)


def _forecast_on(segments: Segments, days: Ticks) -> Floats:
    """Days x hours x contracts."""
    if not len(days):
        return np.zeros((0, HOURS, segments.by_contract.shape[1]))
    at = _in_calendar(segments, days) + segments.calendar.days.start
    hours = np.arange(at.min() * HOURS, (at.max() + 1) * HOURS + 1)
    rows = ((at - at.min())[:, None] * HOURS + np.arange(HOURS)).ravel()
    hourly = segments.calendar.weights(hours * TICKS_PER_HOUR)[rows] @ segments.by_contract
    return np.asarray(hourly).reshape(len(days), HOURS, -1)


def _weights(days: Ticks, day_factor: Floats) -> Floats:
    """How much each day counts, from its age and from its ratio of traffic to forecast."""
    if not len(days):
        return np.zeros(0)
    is_odd = abs(np.log(day_factor / np.median(day_factor[-_MEDIAN_DAYS:]))) > _ODD_DAY
    recency = 0.5 ** (np.minimum(abs(days[-1] - days), LEARNING_DAYS) / _HALF_LIFE_DAYS)
    return np.asarray(recency * np.where(is_odd & ~is_odd.all(), _ODD_DAY_WEIGHT, 1.0))


def _rest_of_first_day(hourly: Floats, seen: Floats, watched: Floats) -> Floats:
    """The factor on each contract's remaining hours, while the shape of the day is unknown.

    A quiet morning may mean a low level or just a busy evening. Early in the day the forecast is
    believed, less what has come; late in the day, the rate so far.
    """
    if not watched.any():
        return np.ones(hourly.shape[1])
    total, came = hourly.sum(axis=0), seen.sum(axis=0)
    later = (1 - watched) * np.logical_or.accumulate(watched == 1)
    later = later if later.any() else 1 - watched
    past, rest = ratio(watched @ hourly, total), ratio(later @ hourly, total)
    by_forecast = np.clip(total * (past + rest) - came, 0, _BUSIEST * rest * total)
    to_come = (1 - past**2) * by_forecast + past * came * rest
    return ratio(to_come, rest * total, 1.0)
