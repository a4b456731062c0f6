"""How much of a contract's audience is blocked: by caps by user, rivals on a page, or callers.

Suppose that a contract draws each open request with the chance p. A user who makes n of its
requests within one window then sees min(Binomial(n, p), cap) of its ads, and a page is a user with
a cap of 1. The sample of users gives the n, and so the share of the audience that each p delivers.
The last days' counts then correct that, also for what the sample cannot show.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import bdtr

from balloc._base.validate import Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.tally import BLOCKED, DELIVERED, HOURS, OPEN
from balloc._delivery.learning.history import History, Matched
from balloc._delivery.tables.supply import WEEK
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Ticks
from balloc._model.kinds import kinds_of

CHANCES = np.append(0, 2.0 ** np.arange(-10, 0.25, 0.5))  # at which the shares are tabulated

_HALF_LIFE_HOURS = 24.0
_PRIOR_REQUESTS = 50.0  # counted requests that weigh as much as the sample's estimate
# Over a window that is longer than the sample, some users come back and some are new. A user's
# requests are taken to grow with this power of its length.
_RETURNING = 0.5


@dataclass(frozen=True, eq=False)
class Blocking:
    shares: Floats  # contracts x CHANCES: the share of its audience that each chance delivers

    @classmethod
    def corrected(cls, sampled: Floats, history: History, now: int) -> Blocking:
        """`sampled` is from `sampled_shares`."""
        today = now // TICKS_PER_DAY
        counts = np.zeros((3, len(sampled)))
        for day in history.days.keys() & range(today - WEEK, today + 1):
            age = now / TICKS_PER_HOUR - day * HOURS - np.arange(HOURS)
            weight = (age > 0) * 0.5 ** (np.maximum(age, 0) / _HALF_LIFE_HOURS)
            counts += np.tensordot(
                weight, history.days[day].counts[:, [OPEN, BLOCKED, DELIVERED]], 1
            )
        came = counts[0] + counts[1]
        # The chance that it really had, and the share that the sample expects to be open at that.
        chance = np.clip(ratio(counts[2], counts[0]), CHANCES[1], 1)
        foreseen = interpolated(chance, np.broadcast_to(CHANCES, sampled.shape), sampled) / chance
        factor = (counts[0] + _PRIOR_REQUESTS) / (came * foreseen + _PRIOR_REQUESTS)
        return cls(np.minimum(sampled * factor[:, None], CHANCES))

    @property
    def most(self) -> Floats:
        """The largest share of its audience that each can get."""
        return self.shares[:, -1]

    def chance(self, share: Floats) -> Floats:
        """The chance on open requests that gives each contract this share of all of its own."""
        return interpolated(share, self.shares, np.broadcast_to(CHANCES, self.shares.shape))


def sampled_shares(history: History, today: int, flight_days: Floats) -> Floats:
    """Contracts x CHANCES, from the sample alone."""
    terms = history.book.terms
    shares = np.tile(CHANCES, (len(terms), 1))
    is_capped, has_category = terms.having("user_cap"), terms.having("category")
    if not (is_capped | has_category).any():
        return shares
    everyone = history.sample(history.latest_sampled(today, WEEK + 1))
    sample = everyone.take(everyone.user_weight > 0)
    time = history.book.flights.clock.local(sample.time)
    days = max(np.ptp(time) / TICKS_PER_DAY, 1.0) if len(time) else 1.0
    always = np.zeros(len(time), np.int64)
    windows: tuple[tuple[Any, Any], ...] = (
        (time // TICKS_PER_HOUR, 1.0),
        (time // TICKS_PER_DAY, 1.0),
        (always, np.minimum(flight_days, WEEK) / days),
        (always, flight_days / days),
    )
    for caps, (window, length) in zip(terms.user_cap.T, windows, strict=True):
        shares = np.minimum(shares, _within(sample, sample.user, window, caps, length**_RETURNING))
    named = everyone.weight * (everyone.user > 0)
    accepts = everyone.sets.matrix(np.ones(everyone.sets.edges))
    overall = ratio(named.sum(), everyone.weight.sum(), 1.0)
    row = everyone.weight.max(initial=0)  # a contract with few rows is like all others
    has_user = ratio(named @ accepts + row * overall, everyone.weight @ accepts + row, 1.0)
    shares *= np.where(is_capped, has_user, 1.0)[:, None]
    pages = _within(sample, sample.page, always, np.where(has_category, 1.0, np.inf), 1.0)
    return np.asarray(np.minimum(shares, pages))


def interpolated(x: Floats, xs: Floats, ys: Floats) -> Floats:
    """As numpy.interp, with a row of points for each x."""
    rows = np.arange(len(x))
    at = np.clip((xs < x[:, None]).sum(axis=1), 1, xs.shape[1] - 1)
    part = np.clip(ratio(x - xs[rows, at - 1], xs[rows, at] - xs[rows, at - 1], 1.0), 0, 1)
    return np.asarray(ys[rows, at - 1] + part * (ys[rows, at] - ys[rows, at - 1]))


def _within(
    sample: Matched, who: Floats, window: Ticks, caps: Floats, growth: Floats | float
) -> Floats:
    """The shares under one cap for each contract. `who` is 0 where the cap does not apply."""
    shares = np.tile(CHANCES, (len(caps), 1))
    if not (who.any() and (caps < np.inf).any()):
        return shares
    codes = [np.unique(each, return_inverse=True)[1] for each in (who, window)]
    group = kinds_of(codes, len(who)).kind
    row, contract = sample.sets.edge_rows(), sample.sets.indices
    kept = (caps < np.inf)[contract] & (who > 0)[row]
    entries = np.ones(kept.sum()), (group[row[kept]], contract[kept])
    visits = csr_array(entries, (len(who), len(caps)))
    contract = visits.indices
    requests = np.maximum(np.round(visits.data * np.broadcast_to(growth, len(caps))[contract]), 1)
    cap = np.minimum(caps[contract], requests).astype(np.int64)
    pairs = kinds_of([requests.astype(np.int64), cap], len(cap))
    n, k = requests[pairs.first, None].astype(np.int64), cap[pairs.first, None]
    seen = n * CHANCES * bdtr(k - 1, n - 1, CHANCES) + k * (1 - bdtr(k, n, CHANCES))
    how_often = csr_array((np.ones(len(cap)), (contract, pairs.kind)), (len(caps), len(n)))
    return ratio(how_often @ seen, how_often @ n, shares)
