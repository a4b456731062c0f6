"""The outlook spreads what is left of every demand over the rest of its flight.

It tells who must run ahead of a crowded week, and who will fall short.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.learning.blocking import Blocking, sampled_shares
from balloc._delivery.planning.horizon import OUTLOOK_TOLERANCE, TOLERANCE, Bids
from balloc._delivery.planning.situation import Situation
from balloc._delivery.planning.state import Outlook
from balloc._io.values.clock import TICKS_PER_DAY
from balloc._planning.allocate.periods import plan_periods

_LIFE = 0.1  # it is solved again each day, and when this share of its length has passed
_NEARLY_OPEN = 0.9  # a contract that can reach this share of its audience has no limit to speak of
_STIFFEST = 50.0
_ROUNDS = 8  # of spilling what exceeds a limit over the other spans


def can_keep(outlook: Outlook, at: Situation) -> bool:
    """Not while a running contract has no forecast audience, since every hour tells more."""
    made, end = int(outlook.cuts[0]), int(outlook.cuts[-1])
    is_running = (at.left > 0) & (at.flights[0] <= at.now)
    is_guessing = (is_running & ~at.state.segments.by_contract[:, :-1].any(axis=0)).any()
    is_same_day = at.now // TICKS_PER_DAY == made // TICKS_PER_DAY
    return is_same_day and 0 <= at.now - made < _LIFE * (end - made) and not is_guessing


def outlook_of(at: Situation, run: Run) -> tuple[Outlook, bool]:
    """The outlook, and whether it was finished within half of the time that is left."""
    state, terms, horizon = at.state, at.book.terms, at.whole_horizon()
    start, end = at.flights
    days = np.maximum(end - np.maximum(start, at.now - (end - at.now)), 0) / TICKS_PER_DAY
    sampled = sampled_shares(state.history, at.now // TICKS_PER_DAY, days)
    most = Blocking.corrected(sampled, state.history, at.now).most
    audience = at.audience.sum(axis=1)
    wanted = at.left * at.within + at.share * audience
    possible = np.minimum(wanted, limits_of(at, most).sum(axis=1))
    price = None if state.outlook is None or state.outlook.is_ranked else state.outlook.price
    unit = at.unit * np.sqrt(at.smallness) * stiffness(at, most)
    gives_way = np.zeros(len(at.book), bool)

    def solved(is_ranked: bool) -> tuple[Outlook, bool]:
        """Flights that share a long span may never meet, so each asks only for what it needs."""
        sponsored = np.minimum(at.share, most) * ~gives_way
        costs = at.shortfall_costs(horizon, is_ranked)
        bids = Bids(np.where(sponsored > 0, 0, possible), unit, costs)
        problem = horizon.problem(replace(bids, demand=bids.demand * horizon.coverage), sponsored)
        found = plan_periods(problem, "chi2", price, OUTLOOK_TOLERANCE, seconds_left(run, 0.5))
        rate, spare = horizon.rates(problem, found, sponsored)
        rate = ratio(rate, np.where(sponsored > 0, 1.0, horizon.coverage)[:, None])
        shortfall = np.maximum(wanted - (rate * horizon.audience).sum(axis=1), 0.0)
        shortfall[shortfall <= 10 * TOLERANCE * wanted] = 0
        prices = np.maximum(found.price, 0.0)
        numbers = rate, spare, prices, shortfall, gives_way, is_ranked, sampled
        return Outlook(horizon.cuts, *numbers), found.finished

    outlook, finished = solved(False)
    # A priority changes nothing while all fit, or while only the last one falls short.
    is_crowded = (outlook.shortfall > (wanted - possible) + 10 * TOLERANCE * wanted) & (at.left > 0)
    behind = _behind_any(terms.priority, is_crowded & (horizon.reach.sum(axis=1) > 0)) & (
        wanted > 0
    )
    if behind.any() or (is_crowded.any() and len(np.unique(terms.priority[at.left > 0])) > 1):
        gives_way, price = behind & (at.share > 0), outlook.price
        return solved(True)
    return outlook, finished


def limits_of(at: Situation, most: Floats) -> Floats:
    """Contracts x spans: what the daily caps allow, and the largest share of each audience."""
    return np.asarray(np.minimum(at.daily_limits, most[:, None] * at.audience))


def stiffness(at: Situation, most: Floats) -> Floats:
    """How much more than others a contract should mind giving way.

    One that needs nearly all that its limits allow cannot make up later, or on other requests.
    """
    used = ratio(at.left * at.within, limits_of(at, most).sum(axis=1))
    is_limited = (most < _NEARLY_OPEN) | (at.book.terms.daily_cap < np.inf)
    return np.where(is_limited, 1 / np.maximum((1 - np.minimum(used, 1)) ** 2, 1 / _STIFFEST), 1.0)


def planned_amounts(at: Situation, outlook: Outlook, most: Floats) -> tuple[Floats, Floats]:
    """Contracts x spans: all that is left of each demand, and how much more each span could give.

    The amounts follow the outlook's rates and the contract's curve, within its limits.
    """
    span = np.clip(
        np.searchsorted(outlook.cuts, at.cuts[:-1], "right") - 1, 0, len(outlook.cuts) - 2
    )
    limits, curve = limits_of(at, most), np.diff(at.owed, axis=1)
    curve = np.where(curve.any(axis=1, keepdims=True), np.maximum(curve, 0), at.audience)
    weight = curve * outlook.rate[:, span]
    weight = np.where(weight.any(axis=1, keepdims=True), weight, curve)
    total = at.left * at.within + at.share * at.audience.sum(axis=1)
    planned = weight * ratio(total, weight.sum(axis=1))[:, None]
    is_limited = (at.daily_limits < np.inf).any(axis=1) | (most < 1)
    planned[is_limited] = _spilled(planned[is_limited], limits[is_limited])
    return planned, np.clip(limits - planned, 0, outlook.spare[:, span] * at.audience)


def seconds_left(run: Run, share: float = 1.0) -> float | None:
    return None if run.seconds_left == np.inf else max(share * run.seconds_left, 0.0)


def _spilled(amounts: Floats, limits: Floats) -> Floats:
    """What exceeds a limit goes to the other spans of its row, as far as they have room."""
    total = amounts.sum(axis=1)
    for _ in range(_ROUNDS):
        is_full = amounts >= limits
        full, others = np.where(is_full, limits, 0).sum(axis=1), (amounts * ~is_full).sum(axis=1)
        amounts = np.where(is_full, limits, amounts * ratio(total - full, others)[:, None])
    return np.asarray(np.minimum(amounts, limits))


def _behind_any(priority: NDArray[np.int32], marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether each contract has a higher priority number than some marked one."""
    return np.asarray(priority > priority.min(initial=np.iinfo(np.int32).max, where=marked))
