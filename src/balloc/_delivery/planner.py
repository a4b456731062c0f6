"""From the expected traffic and the accounts to the plan that is served next.

Two problems are solved. The outlook spreads what is left of every demand over the rest of its
flight, and so tells who must run ahead of a crowded week and who will fall short. It is the fairest
allocation, but would let a lag stand for the rest of a flight. So each contract's quota for the
next 24 hours is the outlook's, moved into a corridor around its even schedule, and the second
problem shares out those hours. Chen and others (2012) also feed the lag back into the demand.

Spot prices and values decide which impressions a contract gets, and its days only within the
corridor: a lag and a hard demand both cost more than any impression could earn elsewhere.

Times here are on the forecast's clock, as in hourly.py.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from balloc._base.validate import Floats
from balloc._delivery.accounts import Accounts
from balloc._delivery.bands import Bands
from balloc._delivery.book import Book
from balloc._delivery.horizon import Horizon, Terms, cuts_between
from balloc._delivery.hourly import HOURS, WEEK
from balloc._delivery.learning import ratio
from balloc._delivery.pricing import Pricing
from balloc._delivery.rates import USERS
from balloc._delivery.traffic import Traffic
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Ticks
from balloc._model.problem import Problem
from balloc._planning.allocate import Result, solve
from balloc._planning.allocate.penalties import Penalty, resolve
from balloc._serving import Plan

WINDOW = TICKS_PER_DAY  # a whole day, so that a lag is made up from a fair mix of the hours
TOLERANCE = 1e-4  # of the solver; no forecast is nearly as good

# The outlook has a span for each day of the next five weeks, and then one for each week. A flight
# that outlasts it is planned for the share of its time that lies within.
_DAILY_SPANS = 5 * WEEK
LONGEST_OUTLOOK = 400 * TICKS_PER_DAY
# It is solved again each day, and when this share of its length has passed.
_OUTLOOK_LIFE = 0.1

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

# Prices, in units of a contract's penalty.
_LAG_PRICE = 4.0  # of an impression of lag, for a contract of the mean size
_HARD_DEMAND = 50.0  # of a shortfall that has no cost; the mix would have to be absurd to match it
_ASAP_PRICE = 0.5  # of an impression that an asap contract wants early
_ASAP_UNIT = 0.1  # its mix counts for little, so that it gives way where others need the supply
_HARD_OVER_SOFT = 10.0  # how much more a hard demand's shortfall costs than any that has a cost
_HARD_OVER_MONEY = 2.0  # times what an impression could earn elsewhere, which is added to that
_WIDEST_RANGE = 1e3  # of the factors by which contracts differ, beyond which the solver slows down


@dataclass(frozen=True, eq=False)
class Outlook:
    cuts: Ticks
    audience: Floats  # contracts x spans
    rate: Floats  # contracts x spans: the share of that audience which each is to get
    unsold: Floats  # contracts x spans: what nobody is to get of that audience
    price: Floats  # by contract: the cost of one more impression
    beyond: Floats  # by contract: its audience after the last cut
    shortfall: Floats

    def holds_at(self, now: int) -> bool:
        made, end = int(self.cuts[0]), int(self.cuts[-1])
        same_day = now // TICKS_PER_DAY == made // TICKS_PER_DAY
        return same_day and 0 <= now - made < _OUTLOOK_LIFE * (end - made)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A plan, and what the pacer expected of each contract when it made it."""

    plan: Plan
    closing: Ticks  # the instant from which it takes what would be unsold
    audience: Floats  # of its whole schedule, past and to come
    expected: Floats  # its delivery at its end
    usual_value: Floats | None = None  # see bands.py; None if the plan allows for no values
    # With prices or values: a contract stops at ``brake[0] + brake[1] * its audience so far``.
    brake: Floats | None = None


