"""The plan that is served next, and the pace that servers keep for each contract.

The outlook is the fairest allocation, but would let a lag stand for the rest of a flight. So each
contract's quota for the next 24 hours is the outlook's, moved into a corridor around its schedule,
and a second problem shares out those hours. Chen and others (2012) also feed the lag back into the
demand.

Spot prices and values decide which impressions a contract gets, and its days only within the
corridor: a lag and a hard demand both cost more than any impression could earn elsewhere.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._delivery.counting import bundle
from balloc._delivery.counting.rates import ratio
from balloc._delivery.learning.blocking import Blocking, interpolated
from balloc._delivery.planning.horizon import LEAST_SUPPLY, TOLERANCE, Bids, Horizon, cuts_between
from balloc._delivery.planning.outlook import planned_amounts, seconds_left, stiffness
from balloc._delivery.planning.situation import Situation
from balloc._delivery.planning.state import WINDOW, Course, Outlook
from balloc._io.values.clock import FOREVER
from balloc._planning.allocate.periods import plan_periods
from balloc._serving import PricePlan
from balloc._serving.prices import LEVEL, PRICE, RATIO, UNIT
from balloc._serving.yields import PlanYields

# Shares of a demand. Traffic fails more often than it surges, so the corridor's middle is a little
# ahead of the schedule. A narrower corridor keeps more contracts on schedule, and skews their mix.
_CORRIDOR = 0.025
_LEAD = 0.005
# The lead is built up over this share of a flight's start, and the room to lag runs out over the
# same share of its end.
_RAMP = 0.25
# A contract that the outlook wants ahead of the corridor is held back only as far as it can surely
# make that up: by this share of what is unsold in its audience later, for which others compete too.
_HOLD_BACK = 0.1
# When this share of its audience is left, a contract takes whatever would be unsold.
_CLOSING = 0.01
# Bids far below those that were planned for would make a contract take all that it sees. It is
# stopped when it has had this many times its planned rate, and a corridor's width more.
_MOST_HASTE = 1.5
# A contract that is a corridor's width behind takes what would be unsold. Where that has a price,
# it waits for this many widths.
_DEAR_LAG = 2.0

# Prices, in units of a contract's penalty.
_LAG_PRICE = 4.0  # of an impression of lag, for a contract of the mean size
_ASAP_PRICE = 0.5  # of an impression that an asap contract wants early
_ASAP_UNIT = 0.1  # its mix counts for little, so that it gives way where others need the supply

_MOST_BOUNDARIES = 8  # of flights, at which the day is cut


def course_of(at: Situation, outlook: Outlook, run: Run) -> tuple[Course, bool]:
    """The course, and whether the solver finished in time."""
    state, book = at.state, at.book
    blocking = Blocking.corrected(outlook.sampled_shares, state.history, at.now)
    soon = at.audience[:, : at.window].sum(axis=1)
    quota = _quota(at, *planned_amounts(at, outlook, blocking.most))
    rate = np.minimum(ratio(quota, soon, ratio(at.left, at.to_come, at.left)), 1.0)
    rate = np.where(at.share > 0, at.share, rate)

    cuts = cuts_between(at.now, at.now + WINDOW, at.midnights, at.flights, _MOST_BOUNDARIES)
    horizon, sponsored = at.horizon(cuts), np.minimum(at.share, blocking.most) * ~outlook.gives_way
    bids = _bids(
        at, horizon, outlook, np.where(sponsored > 0, 0.0, quota), stiffness(at, blocking.most)
    )
    problem, earlier = (
        horizon.problem(bids, sponsored),
        None if state.course is None else state.course.price,
    )
    if at.nodes.value is None:
        found = plan_periods(problem, state.penalty, earlier, TOLERANCE, seconds_left(run))
        plan, price, finished = found.plan, found.price, found.finished
    else:
        plan = horizon.valued_plan(problem, seconds_left(run))
        price, finished = np.zeros(len(book)), True

    # Shares are worked out without the contracts that are blocked, so those need larger ones.
    boost = np.maximum(ratio(blocking.chance(rate), np.minimum(rate, blocking.most), 1.0), 1)
    plan = _served(at, horizon, plan, problem.demand == 0, rate * (sponsored == 0), boost)
    reachable = np.where(at.flights[0] < at.last, at.to_come, np.inf)
    gain = np.clip(at.left + at.share * at.to_come - outlook.shortfall, 0, reachable)
    course = Course(
        plan,
        _paces(at, rate, outlook),
        at.schedules,
        expected=at.done + gain * at.event_rate,
        price=price,
        event_rate=at.event_rate,
        most_impressions=state.accounts.delivered + np.ceil(at.unmet),
        gives_way=outlook.gives_way,
        daily_requests=at.daily_requests,
    )
    return course, finished


def _quota(at: Situation, planned: Floats, room: Floats) -> Floats:
    """What each is to get in the window, from the outlook's amounts and what is spare later."""
    window, step = slice(at.window), slice(at.step)
    progress = ratio(at.so_far[:, at.window], at.matched + at.to_come)
    lead = _LEAD * np.minimum(progress / _RAMP, 1)
    lag = _CORRIDOR * np.minimum((1 - progress) / _RAMP, 1)
    owed, amount = at.owed[:, at.window], planned[:, window].sum(axis=1)
    later = room[:, at.window :].sum(axis=1) + at.to_come * (1 - at.within)
    most = np.maximum(owed + (lead + _CORRIDOR) * at.size, amount - _HOLD_BACK * later)
    quota = np.clip(np.clip(amount, owed + (lead - lag) * at.size, most), 0, at.left)

    # Only the first step is served, so a rate that changes within the window is taken as it is now.
    soon, audience = at.audience[:, window].sum(axis=1), at.audience[:, step].sum(axis=1)
    at_once = ratio(planned[:, step].sum(axis=1), audience, ratio(amount, soon)) * soon
    changes = ~np.isin(at.book.pacing, ["even", "asap"]) | (at.book.terms.daily_cap < np.inf)
    quota = np.maximum(quota + changes * (at_once - amount), 0) * (at.left > 0)
    return np.asarray(np.where(at.share > 0, at.share * soon, quota))


