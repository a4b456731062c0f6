"""Flights: the span of time in which each contract accepts impressions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.validate import Indices, Offsets
from balloc._io.values.clock import FOREVER, MISSING, Clock, Ticks, ticks_from_json

# The contracts that accept each kind of row, in compressed rows, and each row's kind.
Sets: TypeAlias = tuple[Offsets, Indices, Indices]


@dataclass(frozen=True, eq=False)
class Flights:
    """Contract c runs from the instant ``start[c]`` to before ``end[c]``.

    An open start is -FOREVER, and an open end FOREVER. A time without a zone is read on `clock`.
    """

    start: Ticks
    end: Ticks
    clock: Clock

    @cached_property
    def boundaries(self) -> Ticks:
        """The instants at which a flight starts or ends, rising."""
        instants = np.unique(np.concatenate([self.start, self.end]))
        return instants[abs(instants) < FOREVER]

    def accept(self, contracts: Any, instants: Any) -> NDArray[np.bool_]:
        """For each pair, whether the contract runs then. A missing time is in no flight."""
        start, end = self.start[contracts], self.end[contracts]
        always = (start == -FOREVER) & (end == FOREVER)
        return np.asarray(always | ((start <= instants) & (instants < end)))

    def restrict(self, sets: Sets, instants: Ticks) -> Sets:
        """Leave each row only the contracts that run at its time.

        The same contracts run from one boundary to the next, so the work is done once for each kind
        of row and each such stretch.
        """
        indptr, contracts, kind = sets
        stretch_starts = np.concatenate([[MISSING + 1], self.boundaries])
        stretch = np.searchsorted(stretch_starts, instants, "right")
        stretches = len(stretch_starts) + 1
        sample, which = _distinct_kinds(
            kind.astype(np.int64) * stretches + stretch, (len(indptr) - 1) * stretches
        )
        ruled = Graph(indptr, contracts, len(self.start)).take(kind[sample])
        running = ruled.keep(self.accept(ruled.indices, instants[sample][ruled.edge_rows()]))
        return running.indptr, running.indices, which

    def text(self, contract: int) -> str:
        """A flight for people, as in "2027-03-01 to 2027-03-07"."""
        start, end = int(self.start[contract]), int(self.end[contract])
        first, last = self.clock.text(start), self.clock.text(end)
        if " " not in last:
            last = self.clock.text(end - 1).partition(" ")[0]
        if start == -FOREVER:
            return "open" if end == FOREVER else f"until {last}"
        return f"from {first}" if end == FOREVER else f"{first} to {last}"

    def as_json(self) -> dict[str, Any]:
        near = self.clock.between(*self.boundaries[[0, -1]]) if len(self.boundaries) else self.clock
        return {"start": self.start.tolist(), "end": self.end.tolist(), "clock": near.as_json()}

    @staticmethod
    def from_json(stored: Any, contracts: int) -> Flights:
        """Raises ValueError for anything that `as_json` could not have written."""
        if not isinstance(stored, dict):
            raise ValueError
        start, end = ticks_from_json(stored.get("start")), ticks_from_json(stored.get("end"))
        if not len(start) == len(end) == contracts or (start > end).any():
            raise ValueError
        return Flights(start, end, Clock.from_json(stored.get("clock")))


def _distinct_kinds(kind: Offsets, kinds: int) -> tuple[NDArray[np.intp], Indices]:
    """One row of each kind that occurs, and each row's place among those."""
    if kinds > 8 * len(kind):
        _, sample, which = np.unique(kind, return_index=True, return_inverse=True)
        return sample, which.astype(np.int32)
    row = np.full(kinds, -1, np.intp)
    row[kind] = np.arange(len(kind))
    return row[row >= 0], (np.cumsum(row >= 0, dtype=np.int32) - 1)[kind]
