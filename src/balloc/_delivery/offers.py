"""Serving impressions whose shares depend on their own spot price, users and values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._delivery.book import Book
from balloc._delivery.planner import Schedule
from balloc._delivery.rates import SPOT, USERS
from balloc._serving import PricePlan

# Rows whose shares are found at a time. They are found again whenever a contract is complete.
_ROWS = 1 << 13


class Priced(NamedTuple):
    """The next few rows, as csrc/solvers/pacing/dispatch.hpp takes them."""

    sets: Graph
    shares: Floats
    spare: Floats
    sequence: Indices
    which: Indices  # each row's set


@dataclass(frozen=True, eq=False)
class Offers:
    """Row i is accepted by the contracts in row ``which[i]`` of `running`."""

    running: Graph
    which: Indices
    rates: Floats  # see rates.py
    value: tuple[Graph, Floats] | None  # each row's contracts, and a number for each

    def priced(self, first: int, left: Floats, book: Book, schedule: Schedule) -> Priced:
        """The rows from `first` on, among the contracts that have an impression `left`."""
        rows = slice(first, first + _ROWS)
        kind, rates = self.which[rows], self.rates[rows]
        is_new = np.ones(len(kind), bool)
        if self.value is None:  # a row that repeats the last has its shares
            is_new[1:] = (kind[1:] != kind[:-1]) | (rates[1:] != rates[:-1]).any(axis=1)
        kind, rates = kind[is_new], rates[is_new]
        sets = self.running.take(kind)
        kept = left[sets.indices] >= 1
        sets = sets.keep(kept)
        row, contract = sets.edge_rows(), sets.indices

        # The plan's prices allow for the values of the sample, so a contract that has none there
        # is served without.
        value, plan = None, schedule.plan
        if schedule.usual_value is not None and self.value is not None:
            start = self.value[0].indptr[first]
            value = self.value[1][start : start + len(kept)][kept]
            value = np.where(np.isnan(schedule.usual_value[contract]), 0.0, value)
        spot, users = (np.ascontiguousarray(rates[:, rate]) for rate in (SPOT, USERS))
        cap = plan._yields.frequency_cap
        assert isinstance(plan, PricePlan)
        shares = plan._shares(sets.indptr, contract, value, spot, None if cap is None else users)

        # A closing contract takes an unsold impression unless falling short costs less.
        forgone = spot[row] - (0.0 if value is None else value)
        spare = np.where(forgone <= book.shortfall_cost[contract], np.inf, 0.0)
        if cap is not None:
            limit = cap[contract]
            np.multiply(limit, users[row], out=limit, where=limit < np.inf)
            spare = np.minimum(spare, limit - shares)
        _, sequence = np.unique(kind, return_inverse=True)
        which = np.cumsum(is_new, dtype=np.int32) - 1
        return Priced(sets, shares, spare, sequence.astype(np.int32), which)
