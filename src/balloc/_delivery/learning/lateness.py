"""Logs that have not come yet. Their hours are presumed to have gone as planned."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from balloc._base.validate import Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.tally import HOURS
from balloc._delivery.learning.history import History
from balloc._delivery.learning.traffic import NEAR_DAYS, Traffic
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Ticks

LATEST_LOGS = NEAR_DAYS * TICKS_PER_DAY  # what has not come after this long is not waited for

_STEPS = 3  # logs count as late if they were in most of so many steps, and not in one backfill
_STRAGGLERS = 0.05  # the share of a log that may be later than the rest, and is not waited for
# While some servers' logs are in, an hour with this share of its usual traffic is taken as whole.
_NEARLY_WHOLE = 0.8


@dataclass(frozen=True, eq=False)
class Lateness:
    """How late the logs have been, and what the plans of the last days were meant to give."""

    by_step: tuple[int, ...] = (0,) * _STEPS  # the oldest row's age at the plan before it came
    rates: Mapping[int, Floats] = field(default_factory=dict)  # by the local hour of a plan
    counted_until: int = -FOREVER  # the end of the last hour in which a counting server served

    def with_log(self, hours: Ticks, requests: Floats, planned_at: int) -> Lateness:
        """The hours rise, and have the new rows of a log."""
        bulk = hours[np.searchsorted(requests.cumsum(), _STRAGGLERS * requests.sum())]
        age = (planned_at // TICKS_PER_HOUR - int(bulk)) * TICKS_PER_HOUR
        latest = min(max(self.by_step[-1], age), LATEST_LOGS)
        return replace(self, by_step=(*self.by_step[:-1], latest))

    def with_plan(self, now: int, rate: Floats, is_new_step: bool) -> Lateness:
        hour, oldest = now // TICKS_PER_HOUR, (now - LATEST_LOGS) // TICKS_PER_HOUR
        rates = {at: known for at, known in self.rates.items() if oldest <= at < hour}
        by_step = (*self.by_step[1:], 0) if is_new_step else self.by_step
        return replace(self, by_step=by_step, rates={**rates, hour: rate})

    def settled(self, now: int, logged_until: int | None) -> tuple[int, int]:
        """The times up to which all counts have come, and up to which any have."""
        logged = -FOREVER if logged_until is None else logged_until
        if self.counted_until > logged and logged < now - TICKS_PER_DAY:
            return now, now
        logged = max(logged, now - LATEST_LOGS)
        return min(logged, now - sorted(self.by_step)[_STEPS // 2]), logged

    def presumed(
        self,
        traffic: Traffic,
        history: History,
        times: tuple[int, int, int],
        flights: tuple[Ticks, Ticks],
    ) -> tuple[Floats, Floats]:
        """By contract: the requests that it matched, and those that it got, in missing logs.

        `times` are the two of `settled`, and now.
        """
        (settled, logged, now), (start, end) = times, flights
        hours, usual = traffic.usual()
        issued = sorted(self.rates)
        plan = np.searchsorted(issued, hours, "right") - 1
        is_open = (
            (plan >= 0) & ((hours + 1) * TICKS_PER_HOUR > settled) & (hours * TICKS_PER_HOUR < now)
        )
        matched, got = np.zeros((2, len(start)))
        if settled >= now:
            return matched, got
        for hour, expected, at in zip(
            hours[is_open].tolist(), usual[is_open], plan[is_open], strict=True
        ):
            begin = hour * TICKS_PER_HOUR
            first, last = max(begin, settled), min(begin + TICKS_PER_HOUR, now)
            day = history.days.get(hour // HOURS)
            came = ratio(0 if day is None else day.requests[hour % HOURS], expected[-1], 1.0)
            whole = came * TICKS_PER_HOUR / (last - begin)
            if last <= logged and whole >= _NEARLY_WHOLE:
                continue
            missing = np.clip(
                (last - begin) / TICKS_PER_HOUR - came, 0, (last - first) / TICKS_PER_HOUR
            )
            in_flight = np.maximum(np.minimum(end, last) - np.maximum(start, first), 0) / (
                last - first
            )
            matched += (audience := expected[:-1] * missing * in_flight)
            got += audience * self.rates[issued[at]]
        return matched, got
