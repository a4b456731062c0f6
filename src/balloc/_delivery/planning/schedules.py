"""Schedules: how much of each demand is due once so much of the contract's audience has come."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.learning.accounts import Accounts
from balloc._delivery.tables.book import Book
from balloc._io.values.clock import FOREVER, ZONELESS, Ticks
from balloc._model.book.pacing import Pacing

# For some contracts: rising times, and what each has matched by then, as contracts x times.
Timeline = Callable[[NDArray[np.intp]], tuple[Ticks, Floats]]


@dataclass(frozen=True, eq=False)
class Schedules:
    """All curves lie end to end on one axis, so one interpolation evaluates them all.

    Contract c is at ``2 * c + x`` once the share x of its audience has come.
    """

    unseen: Floats  # by contract: the audience that came before the pacer took over
    whole: Floats  # and that of its whole flight
    knots: Floats  # 2 x K: rising places on the axis, and the share of the demand that is due there

    @classmethod
    def of(
        cls,
        book: Book,
        flights: tuple[Ticks, Ticks],
        since: Ticks,
        audience: Floats,
        timeline: Timeline,
    ) -> Schedules:
        """Each contract has been counted `since` some time, and its `audience` is from then on."""
        start, end = np.where(flights[0] > -FOREVER, flights[0], since), flights[1]
        since = np.maximum(since, start)
        unseen = audience * ratio(since - start, end - since)
        whole = unseen + audience
        has_milestones = np.isin(book.pacing, ["parts", "daily"]) & (start < end) & (whole > 0)
        plain = 2.0 * np.flatnonzero(~has_milestones)
        knots = [np.stack([plain + x, np.full(len(plain), x)]) for x in (0.0, 1.0)]
        if len(curved := np.flatnonzero(has_milestones)):
            times, matched = timeline(curved)
            for c, own in zip(curved.tolist(), matched, strict=True):
                milestones, shares = book.terms.pacing[c].milestones(start[c], end[c], ZONELESS)
                inside = (times > since[c]) & (times < end[c])
                points = [start[c], since[c], *times[inside], end[c]]
                came = [0, unseen[c], *(unseen[c] + own[inside]), whole[c]]
                x = np.maximum.accumulate(np.interp(milestones, points, came) / whole[c])
                knots.append(np.stack([2 * c + np.minimum(x, 1), shares]))
        joined = np.hstack(knots)
        return cls(unseen, whole, joined[:, np.argsort(joined[0], kind="stable")])

    def due(self, book: Book, accounts: Accounts, matched: Floats) -> Floats:
        """Contracts x moments, in the units of the demands, from what each has matched by then.

        A sponsorship is due its share of that, and a house ad nothing.
        """
        if not len(book):
            return matched
        at_edit = accounts.matched_at_edit[:, None]
        curve = self._curve(book, np.hstack([at_edit, matched]))
        progress = np.clip(ratio(curve[:, 1:] - curve[:, :1], 1 - curve[:, :1]), 0, 1)
        base = np.minimum(accounts.due_at_edit, book.demand)[:, None]
        before = np.minimum(accounts.before[:, None], base)
        due = np.where(
            matched < at_edit,
            before + (base - before) * ratio(matched, at_edit),
            base + (book.demand[:, None] - base) * progress,
        )
        return np.asarray(due + book.terms.share[:, None] * matched)

    def _curve(self, book: Book, matched: Floats) -> Floats:
        x = np.clip(ratio(self.unseen[:, None] + matched, self.whole[:, None]), 0, 1)
        share = np.interp(2.0 * np.arange(len(book))[:, None] + x, self.knots[0], self.knots[1])
        is_bent = (book.pacing == "front_loaded")[:, None]
        return np.asarray(np.where(is_bent, Pacing("front_loaded").bent(share), share))
