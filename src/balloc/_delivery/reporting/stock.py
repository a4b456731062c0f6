"""A pacer's state as a desk's stock."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from balloc._base.errors import InputError
from balloc._base.validate import Floats, Indices
from balloc._delivery.planning.prospect import prospect_of
from balloc._delivery.planning.state import State
from balloc._model.book.terms import PLANNED, SPONSOR
from balloc._planning.booking.desk.calendar import Calendar
from balloc._planning.booking.desk.inventory import Grid, Inventory, Rows
from balloc._planning.booking.desk.lines import BAND, Lines
from balloc._planning.booking.desk.outlook import Outlook
from balloc._planning.booking.desk.reach import Visits
from balloc._planning.booking.desk.stock import Stock


class PacerStock(Stock):
    """The traffic as learnt, from the last plan on, and what each contract still lacks."""

    def __init__(self, state: State) -> None:
        self.state, self.prospect = state, prospect_of(state)
        book, prospect = state.book, self.prospect
        caps = book.frequency_cap if self.has_users else None
        super().__init__(
            ids=book.ids,
            terms=book.terms,
            targeting=book.targeting,
            readings=prospect.readings,
            flights=book.flights,
            frequency_cap=np.full(len(book), np.inf) if caps is None else caps.copy(),
            left=prospect.left,
            got=state.accounts.done(book),
            rate=prospect.rate,
        )

    @cached_property
    def attributes(self) -> Mapping[str, Any]:
        return self.state.forecast.tested_columns()

    @property
    def has_users(self) -> bool:
        return self.prospect.users is not None

    @cached_property
    def calendar(self) -> Calendar:
        prospect, cuts = self.prospect, self.prospect.cuts
        return Calendar(
            cuts[:-1], cuts[1:], self.state.clock, True, prospect.weekly, prospect.forecast_end
        )

    def nodes(self, listed: Any) -> Indices:
        raise InputError("a pacer's desk needs a targeting rule, as text")

    @cached_property
    def outlook(self) -> Outlook:
        prospect, terms, flights = self.prospect, self.terms, self.state.book.flights
        in_flight = self.calendar.shares_between(flights.start, flights.end)
        most = np.tile(np.floor(terms.daily_cap), (len(in_flight), 1))
        most[0] = np.maximum(most[0] - prospect.today, 0)
        lines = Lines(
            running=in_flight > 0,
            due=np.minimum(prospect.due.T, self.left) * (terms.roles == PLANNED),
            most=most,
            share=in_flight * prospect.open,
            band=BAND * self.state.book.demand / self.rate,
            is_asap=self.state.book.pacing == "asap",
            frequency_cap=self.frequency_cap,
            sponsored=terms.share * (terms.roles == SPONSOR),
            priority=terms.priority,
        )
        return Outlook(Grid.of(self._inventory()), lines)

    def _inventory(self) -> Inventory:
        """The pacer splits audiences by the hours of its book, but a new rule may name others."""
        prospect, accepts = self.prospect, self.prospect.accepts
        audiences, first, audience = np.unique(
            prospect.audience, return_index=True, return_inverse=True
        )

        def by_audience(by_row: Floats) -> Floats:
            return np.array([np.bincount(audience, day, len(audiences)) for day in by_row], float)

        if not np.array_equal(first, np.arange(len(audience))):
            accepts = accepts.transposed().take(first).transposed()
        drawn = np.full(self.state.forecast.audiences, -1, np.int32)
        drawn[prospect.audience[prospect.drawn]] = prospect.audience[prospect.drawn]
        return Inventory(
            self.calendar,
            by_audience(prospect.traffic),
            None if prospect.users is None else by_audience(prospect.users),
            prospect.attributes,
            audiences.astype(np.int32)[None],
            Rows.alike(accepts),
            *self.timed,
            drawn,
            lambda: self._visits,
        )

    @cached_property
    def _visits(self) -> Visits | None:
        sample = self.state.history.sample()
        identified = sample.weight @ (sample.user > 0) / (sample.weight.sum() or 1)
        sample = sample.take((sample.user_weight > 0) & (sample.user > 0))
        if not len(sample):
            return None
        requests = sample.requests()
        names = dict.fromkeys(name for request in requests for name in request)
        columns: dict[str, Any] = {name: [row.get(name) for row in requests] for name in names}
        columns["time"] = self.calendar.times(sample.time)
        user = np.unique(sample.user, return_inverse=True)[1]
        return Visits(columns, self.state.clock.local(sample.time), user, float(identified))
