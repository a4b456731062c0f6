"""The table of contracts, read and checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from balloc._base.errors import InputError
from balloc._base.validate import Floats
from balloc._io.tables import Attributes, Table
from balloc._io.values import Reading
from balloc._model.book.term_columns import demands_and_terms
from balloc._model.book.terms import Terms
from balloc._model.rules import Rule, check_rules, parse


@dataclass(frozen=True, eq=False)
class Contracts:
    """The contracts' table, checked."""

    table: Table
    ids: Any  # an Arrow array
    demand: Floats
    weight: Floats
    shortfall_cost: Floats
    targeting: list[str] | None
    rules: list[Rule]
    terms: Terms

    @classmethod
    def of(cls, table: Table, strict_pacing: bool = False) -> Contracts:
        """With `strict_pacing`, a pacing that cannot be read is an error, and not a warning."""
        table.expect("weight", "shortfall_cost", "targeting")
        table.notation.declare_numbers("demand")
        table.notation.declare_rates("weight", "shortfall_cost")
        demand, terms = demands_and_terms(table, strict_pacing)
        ids = table.distinct_ids("id")
        texts = table.texts("targeting").to_pylist() if "targeting" in table else None
        rules = []
        for row, text in enumerate(texts or ()):
            try:
                rules.append(parse(text))
            except InputError:  # finding a line is slow, so it waits until there is a fault
                parse(text, f"{table.place(row)}: the rule of {ids[row].as_py()!r}")
        weight = table.numbers("weight", 1.0, positive=True)
        cost = table.numbers("shortfall_cost", np.inf, infinite=True)
        return cls(table, ids, demand, weight, cost, texts, rules, terms)

    def place(self, row: int) -> str:
        return f"{self.table.place(row)}: the rule of {self.ids[row].as_py()!r}"

    def checked_readings(self, attributes: Attributes) -> dict[str, Reading]:
        """Check the rules against the nodes' attributes, and return how they read those."""
        return check_rules(self.rules, self.place, attributes, attributes.table.place)
