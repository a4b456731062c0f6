"""The pacer's book of contracts, checked against its forecast."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats, require_in_range
from balloc._delivery.tables.supply import Forecast, require_countable
from balloc._io.tables import Table
from balloc._model.book.contracts import Contracts
from balloc._model.book.flights import flights_of
from balloc._model.book.term_columns import check_daily_caps
from balloc._model.book.terms import Terms
from balloc._model.problem.yields import checked_vector
from balloc._model.rules import Flights, check_rules, parse
from balloc._serving import Labels


def contracts_in(table: Table) -> Contracts:
    contracts = Contracts.of(table, strict_pacing=True)
    if contracts.targeting is None:
        raise InputError(
            f"{table.name}: a pacer needs the column 'targeting', to tell which contracts accept"
            " an impression; an empty rule accepts all"
        )
    table.expect("start", "end")
    require_countable(table, "demand", contracts.demand)
    require_in_range("weight", contracts.weight)
    return contracts


@dataclass(frozen=True, eq=False)
class Book:
    """The contracts, by position. A demand counts the events of its contract's goal."""

    labels: Labels  # their ids, rules and flights
    demand: Floats
    weight: Floats
    shortfall_cost: Floats
    terms: Terms
    frequency_cap: Floats | None = None  # None unless one is finite

    @classmethod
    def of(cls, contracts: Contracts, forecast: Forecast) -> Book:
        table = contracts.table
        flights = flights_of(table, forecast.clock)
        check_daily_caps(table, contracts.demand, contracts.terms, flights)
        ids = contracts.ids.to_pylist()
        labels = Labels(len(table), 0, ids, None, contracts.targeting, None, flights)
        numbers = contracts.demand, contracts.weight, contracts.shortfall_cost
        book = cls(labels, *numbers, contracts.terms, _frequency_caps(table))
        return book.checked(forecast, contracts.place)

    def checked(self, forecast: Forecast, place: Callable[[int], str] | None = None) -> Book:
        """The book with its rules checked against a forecast, and read as its columns are."""
        readings = check_rules(
            list(map(parse, self.targeting)),
            place or (lambda c: f"the rule of {self.ids[c]!r}"),
            forecast.tested_columns(),
            clock=forecast.clock,
            spreads_days=True,
        )
        flights = replace(self.flights, clock=forecast.clock)
        labels = Labels(len(self), 0, self.ids, None, self.targeting, readings, flights)
        if self.frequency_cap is not None and forecast.users_fault is not None:
            raise InputError(forecast.users_fault)
        if self.frequency_cap is not None and forecast.users is None:
            warn(
                "the column 'frequency_cap' is ignored: it needs a column 'users' in the forecast,"
                " with the people that each node reaches"
            )
        return replace(self, labels=labels)

    def __len__(self) -> int:
        return len(self.demand)

    @property
    def ids(self) -> tuple[str, ...]:
        return self.labels.contract_ids or ()

    @property
    def targeting(self) -> tuple[str, ...]:
        return self.labels.targeting or ()

    @property
    def flights(self) -> Flights:
        assert self.labels.flights is not None
        return self.labels.flights

    @cached_property
    def has_demand(self) -> NDArray[np.bool_]:
        """Whether each is neither a sponsorship nor a house ad."""
        return np.asarray((self.terms.share == 0) & ~self.terms.house)

    @cached_property
    def has_goal(self) -> NDArray[np.bool_]:
        """Whether each one's demand counts events."""
        return self.terms.having("goal") & self.has_demand

    @cached_property
    def pacing(self) -> NDArray[np.str_]:
        """The kind of each one's curve."""
        return np.array([curve.kind for curve in self.terms.pacing], str)

    def positions_of(self, ids: Sequence[str]) -> NDArray[np.intp]:
        """Where each id stands, or -1."""
        place = self.labels.contract_of
        return np.array([place.get(name, -1) for name in ids], np.intp)


def _frequency_caps(table: Table) -> Floats | None:
    if "frequency_cap" not in table:
        return None
    table.notation.declare_rates("frequency_cap")
    caps = table.numbers("frequency_cap", np.inf, infinite=True)
    return checked_vector("frequency_cap", caps, len(table)) if (caps < np.inf).any() else None
