"""A penalty in the form that the solvers take."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from balloc._base.validate import Floats

if TYPE_CHECKING:
    from balloc._model.penalties.sampling import Samples

CURVES = ("linear", "l2", "chi2", "kl", "table")  # in the order of PenaltyKind
MAX_PIECES = 250  # an edge's piece is kept in one byte


@dataclass(frozen=True, eq=False)
class Curve:
    """`xs` and `ys` are the breaks and slopes of a linear kind, or a table's gains and ratios."""

    name: str
    kind: str
    xs: Floats = field(default_factory=lambda: np.zeros(0))
    ys: Floats = field(default_factory=lambda: np.zeros(0))
    at_ideal: float = 0.0  # f(1), which the solvers leave out
    least: float = 0.0  # of f
    size: float = 1.0  # a typical difference of its slopes
    samples: Samples | None = None  # the function that a table stands for

    @property
    def code(self) -> int:
        return CURVES.index(self.kind)

    def without_function(self) -> Curve:
        """For a result, which must pickle: a table of values stands for the function."""
        return self if self.samples is None else replace(self, samples=self.samples.tabulated())


def linear_curve(name: str, ratios: Floats, slopes: Floats, at_ideal: float) -> Curve:
    """`slopes[k]` holds up to `ratios[k]`, and the last one without end."""
    breaks = np.unique(np.concatenate([[0.0, 1.0], ratios]))
    slopes = slopes[np.searchsorted(ratios, breaks, side="right")]
    needed = np.append(True, slopes[1:] != slopes[:-1]) | (breaks == 1)
    breaks, slopes = breaks[needed], slopes[needed]
    values = np.append(0.0, np.cumsum(slopes[:-1] * np.diff(breaks)))
    values += at_ideal - values[breaks == 1]
    least = float(values.min()) if slopes[-1] >= 0 else -np.inf
    size = float(np.abs(slopes).max())
    return Curve(name, "linear", np.append(breaks, np.inf), slopes, at_ideal, least, size)


def linear_stand_in(curve: Curve) -> Curve:
    """A piecewise-linear curve close to kl or a table, for the flow methods."""
    steps = np.geomspace(1e-3, 1, 60)
    edges = np.concatenate([1 - steps[::-1] * (1 - 1e-3), [1], 1 + np.geomspace(1e-3, 1e6, 150)])
    middles = (np.append(0, edges) + np.append(edges, 2 * edges[-1])) / 2
    slopes = np.log(middles) if curve.kind == "kl" else np.interp(middles, curve.ys, curve.xs)
    return linear_curve(curve.name, edges, slopes, 0.0)


BUILT_IN = {
    "l1": linear_curve("l1", np.ones(1), np.array([-1.0, 1.0]), 0.0),
    **{name: Curve(name, name) for name in ("l2", "chi2", "kl")},
}