class Planner:
    """Plans from one moment on."""

    def __init__(
        self,
        book: Book,
        traffic: Traffic,
        accounts: Accounts,
        penalty: Penalty,
        now: int,
        pricing: Pricing | None,
    ) -> None:
        self._pricing = pricing
        is_capped = pricing is not None and pricing.rates.has[USERS]
        self._cap = book.frequency_cap if is_capped and is_smooth(penalty) else None
        self._book, self._traffic, self._accounts, self._penalty = book, traffic, accounts, penalty
        self.now = max(now, traffic.forecast.start)
        self._left = accounts.left(book)
        self._start = traffic.clock.local(book.flights.start)
        # A flight without an end aims for that of the forecast, and after that for the day's.
        open_end = max(traffic.forecast.end, (self.now // TICKS_PER_DAY + 1) * TICKS_PER_DAY)
        open_ends = np.where(self._start < open_end, open_end, self._start + WEEK * TICKS_PER_DAY)
        is_open = book.flights.end == FOREVER
        self._end = np.where(is_open, open_ends, traffic.clock.local(book.flights.end))

        # The unit stays that of the whole demand, or the last impressions would weigh the most.
        demand = np.maximum(book.demand, 1.0)
        self._unit = book.weight / demand
        self._penalty_unit = self._unit * resolve(penalty).size
        # A lag counts as a share of the demand, so an impression of it weighs more in a small one.
        self._smallness = np.minimum(ratio(demand.sum(), len(demand) * demand), _WIDEST_RANGE)

    def whole_horizon(self, learn_level: bool = True) -> tuple[Horizon, Terms, Floats]:
        """The rest of all flights, what is asked of it, and each contract's audience beyond it."""
        today = self.now // TICKS_PER_DAY
        last = int(self._end.max(initial=0, where=self._left > 0))
        last = min(max(last, self.now + WINDOW), today * TICKS_PER_DAY + LONGEST_OUTLOOK)
        ahead = np.arange(LONGEST_OUTLOOK // TICKS_PER_DAY)
        midnights = (today + ahead[(ahead < _DAILY_SPANS) | (ahead % WEEK == 0)]) * TICKS_PER_DAY
        cuts = cuts_between(self.now, last, midnights, self._start, self._end)
        horizon = self._split(self._horizon(cuts, learn_level))
        begin = np.maximum(self._start, self.now)
        within = np.clip(ratio(last - begin, self._end - begin, 1.0), 0, 1)
        beyond = horizon.audience.sum(axis=1) * ratio(1 - within, within)
        terms = Terms(self._left * within, self._unit, self._costs(horizon), self._cap)
        return horizon, terms, beyond

    def can_keep(self, outlook: Outlook) -> bool:
        """Not while a running contract has no forecast audience, since every hour tells more."""
        is_running = (self._left > 0) & (self._start <= self.now) & (self.now < self._end)
        is_guessing = (is_running & (self._traffic.forecast_audience == 0)).any()
        return outlook.holds_at(self.now) and not is_guessing

    def outlook(self) -> Outlook:
        horizon, asked, beyond = self.whole_horizon()
        terms = replace(asked, unit=self._unit * np.sqrt(self._smallness))
        result = self._solve(horizon.problem(self._book, terms))
        rate = horizon.rates(result.allocation.data)
        shortfall = np.maximum(terms.demand - (rate * horizon.audience).sum(axis=1), 0.0)
        shortfall[shortfall <= 10 * TOLERANCE * terms.demand] = 0
        unsold = horizon.unsold(result.problem, result.allocation)
        price = np.maximum(result.contract_price, 0.0)
        return Outlook(horizon.cuts, horizon.audience, rate, unsold, price, beyond, shortfall)

    def schedule(self, outlook: Outlook, step: int, earlier: Plan | None) -> Schedule:
        """The plan for the next `WINDOW`, of which only about the first `step` will be served."""
        now, end = self.now, min(self.now + WINDOW, int(outlook.cuts[-1]))
        midnight = np.array([(now // TICKS_PER_DAY + 1) * TICKS_PER_DAY])
        window = cuts_between(now, end, midnight, self._start, self._end)
        # The outlook's audiences serve from its first cut after the window. Up to there they are
        # found afresh, and by the hour.
        handover = int(np.searchsorted(outlook.cuts, end))
        hours = (now // TICKS_PER_HOUR + np.arange(1, HOURS + 1)) * TICKS_PER_HOUR
        cuts = np.unique(
            [*window, *hours[hours < end], min(now + step, end), *outlook.cuts[: handover + 1]]
        )
        hourly = self._horizon(cuts[cuts >= now])
        span = np.searchsorted(outlook.cuts, hourly.cuts[:-1], "right") - 1
        audience = np.hstack([hourly.audience, outlook.audience[:, handover:]])
        planned = audience * np.hstack([outlook.rate[:, span], outlook.rate[:, handover:]])
        to_come = audience.sum(axis=1) + outlook.beyond
        whole = self._accounts.seen + to_come

        in_window = int(np.searchsorted(hourly.cuts, end))
        soon = audience[:, :in_window].sum(axis=1)
        share = ratio(planned[:, :in_window].sum(axis=1), planned.sum(axis=1), ratio(soon, to_come))
        share *= ratio(to_come - outlook.beyond, to_come)
        room = outlook.unsold[:, handover:].sum(axis=1) + outlook.beyond
        quota = self._quota(self._left * share, ratio(self._accounts.seen + soon, whole), room)
        this_step = audience[:, : np.searchsorted(hourly.cuts, min(now + step, end))].sum(axis=1)
        rush = soon * np.minimum(ratio(self._left, this_step, 1.0), 1)
        horizon = self._split(hourly.pooled(window))
        terms = self._terms(horizon, outlook, quota, rush)
        rate = np.minimum(ratio(self._left, to_come, self._left), 1.0) * (self._end > now)
        problem = horizon.problem(self._book, terms, rate)

        closing = _time_of(hourly, to_come - _CLOSING * whole)
        closing = np.where(closing < FOREVER, self._traffic.clock.instant(closing), FOREVER)
        closing[self._book.asap] = -FOREVER
        reachable = np.where(self._start < outlook.cuts[-1], to_come, np.inf)
        gain = np.clip(np.minimum(self._left - outlook.shortfall, reachable), 0, None)
        plan = self._solve(problem, earlier).plan
        schedule = Schedule(plan, closing, whole, self._accounts.delivered + gain)
        if self._bands is None:
            return schedule
        slope = _MOST_HASTE * ratio(quota, soon, rate)
        base = self._accounts.delivered + _CORRIDOR * self._book.demand
        brake = np.stack([base - slope * self._accounts.seen, slope])
        return replace(schedule, usual_value=self._bands.usual_value, brake=brake)

    def _quota(self, planned: Floats, progress: Floats, room: Floats) -> Floats:
        """What each is to get in the window, at whose end its schedule will have run this far.

        `planned` is the outlook's amount, and `room` the unsold part of its audience after that.
        """
        book, accounts = self._book, self._accounts
        lead = _LEAD * np.minimum(progress / _RAMP, 1)
        lag = _CORRIDOR * np.minimum((1 - progress) / _RAMP, 1)
        least = accounts.due(book, progress + lead - lag) - accounts.delivered
        most = accounts.due(book, progress + lead + _CORRIDOR) - accounts.delivered
        most = np.maximum(most, planned - _HOLD_BACK * room)
        return np.clip(np.clip(planned, least, most), 0, self._left)

    def _terms(self, horizon: Horizon, outlook: Outlook, quota: Floats, rush: Floats) -> Terms:
        """What is missed in the window can come later, at the outlook's price and that of a lag.

        `rush` is the quota that would finish a contract within the next step.
        """
        is_rushed = self._book.asap & (rush > quota)
        is_ending = (self._end <= self.now + WINDOW) & ~is_rushed
        delay = np.where(is_rushed, _ASAP_PRICE, _LAG_PRICE * self._smallness) * self._penalty_unit
        spot, values = horizon.money_at_stake()
        delay += spot + np.where(is_rushed, 0.0, values)
        final = self._costs(horizon)
        cost = np.where(is_ending, final, np.minimum(final, outlook.price + delay))
        unit = self._unit * np.where(is_rushed, _ASAP_UNIT, np.sqrt(self._smallness))
        return Terms(np.where(is_rushed, rush, quota), unit, cost, self._cap)

    def _costs(self, horizon: Horizon) -> Floats:
        given = self._book.shortfall_cost
        at_stake = np.where(np.isinf(given), _HARD_OVER_MONEY * sum(horizon.money_at_stake()), 0.0)
        return _finite_costs(given, self._penalty_unit) + at_stake

    @cached_property
    def _bands(self) -> Bands | None:
        return None if self._pricing is None else self._pricing.bands(is_smooth(self._penalty))

    def _split(self, horizon: Horizon) -> Horizon:
        if self._pricing is None or self._bands is None:
            return horizon
        return horizon.split(self._bands, self._pricing.rates)

    def _horizon(self, cuts: Ticks, learn_level: bool = True) -> Horizon:
        traffic = self._traffic.expected(cuts, self.now, learn_level)
        return Horizon(self._traffic.segments, self._start, self._end, cuts, traffic)

    def _solve(self, problem: Problem, earlier: Plan | None = None) -> Result:
        return solve(problem, self._penalty, tol=TOLERANCE, warm_start=earlier)


def is_smooth(penalty: Penalty) -> bool:
    """Whether it takes values and frequency caps."""
    return resolve(penalty).kind != "linear"


def _finite_costs(cost: Floats, unit: Floats) -> Floats:
    """Give each hard demand a cost of shortfall, so that an oversold book still has a plan.

    It is in proportion to the contract's unit, and above every cost that was given.
    """
    hard = np.isinf(cost)
    if not hard.any():
        return cost
    least = unit[hard].min()
    factor = _HARD_DEMAND * min(unit.max() / least, _WIDEST_RANGE)
    factor = max(factor, _HARD_OVER_SOFT * cost.max(initial=0, where=~hard) / least)
    return np.where(hard, factor * unit, cost)


def _time_of(horizon: Horizon, amount: Floats) -> Ticks:
    """When each contract will have seen so much of its audience, or FOREVER if that is later."""
    seen = horizon.audience.cumsum(axis=1)
    span = np.minimum((seen < amount[:, None]).sum(axis=1), seen.shape[1] - 1)
    rows = np.arange(len(span))
    early = np.clip(ratio(seen[rows, span] - amount, horizon.audience[rows, span], 1.0), 0, 1)
    time = horizon.cuts[span + 1] - (early * np.diff(horizon.cuts)[span]).astype(np.int64)
    return np.where(seen[:, -1] >= amount, time, FOREVER)
