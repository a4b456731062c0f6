"""A desk's contracts, and the two flows that answer for them. The desk holds the lock."""

from __future__ import annotations

import numbers
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from balloc._base.errors import InfeasibleError, InputError, listing, warn
from balloc._base.tabular import largest
from balloc._base.validate import Indices, number
from balloc._io.values.value import value_of
from balloc._model.book import term_cells
from balloc._model.book.terms import DEFAULT_PRIORITY, MOST_PRIORITY, PLANNED, warn_of_ignored
from balloc._planning.booking.desk.bookable import ROUNDING, Bookable
from balloc._planning.booking.desk.exact import ExactFlow
from balloc._planning.booking.desk.inventory import Target
from balloc._planning.booking.desk.lines import Booking
from balloc._planning.booking.desk.outlook import Outlook
from balloc._planning.booking.desk.problems import ProblemStock
from balloc._planning.booking.desk.stock import Stock

_UNKNOWN_TO_A_PROBLEM = ("user_cap", "category", "goal")  # these need a log of requests


class Books:
    """A problem has an exact flow for `max_bookable`. The outlook answers all else.

    Each flow is brought up to date only when it is asked.
    """

    def __init__(self, stock: Stock) -> None:
        self.stock = stock
        self._exact = ExactFlow(stock) if isinstance(stock, ProblemStock) else None
        self._outlook: Outlook | None = None
        self._pending: deque[Callable[[Outlook], Outlook]] = deque()
        self._left: list[float] = stock.left.tolist()
        self._bookings: dict[int, Booking | None] = {}  # None is for a cancelled contract
        self._told: set[str] = set()

    @property
    def outlook(self) -> Outlook:
        self._tell_ignored("a problem's desk", *_UNKNOWN_TO_A_PROBLEM)
        if self.stock.calendar is None:
            self._tell_ignored("a desk without periods", "daily_cap")
        self._outlook = self._outlook or self.stock.outlook
        while self._pending:
            self._outlook = self._pending[0](self._outlook)
            self._pending.popleft()
        return self._outlook

    def short(self, exactly: bool) -> float:
        """What the stock's contracts cannot get, from either flow."""
        if exactly and self._exact is not None:
            return self._exact.short
        return float(self.stock.outlook.fit().short.sum())

    def summary(self) -> str:
        text = f"{np.count_nonzero(self._left):,} contracts"
        if isinstance(self.stock, ProblemStock):
            return f"{text}, {len(self.stock.supply):,} nodes"
        assert self.stock.calendar is not None
        return f"{text}, as of {self.stock.calendar.clock.text(self.stock.calendar.start[0])}"

    def booking(
        self,
        accepted: Any,
        demand: float,
        start: object,
        end: object,
        frequency_cap: float | None,
        priority: object = DEFAULT_PRIORITY,
        user_cap: object = None,
        keep_schedules: bool | None = False,
    ) -> Booking:
        """Check a caller's arguments."""
        cap = _checked_user_cap(user_cap)
        keeps = self._keeps_schedules(keep_schedules, cap)
        target = self.stock.target(accepted, start, end, keeps or self._exact is None)
        if keeps:
            self._tell_if_beyond(target)
        frequency = self._checked_frequency_cap(frequency_cap)
        return Booking(target, demand, frequency, _checked_priority(priority), cap, keeps)

    def most(self, booking: Booking) -> Bookable:
        if self._exact is None:
            return self.outlook.most(booking)
        self._tell_ignored("max_bookable", "daily_cap", *_UNKNOWN_TO_A_PROBLEM)
        return self._exact.most(self._row(booking), booking.frequency_cap)

    def has_demand(self, contract: int) -> bool:
        if contract in self._bookings:
            return self._bookings[contract] is not None
        return bool(self.stock.terms.roles[contract] == PLANNED)

    def book(self, contract: int, booking: Booking, ids: Sequence[str]) -> None:
        """Add a contract or replace one, or raise InfeasibleError and change nothing."""
        replaced = contract if contract < len(self._left) else None
        row = None if self._exact is None else self._row(booking)
        if booking.keeps_schedules:
            outlook = self.outlook
            others = outlook if replaced is None else outlook.reduced(contract, 0)
            question = others.question(booking, replaced)
            room = others.room(question)
            if booking.demand > (left := float(room.sum())) * (1 + ROUNDING):
                rivals = largest(others.takings(question), len(ids))
                raise _refusal(contract, booking, Bookable(left, 0, rivals, []), ids)
            self._outlook = outlook.booked(contract, booking, question, room)
        else:
            most = self._most_for(contract, booking, row)
            if booking.demand > most + ROUNDING * most.audience:
                raise _refusal(contract, booking, most, ids)
            self._pending.append(
                lambda before: before.booked(contract, booking, before.question(booking, replaced))
            )
        if self._exact is not None and row is not None:
            self._exact.book(contract, row, booking.demand, booking.frequency_cap)
        self._left[contract : contract + 1], self._bookings[contract] = [booking.demand], booking

    def change(
        self,
        contract: int,
        ids: Sequence[str],
        demand: float | None,
        accepted: Any,
        start: object,
        end: object,
        priority: object,
        user_cap: object,
        keep_schedules: bool | None,
    ) -> None:
        stock, before = self.stock, self._left[contract]
        left = before if demand is None else demand
        if demand is not None and contract < len(stock.ids):
            left = max(demand - stock.got[contract], 0) / stock.rate[contract]
        if left <= before and all(
            term is None for term in (accepted, start, end, priority, user_cap)
        ):
            self._pending.append(lambda outlook: outlook.reduced(contract, left / (before or 1)))
            self._left[contract] = left
            if self._exact is not None:
                self._exact.set_demand(contract, left)
            return
        old = self._bookings.get(contract) or Booking(
            stock.target_of(contract),
            before,
            stock.frequency_cap[contract],
            int(stock.terms.priority[contract]),
        )
        cap = old.user_cap if user_cap is None else _checked_user_cap(user_cap)
        keeps = self._keeps_schedules(old.keeps_schedules or None, cap)
        keeps = keeps if keep_schedules is None else self._keeps_schedules(keep_schedules, cap)
        target = stock.changed(old.target, accepted, start, end, keeps)
        if keeps:
            self._tell_if_beyond(target)
        level = old.priority if priority is None else _checked_priority(priority)
        booking = Booking(target, left, old.frequency_cap, level, cap, keeps, accepted is not None)
        self.book(contract, booking, ids)

    def cancel(self, contract: int) -> None:
        self._pending.append(lambda outlook: outlook.reduced(contract, 0))
        self._left[contract], self._bookings[contract] = 0.0, None
        if self._exact is not None:
            self._exact.cancel(contract)

    def _most_for(self, contract: int, booking: Booking, row: Indices | None) -> Bookable:
        """What `most` would be without a contract."""
        is_booked = contract < len(self._left)
        if self._exact is None or row is None:
            return (self.outlook.reduced(contract, 0) if is_booked else self.outlook).most(booking)
        self._tell_ignored("max_bookable", "daily_cap", *_UNKNOWN_TO_A_PROBLEM)
        if not is_booked:
            return self._exact.most(row, booking.frequency_cap)
        try:
            self._exact.set_demand(contract, 0.0)
            return self._exact.most(row, booking.frequency_cap)
        finally:
            self._exact.set_demand(contract, self._left[contract])

    def _row(self, booking: Booking) -> Indices:
        assert isinstance(self.stock, ProblemStock)
        if booking.keeps_schedules:
            return self.stock.outlook.grid.inventory.accepted_nodes(booking.target)
        return self.stock.row(booking.target)

    def _keeps_schedules(self, asked: bool | None, user_cap: tuple[float, ...] | None) -> bool:
        if asked is None:
            return self._exact is None or user_cap is not None
        if user_cap is not None and not asked:
            raise InputError("a user_cap is allowed for only with keep_schedules")
        return bool(asked)

    def _checked_frequency_cap(self, cap: float | None) -> float:
        if cap is None or (isinstance(cap, float) and cap == np.inf):
            return np.inf
        if not self.stock.has_users:
            raise InputError("frequency_cap needs a problem with users")
        return number("frequency_cap", cap, closed=True)

    def _tell_if_beyond(self, target: Target) -> None:
        if self.stock.calendar and (text := self.stock.calendar.beyond(target.start, target.end)):
            warn(text)

    def _tell_ignored(self, caller: str, *columns: str) -> None:
        """Once for each desk."""
        if isinstance(self.stock, ProblemStock) and caller not in self._told:
            self._told.add(caller)
            warn_of_ignored(self.stock.terms, columns, caller)


def _refusal(
    contract: int, booking: Booking, left: Bookable, ids: Sequence[str]
) -> InfeasibleError:
    rivals = listing((ids[c] for c in left.competitors), len(left.competitors))
    text = f"only {left:,.10g} of the {booking.demand:,.10g} asked for is left"
    return InfeasibleError(
        f"{text}, beside {rivals}" if rivals else text,
        [*left.competitors, contract],
        left.nodes,
        booking.demand - left,
    )


def _checked_priority(priority: object) -> int:
    is_whole = isinstance(priority, numbers.Integral) and not isinstance(priority, bool)
    if not is_whole or abs(level := int(str(priority))) > MOST_PRIORITY:
        raise InputError(f"priority must be a whole number, such as 8, not {priority!r}")
    return level


def _checked_user_cap(cap: object) -> tuple[float, ...] | None:
    value = value_of(cap)
    if value is None or term_cells.is_blank(value):
        return None
    try:
        limits = term_cells.user_cap(value)
    except term_cells.Unclear as remedy:
        raise InputError(f"user_cap is {cap!r}, but {remedy}") from None
    return limits if min(limits) < np.inf else None
