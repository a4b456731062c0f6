"""A forecast by segment, spread over the hours of each day.

Times here are on the forecast's own clock, on which every day has 24 hours. The hour that a clock
skips then has no traffic, and the one that it repeats has twice as much.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from balloc._base.validate import Floats, Indices, frozen
from balloc._delivery.book import Supply
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Ticks

HOURS = 24
WEEK = 7  # days

# A gap between two periods that is this much longer than its neighbours holds time with no supply.
# Months, and days of 23 to 25 hours, differ by less.
_LONGEST_STRETCH = 1.5
_CACHED_CELLS = 1 << 22  # hours x segments, over the days that are kept; 32 MiB


class HourlyForecast:
    """Each node's supply is spread evenly over its period.

    Beyond either end the forecast repeats its nearest week, or as many whole days as it has.
    """

    def __init__(self, supply: Supply, segment: Indices, segments: int) -> None:
        self._starts, period = np.unique(supply.clock.local(supply.start), return_inverse=True)
        self._ends = self._starts + _lengths(self._starts)
        self._supply = csr_array((supply.amount, (period, segment)), (len(self._starts), segments))
        self.start, self.end = int(self._starts[0]), int(self._ends[-1])
        self.by_segment: Floats = self._supply.sum(axis=0)
        self.has_shape = bool(self._ends[0] - self._starts[0] <= TICKS_PER_DAY // 2)
        self.day = lru_cache(maxsize=max(_CACHED_CELLS // (HOURS * segments), 2))(self._day)

    def period_at(self, time: Ticks) -> Ticks:
        """The number of the period that stands for each time, or of the last before a gap."""
        if (is_outside := (time < self.start) | (time >= self.end)).any():
            time = np.where(is_outside, self._repeated(time), time)
        return np.maximum(np.searchsorted(self._starts, time, "right") - 1, 0)

    def _day(self, day: int) -> Floats:
        """Hours x segments, for a day since 1970."""
        hours = self._repeated(hour_edges(day)[:-1])
        periods = np.flatnonzero(
            (self._ends > hours.min()) & (self._starts < hours.max() + TICKS_PER_HOUR)
        )
        shares = overlaps(hours, hours + TICKS_PER_HOUR, self._starts[periods], self._ends[periods])
        return frozen(np.ascontiguousarray(shares @ self._supply[periods]))

    def _repeated(self, hours: Ticks) -> Ticks:
        """The hours within the forecast that stand for these."""
        cycle = min(max((self.end - self.start) // TICKS_PER_DAY, 1), WEEK) * TICKS_PER_DAY
        later = self.end - cycle + (hours - self.end) % cycle
        earlier = self.start + (hours - self.start) % cycle
        outside = [hours >= self.end, hours + TICKS_PER_HOUR <= self.start]
        return np.select(outside, [later, earlier], hours)


def hour_edges(day: int) -> Ticks:
    """The starts of a day's hours, and its end."""
    return day * TICKS_PER_DAY + np.arange(HOURS + 1, dtype=np.int64) * TICKS_PER_HOUR


def between(cuts: Ticks, hourly: Callable[[int], Floats]) -> Floats:
    """Spans x segments between some rising times, from each day's hours x segments."""
    found = np.zeros(0)
    for day in range(cuts[0] // TICKS_PER_DAY, (cuts[-1] - 1) // TICKS_PER_DAY + 1):
        amounts, edges = hourly(day), hour_edges(day)
        if not len(found):
            found = np.zeros((len(cuts) - 1, amounts.shape[1]))
        first, last = np.searchsorted(cuts, edges[[0, -1]], "right")
        spans = slice(max(first - 1, 0), last)
        found[spans] += overlaps(cuts[:-1][spans], cuts[1:][spans], edges[:-1], edges[1:]) @ amounts
    return found


def overlaps(first: Ticks, last: Ticks, starts: Ticks, ends: Ticks) -> Floats:
    """For each span from `first` to `last`, the share of each period that lies within it."""
    common = np.minimum(last[:, None], ends) - np.maximum(first[:, None], starts)
    return np.asarray(np.maximum(common, 0) / (ends - starts))


def _lengths(starts: Ticks) -> Ticks:
    """A period lasts until the next, unless it is the last or is followed by a gap."""
    if len(starts) == 1:
        return np.where(starts % TICKS_PER_DAY == 0, TICKS_PER_DAY, TICKS_PER_HOUR)
    gaps = np.diff(starts)
    if len(gaps) > 1:
        usual = np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1]))
        gaps = np.where(gaps > _LONGEST_STRETCH * usual, usual, gaps)
    return np.append(gaps, gaps[-1])
