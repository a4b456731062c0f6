"""A forecast as a grid of periods and audiences, and the part of it that a contract accepts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._io.values import Column, header_key
from balloc._io.values.clock import FOREVER, Ticks
from balloc._model.kinds import kinds_of
from balloc._model.rules import RuleIndex
from balloc._planning.booking.desk.calendar import Calendar
from balloc._planning.booking.desk.reach import Visits

Mask = NDArray[np.bool_]


class Target(NamedTuple):
    """What a contract accepts: a checked rule or else a list of nodes, within a flight."""

    rule: RuleIndex | None
    nodes: Indices | None
    start: int = -FOREVER
    end: int = FOREVER


class Matches(NamedTuple):
    """In step s of the p-th of `periods`, a target accepts ``accepted[classes[p, s], p]``."""

    periods: slice
    classes: Indices
    accepted: Mask  # classes x periods x audiences


class Rows(NamedTuple):
    """Some contracts' nodes in each period, as rows of a graph."""

    graph: Graph
    row: Indices  # periods x contracts; -1 for none. One row may serve for all periods.

    @classmethod
    def alike(cls, graph: Graph) -> Rows:
        """From contracts x nodes, which holds in every period."""
        return cls(graph, np.arange(graph.rows, dtype=np.int32)[None])


@dataclass(frozen=True, eq=False)
class Inventory:
    """Without a calendar there is one period, and `time` is an attribute like any other."""

    calendar: Calendar | None
    traffic: Floats  # periods x audiences
    users: Floats | None  # the same shape
    attributes: Mapping[str, Column] | None
    # Each cell's row in `attributes`, or -1. It has one row if that serves for all periods.
    node: Indices
    accepts: Rows  # the booked contracts' audiences, but for those that are `timed`
    timed: Indices  # the booked contracts whose rules test the time
    timed_rules: RuleIndex | None
    # By row of `attributes`: the number of an audience that was drawn by chance, or else -1.
    drawn: Indices | None
    visits: Callable[[], Visits | None] = lambda: None

    def accepted_nodes(self, target: Target) -> Indices:
        """The rows of `attributes` of which a target accepts any part, rising."""
        periods, classes, accepted = self.matches(target)
        found = [accepted[np.unique(steps), k].any(axis=0) for k, steps in enumerate(classes)]
        return np.sort(self.node[periods][np.array(found, bool).reshape(accepted.shape[1:])])

    def periods_of(self, target: Target) -> slice:
        if self.calendar is None:
            return slice(0, 1)
        return self.calendar.periods_of(target.start, target.end)

    def nodes_in(self, periods: slice) -> Indices:
        return self.node if len(self.node) < len(self.traffic) else self.node[periods]

    def matches(self, target: Target) -> Matches:
        periods, calendar = self.periods_of(target), self.calendar
        node, shape = self.nodes_in(periods), self.traffic[periods].shape
        classes, instants = np.zeros((shape[0], 1), np.int32), np.zeros(1, np.int64)
        if target.rule is None:
            found = [np.isin(node, np.asarray(target.nodes))]
        else:
            if calendar is not None:
                classes, instants = calendar.classes(target.rule, periods)
            found = []
            for instant in instants.tolist():
                indptr, _, kind = self._sets(target.rule, node.ravel(), instant)
                found.append((np.diff(indptr) > 0)[kind].reshape(node.shape) & (node >= 0))
        # Class 0 is for the steps outside the flight.
        running = 1 if calendar is None else calendar.in_flight(target.start, target.end)
        accepted = np.stack([np.zeros(node.shape, bool), *found])
        every = np.broadcast_to(accepted, (len(accepted), *shape))
        return Matches(periods, (classes + 1) * running, every)

    @cached_property
    def timed_matches(self) -> tuple[Indices, list[Graph]]:
        """Each step's class, and for each class the timed contracts x audiences."""
        assert self.calendar is not None
        assert self.timed_rules is not None
        classes, instants = self.calendar.classes(self.timed_rules, slice(None))
        sets = (self._sets(self.timed_rules, self.node.max(axis=0), time) for time in instants)
        return classes, [
            Graph(indptr, rules, len(self.timed)).take(kind).transposed()
            for indptr, rules, kind in sets
        ]

    def standard_error(self, periods: slice, matched: Floats) -> float:
        """Of the sum of `matched`, periods x audiences, from the draw of a sampled forecast."""
        if (drawn := self.drawn) is None:
            return 0.0
        node = np.broadcast_to(self.nodes_in(periods), matched.shape)
        audience = np.where(node >= 0, drawn[node], -1).ravel() + 1
        totals = np.bincount(audience, matched.ravel())[1:]
        if matched.any():
            return float(np.linalg.norm(totals))
        # An audience of about one draw's size may well have been missed altogether.
        totals = np.bincount(audience, self.traffic[periods].ravel())[1:]
        return float(np.median(totals[totals > 0])) if totals.any() else 0.0

    def _sets(self, rules: RuleIndex, rows: Indices, instant: int) -> Any:
        """`RuleIndex.sets` of some rows of the attributes, as if all came at one instant."""
        assert self.attributes is not None
        columns: dict[str, Any] = {}
        for name in self.attributes:
            if (key := header_key(name)) in rules.columns and (key != "time" or not self.calendar):
                column = self.attributes[name]
                columns[key] = replace(column, codes=column.codes[rows])
        if "time" in rules.columns and self.calendar is not None:
            columns["time"] = self.calendar.times(np.full(len(rows), instant))
        return rules.sets(columns, len(rows))


