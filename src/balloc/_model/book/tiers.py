"""What sponsorships and house ads get of each node, as five numbers a node.

Both take a node in tiers, by rising priority number. All sponsorships before a node's last tier get
their whole share, those in it are scaled down together, and later ones get nothing. Of the house
ads only the first tier that accepts the node gets any. csrc/serving/terms does this for a request.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from balloc._base.immutable import Immutable
from balloc._base.validate import Floats, Indices
from balloc._model.book.terms import MOST_PRIORITY, Terms

# The columns. A rate is the impressions for each unit of share or of weight in that tier.
SUPPLY, SPONSOR_TIER, SPONSOR_RATE, HOUSE_TIER, HOUSE_RATE = COLUMNS = range(5)
NO_TIER = MOST_PRIORITY + 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Tiers(Immutable):
    table: Floats  # nodes x COLUMNS

    @property
    def supply(self) -> Floats:
        """Each node's, before the sponsorships."""
        return self.table[:, SUPPLY]

    @property
    def are_valid(self) -> bool:
        amounts = self.table[:, [SUPPLY, SPONSOR_RATE, HOUSE_RATE]]
        return bool(np.isfinite(self.table).all() and (amounts >= 0).all())

    def amounts(self, terms: Terms, weight: Floats, contracts: Indices, nodes: Indices) -> Floats:
        """For each eligible pair; 0 unless the contract is a sponsorship or a house ad."""
        found, has_tier = (
            np.zeros(len(contracts)),
            terms.house[contracts] | (terms.share[contracts] > 0),
        )
        pairs = np.flatnonzero(has_tier & ~terms.paused[contracts])
        contracts, rows = contracts[pairs], self.table[nodes[pairs]]
        priority, tier = terms.priority[contracts], rows[:, SPONSOR_TIER]
        rate = np.select(
            [priority < tier, priority == tier], [rows[:, SUPPLY], rows[:, SPONSOR_RATE]]
        )
        house_rate = np.where(priority == rows[:, HOUSE_TIER], rows[:, HOUSE_RATE], 0.0)
        found[pairs] = np.where(
            terms.house[contracts], weight[contracts] * house_rate, terms.share[contracts] * rate
        )
        return found
