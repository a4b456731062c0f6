"""How much of its audience a cap by user leaves a contract, from a replay of sampled users."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from balloc._base.errors import warn
from balloc._base.validate import Floats
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Ticks
from balloc._model.kinds import kinds_of
from balloc._model.rules import RuleIndex
from balloc._planning.booking.desk.calendar import THURSDAY

_FEWEST_USERS = 50  # with fewer, the share is often off by more than 10%
_WHOLE_DAY = 0.5  # of the median day's requests; the past's first and last day may be cut short
# This power would be 0 if new users came for ever, and 1 or more for a closed crowd. It was chosen
# on a year of a grocer's shoppers.
_SATURATION = 2 / 3
_MOST_REPLAYS = 8  # of a flight, from different days of the past


class Visits(NamedTuple):
    """Every past request of some users."""

    attributes: Mapping[str, Any]  # columns, with `time`
    local: Ticks  # the times, on the book's clock
    user: Ticks  # a number from 0
    identified: float  # the share of all traffic that has a user


def share_within(
    cap: Sequence[float],
    visits: Visits,
    rule: RuleIndex | None,
    unsponsored: float,
    first_day: int,
    days: int,
) -> float:
    """The share of its unsponsored requests that a contract can take in a flight of local days.

    `cap` has the limits for an hour, a day, a week and the flight.
    """
    # Sponsors draw their requests at random. The seed only makes the answer repeat.
    is_open = np.random.default_rng(0).random(len(visits.user)) < unsponsored
    is_matched = is_open.copy()
    if rule is not None:
        indptr, _, kind = rule.sets(visits.attributes, len(is_open))
        is_matched &= (np.diff(indptr) > 0)[kind]
    if (users := len(np.unique(visits.user[is_matched]))) < _FEWEST_USERS and unsponsored > 0:
        warn(f"only {users} sampled users are in this audience, so the user_cap's effect is rough")
    seen, requests = np.unique(visits.local // TICKS_PER_DAY, return_counts=True)
    whole = seen[requests >= _WHOLE_DAY * np.median(requests)]
    rows = is_matched if users else is_open
    past = _Past(
        visits.local[rows] - whole[0] * TICKS_PER_DAY, visits.user[rows], int(np.ptp(whole)) + 1
    )
    weekday = (first_day + THURSDAY) % 7
    hourly, daily, weekly, in_all = cap
    if weekly == in_all == math.inf:
        share = past.replayed(cap, past.days)
    elif days <= past.days:
        share = past.replayed(cap, days, weekday)
    else:
        # The flight outlasts the past, so its weeks and its whole are judged apart.
        lengths, counts = np.unique(
            np.bincount((np.arange(days) + weekday) // 7), return_counts=True
        )
        by_week = [past.extended((hourly, daily, math.inf, weekly), int(n)) for n in lengths]
        share = float(np.average(by_week, weights=lengths * counts))
        share = min(share, past.extended((hourly, daily, math.inf, in_all), days))
    return visits.identified * share


class _Past(NamedTuple):
    """The requests of an audience, from time 0."""

    local: Ticks
    user: Ticks
    days: int

    def replayed(self, cap: Sequence[float], days: int, weekday: int = 0) -> float:
        """The share that the cap allows in a flight that is no longer than the past."""
        starts = np.unique(np.linspace(0, self.days - days, _MOST_REPLAYS).astype(np.int64))
        runs = [
            _replay(cap, self.local - s * TICKS_PER_DAY, self.user, days, weekday) for s in starts
        ]
        allowed, came = np.sum(runs, axis=0)
        return float(allowed / came) if came else 1.0

    def extended(self, cap: Sequence[float], days: int) -> float:
        """The same for any flight.

        The share falls as ``days ** -slope``. The slope rises from 0, while nobody reaches the cap,
        to 1, once all have. The past gives it at one length, and its odds grow as a power.
        """
        if days <= self.days or cap[-1] == math.inf:
            return self.replayed(cap, min(days, self.days))
        whole, half = self.replayed(cap, self.days), self.days // 2
        if not half:
            warn("the pacer has seen one day of users, so they are all taken to return every day")
            return self.replayed((*cap[:-1], cap[-1] / days), 1)
        slope = math.log(self.replayed(cap, half) / whole) / math.log(self.days / half)
        slope = min(max(slope, 0.0), 1 - 1e-9)
        # That slope holds midway between the two lengths.
        odds = slope / (1 - slope) * (self.days / half) ** (_SATURATION / 2)
        growth = (1 + odds * (days / self.days) ** _SATURATION) / (1 + odds)
        return float(whole * growth ** (-1 / _SATURATION))


def _replay(
    cap: Sequence[float], local: Ticks, user: Ticks, days: int, weekday: int
) -> tuple[float, int]:
    """How many requests of a flight from time 0 the cap allows, and how many there are.

    The windows nest, so each limits the sum of what the shorter ones have allowed.
    """
    inside = (local >= 0) & (local < days * TICKS_PER_DAY)
    local, user = local[inside], user[inside]
    day = local // TICKS_PER_DAY
    windows = local // TICKS_PER_HOUR, day, (day + weekday) // 7, np.zeros_like(day)
    rows = np.arange(len(user))
    allowed: Floats = np.ones(len(user))
    for limit, window in zip(cap, windows, strict=True):
        kinds = kinds_of([user[rows], window[rows]], len(rows))
        rows, allowed = rows[kinds.first], np.minimum(kinds.sums(allowed), limit)
    return float(allowed.sum()), len(user)
