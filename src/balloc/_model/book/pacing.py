"""Pacing curves: how much of a contract's demand is due at each point of its flight."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from balloc._base.validate import Floats
from balloc._io.values.clock import TICKS_PER_DAY, Clock, Ticks

PACING_WORDS = ("even", "asap", "front_loaded", "daily")
# A front-loaded contract starts 40% faster than an even one, and is 10% ahead at half time.
_FRONT_LOAD = 0.4


class Pacing(NamedTuple):
    """One of `PACING_WORDS`, or the kind "parts" with a proportion for each part of the flight.

    A curve has milestones, at each of which a fixed share of the demand is due. Between two of them
    the demand falls due in step with the contract's audience.
    """

    kind: str = "even"
    parts: tuple[float, ...] = ()

    def milestones(self, start: int, end: int, clock: Clock) -> tuple[Ticks, Floats]:
        """Rising instants from `start` to `end`, which are finite, and the share due at each."""
        if self.kind == "parts":
            count = len(self.parts)
            cuts = [start + (end - start) * k // count for k in range(count + 1)]
            return np.array(cuts, np.int64), _cumulative(np.array(self.parts))
        if self.kind == "daily":
            first, last = clock.local(np.array([start, end - 1])) // TICKS_PER_DAY
            midnights = clock.instant(np.arange(first + 1, last + 1) * TICKS_PER_DAY)
            instants = np.concatenate([[start], midnights, [end]]).astype(np.int64)
            return instants, _cumulative(np.ones(len(instants) - 1))
        return np.array([start, end], np.int64), np.array([0.0, 1.0])

    def bent(self, share: Any) -> Any:
        """What is due where the milestones and the audience alone would ask for `share`."""
        return share + _FRONT_LOAD * share * (1 - share) if self.kind == "front_loaded" else share


def _cumulative(proportions: Floats) -> Floats:
    sums = np.concatenate([[0.0], np.cumsum(proportions)])
    return np.asarray(sums / sums[-1])
