"""Expected traffic over some spans of time, and the allocation problem that it poses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import LARGEST_AMOUNT, SMALLEST_AMOUNT, Floats
from balloc._core import pacing
from balloc._delivery.counting.rates import ratio
from balloc._delivery.learning.traffic import Traffic
from balloc._delivery.planning.nodes import Nodes
from balloc._delivery.planning.state import State, overlaps
from balloc._io.values.clock import Ticks
from balloc._model.problem import Problem, Spans
from balloc._planning.allocate import solve
from balloc._planning.allocate.periods import PeriodPlan
from balloc._serving import PricePlan

# Of the solver. No forecast is nearly as good, but the outlook's shortfalls are shown to people.
TOLERANCE, OUTLOOK_TOLERANCE = 1e-4, 1e-6
LEAST_SUPPLY = 1e-6  # impressions; a smaller node is left out
# A contract that asks for more than this many times its audience gets no more for it, and the
# solver would only lose digits.
_MOST_OVERSOLD = 2.0


@dataclass(frozen=True, eq=False)
class Bids:
    """What a problem asks for each contract."""

    demand: Floats  # in impressions
    unit: Floats  # the cost of a unit of penalty: weight over demand
    shortfall_cost: Floats


class Horizon:
    """Span k runs from ``cuts[k]`` to ``cuts[k + 1]``.

    The nodes only tell who competes with whom. How large each audience is has been learnt better,
    so a contract asks for the same share of its nodes as it wants of its audience. That also lets a
    flight that covers part of a span be planned as if it covered all of it.
    """

    def __init__(self, state: State, traffic: Traffic, nodes: Nodes, cuts: Ticks) -> None:
        self.cuts, self._nodes, self._state = cuts, nodes, state
        expected, self._overlap = traffic.expected(cuts), overlaps(*state.flights, cuts)
        self.audience = expected[:, :-1].T * self._overlap  # contracts x spans
        # By contract: the part of its spans' audience that is in flight.
        in_spans = (expected[:, :-1].T * (self._overlap > 0)).sum(axis=1)
        self.coverage = ratio(self.audience.sum(axis=1), in_spans, 1.0)
        self._spans = spans_of(nodes.accepts, self._overlap > 0)
        self._traffic, self._spot_price, users = nodes.over(cuts, expected[:, -1])
        self._users = users if state.is_smooth else None
        pacing.rake(self._spans, np.ascontiguousarray(expected[:, :-1]), self._traffic, Run())
        self._traffic[self._traffic < LEAST_SUPPLY] = 0
        self.reach = self._sums(self._traffic)  # as `audience`, but by the nodes

    def money_at_stake(self) -> tuple[float, float]:
        """The highest spot price, and the width of the range of values and 0."""
        price, value = self._spot_price, self._nodes.value
        highest = 0.0 if price is None else price.max(initial=0, where=self._traffic > 0)
        return float(highest), 0.0 if value is None else float(np.ptp(np.append(value, 0.0)))

    def mean_spot_price(self) -> float:
        price = 0.0 if self._spot_price is None else self._spot_price
        return float(ratio((price * self._traffic).sum(), self._traffic.sum()))

    def problem(self, bids: Bids, sponsored: Floats) -> Problem:
        """`sponsored` is the share that each sponsorship takes first."""
        reach = self.reach.sum(axis=1)
        demand = bids.demand * ratio(reach, self.audience.sum(axis=1))
        demand = np.minimum(demand, _MOST_OVERSOLD * reach)
        demand[demand < LEAST_SUPPLY] = 0
        # A contract that asks for nothing would only slow the solver down.
        kept = Graph(*_rows_kept(self._spans.accepts, demand > 0))
        supply = (self._traffic * self._unsponsored(sponsored)).ravel()
        weight = bids.unit * np.where(demand > 0, demand, 1)
        users = None if self._users is None else (self._users * self._traffic).ravel()
        return Problem(
            supply,
            demand,
            replace(self._spans, accepts=kept),
            weight=np.clip(weight, SMALLEST_AMOUNT, LARGEST_AMOUNT),
            shortfall_cost=bids.shortfall_cost,
            spot_price=None if self._spot_price is None else self._spot_price.ravel(),
            users=None if users is None else np.minimum(users, LARGEST_AMOUNT),
            frequency_cap=None if users is None else self._state.book.frequency_cap,
        )

    def valued_plan(self, problem: Problem, seconds: float | None) -> PricePlan:
        """Values differ by edge, so this lists the edges."""
        accepts, value = self._nodes.accepts, self._nodes.value
        assert value is not None
        edges = replace(self._spans, accepts=Graph(*_rows_kept(accepts, problem.demand > 0))).graph
        entries = accepts.find(
            Graph(edges.indptr, edges.indices % accepts.columns, accepts.columns)
        )
        valued = problem.replace(value=edges.matrix(value[entries]))
        plan = solve(valued, self._state.penalty, tol=TOLERANCE, time_limit=seconds).plan
        assert isinstance(plan, PricePlan)
        return plan

    def rates(
        self, problem: Problem, found: PeriodPlan, sponsored: Floats
    ) -> tuple[Floats, Floats]:
        """Contracts x spans: the share of its audience that each gets, and what is spare."""
        taken = found.delivered
        if sponsored.any():
            # Sponsors that ask for more than there is are all scaled down.
            asked = np.maximum(self._asked(sponsored), 1)
            taken = taken + sponsored[:, None] * self._sums(self._traffic / asked)
        unsold = np.maximum(problem.supply - found.load, 0).reshape(self._traffic.shape)
        more = self._sums(unsold)
        if self._users is not None and (cap := self._state.book.frequency_cap) is not None:
            people = self._sums(self._users * self._traffic)
            allowed = np.minimum(cap, LARGEST_AMOUNT)[:, None] * people
            more = np.clip(allowed - taken, 0, more)
        return ratio(taken, self.reach), ratio(more, self.reach)

    def left_by_sponsors(self, sponsored: Floats) -> Floats:
        """By contract: the share of its nodes' traffic that the sponsors leave."""
        if not sponsored.any():
            return np.ones(len(sponsored))
        left = self._sums(self._traffic * self._unsponsored(sponsored))
        return ratio(left.sum(axis=1), self.reach.sum(axis=1), 1.0)

    def _sums(self, by_node: Floats) -> Floats:
        """Contracts x spans."""
        sums = pacing.contract_sums(self._spans, np.ascontiguousarray(by_node), Run())
        return sums.reshape(self._overlap.T.shape).T

    def _asked(self, sponsored: Floats) -> Floats:
        sponsors = np.flatnonzero(sponsored)
        accepts = self._spans.accepts.take(sponsors)
        shares = sponsored[sponsors, None] * self._overlap[sponsors]
        return np.asarray(shares.T @ accepts.matrix(np.ones(accepts.edges)))

    def _unsponsored(self, sponsored: Floats) -> Floats | float:
        return np.maximum(1 - self._asked(sponsored), 0) if sponsored.any() else 1.0


def spans_of(accepts: Graph, is_running: NDArray[np.bool_]) -> Spans:
    """`is_running` is contracts x spans."""
    first = is_running.argmax(axis=1)
    return Spans.grid(accepts, is_running.shape[1], first, first + is_running.sum(axis=1))


def cuts_between(
    first: int, last: int, regular: Ticks, flights: tuple[Ticks, Ticks], most: int
) -> Ticks:
    """Both ends, and between them the regular cuts and at `most` so many boundaries of flights."""
    boundaries = np.unique(flights)
    boundaries = np.setdiff1d(boundaries[(boundaries > first) & (boundaries < last)], regular)
    inside = regular[(regular > first) & (regular < last)]
    return np.unique(
        np.concatenate([[first, last], inside, boundaries[:: len(boundaries) // (most + 1) + 1]])
    )


def _rows_kept(graph: Graph, is_kept: NDArray[np.bool_]) -> tuple[Ticks, NDArray[np.int32], int]:
    degree = np.diff(graph.indptr)
    starts = np.append(0, np.cumsum(degree * is_kept))
    return starts, graph.indices[np.repeat(is_kept, degree)], graph.columns
