"""Goals in events: how many each impression brings, and how many are still to come.

An event may happen some time after its impression, and may be reported later still. The first delay
is inferred from how the events of a goal follow its impressions: a Poisson likelihood weighs a few
candidate delays. The second is measured as events are recorded.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from balloc._base.validate import Floats
from balloc._delivery.counting.tally import DELIVERED, EVENTS, HOURS
from balloc._delivery.learning.history import MOST_DAYS, History
from balloc._io.values.clock import FOREVER, TICKS_PER_HOUR, Ticks

LONGEST_DELAY = 7 * HOURS
LONGEST_SILENCE = 2 * HOURS  # after this many hours with no report, none is expected

# Events per impression before any is known. It is high, since too low a guess delivers too much.
_FIRST_RATE = {"viewable": 0.7}
_FIRST_RATE_OF_OTHERS = 0.02
_LEAST_RATE = 0.1  # of that guess, for as long as a goal has had no event at all
_PRIOR_EVENTS = 2.0
_MEAN_DELAYS = 0.5, 1, 2, 4, 8, 16, 32  # hours; the delay falls off exponentially
_FIXED_DELAYS = 0, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48
_OTHER_DELAYS = 1e-3  # the share of events that may come at any delay


@dataclass(frozen=True, eq=False)
class Reports:
    """When events have been reported."""

    latest: int = -FOREVER  # the local time of the last report
    # The events that a report had missed when they were so many hours old, and at 0 all others.
    missed: Floats = field(default_factory=lambda: np.zeros(LONGEST_DELAY + 1))

    def with_report(self, now: int, hours: Ticks, counts: Floats) -> Reports:
        """`hours` are the local ones of the new events."""
        age = np.clip(self.latest // TICKS_PER_HOUR - hours, 0, LONGEST_DELAY)
        return Reports(
            max(now, self.latest), self.missed + np.bincount(age, counts, len(self.missed))
        )

    def completeness(self, hours: Ticks, now: int) -> Floats:
        """The share of each hour's events that has been reported."""
        known = max(self.latest / TICKS_PER_HOUR, now / TICKS_PER_HOUR - LONGEST_SILENCE)
        age = known - hours
        in_time = (self.missed.cumsum() + 1) / (self.missed.sum() + 1)
        return np.asarray(np.clip(age, 0, 1) * np.interp(age - 1, np.arange(len(in_time)), in_time))


def event_rates(history: History, reports: Reports, now: int) -> tuple[Floats, Floats]:
    """By contract: its events per impression, and those still to come from what it has had.

    They are 1 and 0 for a demand of impressions.
    """
    book = history.book
    rate, pending = np.ones(len(book)), np.zeros(len(book))
    goals = np.array(book.terms.goal, str)
    last = now // TICKS_PER_HOUR
    for goal in np.unique(goals[book.has_goal]).tolist():
        own = np.flatnonzero(book.has_goal & (goals == goal))
        known_hours, _, counts = history.hours(own)
        hours = np.arange(last - MOST_DAYS * HOURS, last + 1)
        is_past = (known_hours >= hours[0]) & (known_hours <= last)
        shown, events = np.zeros((2, len(hours), len(own)))
        at = known_hours[is_past] - hours[0]
        shown[at], events[at] = counts[is_past, DELIVERED], counts[is_past, EVENTS]

        first = _FIRST_RATE.get(goal, _FIRST_RATE_OF_OTHERS)
        rough = (
            (events.sum(axis=0) + 1) / (shown.sum(axis=0) + 1 / first) if events.any() else first
        )
        complete = reports.completeness(hours, now)
        matured = _maturity((shown * rough).sum(axis=1), events.sum(axis=1), complete)
        exposure, found = matured @ shown, events.sum(axis=0)
        common = (found.sum() + 1) / (exposure.sum() + 1 / first)
        rate[own] = (found + _PRIOR_EVENTS) / (exposure + _PRIOR_EVENTS / common)
        rate[own] = rate[own] if events.any() else np.maximum(rate[own], _LEAST_RATE * first)
        pending[own] = rate[own] * ((1 - matured) @ shown)
    return rate, pending


def _maturity(expected: Floats, events: Floats, complete: Floats) -> Floats:
    """By hour: the share of its impressions' events that is known by now.

    `expected` is a rough guess at the events that each hour's impressions bring in all.
    """
    delays = np.arange(LONGEST_DELAY)
    # An impression comes in the middle of its hour, on average.
    kernels = [np.diff(1 - np.exp(-(delays + 0.5) / mean), prepend=0) for mean in _MEAN_DELAYS]
    kernels += [1.0 * (delays == delay) for delay in _FIXED_DELAYS]
    evidence, matured = [], []
    for kernel in kernels:
        blurred = kernel + _OTHER_DELAYS * (1 / len(kernel) - kernel)
        arriving = np.convolve(expected, blurred)[: len(expected)] * complete
        # The guess is scaled by a factor with an exponential prior, which is integrated out.
        fit = events @ np.log(arriving + 1e-9) - (events.sum() + 1) * np.log1p(arriving.sum())
        evidence.append(fit)
        matured.append(np.convolve(complete[::-1], kernel)[: len(expected)][::-1])
    posterior = np.exp(np.array(evidence) - max(evidence))
    return np.asarray(posterior @ np.array(matured) / posterior.sum())