def _bids(at: Situation, horizon: Horizon, outlook: Outlook, quota: Floats, stiff: Floats) -> Bids:
    """What is missed in the window can come later, at the outlook's price and that of a lag."""
    # The quota that would finish a contract within the next step.
    soon, this_step = (at.audience[:, :spans].sum(axis=1) for spans in (at.window, at.step))
    rush = soon * np.minimum(ratio(at.left, this_step, 1.0), 1) * (at.left > 0)
    rush = np.minimum(
        rush, soon * ratio(at.daily_limits[:, : at.window].sum(axis=1), this_step, 1.0)
    )
    is_rushed = (at.book.pacing == "asap") & (rush > quota)
    is_ending = (at.flights[1] <= at.now + WINDOW) & ~is_rushed
    delay = np.where(is_rushed, _ASAP_PRICE, _LAG_PRICE * at.smallness * stiff) * at.penalty_unit
    spot, values = horizon.money_at_stake()
    delay += spot + np.where(is_rushed, 0.0, values)
    final = at.shortfall_costs(horizon, outlook.is_ranked or spot + values == 0)
    cost = np.where(is_ending | (at.share > 0), final, np.minimum(final, outlook.price + delay))
    unit = at.unit * np.where(is_rushed, _ASAP_UNIT, np.sqrt(at.smallness) * stiff)
    return Bids(np.where(is_rushed, rush, quota), unit, cost)


def _served(
    at: Situation,
    horizon: Horizon,
    plan: PricePlan,
    is_absent: NDArray[np.bool_],
    rate: Floats,
    boost: Floats,
) -> PricePlan:
    """The plan for servers. A contract that had no part in the problem is offered its rate.

    It may start later, or have an audience that nobody expected.
    """
    state, usual = at.state, at.nodes.usual_value
    table = plan._contracts.copy()
    price = horizon.mean_spot_price() - (0.0 if usual is None else np.nan_to_num(usual))
    fresh = np.zeros(table.shape)
    fresh[:, RATIO], fresh[:, UNIT] = np.where(rate > LEAST_SUPPLY**2, rate, 0), at.unit
    fresh[:, [PRICE, LEVEL] if state.is_smooth else [PRICE]] = np.reshape(price, (-1, 1))
    table[is_absent] = fresh[is_absent]
    table[:, RATIO] *= boost
    caps = state.book.frequency_cap if state.has_rates[1] and state.is_smooth else None
    yields = PlanYields(state.has_rates[0], usual is not None, caps)
    form = plan._penalty, plan._kind
    return PricePlan(state.book.labels, *form, table, None, plan._curve, plan._tie, yields)


def _paces(at: Situation, rate: Floats, outlook: Outlook) -> Floats:
    book, usual = at.book, at.nodes.usual_value
    paces = np.zeros((len(book), bundle.PACE_COLUMNS))
    came = at.so_far[:, at.step] - at.matched
    whole_flight = ratio(at.owed[:, -1] - at.owed[:, 0], at.audience.sum(axis=1))
    slope = ratio(at.owed[:, at.step] - at.owed[:, 0], came, whole_flight)
    width, is_asap = _CORRIDOR * at.size, (book.pacing == "asap") & book.has_demand

    has_money = at.state.has_rates[0] or usual is not None
    slack = 0.0 if at.has_house_ads else _DEAR_LAG * width if has_money else width
    paces[:, bundle.FLOOR], paces[:, bundle.FLOOR_SLOPE] = at.owed[:, 0] - slack, slope

    cuts = np.broadcast_to(at.cuts[: at.window + 1] - at.now, (len(book), at.window + 1))
    near_end = (1 - _CLOSING) * (at.matched + at.to_come)
    closing = at.now + interpolated(near_end, at.so_far[:, : at.window + 1], cuts).astype(np.int64)
    is_closing = (
        (near_end <= at.so_far[:, at.window]) & (at.flights[0] < at.now + WINDOW) & book.has_demand
    )
    closing = np.where(near_end <= at.matched, at.now, closing)
    paces[:, bundle.CLOSING] = np.where(is_closing, at.state.clock.instant(closing), FOREVER)

    is_free = is_closing | is_asap | ~book.has_demand | (at.to_come == 0)
    paces[:, bundle.CEILING] = np.where(is_free, np.inf, np.maximum(at.owed[:, 0], 0) + width)
    paces[:, bundle.CEILING_SLOPE] = _MOST_HASTE * np.maximum(rate, slope)
    paces[:, bundle.RATE], paces[:, bundle.ASAP], paces[:, bundle.URGENCY] = (
        rate,
        is_asap,
        1 / at.size,
    )
    paces[:, bundle.RESERVE] = book.shortfall_cost * at.event_rate
    # Rounding may leave a contract one impression short, so one that is about to end rounds up.
    paces[:, bundle.CREDIT] = np.where(is_closing, 0.5, 0.0)
    if usual is not None:
        paces[:, bundle.VALUE], paces[:, bundle.HAS_VALUE] = np.nan_to_num(usual), ~np.isnan(usual)
    return paces
