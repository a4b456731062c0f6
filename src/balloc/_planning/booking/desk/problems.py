"""A problem as a desk's stock."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from balloc._base.errors import InputError, warn
from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._io.tables import Attributes
from balloc._io.values.clock import FOREVER
from balloc._model.book.terms import PLANNED, SPONSOR, Terms
from balloc._model.kinds import kinds_of
from balloc._model.problem import Problem, model_of
from balloc._model.problem.drawn import drawn_audiences
from balloc._model.problem.flights import Periods, has_periods
from balloc._model.problem.ids import as_arrow
from balloc._model.rules import RuleIndex
from balloc._planning.booking.desk.calendar import Calendar
from balloc._planning.booking.desk.inventory import Grid, Inventory, Mask, Rows, Target
from balloc._planning.booking.desk.lines import BAND, Lines
from balloc._planning.booking.desk.outlook import Outlook
from balloc._planning.booking.desk.stock import Stock
from balloc._serving import Labels

# Beyond so many cells of periods x audiences for each node, most are empty, and each period gets
# audiences of its own.
_CELLS_PER_NODE = 8


class ProblemStock(Stock):
    """It does not refer to the problem, so that a cache of desks lets that go."""

    def __init__(self, problem: Problem) -> None:
        self.model, self.supply, self.demand = model_of(problem), problem.supply, problem.demand
        self._given_users, self._labels = problem.users, Labels.of(problem)
        model, count = self.model, len(problem.demand)
        terms = model.terms or Terms.plain(count)
        caps = problem.frequency_cap
        super().__init__(
            ids=[model.contract_name(c) for c in range(count)],
            terms=terms,
            targeting=model.targeting,
            readings=model.readings,
            flights=model.flights,
            frequency_cap=np.full(count, np.inf) if caps is None else caps.copy(),
            left=np.maximum(problem.demand - terms.delivered, 0) * (terms.roles == PLANNED),
            got=terms.delivered,
            rate=np.ones(count),
        )

    @property
    def attributes(self) -> Attributes | None:
        return self.model.attributes

    @cached_property
    def users(self) -> Floats | None:
        """In a book without caps, the column is still an attribute."""
        attributes = self.attributes
        if self._given_users is None and attributes is not None and "users" in attributes.table:
            with suppress(InputError):  # it may as well hold "new" and "returning"
                return attributes.table.numbers("users")
        return self._given_users

    @property
    def has_users(self) -> bool:
        return self.users is not None

    @property
    def sponsored(self) -> Floats:
        return np.asarray(self.terms.share * (self.terms.roles == SPONSOR))

    @property
    def calendar(self) -> Calendar | None:
        return self._timing[0]

    def nodes(self, listed: Any) -> Indices:
        listed = sorted(listed) if isinstance(listed, set | frozenset) else listed
        if str(getattr(listed, "dtype", "")).lower() in ("bool", "boolean"):
            listed = np.asarray(self.model.axes[1].copy().align("nodes", listed))
        if getattr(listed, "dtype", None) == np.dtype(bool) and listed.shape == self.supply.shape:
            listed = np.flatnonzero(listed)
        return np.unique(self._labels.node_positions("nodes", listed))

    def target_of(self, contract: int) -> Target:
        if self.targeting is not None:
            return super().target_of(contract)
        return Target(None, self.model.spans.row(contract))

    def row(self, target: Target) -> Indices:
        """The nodes that a target accepts. A rule sees each at the start of its period."""
        row = np.arange(len(self.supply), dtype=np.int32) if target.nodes is None else target.nodes
        if target.start > -FOREVER or target.end < FOREVER:
            calendar, period = self._timing
            assert calendar is not None
            periods, period = calendar.periods_of(target.start, target.end), period[row]
            row = row[(periods.start <= period) & (period < periods.stop)]
        if target.rule is None:
            return row
        indptr, _, kind = self._sets(target.rule, row)
        return np.asarray(row[(np.diff(indptr) > 0)[kind]])

    @cached_property
    def outlook(self) -> Outlook:
        inventory, terms = self._inventory(), self.terms
        periods = len(inventory.traffic)
        running = np.ones((periods, len(terms)), bool)
        if self.flights is not None and self.calendar is not None:
            running = self.flights.accept(np.arange(len(terms)), self.calendar.start[:, None])
        lines = Lines(
            running=running,
            due=np.zeros(running.shape),
            most=np.full(running.shape, np.inf),
            share=np.ones(running.shape),
            band=BAND * self.demand,
            is_asap=np.array([curve.kind == "asap" for curve in terms.pacing], bool),
            frequency_cap=self.frequency_cap,
            sponsored=self.sponsored,
            priority=terms.priority,
        )
        grid = Grid.of(inventory)
        audience = Outlook(grid, lines).claims.audiences()
        due, most = self.left * self._curves(audience, running), self._daily_limits(audience)
        return Outlook(grid, replace(lines, due=due, most=most))

    @cached_property
    def _timing(self) -> tuple[Calendar | None, Indices]:
        """The calendar, and each node's period."""
        model, periods, period = self.model, self.model.periods, self.model.spans.period
        if periods is None and model.attributes is not None and has_periods(model.attributes.table):
            try:
                periods, period = Periods.of(model.attributes.table).distinct()
            except InputError as error:
                warn(f"{error}, so the desk takes the supply as one period")
        if periods is None or not len(periods.start):
            return None, np.zeros(len(self.supply), np.int32)
        return Calendar.of_starts(*periods), period

    def _sets(self, rules: RuleIndex, nodes: Indices) -> Any:
        assert self.attributes is not None
        columns = self.attributes.only(rules.columns)
        some = {name: replace(cells, codes=cells.codes[nodes]) for name, cells in columns.items()}
        return rules.sets(some, len(nodes))

    def _audiences(self) -> tuple[Graph, Indices]:
        """Who accepts which audience, and each node's. The time makes no audience of its own."""
        if not len(self.timed[0]):
            return self.model.spans.accepts, self.model.spans.audience
        assert self.attributes is not None
        assert self.targeting is not None
        rules = RuleIndex(self.targeting, self.readings)
        columns = self.attributes.only(name for name in rules.columns if name != "time")
        classes = (rules.classes(name, cells) for name, cells in columns.items())
        kinds = kinds_of(classes, len(self.supply))
        indptr, contracts, kind = self._sets(rules, kinds.first)
        return Graph(indptr, contracts, len(rules)).take(kind).transposed(), kinds.kind

    def _inventory(self) -> Inventory:
        """Nodes of one audience and period get a column each, since a new rule may part them."""
        (calendar, period), (accepts, audience) = self._timing, self._audiences()
        periods = 1 if calendar is None else len(calendar)
        rank = _ranks(period.astype(np.int64) * accepts.columns + audience)
        widths = np.zeros(accepts.columns, np.int64)
        np.maximum.at(widths, audience, rank + 1)
        starts = np.append(0, np.cumsum(widths))
        if periods * starts[-1] > _CELLS_PER_NODE * len(period) and not len(self.timed[0]):
            column = _ranks(period)
            rows = _by_period(self.model.graph, period, column, periods)
        else:
            column = starts[audience] + rank
            if (widths != 1).any():
                members = Graph(starts, np.arange(starts[-1], dtype=np.int32), int(starts[-1]))
                taken = members.take(accepts.indices)
                accepts = Graph(taken.indptr[accepts.indptr], taken.indices, members.columns)
            rows = Rows.alike(accepts)
        node = np.full((periods, rows.graph.columns), -1, np.int32)
        node[period, column] = np.arange(len(period))

        def gridded(values: Floats) -> Floats:
            return np.append(values, 0.0)[node]

        users = None if self.users is None else gridded(self.users)
        ids = self.model.node_ids
        drawn = None if ids is None else drawn_audiences(as_arrow(ids))
        traffic = gridded(self.supply)
        return Inventory(calendar, traffic, users, self.attributes, node, rows, *self.timed, drawn)

    def _curves(self, audience: Floats, running: Mask) -> Floats:
        """Periods x contracts: the share of what is left that is due by the end of each."""
        # A contract with no audience is due all the same, so that it counts as short.
        so_far = np.cumsum(np.where(audience.any(axis=0), audience, running), axis=0)
        due = so_far / np.maximum(so_far[-1], 1e-300)
        if (calendar := self.calendar) is None:
            return np.asarray(due)
        times = np.append(calendar.start[0], calendar.end)
        for contract in np.flatnonzero(self.terms.having("pacing") & running.any(axis=0)):
            start, end = int(times[0]), int(times[-1])
            if self.flights is not None:
                first, last = int(self.flights.start[contract]), int(self.flights.end[contract])
                start, end = first if first > -FOREVER else start, last if last < FOREVER else end
            curve, came = self.terms.pacing[contract], np.append(0, due[:, contract])
            instants, shares = curve.milestones(start, end, calendar.clock)
            # Outside the forecast, the audience is taken to come at its mean rate.
            outside = instants - np.clip(instants, times[0], times[-1])
            inside = min(end, times[-1]) - max(start, times[0])
            marks = np.interp(instants, times, came) + outside / max(inside, 1)
            bent = curve.bent(np.interp(came, marks, shares))
            if bent[-1] > bent[0]:
                due[:, contract] = (bent[1:] - bent[0]) / (bent[-1] - bent[0])
        return np.asarray(due)

    def _daily_limits(self, audience: Floats) -> Floats:
        """Periods x contracts. The hours of a day divide its cap as they do the audience."""
        most, calendar = np.full(audience.shape, np.inf), self.calendar
        capped = np.flatnonzero(self.terms.having("daily_cap"))
        if calendar is None or not len(capped):
            return most
        days = calendar.days[:, None]
        if not calendar.has_whole_days:
            _, first, day = np.unique(calendar.day, return_index=True, return_inverse=True)
            totals = np.add.reduceat(audience[:, capped], first)[day]
            even = 1 / np.bincount(day)[day, None]
            days = np.where(totals > 0, audience[:, capped] / np.maximum(totals, 1e-300), even)
        most[:, capped] = days * self.terms.daily_cap[capped]
        return most


def _ranks(keys: Any) -> Indices:
    """For each row, the number of earlier rows with the same key."""
    order = np.argsort(keys, kind="stable")
    place = np.arange(len(keys), dtype=np.int32)
    is_first = np.diff(keys[order], prepend=-1) != 0
    ranks = np.empty_like(place)
    ranks[order] = place - np.maximum.accumulate(place * is_first)
    return ranks


def _by_period(edges: Graph, period: Indices, column: Indices, periods: int) -> Rows:
    """A row for each period and contract, from contracts x nodes."""
    row = period[edges.indices].astype(np.int64) * edges.rows + edges.edge_rows()
    indptr = np.append(0, np.cumsum(np.bincount(row, minlength=periods * edges.rows)))
    columns = column[edges.indices[np.argsort(row, kind="stable")]]
    numbers = np.arange(periods * edges.rows, dtype=np.int32).reshape(periods, edges.rows)
    return Rows(Graph(indptr, columns, int(column.max()) + 1), numbers)
