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
    rows = is_matched if users else is_open
    seen = visits.local // TICKS_PER_DAY
    local, user = visits.local[rows] - seen.min() * TICKS_PER_DAY, visits.user[rows]
    known = int(np.ptp(seen)) + 1
    weekday = (first_day + THURSDAY) % 7

    def replayed(length: int) -> float:
        starts = np.unique(np.linspace(0, known - length, _MOST_REPLAYS).astype(np.int64))
        runs = [_replay(cap, local - s * TICKS_PER_DAY, user, length, weekday) for s in starts]
        allowed, came = np.sum(runs, axis=0)
        return float(allowed / came) if came else 1.0

    longest = days if cap[3] < math.inf else min(days, 7) if cap[2] < math.inf else 1
    if longest <= known:
        return visits.identified * replayed(days if longest > 1 and days <= known else known)
    # The past is shorter than the window. Each doubling is taken to cost what the last one did.
    whole, half = replayed(known), max(known // 2, 1)
    if half == known:
        warn("the pacer has seen one day of users, so they are all taken to return every day")
        every_day = (np.arange(longest)[:, None] * TICKS_PER_DAY + local).ravel()
        allowed, came = _replay(cap, every_day, np.tile(user, longest), longest, weekday)
        return visits.identified * allowed / max(came, 1)
    slope = math.log(whole / replayed(half)) / math.log(known / half)
    return visits.identified * whole * float((longest / known) ** min(max(slope, -1), 0))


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
