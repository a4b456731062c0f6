"""The booked contracts, as far as they bear on what is left to sell."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats, Indices
from balloc._model.book.terms import DEFAULT_PRIORITY
from balloc._planning.booking.desk.inventory import Target

BAND = 0.05  # the share of its demand by which a contract may stray from its schedule


class Booking(NamedTuple):
    """A contract that was booked or changed at the desk."""

    target: Target
    demand: float  # impressions still to deliver
    frequency_cap: float = np.inf
    priority: int = DEFAULT_PRIORITY
    user_cap: tuple[float, ...] | None = None  # a limit for each of WINDOWS
    keeps_schedules: bool = False  # it was checked against what is available
    has_new_rule: bool = False  # it changes a contract, whose old schedule then no longer fits


@dataclass(frozen=True, eq=False)
class Lines:
    """The last axis of each array is the contracts. Amounts are impressions still to come."""

    running: NDArray[np.bool_]  # periods x contracts
    due: Floats  # periods x contracts: by the end of each period; below 0 while it is ahead
    most: Floats  # periods x contracts: what the daily cap allows
    share: Floats  # periods x contracts: the most that it can take of any node
    band: Floats  # how far it may be from `due`
    is_asap: NDArray[np.bool_]  # it may be ahead by any amount
    frequency_cap: Floats
    sponsored: Floats  # a sponsorship's share of voice, and otherwise 0
    priority: Indices

    def __len__(self) -> int:
        return len(self.band)

    @property
    def scheduled(self) -> Floats:
        """Periods x contracts: what each gets if it keeps to its schedule exactly."""
        so_far = np.maximum.accumulate(np.maximum(self.due, 0), axis=0)
        return np.asarray(np.diff(so_far, axis=0, prepend=0) * self.running)

    def setting(self, contract: int, **cells: Any) -> Lines:
        """With new values for one contract, which may be one more."""
        arrays = {}
        for field in fields(self):
            array = getattr(self, field.name)
            if contract == len(self):
                added = np.full((*array.shape[:-1], 1), _PLAIN.get(field.name, 0), array.dtype)
                array = np.concatenate([array, added], axis=-1)
            elif field.name in cells:
                array = array.copy()
            if field.name in cells:
                array[..., contract] = cells[field.name]
            arrays[field.name] = array
        return Lines(**arrays)


_PLAIN = {"most": np.inf, "share": 1, "frequency_cap": np.inf, "priority": DEFAULT_PRIORITY}


def evenly_within(demand: float, weights: Floats, limits: Floats) -> Floats:
    """Divide a demand in proportion to `weights`, and what exceeds a limit among the others."""
    if demand >= (total := limits.sum()):
        return np.asarray(limits * (demand / total) if total else limits)
    # A period that the weights leave out takes only what fits nowhere else.
    weights = np.maximum(weights / (weights.sum() or 1), 1e-12)
    order = np.argsort(limits / weights)
    full = np.cumsum(limits[order]) - limits[order]
    levels = (demand - full) / np.cumsum(weights[order][::-1])[::-1]
    return np.asarray(np.minimum(levels.max() * weights, limits))
