"""All that a pacer knows. Each step makes a new state, so a step that fails does no harm."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.tally import IN_FLIGHT
from balloc._delivery.learning.accounts import Accounts
from balloc._delivery.learning.goals import Reports
from balloc._delivery.learning.history import MOST_DAYS, History
from balloc._delivery.learning.lateness import Lateness
from balloc._delivery.learning.segments import Segments
from balloc._delivery.learning.traffic import Watch
from balloc._delivery.logs import Ledger
from balloc._delivery.planning.schedules import Schedules
from balloc._delivery.tables.book import Book
from balloc._delivery.tables.supply import WEEK, Forecast
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Clock, Ticks
from balloc._planning.allocate.penalties import Penalty, resolve
from balloc._serving import PricePlan

# A plan is for a whole day, so that a lag is made up from a fair mix of the hours.
WINDOW = TICKS_PER_DAY
LONGEST_OUTLOOK = 400  # days
_CALENDAR_STEP = 4 * WEEK  # the days after which the segments are made anew


@dataclass(frozen=True, eq=False)
class Outlook:
    """The solution for the rest of all flights. Span k runs from ``cuts[k]`` to ``cuts[k + 1]``."""

    cuts: Ticks
    rate: Floats  # contracts x spans: the share of its audience that each is to get
    spare: Floats  # contracts x spans: the share of it that nobody is to get
    price: Floats  # by contract: the cost of one more impression
    shortfall: Floats  # by contract, in impressions
    gives_way: NDArray[np.bool_]  # the sponsorships that are planned, since others come first
    is_ranked: bool  # whether priorities decide who falls short
    sampled_shares: Floats  # see learning/blocking.py


@dataclass(frozen=True, eq=False)
class Course:
    """A plan, and what the pacer expected of each contract when it made it."""

    plan: PricePlan  # compact, with the book's labels and without its terms
    paces: Floats  # see counting/bundle.py
    schedules: Schedules
    expected: Floats  # what will count towards its demand at its end
    price: Floats  # from which the next plan starts
    event_rate: Floats  # the events of its goal for each impression, or 1
    most_impressions: Floats  # in all, for a goal in events
    gives_way: NDArray[np.bool_]
    daily_requests: float


@dataclass(frozen=True, eq=False)
class State:
    forecast: Forecast
    book: Book
    penalty: Penalty
    seed: int
    key: bytes  # of the hashes of users
    user_memory: int
    accounts: Accounts
    history: History
    watch: Watch
    ledger: Ledger = field(default_factory=Ledger)
    event_ledger: Ledger = field(default_factory=Ledger)
    lateness: Lateness = field(default_factory=Lateness)
    reports: Reports = field(default_factory=Reports)
    marks: Mapping[str, Any] = field(default_factory=dict)  # what has been collected from workers
    warned: frozenset[str] = frozenset()  # the contracts that are known to fall short
    now: int | None = None  # the instant of the last plan
    step: int = WINDOW  # the time between the last two
    plans: int = 0
    served: int = 0  # the requests that the pacer has served itself
    logged: int = 0  # and the rows that it has read; random draws go on from these
    outlook: Outlook | None = None
    course: Course | None = None
    # These two are not saved.
    own_tallies: int = 0  # the last of its own server's that it holds
    known_segments: Segments | None = None

    @property
    def clock(self) -> Clock:
        return self.forecast.clock

    @property
    def local_now(self) -> int:
        """The time that plans start from, which is never before the forecast."""
        now = -FOREVER if self.now is None else int(self.clock.local(self.now))
        return max(now, self.forecast.start)

    @property
    def is_smooth(self) -> bool:
        """Whether the penalty takes values and frequency caps."""
        return resolve(self.penalty).kind != "linear"

    @property
    def has_rates(self) -> tuple[bool, bool]:
        """Whether spot prices are weighed, and whether users are."""
        is_capped = self.book.frequency_cap is not None and self.forecast.users is not None
        return self.forecast.spot_revenue is not None, is_capped

    @cached_property
    def flights(self) -> tuple[Ticks, Ticks]:
        """Local starts and ends. An open flight aims for the forecast's end, or today's."""
        start, end = self.book.flights.start, self.book.flights.end
        start = np.where(start > -FOREVER, self.clock.local(start), -FOREVER)
        last = max(self.forecast.end, (self.local_now // TICKS_PER_DAY + 1) * TICKS_PER_DAY)
        open_ends = np.where(start < last, last, start + WEEK * TICKS_PER_DAY)
        return start, np.where(end < FOREVER, self.clock.local(end), open_ends)

    def with_segments(self) -> State:
        """The same state with segments whose calendar covers all that a plan looks at."""
        first = self.local_now // TICKS_PER_DAY // _CALENDAR_STEP * _CALENDAR_STEP
        known = self.known_segments
        if known is not None and known.calendar.days.start == first - MOST_DAYS:
            return self
        latest = self.flights[1].max(initial=self.forecast.end)
        ahead = int(np.clip(latest // TICKS_PER_DAY - first, 0, LONGEST_OUTLOOK))
        days = range(first - MOST_DAYS, first + _CALENDAR_STEP + WEEK + ahead)
        return replace(self, known_segments=Segments.of(self.forecast, self.book, days))

    @property
    def segments(self) -> Segments:
        segments = self.with_segments().known_segments
        assert segments is not None
        return segments

    def due(self, matched: Floats) -> Floats:
        """Contracts x moments: what is due once each contract has matched so many requests."""
        assert self.course is not None
        return self.course.schedules.due(self.book, self.accounts, matched)

    def due_by_hour(self) -> Floats:
        """Hours x contracts: what was due when the history begins, and at each hour's end."""
        matched = self.history.hours()[2][:, IN_FLIGHT].sum(axis=1)
        since_first = np.vstack([np.zeros(len(self.book)), matched.cumsum(axis=0)])
        return self.due((self.accounts.matched - since_first[-1] + since_first).T).T

    def standing(self) -> dict[str, Floats]:
        """Each contract's demand, what it has had, what is due by now, and what it will get."""
        assert self.course is not None
        book, done = self.book, self.accounts.done(self.book)
        latest = -FOREVER if self.now is None else int(self.clock.local(self.now))
        counted = self.history.latest_hour((latest + WINDOW) // TICKS_PER_HOUR) * TICKS_PER_HOUR
        is_over = book.has_demand & (self.clock.local(book.flights.end) <= max(latest, counted))
        due = self.due(self.accounts.matched[:, None])[:, 0]
        is_final = is_over & ~book.has_goal
        return {
            "demand": book.demand,
            "delivered": done,
            "due": np.where(is_over, book.demand, due),
            "expected": np.where(is_final, done, np.maximum(self.course.expected, done)),
        }


def overlaps(start: Ticks, end: Ticks, cuts: Ticks) -> Floats:
    """Flights x spans: the share of each span that is in flight."""
    common = np.minimum(end[:, None], cuts[1:]) - np.maximum(start[:, None], cuts[:-1])
    return ratio(np.maximum(common, 0), np.diff(cuts))
