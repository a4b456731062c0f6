"""What each server of a simulation did, hour by hour, and the scores that follow from it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from balloc._base.errors import InputError
from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.sample import ragged_rows
from balloc._delivery.logs import LogBatch
from balloc._delivery.pacer.counts import columns_of
from balloc._delivery.planning.schedules import Schedules
from balloc._delivery.planning.state import State
from balloc._delivery.tables.book import Book
from balloc._io.tables import frame_table
from balloc._io.values.clock import TICKS_PER_DAY, Ticks
from balloc._model.book.terms import event_name

# A contract is on schedule if it is within this share of its demand for that share of its audience.
ON_SCHEDULE_BAND = 0.05
ON_SCHEDULE_TIME = 0.8

# A mix is measured over so many sets of contracts. Those that turn up later count as one.
_MOST_SEGMENTS = 20_000
_MOST_WAITING = 1 << 22  # entries of a mix that wait to be added up


class Scores(NamedTuple):
    """One server's, by contract."""

    delivered: Floats
    short: Floats  # of what was due at the end
    over: Floats
    on_schedule: NDArray[np.bool_]
    imbalance: Floats  # the L1 distance of its mix from its audience's, in impressions


class _Mix:
    """Counts by segment and contract."""

    def __init__(self, contracts: int) -> None:
        self._sum, self._waiting = csr_array((_MOST_SEGMENTS + 1, contracts)), list[Any]()
        self._size = 0

    def add(self, segment: Indices, contract: Indices, counts: Floats) -> None:
        self._waiting.append((segment, contract, counts))
        self._size += len(counts)
        if self._size > _MOST_WAITING:
            self.matrix()

    def matrix(self) -> Any:
        if self._waiting:
            segment, contract, counts = map(np.concatenate, zip(*self._waiting, strict=True))
            self._sum = (
                self._sum + coo_array((counts, (segment, contract)), self._sum.shape).tocsr()
            )
            self._waiting, self._size = [], 0
        return self._sum


