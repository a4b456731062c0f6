"""The traffic that a pacer has seen, and what it expects from here on.

Times here are on the forecast's clock, as in hourly.py.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from balloc._base.graph import Graph
from balloc._base.validate import Floats
from balloc._delivery import learning
from balloc._delivery.book import Book, Supply
from balloc._delivery.hourly import HOURS, WEEK, HourlyForecast, between, hour_edges, overlaps
from balloc._delivery.learning import Correction, PastDay, ratio
from balloc._delivery.logs.batches import Batch
from balloc._delivery.segments import Segments
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Ticks
from balloc._model.rules.index import distinct_kinds

# Segments that were never forecast are served like any other, but only this many are learnt.
_MOST_UNFORECAST_SEGMENTS = 20_000
# Twice the days that are learnt from, so that rows with stray dates cannot crowd those out.
MOST_DAYS = 2 * learning.MEMORY_DAYS
# Today's ratio of traffic to expectation counts half once this share of the day's traffic is due.
_TODAY_PRIOR = 0.25
# Silence for longer than this since the last impression may only mean that the logs are late.
_LONGEST_SILENCE = TICKS_PER_HOUR
# Until the shape of a day is known, no stretch is taken for more than this many times the average.
_BUSIEST = 2.0
# A forecast that differs by more than this share is a new one, and not the old one written again.
_NEW_FORECAST = 0.01


@dataclass(frozen=True)
class Watch:
    since: int = FOREVER  # when the counting began
    comparable_since: int = -FOREVER  # when the present forecast took over
    last_seen: int = -FOREVER  # the time of the latest impression


class Traffic:
    def __init__(self, supply: Supply, book: Book, segments: Segments | None = None) -> None:
        self.clock = supply.clock
        self.segments = Segments(len(book)) if segments is None else segments
        indptr, contracts, kind = supply.sets(book.labels)
        self.node_segment = self.segments.numbers(Graph(indptr, contracts, len(book)))[kind]
        self.forecast = HourlyForecast(supply, self.node_segment, len(self.segments))
        self._most_segments = (
            int(np.count_nonzero(self.forecast.by_segment)) + _MOST_UNFORECAST_SEGMENTS
        )
        self.forecast_audience: Floats = self.segments.matrix @ self.forecast.by_segment
        self.observed: dict[int, Floats] = {}  # by day since 1970, as hours x segments
        self.watch = Watch(comparable_since=self.forecast.start)
        self._fitted: tuple[int, Correction] | None = None  # and the day on which it holds

    def watch_from(self, time: int) -> None:
        if time < self.watch.since:
            self.watch, self._fitted = replace(self.watch, since=time), None

    def observe(self, batch: Batch) -> None:
        """Count some impressions, which may be late."""
        local = self.clock.local(batch.time)
        self.watch_from(int(local.min()))
        self.watch = replace(self.watch, last_seen=max(self.watch.last_seen, int(local.max())))
        hour = local // TICKS_PER_HOUR
        since_first, kinds = hour - hour.min(), batch.sets.rows
        sample, cell = distinct_kinds(
            since_first * kinds + batch.kind, (int(since_first.max()) + 1) * kinds
        )
        counts = np.bincount(cell, batch.count)
        used, which = np.unique(batch.kind[sample], return_inverse=True)
        segment = self.segments.numbers(batch.sets.take(used), self._most_segments)[which]
        days, hour_of_day = np.divmod(hour[sample], HOURS)
        for day in np.unique(days)[-MOST_DAYS:].tolist():
            of_day = (days == day) & (segment >= 0)
            self.observed[day] = self.observed_on(day)
            np.add.at(self.observed[day], (hour_of_day[of_day], segment[of_day]), counts[of_day])
            if self._fitted is not None and day < self._fitted[0]:
                self._fitted = None
        for day in sorted(self.observed)[:-MOST_DAYS]:
            del self.observed[day]

    def observed_on(self, day: int) -> Floats:
        return self._widened(self.observed.get(day, np.zeros((HOURS, 0))))

    def expected(self, cuts: Ticks, now: int, learn_level: bool = True) -> Floats:
        """The traffic between each two of some rising times from `now` on, as spans x segments."""
        today = now // TICKS_PER_DAY
        correction = self._correction(now)
        if not learn_level:
            plain = Correction.none(len(self.segments))
            correction = replace(correction, level=plain.level, unforecast=plain.unforecast)

        def of_day(day: int) -> Floats:
            hourly = correction.applied(self._widened(self.forecast.day(day)))
            if day == today and not (correction.knows_shape or self.forecast.has_shape):
                return self._rest_of_first_day(hourly, now)
            if day == today and learn_level:
                hourly *= self._factor_of_today(hourly, now)
            return hourly

        return between(cuts, of_day)

    def carried_over(self, old_book: Book, supply: Supply, book: Book, now: int) -> Traffic:
        """What has been seen so far, for a new forecast or a new book.

        The shape of the day still holds. The levels were those of the old forecast's errors, so
        they are learnt afresh if the forecast has changed.
        """
        new = Traffic(supply, book)
        transfer = self.transfer(old_book, supply, book, new)
        new.observed = {
            day: np.ascontiguousarray(self.observed_on(day) @ transfer) for day in self.observed
        }
        new.watch = self.watch
        first = max(now, self.forecast.start, new.forecast.start) // TICKS_PER_DAY
        end = (min(self.forecast.end, new.forecast.end) - 1) // TICKS_PER_DAY + 1
        before, after = (
            sum(
                traffic._widened(traffic.forecast.day(day)).sum(axis=0)
                for day in range(first, end)[:WEEK]
            )
            for traffic in (self, new)
        )
        if first >= end or _differ(before @ transfer, after):
            new.watch = replace(self.watch, comparable_since=max(now, new.forecast.start))
        return new

    def transfer(self, old_book: Book, supply: Supply, book: Book, new: Traffic) -> Any:
        """The share of each old segment that is in each new one, as a sparse matrix.

        It is split as the new forecast is. One without any forecast keeps the contracts whose
        rules are unchanged.
        """
        indptr, contracts, kind = supply.sets(old_book.labels)
        old = self.segments.numbers(Graph(indptr, contracts, len(old_book)), most=0)[kind]
        known = (old >= 0) & (supply.amount > 0)
        mass = np.bincount(old[known], supply.amount[known], len(self.segments))
        unforecast = np.flatnonzero(mass == 0)
        position = old_book.positions_in(book)
        same_rule = np.array(
            [
                at >= 0 and book.targeting[at] == rule
                for at, rule in zip(position, old_book.targeting, strict=True)
            ],
            bool,
        )
        sets = self.segments.sets.take(unforecast)
        sets = sets.keep(same_rule[sets.indices])
        moved = position[sets.indices].astype(np.int32)
        moved = moved[np.lexsort((moved, sets.edge_rows()))]
        successors = new.segments.numbers(Graph(sets.indptr, moved, len(book)))
        shares = np.append(supply.amount[known] / mass[old[known]], np.ones(len(unforecast)))
        pairs = np.append(old[known], unforecast), np.append(new.node_segment[known], successors)
        return csr_array((shares, pairs), (len(self.segments), len(new.segments)))

    def _correction(self, now: int) -> Correction:
        today = now // TICKS_PER_DAY
        if self._fitted is None or self._fitted[0] != today:
            days = [
                self._past_day(day, today)
                for day in range(today - learning.MEMORY_DAYS, today)
                if day in self.observed and self.observed[day].any()
            ]
            self._fitted = today, learning.fit(days, self.segments.matrix)
        fitted = self._fitted[1]
        # A segment that has turned up only today goes on as it began.
        unforecast = self._widened(fitted.unforecast)
        is_new = (unforecast == 0) & (self._widened(self.forecast.by_segment) == 0)
        watched_days = self._hours_within(today, self.watch.since, now).mean()
        rate = self.observed_on(today).sum(axis=0) / (watched_days + learning.QUIET_PRIOR_DAYS)
        return Correction(
            self._widened(fitted.level),
            np.where(is_new, rate, unforecast),
            np.where(is_new, 1.0, self._widened(fitted.shape)),
            fitted.knows_shape,
        )

    def _past_day(self, day: int, today: int) -> PastDay:
        watched = self._hours_within(day, self.watch.since, FOREVER)
        comparable = np.minimum(
            watched, self._hours_within(day, self.watch.comparable_since, FOREVER)
        )
        forecast = self._widened(self.forecast.day(day))
        return PastDay(today - day - 1, self.observed_on(day), forecast, watched, comparable)

    def _factor_of_today(self, hourly: Floats, now: int) -> float:
        """How much busier than expected the rest of today is likely to be."""
        today = now // TICKS_PER_DAY
        since = max(self.watch.since, self.watch.comparable_since)
        until = min(now, self.watch.last_seen + _LONGEST_SILENCE)
        compared = self._hours_within(today, since, until)
        watched = self._hours_within(today, self.watch.since, until)
        seen = ratio(compared, watched) @ self.observed_on(today).sum(axis=1)
        prior = _TODAY_PRIOR * hourly.sum()
        return float(ratio(seen + prior, compared @ hourly.sum(axis=1) + prior, 1.0))

    def _rest_of_first_day(self, hourly: Floats, now: int) -> Floats:
        """Today's hours, scaled so that those after `now` hold what is likely still to come.

        A quiet morning may mean a low level or just a busy evening. Early in the day the forecast
        is believed, less what has come; late in the day, the rate so far.
        """
        today, total = now // TICKS_PER_DAY, hourly.sum(axis=0)
        watched = self._hours_within(today, self.watch.since, now).mean()
        rest = self._hours_within(today, now, FOREVER).mean()
        seen = self.observed_on(today).sum(axis=0)
        by_forecast = np.clip(total * (watched + rest) - seen, 0, _BUSIEST * rest * total)
        by_rate = seen * ratio(rest, watched)
        to_come = (1 - watched**2) * by_forecast + watched**2 * by_rate
        return np.broadcast_to(to_come / (rest * HOURS), hourly.shape)

    @staticmethod
    def _hours_within(day: int, first: int, last: int) -> Floats:
        """The share of each hour of a day that lies between two times."""
        edges = hour_edges(day)
        return np.asarray(overlaps(np.array([first]), np.array([last]), edges[:-1], edges[1:])[0])

    def _widened(self, values: Floats) -> Floats:
        """With zeros for the segments that have turned up since."""
        missing = len(self.segments) - values.shape[-1]
        if not missing:
            return values
        return np.concatenate([values, np.zeros((*values.shape[:-1], missing))], axis=-1)


def _differ(before: Floats, after: Any) -> bool:
    return bool(abs(before - after).sum() > _NEW_FORECAST * after.sum())
