"""Lower bounds on every norm of the loads.

Take any k servers. The clients that can use no others put at least their weight on them, so the k
largest loads add up to that or more, and also to the k largest weights. The flattest vector that
keeps such bounds for all k is majorised by every assignment's loads, so its norms are no larger.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats, Indices

_SWEEPS = 8  # vectorised; they remove most points, so that the loop over the hull has few left


def ranks_by(*keys: NDArray[Any]) -> Indices:
    """Each server's place in rising order of the first key, then of the next."""
    rank = np.empty(len(keys[0]), np.int32)
    rank[np.lexsort(keys[::-1])] = np.arange(len(rank))
    return rank


def forced_sums(least_rank: Indices, weight: Floats, servers: int) -> Floats:
    """For k from 1 up, a bound on the k largest loads, from each client's lowest-ranked server."""
    return np.cumsum(np.bincount(least_rank, weight, servers)[::-1], dtype=np.float64)


def heaviest_sums(weight: Floats, servers: int) -> Floats:
    return np.cumsum(np.append(np.sort(weight)[::-1], np.zeros(servers))[:servers])


def flattest(sums: Floats, whole: bool) -> Floats:
    """The slopes of the least concave majorant, falling. With `whole`, they are whole numbers."""
    ends, heights = np.arange(len(sums) + 1), np.append(0.0, sums)
    for _ in range(_SWEEPS):
        slopes = np.diff(heights) / np.diff(ends)
        kept = np.concatenate([[True], slopes[:-1] > slopes[1:], [True]])[: len(ends)]
        ends, heights = ends[kept], heights[kept]
    hull: list[tuple[int, float]] = []
    for x, y in zip(ends.tolist(), heights.tolist(), strict=True):
        while len(hull) > 1 and (hull[-1][1] - hull[-2][1]) * (x - hull[-1][0]) <= (
            y - hull[-1][1]
        ) * (hull[-1][0] - hull[-2][0]):
            hull.pop()
        hull.append((x, y))
    widths, totals = np.diff([x for x, _ in hull]), np.diff([y for _, y in hull])
    if not whole:
        return np.asarray(np.repeat(totals / widths, widths))
    low, extra = np.divmod(totals, widths)
    within = np.arange(len(sums)) - np.repeat(np.cumsum(widths) - widths, widths)
    return np.asarray(np.sort(np.repeat(low, widths) + (within < np.repeat(extra, widths)))[::-1])


def worst_ratio(load: Floats, least: Floats) -> float:
    """A bound on the ratio of the norms, for every p at once (Ky Fan's dominance theorem)."""
    if not least.any():
        return 1.0
    return max(float((np.cumsum(np.sort(load)[::-1]) / np.cumsum(least)).max()), 1.0)