class Scoreboard:
    """Hour k runs from the instant ``hours[k]`` to ``hours[k + 1]``."""

    def __init__(self, state: State, hours: Ticks, servers: Sequence[str]) -> None:
        self._book, self.hours, size = state.book, hours, len(state.book)
        self.requests = Counter[int]()  # by local day
        self.audience = np.zeros((len(hours) - 1, size))
        self.impressions = np.zeros((len(servers), size))
        self.spot_revenue = np.zeros(len(servers))
        # Impressions, or the events of a goal. Those are rounded down, with the rest carried on.
        self._delivered = np.zeros((len(servers), len(hours) - 1, size))
        self._unreported = np.zeros((len(servers), size))
        self._segments: dict[bytes, int] = {}
        self._audience_mix, self._mixes = _Mix(size), [_Mix(size) for _ in servers]

    def add(
        self, hour: int, requests: LogBatch, chosen: Sequence[Indices], bids: Floats | None
    ) -> Floats:
        """Count each server's choices, and return the events that they bring, by contract."""
        book, size = self._book, len(self._book)
        self.requests.update(_counts(book.flights.clock.local(requests.time) // TICKS_PER_DAY))
        ruled = book.labels.rules.sets(columns_of(requests), len(requests))
        known, last = self._segments, _MOST_SEGMENTS
        numbers = [
            known.setdefault(members, len(known)) if len(known) < last else known.get(members, last)
            for members in ragged_rows(*ruled[:2]).tolist()
        ]
        segment = np.array(numbers, np.int32)[ruled[2]]
        indptr, contracts, kind = book.flights.restrict(ruled, requests.time)
        running, of_kind = (
            Graph(indptr, contracts, size).edge_rows(),
            np.zeros(len(indptr) - 1, np.int32),
        )
        of_kind[kind] = segment
        counts = np.bincount(kind, minlength=len(of_kind))[running].astype(float)
        self.audience[hour] += np.bincount(contracts, counts, size)
        self._audience_mix.add(of_kind[running], contracts, counts)

        events, goals = np.zeros(self.impressions.shape), goal_columns(book, requests)
        for server, choices in enumerate(chosen):
            sold = choices >= 0
            self.spot_revenue[server] += 0.0 if bids is None else bids[~sold].sum()
            self._mixes[server].add(segment[sold], choices[sold], np.ones(sold.sum()))
            self.impressions[server] += (got := np.bincount(choices[sold], minlength=size))
            for goal, amounts in goals.items():
                is_own = book.has_goal & (np.array(book.terms.goal, str) == goal)
                self._unreported[server] += np.bincount(choices[sold], amounts[sold], size) * is_own
            events[server] = np.floor(self._unreported[server])
            self._unreported[server] -= events[server]
            self._delivered[server, hour] += np.where(book.has_goal, events[server], got)
        return events

    def so_far(self) -> Floats:
        """Servers x hours x contracts: what counts towards each demand by the hour's end."""
        return np.asarray(self._book.terms.delivered + self._delivered.cumsum(axis=1))

    def sizes(self, state: State) -> Floats:
        """Each demand in impressions."""
        assert state.course is not None
        return self._book.demand / state.course.event_rate

    def due(self, state: State) -> Floats:
        """Hours x contracts: the schedules, in step with the audience that came.

        For a flight that outlasts the log, the rest of the audience is what the pacer expects.
        """
        assert state.course is not None
        book, (start, end) = self._book, state.flights
        times, matched = state.clock.local(self.hours), self.audience.cumsum(axis=0).T
        is_open = book.flights.end > state.clock.instant(end)
        end = np.where(is_open & (start < state.forecast.end), state.forecast.end, end)
        schedules, is_over = state.course.schedules, end <= state.local_now
        audience = np.where(is_over, matched[:, -1], schedules.whole - schedules.unseen)
        since = np.full(len(book), times[0])
        real = Schedules.of(
            book, (start, end), since, audience, lambda some: (times[1:], matched[some])
        )
        due = real.due(book, state.accounts, matched)
        due[:, -1] = np.where(is_over & book.has_demand, book.demand, due[:, -1])
        return np.asarray(due.T)

    def scores(self, server: int, due: Floats) -> Scores:
        book, audience, so_far = self._book, self.audience.sum(axis=0), self.so_far()[server]
        lead, is_asap = so_far - due, book.pacing == "asap"
        lead[:, is_asap] = np.minimum(lead[:, is_asap], 0)
        size = np.where(book.has_demand, book.demand, due[-1])
        near = ((abs(lead) <= ON_SCHEDULE_BAND * size) * self.audience).sum(axis=0)
        fair = self._audience_mix.matrix() * ratio(self.impressions[server], audience)
        return Scores(
            so_far[-1],
            np.maximum(np.floor(due[-1]) - so_far[-1], 0) * (book.has_demand & ~book.terms.paused),
            np.maximum(so_far[-1] - np.maximum(book.demand, book.terms.delivered), 0)
            * book.has_demand,
            np.where(audience > 0, near >= ON_SCHEDULE_TIME * audience, due[-1] < 1)
            | book.terms.house,
            abs(self._mixes[server].matrix() - fair).sum(axis=0) * book.has_demand,
        )


def goal_columns(book: Book, requests: LogBatch) -> dict[str, Floats]:
    """For each goal of the book, the events that each of a row's impressions would bring."""
    found, names = {}, {event_name(name): name for name in requests.attributes.column_names}
    for goal in sorted({book.terms.goal[c] for c in np.flatnonzero(book.has_goal).tolist()}):
        if goal not in names:
            raise InputError(
                f"a contract's goal is {goal!r}, so the log needs a column of that name, with the"
                " events that each row would bring if an ad were shown"
            )
        cells = requests.attributes[names[goal]]
        table = frame_table("log", {goal: cells.cast("int8") if cells.type == "bool" else cells})
        found[goal] = ratio(table.numbers(goal, 0.0), requests.count)
    return found


def _counts(numbers: Ticks) -> dict[int, int]:
    distinct, counts = np.unique(numbers, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))
