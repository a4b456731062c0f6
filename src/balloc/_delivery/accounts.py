"""What each contract has had, and how far its schedule has run."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from balloc._base.validate import Floats
from balloc._delivery.book import Book


@dataclass(eq=False)
class Accounts:
    """By contract. A schedule begins anew whenever the contract's terms change."""

    delivered: Floats
    base: Floats  # what had been delivered when its schedule began
    seen: Floats  # the impressions of its audience that have come in flight since then
    cancelled: dict[str, float] = field(default_factory=dict)  # what those no longer booked got

    @classmethod
    def empty(cls, contracts: int) -> Accounts:
        return cls(np.zeros(contracts), np.zeros(contracts), np.zeros(contracts))

    def left(self, book: Book) -> Floats:
        """The whole impressions that each may still get."""
        return np.maximum(book.goal - self.delivered, 0.0)

    def due(self, book: Book, progress: Floats) -> Floats:
        """What an even delivery has reached when these shares of the audiences have come."""
        base = np.minimum(self.base, book.demand)
        return base + (book.demand - base) * progress

    def carried_over(self, old: Book, new: Book) -> Accounts:
        """The accounts for a new book. A contract that comes back goes on from what it had."""
        known = self.cancelled | dict(zip(old.ids, self.delivered.tolist(), strict=True))
        delivered = np.array([known.pop(name, 0.0) for name in new.ids], float)
        accounts = Accounts(delivered, delivered.copy(), np.zeros(len(new)), known)
        for now_at, was_at in enumerate(new.positions_in(old).tolist()):
            if was_at >= 0 and _terms(old, was_at) == _terms(new, now_at):
                accounts.base[now_at], accounts.seen[now_at] = self.base[was_at], self.seen[was_at]
        return accounts


def _terms(book: Book, at: int) -> tuple[object, ...]:
    """All that a contract's schedule depends on."""
    flight = book.flights.start[at], book.flights.end[at]
    return book.demand[at], book.targeting[at], book.asap[at], *flight
