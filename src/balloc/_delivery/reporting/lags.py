"""Why contracts are behind: each lag, divided among its causes.

Only the hours since a contract was last near its schedule count. The causes take their parts in
turn, each at most what the earlier ones have left:

1. What fell due while it was paused.
2. For a goal in events, the impressions that brought fewer than usual.
3. What was due beyond its whole audience, even as forecast, and beyond its daily cap.
4. What the missing audience would have left it, once its rivals had had their parts of that.
5. The rest, by what became of the requests that it missed in the hours in which it lost ground.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from balloc._base.graph import Graph
from balloc._base.validate import Floats
from balloc._delivery.counting import tally
from balloc._delivery.counting.rates import ratio
from balloc._delivery.learning.history import MOST_DAYS
from balloc._delivery.planning.situation import Situation
from balloc._delivery.planning.state import State, overlaps
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Ticks

AUDIENCE = "less audience than forecast"
TAKEN = "taken by other contracts"
BLOCKED = "blocked by caps or exclusions"
PAUSED = "paused"
NEVER_ENOUGH = "never enough to begin with"
UNSOLD = "left unsold"
FEW_EVENTS = "impressions with too few events"

_NEAR = 0.05  # of the present lag: a contract with no more than this was still near its schedule
_MOST_RIVALS = 5  # that are named


class Part(NamedTuple):
    cause: str
    rival: int  # the contract that took these impressions, or -1
    impressions: int


class _Span(NamedTuple):
    """A contract's counts, by hour. The first entry stands for all before the history."""

    hours: Ticks
    need: Floats  # the impressions that fell due
    got: Floats  # for a goal in events, the impressions that these usually take
    delivered: Floats
    matched: Floats
    paused: Floats
    blocked: Floats
    unsold: Floats
    lost: Floats  # to other contracts


