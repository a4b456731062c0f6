"""Where each contract stands at the moment of a plan, counted in impressions."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.tally import DELIVERED, HOURS, IN_FLIGHT
from balloc._delivery.learning.goals import event_rates
from balloc._delivery.learning.traffic import Traffic
from balloc._delivery.planning.horizon import Horizon, cuts_between
from balloc._delivery.planning.nodes import Nodes
from balloc._delivery.planning.schedules import Schedules
from balloc._delivery.planning.state import LONGEST_OUTLOOK, WINDOW, State, overlaps
from balloc._delivery.tables.supply import WEEK
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Ticks
from balloc._planning.allocate.penalties import resolve

# The outlook has a span for each day of the next five weeks, and then one for each week. A large
# book, in which single days matter less and cost more, has fewer.
_DAILY_SPANS, _DAILY_SPANS_OF_LARGE, _LARGE_BOOK = 5 * WEEK, 3 * WEEK, 1000
_MOST_BOUNDARIES = 24  # of flights, at which it is cut as well

# Prices, in units of a contract's penalty.
_HARD_DEMAND = 50.0  # of a shortfall that has no cost; the mix would have to be absurd to match it
_HARD_OVER_SOFT = 10.0  # how much more a hard demand's shortfall costs than any that has a cost
_HARD_OVER_MONEY = 2.0  # times what an impression could earn elsewhere, which is added to that
_WIDEST_RANGE = 1e3  # of the factors by which contracts differ, beyond which the solver slows down


class Situation:
    """Arrays are by contract, or contracts x the spans between `cuts`.

    Those are the hours of the next day, and then days, up to the end of the last flight.
    """

    def __init__(self, state: State, learns_level: bool = True) -> None:
        self.state = state = state.with_segments()
        self.book, self.now, self.flights = state.book, state.local_now, state.flights
        book, accounts, now, clock = state.book, state.accounts, self.now, state.clock

        logged = None if state.now is None else state.ledger.until(state.now)
        settled = state.lateness.settled(now, None if logged is None else int(clock.local(logged)))
        watch, has_hours = replace(state.watch, settled=settled[0]), state.forecast.has_hours
        self.traffic = Traffic(state.segments, state.history, watch, now, has_hours, learns_level)
        matched, got = state.lateness.presumed(
            self.traffic, state.history, (*settled, now), self.flights
        )
        self.matched = accounts.matched + matched
        self.event_rate, pending = event_rates(state.history, state.reports, now)
        # What counts towards its demand, with all that has not been reported yet.
        self.done = accounts.done(book) + pending + got * self.event_rate
        self.unmet = np.maximum(np.floor(book.demand) - self.done, 0.0) / self.event_rate
        self.is_active = ~book.terms.paused & (self.flights[1] > now)
        self.left = self.unmet * self.is_active
        self.share = book.terms.share * self.is_active
        is_running = self.is_active & (self.flights[0] < now + WINDOW)
        self.has_house_ads = bool((book.terms.house & is_running).any())

        today, hour = now // TICKS_PER_DAY, now // TICKS_PER_HOUR
        last = int(self.flights[1].max(initial=now + WINDOW))
        self.last = min(last, (today + LONGEST_OUTLOOK) * TICKS_PER_DAY)
        self.midnights = np.arange(today + 1, -(-self.last // TICKS_PER_DAY)) * TICKS_PER_DAY
        hours = np.arange(hour + 1, hour + HOURS + 1) * TICKS_PER_HOUR
        self.cuts = np.unique(
            [now, now + state.step, now + WINDOW, *hours, *self.midnights, self.last]
        )
        self.window = int(np.searchsorted(self.cuts, now + WINDOW))  # the spans that a plan is for
        self.step = int(np.searchsorted(self.cuts, now + state.step))  # and that it will serve
        expected = self.traffic.expected(self.cuts)
        self.daily_requests = float(expected[: self.window, -1].sum())
        self.audience = expected[:, :-1].T * overlaps(*self.flights, self.cuts)
        # A flight that outlasts the cuts is planned for the share of its time that lies within.
        begin, end = np.maximum(self.flights[0], now), self.flights[1]
        self.within = np.clip(ratio(self.last - begin, end - begin, 1.0), 0, 1)
        self.to_come = ratio(self.audience.sum(axis=1), self.within)

        since = np.where(accounts.first_seen > -FOREVER, accounts.first_seen, now).astype(np.int64)
        whole = self.matched + self.to_come
        self.schedules = Schedules.of(book, self.flights, since, whole, self._timeline)
        self.so_far = np.column_stack([self.matched, self.audience]).cumsum(axis=1)  # by cut
        due = self.schedules.due(book, accounts, self.so_far)
        # By cut: what its schedule asks for by then, beyond what it has had.
        self.owed = (due - self.done[:, None]) / self.event_rate[:, None]

        # The unit stays that of the whole demand, or the last impressions would weigh the most.
        self.size = np.maximum(book.demand / self.event_rate + book.terms.share * whole, 1.0)
        self.unit = book.weight / self.size
        self.penalty_unit = self.unit * resolve(state.penalty).size
        # A lag counts as a share of the demand, so an impression of it weighs more in a small one.
        mean = ratio(self.size @ book.has_demand, book.has_demand.sum(), 1.0)
        self.smallness = np.minimum(mean / self.size, _WIDEST_RANGE)

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(self.state, self.traffic)

    def horizon(self, cuts: Ticks) -> Horizon:
        return Horizon(self.state, self.traffic, self.nodes, cuts)

    def whole_horizon(self) -> Horizon:
        """The rest of all flights."""
        ahead = np.arange(1, len(self.midnights) + 1)
        daily = _DAILY_SPANS if len(self.book) < _LARGE_BOOK else _DAILY_SPANS_OF_LARGE
        regular = self.midnights[(ahead < daily) | (ahead % WEEK == 0)]
        return self.horizon(
            cuts_between(self.now, self.last, regular, self.flights, _MOST_BOUNDARIES)
        )

    @cached_property
    def delivered_today(self) -> Floats:
        day = self.state.history.days.get(self.now // TICKS_PER_DAY)
        return np.zeros(len(self.book)) if day is None else day.counts[:, DELIVERED].sum(0, float)

    @cached_property
    def daily_limits(self) -> Floats:
        """By span: its part of what the daily cap leaves on that day."""
        cap, day = np.floor(self.book.terms.daily_cap), self.cuts[:-1] // TICKS_PER_DAY
        limits, capped = np.full(self.audience.shape, np.inf), np.flatnonzero(cap < np.inf)
        audience, day = self.audience[capped], day - day[0]
        daily = np.add.reduceat(audience, np.flatnonzero(np.diff(day, prepend=-1)), axis=1)
        allowed = np.maximum(
            cap[capped, None] - np.outer(self.delivered_today[capped], day == 0), 0
        )
        limits[capped] = allowed * ratio(audience, daily[:, day])
        return limits

    def shortfall_costs(self, horizon: Horizon, is_ranked: bool) -> Floats:
        """Finite ones, for each impression, so that an oversold book still has a plan.

        A hard demand's is in proportion to its unit, and above every cost that was given. With
        `is_ranked`, each priority's costs lie above all of the next one's.
        """
        cost, unit = self.book.shortfall_cost * self.event_rate, self.penalty_unit
        is_planned, money = ~self.book.terms.house, _HARD_OVER_MONEY * sum(horizon.money_at_stake())
        if (hard := np.isinf(cost)).any():
            least = unit[hard].min()
            factor = _HARD_DEMAND * min(
                unit.max(initial=least, where=is_planned) / least, _WIDEST_RANGE
            )
            factor = max(factor, _HARD_OVER_SOFT * cost.max(initial=0, where=~hard) / least)
            cost = np.where(hard, factor * unit + money, cost)
        if not is_ranked:
            return cost
        ranks = np.unique(self.book.terms.priority[is_planned])
        above = len(ranks) - 1 - np.searchsorted(ranks, self.book.terms.priority)
        gap = (cost + _HARD_DEMAND * unit).max(initial=0, where=is_planned) + money
        return np.asarray(cost + gap * np.maximum(above, 0))

    def _timeline(self, contracts: NDArray[np.intp]) -> tuple[Ticks, Floats]:
        hours, _, counts = self.state.history.hours(contracts)
        is_past = hours * TICKS_PER_HOUR < self.now
        matched = counts[is_past][:, IN_FLIGHT].sum(axis=1).T
        later = matched[:, ::-1].cumsum(axis=1)[:, ::-1]
        past = np.maximum(self.state.accounts.matched[contracts, None] - later, 0)
        coming = np.column_stack([self.matched[contracts], self.audience[contracts]]).cumsum(axis=1)
        return np.append(hours[is_past] * TICKS_PER_HOUR, self.cuts), np.hstack([past, coming])
