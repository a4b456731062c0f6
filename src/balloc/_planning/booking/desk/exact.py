"""Exactly how much is left of a problem, from a maximum flow that is kept between questions."""

from __future__ import annotations

import numpy as np

from balloc._base.run import Run
from balloc._base.validate import Indices
from balloc._model.problem.flow import SpanFlow
from balloc._planning.booking.desk.bookable import ROUNDING, Bookable
from balloc._planning.booking.desk.problems import ProblemStock


class ExactFlow:
    """Changes only take note; the next question brings the flow up to date. It has no lock."""

    def __init__(self, stock: ProblemStock) -> None:
        self._stock, self._sponsored = stock, stock.sponsored
        self._demand: list[float] = stock.left.tolist()
        self._rows: dict[int, tuple[Indices, float]] = {}  # with their caps, where not the stock's
        self._flow: SpanFlow | None = None
        self._contracts = 0  # in the flow, whose last one stands for the contract in question
        self._stale: set[int] = set()  # contracts whose rows the flow does not have yet
        self._short: float | None = None

    def book(self, contract: int, row: Indices, demand: float, frequency_cap: float) -> None:
        """Add a contract, or replace one."""
        self._short = None
        self._stale.add(contract)
        self._rows[contract] = row, frequency_cap
        self._demand[contract : contract + 1] = [demand]

    def set_demand(self, contract: int, demand: float) -> None:
        self._demand[contract], self._short = demand, None

    def cancel(self, contract: int) -> None:
        self.set_demand(contract, 0.0)
        if contract < len(self._sponsored) and self._sponsored[contract]:
            self._sponsored[contract], self._flow = 0, None

    @property
    def short(self) -> float:
        """What the booked contracts cannot get."""
        self._settled()
        return self._short or 0.0

    def most(self, row: Indices, frequency_cap: float) -> Bookable:
        flow, asking, run = self._settled(), len(self._demand), Run()
        audience = float(self._stock.supply[row].sum())
        flow.set_row(asking, row, frequency_cap)
        try:
            flow.set_demand(asking, audience * (1 + ROUNDING) or 1.0)
            flow.augment(run)
            amount, (contracts, nodes) = flow.delivered(asking), flow.cut(run)
        finally:
            flow.set_demand(asking, 0.0)
        amount = 0.0 if amount <= ROUNDING * audience else min(amount, audience)
        return Bookable(amount, audience, contracts[contracts != asking], nodes)

    def _settled(self) -> SpanFlow:
        """Deliver all that can be, and forgive the rest."""
        if self._flow is not None and self._short is not None:
            return self._flow
        # After an interrupt in here, the next question starts with a new flow.
        flow, self._flow = self._flow or self._new_flow(), None
        for _ in range(self._contracts, len(self._demand) + 1):
            self._contracts = flow.add_contract(np.zeros(0, np.int32), 0.0) + 1
        for contract in self._stale:
            flow.set_demand(contract, 0.0)
            flow.set_row(contract, *self._rows[contract])
        self._stale.clear()
        flow.set_demands(np.array([*self._demand, 0.0]))
        flow.augment(Run())
        self._short = float(flow.unmet().sum())
        flow.forgive()
        self._flow = flow
        return flow

    def _new_flow(self) -> SpanFlow:
        stock, spans, supply = self._stock, self._stock.model.spans, self._stock.supply
        if self._sponsored.any():
            left = 1 - spans.by_node(self._sponsored)
            supply = supply * np.where(left > ROUNDING, np.minimum(left, 1), 0)
        self._contracts, self._stale = spans.contracts, set(self._rows)
        caps = None if stock.users is None else stock.frequency_cap
        return SpanFlow(spans, np.zeros(spans.contracts), supply, caps, stock.users)
