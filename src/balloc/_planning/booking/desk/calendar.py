"""A forecast's periods, and how traffic is spread within each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from balloc._base.validate import Floats, Indices
from balloc._io.values.clock import (
    FOREVER,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
    TICKS_PER_SECOND,
    Clock,
    Ticks,
)
from balloc._model.kinds import kinds_of

_STEP = 300 * TICKS_PER_SECOND  # a time of day in a rule is rounded to five minutes
_SHORTEST_MONTH = 28 * TICKS_PER_DAY
THURSDAY = 3  # the weekday of 1 January 1970, from Monday


@dataclass(frozen=True, eq=False)
class Calendar:
    """Period p runs from the instant ``start[p]`` to ``end[p]``.

    A period of whole days is cut into steps, so that a rule on the time gets its part of it. A
    shorter period is one step, at its start.
    """

    start: Ticks
    end: Ticks
    clock: Clock
    has_whole_days: bool
    # Only a pacer has these two. Its flights may begin and end within a period.
    weekly: Floats | None = None  # relative traffic, by local weekday and hour
    forecast_end: int | None = None

    @classmethod
    def of_starts(cls, start: Ticks, clock: Clock) -> Calendar:
        """Periods are as long as the shortest gap between two starts, but months differ."""
        local = clock.local(start)
        gaps = np.diff(local if (whole := not (local % TICKS_PER_DAY).any()) else start)
        length = gaps.min() if len(gaps) else TICKS_PER_DAY if whole else TICKS_PER_HOUR
        if length >= _SHORTEST_MONTH and whole:
            return cls(start, np.append(start[1:], clock.instant(local[-1] + length)), clock, True)
        return cls(start, clock.instant(local + length) if whole else start + length, clock, whole)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def is_live(self) -> bool:
        return self.weekly is not None

    @cached_property
    def day(self) -> Ticks:
        """The local day since 1970 on which each period starts."""
        return np.asarray(self.clock.local(self.start) // TICKS_PER_DAY)

    @cached_property
    def days(self) -> Ticks:
        """The number of days that each period touches."""
        return np.asarray(self.clock.local(self.end - 1) // TICKS_PER_DAY - self.day + 1)

    @cached_property
    def steps(self) -> Ticks:
        """Periods x steps: an instant in each. A short period's last steps lie beyond it."""
        if not self.has_whole_days:
            return self.start[:, None]
        within = np.arange(_STEP // 2, self.days.max(initial=1) * TICKS_PER_DAY, _STEP)
        return np.asarray(self.clock.instant(self.day[:, None] * TICKS_PER_DAY + within))

    @cached_property
    def weights(self) -> Floats:
        """Periods x steps: the share of a period's traffic that comes in each step."""
        if not self.has_whole_days:
            return np.ones((len(self), 1))
        first = np.maximum(self.steps - _STEP // 2, self.start[:, None])
        last = np.minimum(self.steps + _STEP // 2, self.end[:, None])
        weights = np.maximum(last - first, 0).astype(float)
        if self.weekly is not None:
            hour = self.clock.local(self.steps) // TICKS_PER_HOUR + 24 * THURSDAY
            learnt = weights * self.weekly.ravel()[hour % self.weekly.size]
            weights = np.where(learnt.any(axis=1, keepdims=True), learnt, weights)
        return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))

    def periods_of(self, start: int, end: int) -> slice:
        """The periods that a flight may use."""
        if self.forecast_end is not None:
            first, end = np.searchsorted(self.end, start, "right"), min(end, self.forecast_end)
        else:
            first = np.searchsorted(self.start, start)
        return slice(int(first), int(max(first, np.searchsorted(self.start, end))))

    def in_flight(self, start: int, end: int) -> Indices:
        """For each step of a flight's periods, 1 if it is in the flight and otherwise 0."""
        steps = self.steps[self.periods_of(start, end)]
        if self.forecast_end is None:
            return np.ones(steps.shape, np.int32)
        return ((start <= steps) & (steps < min(end, self.forecast_end))).astype(np.int32)

    def shares_between(self, start: Ticks, end: Ticks) -> Floats:
        """Periods x flights: the share of a period's traffic that comes in a flight."""
        shares = np.empty((len(self), len(start)))
        for period, (steps, weights) in enumerate(zip(self.steps, self.weights, strict=True)):
            so_far = np.append(0, np.cumsum(weights))
            so_far /= so_far[-1] or 1
            shares[period] = so_far[steps.searchsorted(end)] - so_far[steps.searchsorted(start)]
        return shares

    def classes(self, index: Any, periods: slice) -> tuple[Indices, Ticks]:
        """Number these periods' steps, equally where no rule of a RuleIndex tells them apart.

        Returns the numbers, and an instant of each class.
        """
        steps = self.steps[periods]
        if "time" not in index.columns or not steps.size:
            return np.zeros(steps.shape, np.int32), np.zeros(1, np.int64)
        kinds = kinds_of([index.classes("time", self.times(steps.ravel()))], steps.size)
        return kinds.kind.reshape(steps.shape), steps.ravel()[kinds.first]

    def times(self, instants: Ticks, unit: str = "us") -> Any:
        """As an Arrow array in the clock's zone."""
        import pyarrow as pa

        zone = self.clock.zone or ("UTC" if self.clock.zoned else None)
        return pa.array(instants, pa.timestamp("us", zone)).cast(pa.timestamp(unit, zone))

    def beyond(self, start: int, end: int) -> str | None:
        """What to say of a flight that the forecast does not cover."""
        last = int(self.end[-1] if self.forecast_end is None else self.forecast_end)
        if max(start, self.start[0]) >= last or last < end < FOREVER:
            day = self.clock.text(last - 1).partition(" ")[0]
            return f"the forecast ends on {day}, so the flight's later days count as 0"
        if self.is_live and end <= self.start[0]:
            return f"the flight is over: the last plan was made at {self.clock.text(self.start[0])}"
        if not self.is_live and (-FOREVER < start < self.start[0] or end <= self.start[0]):
            first = self.clock.text(int(self.start[0]))
            return f"the forecast starts on {first}, so the flight's earlier days count as 0"
        return None
