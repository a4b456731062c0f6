"""What each contract has had since the pacer first saw it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from balloc._base.validate import Floats
from balloc._delivery.counting import Tally
from balloc._delivery.counting.tally import BLOCKED, CAPPED, DELIVERED, IN_FLIGHT, PAUSED, UNSOLD
from balloc._delivery.tables.book import Book
from balloc._io.values.clock import FOREVER


@dataclass(frozen=True, eq=False)
class Accounts:
    """Arrays are by contract."""

    delivered: Floats  # impressions
    before: Floats  # what it got before the pacer took over, in the units of its demand
    events: Floats  # of its goal
    matched: Floats  # the requests that it accepted in flight, of which the next four are parts
    blocked: Floats
    paused: Floats
    capped: Floats
    unsold: Floats
    forecast: Floats  # the requests that the forecast promised it for the same time
    promised: Floats  # what its first plan expected it to get; -1 until then
    first_seen: Floats  # the local time of that plan; -FOREVER until then
    # When a contract's terms change, what was due stays due, and the rest is spread anew.
    due_at_edit: Floats
    matched_at_edit: Floats
    all_events: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by id and name
    # By id, for those that have left the book: `delivered` and `before`.
    cancelled: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def opened(cls, book: Book) -> Accounts:
        return cls(*np.zeros((len(ARRAYS), 0))).for_book((), book)

    def done(self, book: Book) -> Floats:
        """What counts towards each demand."""
        return self.before + np.where(book.has_goal, self.events, self.delivered)

    def with_tally(self, tally: Tally, book: Book) -> Accounts:
        position, cancelled = book.positions_of(tally.ids), dict(self.cancelled)
        delivered = tally.delivered()
        for at in np.flatnonzero((position < 0) & (delivered > 0)).tolist():
            got, before = cancelled.get(tally.ids[at], (0.0, 0.0))
            cancelled[tally.ids[at]] = got + float(delivered[at]), before

        def sums(counts: Floats) -> Floats:
            return np.asarray(
                np.bincount(position[tally.contract] + 1, counts, len(book) + 1)[1:], float
            )

        all_events = dict(self.all_events)
        for (contract, name, _), count in tally.events.items():
            all_events[contract] = Counter(all_events.get(contract, {})) + Counter({name: count})
        return replace(
            self,
            delivered=self.delivered + sums(tally.counts[:, DELIVERED]),
            events=_of_goals(all_events, book) if tally.events else self.events,
            matched=self.matched + sums(tally.counts[:, IN_FLIGHT].sum(axis=1)),
            blocked=self.blocked + sums(tally.counts[:, BLOCKED]),
            paused=self.paused + sums(tally.counts[:, PAUSED]),
            capped=self.capped + sums(tally.counts[:, CAPPED]),
            unsold=self.unsold + sums(tally.counts[:, UNSOLD]),
            all_events=all_events,
            cancelled=cancelled,
        )

    def for_book(self, ids: tuple[str, ...], book: Book) -> Accounts:
        """From the contracts with these ids. One that comes back goes on from what it had."""
        place = dict(zip(ids, range(len(ids)), strict=True))
        was = np.array([place.get(name, -1) for name in book.ids], np.intp)
        moved = {name: np.append(getattr(self, name), 0.0)[was] for name in ARRAYS}
        had = zip(self.delivered.tolist(), self.before.tolist(), strict=True)
        known = {**self.cancelled, **dict(zip(ids, had, strict=True))}
        for at, name in enumerate(book.ids):
            first = 0.0, float(book.terms.delivered[at])
            moved["delivered"][at], moved["before"][at] = known.pop(name, first)
        moved["events"] = _of_goals(self.all_events, book)
        moved["promised"][was < 0], moved["first_seen"][was < 0] = -1, -FOREVER
        accounts = Accounts(**moved, all_events=self.all_events, cancelled=known)
        due = np.where(was < 0, accounts.done(book), accounts.due_at_edit)
        return replace(accounts, due_at_edit=due)


ARRAYS = [each.name for each in fields(Accounts) if each.type == "Floats"]


def _of_goals(events: Mapping[str, Mapping[str, float]], book: Book) -> Floats:
    pairs = zip(book.ids, book.terms.goal, strict=True)
    return np.array([events.get(name, {}).get(goal, 0) for name, goal in pairs], float)
