"""The pacer, and two simpler ways to serve that a simulation sets beside it.

    fixed plan       One optimal plan for the forecast, which never stops a contract at its demand.
    high water mark  High Water Mark (Chen and others, 2012), planned again for what is left of
                     every demand. It learns the shape of the day as the pacer does, but takes the
                     forecast's levels as they are, and weighs no spot prices or frequency caps.

All three keep the terms of line items that a server enforces, such as caps and shares of voice.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._delivery.counting import Bundle, CountingServer, bundle
from balloc._delivery.learning.accounts import Accounts
from balloc._delivery.learning.lateness import Lateness
from balloc._delivery.logs import LogBatch
from balloc._delivery.pacer import counts, steps
from balloc._delivery.planning.horizon import TOLERANCE, Bids
from balloc._delivery.planning.situation import Situation
from balloc._delivery.planning.state import State
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY
from balloc._model.problem import Problem, model_of
from balloc._planning.allocate import solve
from balloc._serving import PricePlan
from balloc._serving.prices import RATIO, UNIT
from balloc._serving.yields import PlanYields


class Contest:
    """Three counting servers that see the same requests."""

    NAMES = "pacer", "fixed plan", "high water mark"

    def __init__(self, state: State) -> None:
        self.state = state
        self.forecast_audience = np.zeros(len(state.book))
        self._servers: list[CountingServer] = []
        self._accounts: Accounts = state.accounts  # High Water Mark's
        self._fixed_plan: PricePlan | None = None

    def replan(self, now: int, is_quiet: bool) -> None:
        state = self.state
        tallies = [server.tally() for server in self._servers]
        if tallies:
            state = counts.absorbed(state, tallies[0])
            self._accounts = self._accounts.with_tally(tallies[2], state.book)
            self._servers[0].handed_in(tallies[0])
        self.state = state = steps.planned(state, now, Run(), is_quiet)
        own = steps.bundle_of(state)
        at = Situation(
            replace(state, accounts=self._accounts, lateness=Lateness()), learns_level=False
        )
        if self._fixed_plan is None:
            self._fixed_plan, self.forecast_audience = _fixed_plan(at, own), at.audience.sum(axis=1)

        paces = np.zeros(own.paces.shape)
        paces[:, bundle.CEILING], paces[:, bundle.CLOSING] = np.inf, FOREVER
        paces[:, bundle.RATE] = state.book.terms.share
        sampling = replace(own.sampling, rate=0.0, user_rate=0.0)
        plain = replace(own, terms=state.book.terms, paces=paces, sampling=sampling)
        left = np.where(state.book.has_demand, np.floor(at.unmet), np.inf)
        bundles = (
            own,
            replace(plain, plan=self._fixed_plan, allowance=np.full(len(left), np.inf)),
            replace(
                plain,
                plan=_high_water_mark(at),
                allowance=left,
                has_rates=(False, False),
                node_rates=None,
            ),
        )
        if not tallies:
            self._servers = [CountingServer(each, state.seed) for each in bundles]
            return
        self._servers[0].follow(own)
        today = state.local_now // TICKS_PER_DAY
        for server, tally, each in zip(self._servers[1:], tallies[1:], bundles[1:], strict=True):
            used = np.nan_to_num(
                np.floor(each.daily_cap) - _finite(server.allowance(today)), posinf=0
            )
            server.handed_in(tally)
            has_caps = (each.daily_cap < np.inf).any()
            server.follow(replace(each, delivered_on={today: used} if has_caps else {}))

    def serve(self, requests: LogBatch) -> tuple[list[Indices], Floats | None]:
        """Each server's choices, and the requests' spot prices if the forecast has any."""
        columns, own = counts.columns_of(requests), self._servers[0].bundle
        given = requests.spot_price, requests.users_per_impression
        rates: Any = None, None
        if own.node_rates is not None:
            known = np.column_stack(
                [np.full(len(requests), np.nan) if rate is None else rate for rate in given]
            )
            rules = self.state.book.labels.rules
            rates = own.node_rates.completed(
                known, own.has_rates, columns, requests.time.copy, rules
            ).T
            columns |= {
                name: rate
                for name, rate in zip(("spotprice", "usersperimpression"), given, strict=True)
                if rate is not None
            }
        chosen = [server.serve(columns) for server in self._servers]
        return chosen, rates[0] if own.has_rates[0] else None

    def add_events(self, events: Floats, now: int) -> None:
        """`events` is servers x contracts, for each contract's goal."""
        book = self.state.book
        for server, contract in zip(*np.nonzero(events), strict=True):
            count = int(events[server, contract])
            self._servers[server].event(book.ids[contract], book.terms.goal[contract], count, now)


def _finite(amounts: Floats) -> Floats:
    return np.where(amounts < np.inf, amounts, 0.0)


def _by_forecast(at: Situation) -> Problem:
    horizon = at.whole_horizon()
    bids = Bids(at.left * at.within, at.unit, at.shortfall_costs(horizon, is_ranked=True))
    return horizon.problem(bids, at.share)


def _fixed_plan(at: Situation, own: Bundle) -> PricePlan:
    plan = solve(_by_forecast(at), at.state.penalty, tol=TOLERANCE).plan
    assert isinstance(plan, PricePlan)
    return plan._compact_with(at.book.labels)


def _high_water_mark(at: Situation) -> PricePlan:
    """As a plan under l1: each contract bids for its rate, at a price that falls with its turn."""
    problem = _by_forecast(at)
    plain = Problem(problem.supply, problem.demand, model_of(problem).spans, shortfall_cost=1.0)
    turn, rate = solve(plain, "chi2", method="hwm").plan._contracts[:, :2].T  # type: ignore[attr-defined]
    table = np.zeros((len(turn), 5))
    table[:, RATIO], table[:, UNIT] = np.minimum(rate, 1), len(turn) - turn
    pieces = np.array([0, 1, np.inf]), np.array([-1.0, 1.0])
    return PricePlan(at.book.labels, "l1", "linear", table, None, pieces, 0.0, PlanYields())
