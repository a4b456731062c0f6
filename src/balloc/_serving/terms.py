"""What a plan keeps of the terms of its line items."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.archive import as_json
from balloc._base.immutable import Immutable
from balloc._base.validate import Floats
from balloc._model.book.terms import Terms
from balloc._model.book.tiers import COLUMNS, Tiers
from balloc._serving.container import Stored

# Without one of these, the other terms change nothing in how a plan serves.
_SERVED = "share", "house", "paused", "category", "daily_cap", "user_cap"


@dataclass(frozen=True, eq=False, repr=False)
class PlanTerms(Immutable):
    terms: Terms
    house_weight: Floats  # by contract; 1 for any but a house ad
    tiers: Tiers | None = None  # if the plan has its nodes, and a sponsorship or a house ad

    @classmethod
    def of(
        cls, terms: Terms | None, weight: Floats, tiers: Tiers | None = None
    ) -> PlanTerms | None:
        """None if a plan serves just the same without them."""
        if terms is None or not any(terms.having(name).any() for name in _SERVED):
            return None
        return cls(terms, np.where(terms.house, weight, 1.0), tiers)

    @cached_property
    def paused(self) -> list[int]:
        return [int(contract) for contract in np.flatnonzero(self.terms.paused)]

    def as_json(self) -> dict[str, Any]:
        stored = self.terms.as_json()
        return {name: cells for name, cells in stored.items() if name in ("priority", *_SERVED)}

    def stored(self) -> dict[str, NDArray[Any]]:
        """What they add to the members of a plan's file."""
        by_node = {} if self.tiers is None else {"tiers": self.tiers.table}
        return {"terms": as_json(self.as_json()), "house_weight": self.house_weight, **by_node}

    @classmethod
    def restored(cls, stored: Stored) -> PlanTerms | None:
        if not stored.has("terms"):
            return None
        count = stored.labels.contracts
        weight = stored.array("house_weight", np.float64, (count,))
        valid = ((weight > 0) & (weight < np.inf)).all()
        stored.require(valid, "the weight of a house ad is out of range")
        tiers = None
        if stored.has("tiers"):
            tiers = Tiers(stored.array("tiers", np.float64, (stored.labels.nodes, len(COLUMNS))))
            stored.require(tiers.are_valid, "a node's tiers are out of range")
        return cls(stored.parsed("terms", partial(Terms.from_json, count=count)), weight, tiers)
