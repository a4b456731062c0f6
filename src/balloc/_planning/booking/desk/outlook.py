"""The booked contracts on a forecast, and what they leave to a new one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from balloc._base.errors import InputError
from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._io.values.clock import TICKS_PER_HOUR
from balloc._model.book.terms import MOST_PRIORITY
from balloc._model.problem.flow import SpanFlow
from balloc._model.problem.spans import Spans
from balloc._planning.booking.desk.bookable import ROUNDING, Bookable
from balloc._planning.booking.desk.calendar import THURSDAY
from balloc._planning.booking.desk.inventory import Grid, Mask, Matches, Rows, Target
from balloc._planning.booking.desk.lines import BAND, Booking, Lines, evenly_within
from balloc._planning.booking.desk.reach import share_within
from balloc._planning.booking.desk.schedules import Claims, Fit, fitted

_AMOUNTS = ("due", "band", "sponsored")  # of Lines


class Question(NamedTuple):
    """A new contract on a grid."""

    matches: Matches
    part: Floats  # periods x nodes: the share of each that it accepts
    share: float  # the most that it can take of that, under its cap by user
    frequency_cap: float
    most: Floats | float  # in each period

    @property
    def periods(self) -> slice:
        return self.matches.periods


@dataclass(frozen=True, eq=False)
class Outlook:
    """It never changes, so desks may share one. A booking makes the next from it."""

    grid: Grid
    lines: Lines
    # The contracts that were booked or changed at the desk, with their rows on this grid.
    added: Mapping[int, tuple[Target, Rows]] = field(default_factory=dict)
    # By the highest priority number that has not given way.
    _fits: dict[int, Fit] = field(default_factory=dict)

    def fit(self, priority: int = MOST_PRIORITY) -> Fit:
        """The flow of the contracts that do not give way to this priority."""
        is_kept = self.lines.priority <= priority
        level = MOST_PRIORITY
        if self._takes_any[~is_kept].any():
            level = int(self.lines.priority[is_kept].max(initial=-MOST_PRIORITY - 1))
        if level not in self._fits:
            claims = replace(self.claims, supply=self._unsponsored(level))
            wanted = self.lines.scheduled * (self.lines.priority <= level)
            self._fits[level] = fitted(claims, self.lines, wanted, self._fits.get(MOST_PRIORITY))
        return self._fits[level]

    @cached_property
    def claims(self) -> Claims:
        """On all the traffic, as if there were no sponsors."""
        grid, lines, timed = self.grid, self.lines, self.grid.inventory.timed
        graphs: list[Graph] = []
        source, row = np.zeros(len(lines), np.int32), np.zeros(lines.running.shape, np.int32)
        others: list[tuple[Any, Rows]] = [(slice(grid.accepts.row.shape[1]), grid.accepts)]
        if len(timed):
            others.append((timed, grid.timed_rows))
        others += [([contract], rows) for contract, (_, rows) in self.added.items()]
        for contracts, rows in others:
            source[contracts], row[:, contracts] = len(graphs), rows.row
            graphs.append(rows.graph)
        row[~lines.running] = -1
        share = np.ascontiguousarray(lines.share)
        return Claims(graphs, source, row, share, lines.frequency_cap, grid.traffic, grid.users)

    def question(self, booking: Booking, contract: int | None = None) -> Question:
        """A booking that changes a `contract` keeps its daily cap and its blocked share."""
        matches = self.grid.inventory.matches(booking.target)
        question = Question(matches, self.grid.part(matches), 1.0, booking.frequency_cap, np.inf)
        if contract is not None:
            question = question._replace(
                share=float(self.lines.share[:, contract].max()),
                most=self.lines.most[matches.periods, contract],
            )
        return question if booking.user_cap is None else self._capped(question, booking)

    def room(self, question: Question, priority: int = MOST_PRIORITY) -> Floats:
        """What a new contract can get in each of its periods, with the others kept as they are."""
        fit = self.fit(priority)
        limits = self._limits(question, fit)
        room = np.minimum(fit.room(question.periods, limits), question.most)
        return np.where(room > ROUNDING * limits.sum(axis=1), room, 0.0)

    def takings(self, question: Question) -> Floats:
        """What each booked contract is planned to take of a new one's audience."""
        periods, part = question.periods, question.part
        fit, traffic = self.fit(), self.grid.traffic[periods]
        taken = fit.takings(periods, part)
        # A fit that was cut short may hand out a little more than there is.
        if (there := float(np.vdot(fit.claims.supply[periods], part))) < taken.sum():
            taken *= there / taken.sum()
        for period, nodes, sponsor, share in self._sponsorships(MOST_PRIORITY, periods):
            at = period - periods.start
            taken[sponsor] += (traffic[at, nodes] * part[at, nodes]) @ share
        return taken

    def most(self, booking: Booking) -> Bookable:
        """The most that a new contract can get, with no regard to schedules."""
        fit, question = self.fit(), self.question(booking)
        audience = float(np.vdot(question.part, self.grid.traffic[question.periods]))
        is_plain = np.isin(question.part, (0, 1)).all() and question.frequency_cap == math.inf
        if is_plain and self._whole_flights is not None:
            flow, run = self._whole_flights.copy(), Run()
            row = np.flatnonzero(question.part) + question.periods.start * fit.claims.nodes
            asking = flow.add_contract(row, audience * (1 + ROUNDING) or 1.0)
            flow.augment(run)
            amount, rivals = min(flow.delivered(asking), audience), flow.cut(run)[0]
            amount = amount if amount > ROUNDING * audience else 0.0
            return Bookable(amount, audience, rivals[rivals != asking], [])
        asking, limits = len(self.lines), self._limits(question, fit).sum(axis=1)
        tried = self._with_line(asking, booking, question, limits)
        loose = replace(tried.lines, band=np.full(asking + 1, np.inf))
        wanted = np.c_[fit.amounts, loose.scheduled[:, asking]]
        found = tried._refitted(self, loose, wanted, asking)
        amount = min(float(found.amounts.sum() - fit.amounts.sum()), float(limits.sum()))
        amount = amount if amount > ROUNDING * (audience + fit.amounts.sum()) else 0.0
        return Bookable(amount, audience, found.cut[found.cut != asking], [])

    def booked(
        self, contract: int, booking: Booking, question: Question, room: Floats | None = None
    ) -> Outlook:
        """With one contract added or replaced. Its schedule keeps within `room`, if that is given.

        The others start from where they are now, so that they leave the same room afterwards.
        """
        periods, lines = question.periods, self.lines
        weights = (question.part * self.grid.traffic[periods]).sum(axis=1)
        if contract < len(lines) and not booking.has_new_rule:
            before = lines.scheduled[:, contract]
            if before.any() and np.array_equal(lines.running[:, contract], self._during(periods)):
                weights = before[periods]
        if room is None:
            amounts = weights * (booking.demand / (weights.sum() or 1))
        else:
            amounts = evenly_within(booking.demand, weights, room)
        outlook = self._with_line(contract, booking, question, amounts)
        if (fit := self._fits.get(MOST_PRIORITY)) is not None:
            wanted = outlook.lines.scheduled
            if contract == len(lines):
                wanted[:, :contract] = fit.amounts
            outlook._fits[MOST_PRIORITY] = outlook._refitted(self, outlook.lines, wanted, contract)
        return outlook

    def reduced(self, contract: int, kept: float) -> Outlook:
        """With only a share of what one contract has left. A share of 0 cancels it.

        Contracts that strayed or fell short for its sake return to their schedules.
        """
        cells = {name: kept * getattr(self.lines, name)[..., contract] for name in _AMOUNTS}
        lines = self.lines.setting(contract, **cells)
        outlook = Outlook(self.grid, lines, self.added)
        if MOST_PRIORITY in self._fits:
            outlook._fits[MOST_PRIORITY] = outlook._refitted(self, lines, lines.scheduled, contract)
        return outlook

    @cached_property
    def _whole_flights(self) -> SpanFlow | None:
        """A far quicker flow without schedules, if each contract has all of one row throughout."""
        lines, accepts = self.lines, self.grid.accepts
        is_capped = np.isfinite(lines.most).any() or np.isfinite(lines.frequency_cap).any()
        is_limited = is_capped or (lines.share[lines.running] < 1).any()
        if is_limited or self.added or len(self.grid.inventory.timed) or len(accepts.row) > 1:
            return None
        fit, first = self.fit(), lines.running.argmax(axis=0)
        spans = Spans.grid(accepts.graph, len(lines.running), first, first + lines.running.sum(0))
        flow = SpanFlow(spans, lines.scheduled.sum(axis=0), fit.claims.supply.ravel())
        flow.augment(Run())
        flow.forgive()
        return flow

    @cached_property
    def _takes_any(self) -> Mask:
        return np.asarray(self.lines.scheduled.any(axis=0) | (self.lines.sponsored > 0))

    def _during(self, periods: slice) -> Mask:
        running = np.zeros(len(self.grid.traffic), bool)
        running[periods] = True
        return running

    def _with_line(
        self, contract: int, booking: Booking, question: Question, amounts: Floats
    ) -> Outlook:
        matches = question.matches
        grid, added = self.grid.cut_by(matches.classes), dict(self.added)
        if grid is not self.grid:
            for other, (target, _) in self.added.items():
                added[other] = target, grid.rows_of(grid.inventory.matches(target))
        added[contract] = booking.target, grid.rows_of(matches)
        running = self._during(question.periods)
        due = np.zeros(len(running))
        due[running] = amounts
        lines = self.lines.setting(
            contract,
            running=running,
            due=np.cumsum(due),
            share=question.share,
            band=BAND * booking.demand,
            frequency_cap=question.frequency_cap,
            priority=booking.priority,
        )
        return Outlook(grid, lines, added)

    def _refitted(self, earlier: Outlook, lines: Lines, wanted: Floats, changed: int) -> Fit:
        fit = earlier.fit() if earlier.grid is self.grid else None
        if fit is not None and self.lines.sponsored.sum() == earlier.lines.sponsored.sum():
            supply = fit.claims.supply
        else:
            supply = self._unsponsored(MOST_PRIORITY)
        return fitted(replace(self.claims, supply=supply), lines, wanted, fit, changed)

    def _limits(self, question: Question, fit: Fit) -> Floats:
        limits = question.share * fit.claims.supply[question.periods]
        if question.frequency_cap < math.inf:
            limits = np.minimum(limits, question.frequency_cap * self.grid.users[question.periods])
        return np.asarray(limits * question.part)

    def _capped(self, question: Question, booking: Booking) -> Question:
        """Turn a cap by user into a limit on the share of each node."""
        inventory, periods, cap = self.grid.inventory, question.periods, booking.user_cap
        calendar = inventory.calendar
        assert cap is not None
        visits = inventory.visits()
        if visits is None and inventory.users is None:
            raise InputError(
                "user_cap needs to know who comes back: use pacer.desk() after pacer.learn with a"
                " log that has user_id, or give the supply a column 'users'"
            )
        if not question.part.any():
            return question
        if calendar is None:
            return question._replace(frequency_cap=min(question.frequency_cap, *cap))
        days = calendar.day[periods]
        if visits is None:
            # Nothing says whether a period's people are new, so all are taken to come back.
            start, count = calendar.start[periods], len(days)
            hours, weeks = start // TICKS_PER_HOUR, (days + THURSDAY) // 7
            windows = [len(np.unique(numbers)) for numbers in (hours, days, weeks)] + [1]
            each = min(limit * n / count for limit, n in zip(cap, windows, strict=True))
            return question._replace(frequency_cap=min(question.frequency_cap, each))
        matched = np.vdot(question.part, self.grid.traffic[periods])
        open_share = np.vdot(question.part, self.fit().claims.supply[periods]) / (matched or 1)
        rule = booking.target.rule
        share = share_within(cap, visits, rule, float(open_share), int(days[0]), len(days))
        return question._replace(share=share)

    def _unsponsored(self, priority: int) -> Floats:
        """What the sponsors of at most this priority number leave of each node."""
        traffic = self.grid.traffic
        if not self.lines.sponsored.any():
            return traffic
        left = np.ones(traffic.shape)
        for period, nodes, _, share in self._sponsorships(priority, slice(None)):
            left[period, nodes] -= share
        return np.asarray(traffic * np.where(left > ROUNDING, left, 0))

    def _sponsorships(
        self, priority: int, periods: slice
    ) -> Iterator[tuple[int, Indices, int, Floats]]:
        """Each period, sponsor's nodes, sponsor, and its share of each of those nodes.

        Sponsors of one priority are scaled down alike where they ask for more than is left.
        """
        lines, claims = self.lines, self.claims
        sponsors = np.flatnonzero((lines.sponsored > 0) & (lines.priority <= priority))
        for period in claims.numbers(periods).tolist() if len(sponsors) else ():
            running, left = sponsors[claims.row[period, sponsors] >= 0], np.ones(claims.nodes)
            for level in np.unique(lines.priority[running]):
                asked, tier = np.zeros(claims.nodes), []
                for sponsor in running[lines.priority[running] == level].tolist():
                    graph, row = claims.graphs[claims.source[sponsor]], claims.row[period, sponsor]
                    nodes = graph.indices[graph.indptr[row] : graph.indptr[row + 1]]
                    share = lines.sponsored[sponsor] * lines.share[period, sponsor]
                    asked[nodes] += share
                    tier.append((nodes, sponsor, share))
                scale = np.minimum(left / np.maximum(asked, 1e-300), 1)
                left = np.maximum(left - asked, 0)
                for nodes, sponsor, share in tier:
                    yield period, nodes, sponsor, share * scale[nodes]
