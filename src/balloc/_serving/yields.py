"""What a plan keeps of spot prices, values and frequency caps, and what a server passes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, warn
from balloc._base.immutable import Immutable
from balloc._base.validate import LARGEST_AMOUNT, SMALLEST_AMOUNT, Floats, numeric, require
from balloc._serving.container import Stored

_SMOOTH_ONLY = "value needs a plan under a smooth penalty, such as chi2, kl or l2"


class Offer(NamedTuple):
    """What a server knows of a batch of impressions besides their sets. None is not given."""

    value: Floats | None = None  # by entry of the sets
    spot_price: Floats | None = None  # by set
    users_per_impression: Floats | None = None  # by set


@dataclass(frozen=True, eq=False)
class PlanYields(Immutable):
    """Spot prices and values are not kept: the plan only knows that its prices allow for them."""

    has_spot_price: bool = False
    has_value: bool = False
    frequency_cap: Floats | None = None
    users: Floats | None = None  # if it has caps and its per-node part
    serving_scale: float = 1.0  # what a server divides money by, which is not 1 only under l2

    def __bool__(self) -> bool:
        return self.has_spot_price or self.has_value or self.frequency_cap is not None

    def check_value(self, is_given: bool, kind: str) -> None:
        if is_given and kind == "linear":
            raise InputError(_SMOOTH_ONLY)
        if self.has_value and not is_given:
            _warn_of_missing("value")

    def check_offer(self, offer: Offer, kind: str) -> None:
        self.check_value(offer.value is not None, kind)
        if self.has_spot_price and offer.spot_price is None:
            _warn_of_missing("spot_price")
        if self.frequency_cap is None and offer.users_per_impression is not None:
            raise InputError("users_per_impression needs a plan with frequency caps")

    def stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """What they add to the fields and the arrays of a plan's file."""
        if not self:
            return {}, {}
        fields = {
            "spot_price": self.has_spot_price,
            "value": self.has_value,
            "serving_scale": self.serving_scale,
        }
        arrays = {"frequency_cap": self.frequency_cap, "users": self.users}
        return {"yields": fields}, {
            name: array for name, array in arrays.items() if array is not None
        }

    @classmethod
    def restored(cls, stored: Stored, kind: str, has_nodes: bool) -> PlanYields:
        if not stored.has_field("yields"):
            return cls()
        fields = stored.field("yields", dict)
        spot, value, scale = map(fields.get, ("spot_price", "value", "serving_scale"))
        if not (isinstance(spot, bool) and isinstance(value, bool) and isinstance(scale, float)):
            raise stored.damaged("the field 'yields' is not valid")
        stored.require(SMALLEST_AMOUNT**2 < scale < np.inf, "its serving scale is out of range")
        cap = users = None
        if stored.has("frequency_cap"):
            cap = stored.array("frequency_cap", np.float64, (stored.labels.contracts,))
            stored.require(bool((cap >= 0).all()), "a frequency cap is negative")
        if cap is not None and has_nodes:
            users = stored.array("users", np.float64, (stored.labels.nodes,))
            stored.require(bool(((users >= 0) & (users < np.inf)).all()), "users are out of range")
        is_plain = cap is None and not value
        stored.require(is_plain or kind != "linear", "a linear plan has values or frequency caps")
        return cls(spot, value, cap, users, scale)


def checked_money(name: str, values: Any) -> Floats:
    """A float64 copy in the same shape. Only a value may be negative."""
    with np.errstate(over="ignore"):
        found = np.array(numeric(name, values), dtype=np.float64, order="C")
    require(name, found, np.isfinite(found), "must be finite")
    require(
        name, found, abs(found) <= LARGEST_AMOUNT, f"must be at most {LARGEST_AMOUNT:g} in size"
    )
    if name != "value":
        require(name, found, found >= 0, "must not be negative")
    return found


def one_for_each(name: str, values: Any, size: int, noun: str) -> Floats | None:
    """One number stands for all."""
    if values is None:
        return None
    found = checked_money(name, values)
    if found.ndim and found.shape != (size,):
        raise InputError(
            f"{name} must be a number, or one for each {noun} ({size:,}), but has shape"
            f" {found.shape}"
        )
    return found if found.ndim else np.full(size, found)


def _warn_of_missing(name: str) -> None:
    warn(
        f"this plan was made with {name}, but none is passed, so it counts as 0 and the amounts"
        f" are not those that were planned; pass {name}="
    )
