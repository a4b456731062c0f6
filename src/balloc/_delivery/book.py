"""The pacer's two tables, checked: the forecast of supply and the book of contracts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats, require_in_range
from balloc._io.tables import Table
from balloc._io.values import Column
from balloc._io.values.clock import Clock, Ticks
from balloc._model.book.contracts import Contracts
from balloc._model.book.flights import flights_of
from balloc._model.problem.flights import Periods
from balloc._model.problem.tables import Nodes
from balloc._model.problem.yields import checked_vector
from balloc._model.rules import Flights, Sets, check_rules, parse
from balloc._serving import Labels

MOST_IMPRESSIONS = 2.0**53  # beyond this a float no longer counts one by one
_PACINGS = ("", "even", "asap")


@dataclass(frozen=True, eq=False)
class Supply:
    """A forecast, by node."""

    start: Ticks  # the instant at which its period starts
    amount: Floats
    attributes: Mapping[str, Column]
    clock: Clock
    spot_price: Floats | None = None
    users: Floats | None = None
    # Without caps, a column ``users`` is an attribute like any other, so a fault in it must wait.
    users_fault: str | None = None

    @classmethod
    def of(cls, table: Table, clock: Clock | None) -> Supply:
        if "time" not in table:
            raise InputError(
                f"{table.name}: a pacer needs the column 'time', the start of each node's period;"
                " balloc.forecast makes such a table from a log"
            )
        nodes = Nodes.of(table)
        if not len(table):
            raise InputError(f"{table.name}: it has no rows")
        _require_countable(table, "supply", nodes.supply)
        periods = Periods.of(table, clock)
        terms = _spot_prices(table), *_users(table)
        return cls(periods.start, nodes.supply, nodes.attributes, periods.clock, *terms)

    def without_users(self) -> Supply:
        return replace(self, users=None)

    def sets(self, labels: Labels) -> Sets:
        """The contracts whose rules each node meets, whatever their flights."""
        rules = labels.rules
        tested = {name: self.attributes[name] for name in rules.columns if name in self.attributes}
        return rules.sets(tested, len(self.amount))


@dataclass(frozen=True, eq=False)
class Book:
    """The contracts, by position."""

    labels: Labels  # their ids, rules and flights
    demand: Floats
    weight: Floats
    shortfall_cost: Floats
    asap: NDArray[np.bool_]
    frequency_cap: Floats | None = None  # None unless one is finite

    @classmethod
    def of(cls, table: Table, supply: Supply) -> Book:
        contracts = Contracts.of(table, strict_pacing=True)
        if contracts.targeting is None:
            raise InputError(
                f"{table.name}: a pacer needs the column 'targeting', to tell which contracts"
                " accept an impression; an empty rule accepts all"
            )
        table.expect("start", "end", "pacing", "frequency_cap")
        _require_countable(table, "demand", contracts.demand)
        require_in_range("weight", contracts.weight)
        flights = flights_of(table, supply.clock)
        ids = contracts.ids.to_pylist()
        labels = Labels(len(table), 0, ids, None, contracts.targeting, None, flights)
        numbers = contracts.demand, contracts.weight, contracts.shortfall_cost
        return cls(labels, *numbers, _is_asap(table), _caps(table)).checked(supply, contracts.place)

    def checked(self, supply: Supply, place: Callable[[int], str] | None = None) -> Book:
        """The book with its rules checked against a forecast, and read as its columns are."""
        rules = list(map(parse, self.targeting))
        place = place or (lambda c: f"the rule of {self.ids[c]!r}")
        readings = check_rules(rules, place, supply.attributes)
        flights = replace(self.flights, clock=supply.clock)
        labels = Labels(len(self), 0, self.ids, None, self.targeting, readings, flights)
        if self.frequency_cap is not None and supply.users_fault is not None:
            raise InputError(supply.users_fault)
        if self.frequency_cap is not None and supply.users is None:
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
    def goal(self) -> Floats:
        """The whole impressions that each demand allows."""
        return np.floor(self.demand)

    def positions_in(self, other: Book) -> NDArray[np.intp]:
        """Where each contract stands in another book, or -1."""
        return np.array([other.labels.contract_of.get(name, -1) for name in self.ids], np.intp)


def _spot_prices(table: Table) -> Floats | None:
    table.expect("spot_price")
    if "spot_price" not in table:
        return None
    table.notation.declare_rates("spot_price")
    return checked_vector("spot_price", table.numbers("spot_price", 0.0), len(table))


def _users(table: Table) -> tuple[Floats | None, str | None]:
    """The column, or what is wrong with it."""
    if "users" not in table:
        return None, None
    table.notation.declare_numbers("users")
    try:
        return checked_vector("users", table.numbers("users"), len(table)), None
    except InputError as fault:
        return None, str(fault)


def _caps(table: Table) -> Floats | None:
    if "frequency_cap" not in table:
        return None
    table.notation.declare_rates("frequency_cap")
    caps = table.numbers("frequency_cap", np.inf, infinite=True)
    return checked_vector("frequency_cap", caps, len(table)) if (caps < np.inf).any() else None


def _require_countable(table: Table, name: str, amounts: Floats) -> None:
    if (too_many := amounts > MOST_IMPRESSIONS).any():
        raise InputError(f"{table.place(int(np.argmax(too_many)))}: {name} must be at most 2^53")


def _is_asap(table: Table) -> NDArray[np.bool_]:
    if "pacing" not in table:
        return np.zeros(len(table), bool)
    words = [text.strip().lower() for text in table.texts("pacing").to_pylist()]
    for row, word in enumerate(words):
        if word not in _PACINGS:
            raise InputError(f"{table.place(row)}: pacing is {word!r}, but must be even or asap")
    return np.array([word == "asap" for word in words], bool)
