"""The plan of proportional allocation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.errors import InputError
from balloc._base.immutable import Immutable
from balloc._base.validate import Floats, Indices, Offsets, amounts, seed_of
from balloc._serving import Labels, Plan, Stored
from balloc._serving._query import draw

_ROUNDING_PER_TERM = 2.0**-51  # so that shares add up to 1 at most, in any order


@dataclass(frozen=True, eq=False, repr=False)
class ProportionalPlan(Immutable, Plan):
    """A priority per contract, and the part of its offers that it has room for."""

    _FILE_KIND = "proportional"

    _labels: Labels
    _log_priority: Floats
    _kept: Floats
    _entropy: float  # 0 for plainly proportional shares
    _rewarded: bool

    def shares(
        self,
        contracts: ArrayLike,
        reward: ArrayLike | None = None,
        *,
        value: Any = None,
        spot_price: ArrayLike | None = None,
        users_per_impression: ArrayLike | None = None,
    ) -> Floats:
        """As for any plan. If the problem had rewards, pass each contract's for this impression."""
        indptr, members = self._checked_sets(None, contracts)
        self._offer((indptr, members), contracts, value, spot_price, users_per_impression)
        return self._shares(
            indptr, members, self._labels.for_each("reward", reward, contracts, members)
        )

    def choose(
        self,
        indptr: ArrayLike,
        contracts: ArrayLike,
        seed: int | None = None,
        reward: ArrayLike | None = None,
        *,
        value: Any = None,
        spot_price: ArrayLike | None = None,
        users_per_impression: ArrayLike | None = None,
    ) -> Indices:
        """As for any plan. If the problem had rewards, pass one for each of `contracts`."""
        sets = self._checked_sets(indptr, contracts)
        self._offer(sets, contracts, value, spot_price, users_per_impression)
        reward = self._labels.for_each("reward", reward, contracts, sets[1])
        return draw(*sets, self._shares(*sets, reward), None, seed_of(seed))

    def _shares(
        self, indptr: Offsets, contracts: Indices, reward: ArrayLike | None = None
    ) -> Floats:
        if self._rewarded != (reward is not None):
            raise InputError(
                f"this plan was made with{'' if self._rewarded else 'out'} rewards, and must be"
                " asked in the same way: see reward="
            )
        rewards = amounts(
            "reward", 1.0 if reward is None else reward, len(contracts), broadcast=True, signed=True
        )
        sizes = np.diff(indptr)
        starts, sizes = indptr[:-1][sizes > 0], sizes[sizes > 0]
        with np.errstate(all="ignore"):
            power = self._log_priority[contracts] + (
                rewards / self._entropy - 1 if self._entropy else 0
            )
            total = np.logaddexp.reduceat(power, starts) if len(starts) else np.zeros(0)
            shares = np.nan_to_num(
                np.exp(power - np.repeat(np.maximum(total, 0) if self._entropy else total, sizes))
            )
        sums = np.add.reduceat(shares, starts) if len(starts) else total
        sums = np.maximum(sums * (1 + sizes * _ROUNDING_PER_TERM), 1)
        return np.asarray(shares / np.repeat(sums, sizes) * self._kept[contracts])

    def _describe(self) -> dict[str, Any]:
        return {"entropy": self._entropy}

    def _stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        return {"entropy": self._entropy, "rewarded": self._rewarded}, {
            "log_priority": self._log_priority,
            "kept": self._kept,
        }

    @classmethod
    def _restored(cls, stored: Stored) -> ProportionalPlan:
        log_priority, kept = (
            stored.array(name, np.float64, (stored.labels.contracts,))
            for name in ("log_priority", "kept")
        )
        entropy = stored.field("entropy", float)
        stored.require(
            entropy >= 0 and ((log_priority < np.inf) & (kept >= 0) & (kept <= 1)).all(),
            "a number is out of range",
        )
        return cls(stored.labels, log_priority, kept, entropy, stored.field("rewarded", bool))