class Lags:
    """Arrays are by contract, and count impressions also where a goal counts events."""

    def __init__(self, state: State) -> None:
        assert state.course is not None
        self.state, self.standing, self.rate = state, state.standing(), state.course.event_rate
        demand, done, due, expected = self.standing.values()
        self.lag = np.round(np.maximum(due - done, 0) / self.rate)
        self.shortfall = np.round(np.maximum(np.floor(demand) - expected, 0) / self.rate)
        self.at = Situation(state)
        self.hours, self.requests, self.counts = state.history.hours()

    @cached_property
    def due_by_hour(self) -> Floats:
        return self.state.due_by_hour()

    def parts(self, contract: int) -> list[Part]:
        """The largest cause first. They add up to the lag."""
        if (lag := self.lag[contract]) < 1:
            return []
        span = self._span(contract)
        rivals, shares = self._rivals(contract, int(span.hours[0]))
        amounts = self._causes(contract, span, rivals, shares)
        scale = lag / sum(amounts.values())
        parts: list[tuple[str, int, float]] = []
        for cause in sorted(amounts, key=amounts.__getitem__, reverse=True):
            named = zip(rivals[:_MOST_RIVALS], shares, strict=False) if cause == TAKEN else ()
            own = [(cause, int(rival), share * amounts[cause]) for rival, share in named]
            parts += [*own, (cause, -1, amounts[cause] - sum(part[2] for part in own))]
        whole = np.diff(np.round(scale * np.cumsum([0, *(part[2] for part in parts)])))
        return [Part(*part[:2], int(n)) for part, n in zip(parts, whole, strict=True) if n > 0]

    @cached_property
    def threats(self) -> list[str]:
        """The main reason for which each would fall short, judged by the rest of its flight."""
        at, state, terms = self.at, self.state, self.state.book.terms
        in_flight = overlaps(*at.flights, at.cuts)
        forecast = state.accounts.forecast + (
            at.traffic.forecast(at.cuts)[:, :-1].T * in_flight
        ).sum(1)
        audience, size = at.matched + at.to_come, state.book.demand / self.rate
        blocked = ratio(state.accounts.blocked, state.accounts.matched)
        reachable = np.minimum(at.audience * (1 - blocked[:, None]), at.daily_limits).sum(axis=1)
        half = self.shortfall / 2
        cases = {
            PAUSED: terms.paused,
            NEVER_ENOUGH: size * at.within - np.maximum(forecast, audience) >= half,
            AUDIENCE: (forecast - audience >= half) & (audience < (1 - _NEAR) * forecast),
            BLOCKED: np.minimum(at.unmet * at.within, at.to_come) - reachable >= half,
        }
        return list(np.select(list(cases.values()), list(cases), TAKEN).tolist())

    def _span(self, contract: int) -> _Span:
        state, rate, counts = self.state, self.rate[contract], self.counts[..., contract]
        accounts = state.accounts

        def by_hour(total: Floats, *fields: int) -> Floats:
            known = counts[:, fields].sum(axis=1)
            return np.append(max(total[contract] - known.sum(), 0), known)

        matched = by_hour(accounts.matched, tally.OPEN, tally.BLOCKED, tally.PAUSED, tally.CAPPED)
        got = delivered = by_hour(accounts.delivered, tally.DELIVERED)
        if state.book.has_goal[contract]:
            got = by_hour(accounts.events, tally.EVENTS) / rate
        due = np.append(self.due_by_hour[:-1, contract], self.standing["due"][contract])
        need = np.diff(due, prepend=accounts.before[contract]) / rate
        paused, unsold = (
            by_hour(accounts.paused, tally.PAUSED),
            by_hour(accounts.unsold, tally.UNSOLD),
        )
        blocked = by_hour(accounts.blocked + accounts.capped, tally.BLOCKED, tally.CAPPED)
        lost = np.maximum(matched - paused - blocked - unsold - delivered, 0)
        lag = np.append(0, np.cumsum(need - got))
        near = np.flatnonzero(lag[:-1] <= _NEAR * lag[-1])
        first = near[-1] if len(near) else 0
        hours = np.append(-FOREVER // TICKS_PER_HOUR, self.hours)
        columns = hours, need, got, delivered, matched, paused, blocked, unsold, lost
        return _Span(*(column[first:] for column in columns))  # type: ignore[arg-type]

    def _causes(
        self, contract: int, span: _Span, rivals: Ticks, shares: Floats
    ) -> dict[str, float]:
        terms, matched = self.state.book.terms, span.matched.sum()
        forecast = self._forecast_since(contract, int(span.hours[0]), matched)
        day = np.unique(
            span.hours[span.hours > -FOREVER // TICKS_PER_HOUR] // 24, return_inverse=True
        )[1]
        daily_need = np.bincount(day, span.need[len(span.need) - len(day) :])
        limits = [
            (PAUSED, span.need @ ratio(span.paused, span.matched, float(terms.paused[contract]))),
            (FEW_EVENTS, (span.delivered - span.got).sum()),
            (NEVER_ENOUGH, span.need.sum() - max(forecast, matched)),
            (BLOCKED, np.maximum(daily_need - terms.daily_cap[contract], 0).sum()),
            (AUDIENCE, self._missed(span, forecast, rivals, shares) * (terms.share[contract] == 0)),
        ]
        if self.state.book.has_goal[contract] and span.delivered.any() and not span.got.any():
            return {FEW_EVENTS: 1.0}  # most likely they are not being recorded
        left = max(float((span.need - span.got).sum()), 1.0)
        amounts = dict.fromkeys(
            (PAUSED, FEW_EVENTS, NEVER_ENOUGH, BLOCKED, AUDIENCE, TAKEN, UNSOLD), 0.0
        )
        for cause, limit in limits:
            amounts[cause] = float(np.clip(limit, 0, left))
            left -= amounts[cause]
        missed = np.array([span.blocked, span.lost, span.unsold])
        weights = ratio(missed, missed.sum(axis=0)) @ np.maximum(span.need - span.got, 0)
        if not weights.any():  # it had all that came
            amounts[
                max(amounts, key=amounts.__getitem__) if any(amounts.values()) else AUDIENCE
            ] += left
            return amounts
        for cause, weight in zip((BLOCKED, TAKEN, UNSOLD), weights, strict=True):
            amounts[cause] += left * weight / weights.sum()
        return amounts

    def _missed(self, span: _Span, forecast: float, rivals: Ticks, shares: Floats) -> float:
        """How much more it could have had if the forecast had come true."""
        book, matched = self.state.book, span.matched.sum()
        if not matched or forecast <= matched:
            return float(forecast - matched)
        # A sponsor or an asap contract takes more in proportion, and any other only what it lacks.
        most = forecast / matched
        is_greedy = (book.terms.share[rivals] > 0) | (book.pacing[rivals] == "asap")
        behind = ratio(self.standing["due"][rivals], self.standing["delivered"][rivals], 1.0)
        growth = np.where(is_greedy, most, np.maximum(behind, 1))
        closed = (span.blocked.sum() + span.paused.sum()) * (most - 1)
        spare = forecast - matched - closed - span.lost.sum() * (shares @ (growth - 1))
        return float(max(spare, min(span.need.sum(), forecast) - matched))

    def _forecast_since(self, contract: int, hour: int, matched: float) -> float:
        """The audience that the forecast promised, from an hour up to the latest counts."""
        cuts, hourly = self._hourly_forecast
        accounts, own = self.state.accounts, hourly[:, contract]
        later = own[cuts[:-1] >= self.at.now].sum()
        if matched >= accounts.matched[contract]:
            return float(accounts.forecast[contract] + later)
        since = own[cuts[:-1] >= hour * TICKS_PER_HOUR].sum()
        return float(min(accounts.forecast[contract] + later, since))

    @cached_property
    def _hourly_forecast(self) -> tuple[Ticks, Floats]:
        """Some rising times, and each contract's forecast audience between them."""
        now = self.at.now
        busy = self.hours[(self.requests > 0) & (self.hours < now // TICKS_PER_HOUR + 24)]
        first = max(busy.min(initial=FOREVER), (now - MOST_DAYS * TICKS_PER_DAY) // TICKS_PER_HOUR)
        last = max(busy.max(initial=0) + 1, now // TICKS_PER_HOUR)
        cuts = np.union1d(np.arange(min(first, last - 1), last + 1) * TICKS_PER_HOUR, [now])
        return cuts, self.at.traffic.forecast(cuts)[:, :-1] * overlaps(*self.at.flights, cuts).T

    @cached_property
    def _sample(self) -> tuple[Graph, Ticks, Floats, Ticks]:
        """Contracts x sampled requests, and each request's hour, weight and winner."""
        sample = self.state.history.sample()
        hour = self.state.clock.local(sample.time) // TICKS_PER_HOUR
        winner = sample.winner.astype(np.int64)
        is_sold = ~np.append(self.state.book.terms.house, True)[winner]
        return sample.sets.transposed(), hour, sample.weight * is_sold, winner

    def _rivals(self, contract: int, since: int) -> tuple[Ticks, Floats]:
        """Who took its requests from an hour on, the largest first, and their shares."""
        sets, hour, weight, winner = self._sample
        rows = sets.indices[sets.indptr[contract] : sets.indptr[contract + 1]]
        start, end = (ends[contract] // TICKS_PER_HOUR for ends in self.at.flights)
        is_lost = (weight[rows] > 0) & (winner[rows] != contract)
        rows = rows[is_lost & (hour[rows] >= max(since, start)) & (hour[rows] < end)]
        rivals, rival = np.unique(winner[rows], return_inverse=True)
        taken = np.bincount(rival, weight[rows])
        order = np.argsort(-taken, kind="stable")
        return rivals[order], taken[order] / (taken.sum() or 1)