@dataclass(frozen=True, eq=False)
class Grid:
    """An inventory whose periods are cut into slices, such as mornings and the rest of the day.

    Node ``audience * slices + slice`` of a period is that audience in that slice. Every booked
    contract accepts a node wholly or not at all, so two dayparts compete just where they overlap.
    """

    inventory: Inventory
    slice_of: Indices  # by step of a period

    @classmethod
    def of(cls, inventory: Inventory) -> Grid:
        steps = 1 if inventory.calendar is None else inventory.calendar.steps.shape[1]
        grid = cls(inventory, np.zeros(steps, np.int32))
        return grid.cut_by(inventory.timed_matches[0]) if len(inventory.timed) else grid

    def cut_by(self, classes: Indices) -> Grid:
        """A grid in which no slice has steps of two classes: this one, if it has none."""
        kinds = kinds_of([self.slice_of, *np.unique(classes, axis=0)], len(self.slice_of))
        return self if len(kinds.first) == self.slices else Grid(self.inventory, kinds.kind)

    @cached_property
    def slices(self) -> int:
        return int(self.slice_of.max()) + 1

    @cached_property
    def traffic(self) -> Floats:
        return self._sliced(self.inventory.traffic)

    @cached_property
    def users(self) -> Floats:
        """People are divided among the slices as the traffic is, so that none counts twice."""
        users = self.inventory.users
        return np.zeros(0) if users is None else self._sliced(users)

    @cached_property
    def accepts(self) -> Rows:
        (graph, row), slices = self.inventory.accepts, self.slices
        if slices == 1:
            return self.inventory.accepts
        nodes = graph.indices[:, None] * np.int32(slices) + np.arange(slices, dtype=np.int32)
        return Rows(Graph(graph.indptr * slices, nodes.ravel(), graph.columns * slices), row)

    @cached_property
    def timed_rows(self) -> Rows:
        from scipy.sparse import csr_array, vstack

        classes, graphs = self.inventory.timed_matches
        patterns, pattern = np.unique(classes[:, self._first_steps], axis=0, return_inverse=True)
        count, nodes = len(self.inventory.timed), self.traffic.shape[1]

        def of_pattern(by_slice: Indices) -> Any:
            rows = np.concatenate([graphs[k].edge_rows() for k in by_slice])
            columns = [graphs[k].indices * self.slices + s for s, k in enumerate(by_slice)]
            edges = np.ones(len(rows), bool), (rows, np.concatenate(columns))
            return csr_array(edges, shape=(count, nodes))

        whole = vstack([of_pattern(by_slice) for by_slice in patterns], "csr")
        graph = Graph(whole.indptr.astype(np.int64), whole.indices.astype(np.int32), nodes)
        return Rows(graph, (pattern.reshape(-1, 1) * count + np.arange(count)).astype(np.int32))

    def rows_of(self, matches: Matches) -> Rows:
        """Of one contract, by whose classes this grid has been cut."""
        row = np.full((len(self.traffic), 1), -1, np.int32)
        distinct: dict[bytes, int] = {}
        for k, by_slice in enumerate(matches.classes[:, self._first_steps]):
            nodes = np.flatnonzero(matches.accepted[by_slice, k].T).astype(np.int32)
            row[matches.periods.start + k] = distinct.setdefault(nodes.tobytes(), len(distinct))
        indptr = np.cumsum([0, *map(len, distinct)], dtype=np.int64) // np.int32().itemsize
        indices = np.frombuffer(b"".join(distinct), np.int32).copy()
        return Rows(Graph(indptr, indices, self.traffic.shape[1]), row)

    def part(self, matches: Matches) -> Floats:
        """The share of each node that a target accepts, in each of its periods."""
        classes, periods, audiences = matches.accepted.shape
        weights = self._weights[matches.periods]
        cell = (np.arange(periods)[:, None] * classes + matches.classes) * self.slices
        size = periods * classes * self.slices
        shares = np.bincount((cell + self.slice_of).ravel(), weights.ravel(), size).astype(float)
        shares = shares.reshape(periods, classes, self.slices)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        part = np.zeros((periods, audiences, self.slices))
        for period, k in zip(*np.nonzero(shares.any(axis=2)), strict=True):
            part[period] += matches.accepted[k, period, :, None] * shares[period, k]
        return np.minimum(part, 1, out=part).reshape(periods, audiences * self.slices)

    @property
    def _weights(self) -> Floats:
        calendar = self.inventory.calendar
        return np.ones((1, 1)) if calendar is None else calendar.weights

    @cached_property
    def _first_steps(self) -> Ticks:
        return np.unique(self.slice_of, return_index=True)[1]

    def _sliced(self, amounts: Floats) -> Floats:
        if self.slices == 1:
            return np.ascontiguousarray(amounts)
        shares = self._weights @ (self.slice_of[:, None] == np.arange(self.slices))
        return np.asarray(amounts[:, :, None] * shares[:, None, :]).reshape(len(amounts), -1)
