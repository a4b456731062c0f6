"""Penalties of the user's own: an edge costs ``ideal * f(amount / ideal)`` for a convex f."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import InputError
from balloc._base.labelled import Axis
from balloc._base.validate import Floats, amounts, choice, number, require
from balloc._model.penalties.curves import BUILT_IN, MAX_PIECES, Curve, linear_curve
from balloc._model.penalties.sampling import sample


class PiecewiseLinear:
    """A convex penalty through given points, which goes on in straight lines beyond them.

    An edge costs ``ideal * f(amount / ideal)``, where f is this function. It is solved exactly, as
    l1 is. Call the object with ratios to get f at them.

    Parameters
    ----------
    ratios : array_like
        Two or more rising values of ``amount / ideal``, 250 at most.
    values : array_like
        The penalty f at each.

    Raises
    ------
    InputError
        If the ratios do not rise, or the points are not convex.

    Examples
    --------
    Twice as dear below the ideal as above it:

    >>> PiecewiseLinear([0, 1, 2], [2, 0, 1])([0.5, 4]).tolist()
    [1.0, 3.0]
    """

    def __init__(self, ratios: ArrayLike, values: ArrayLike) -> None:
        points = Axis("point")
        self.ratios = xs = amounts("ratios", points.align("ratios", ratios))
        self.values = ys = amounts("values", points.align("values", values), len(xs), signed=True)
        if not 2 <= len(xs) <= MAX_PIECES:
            raise InputError(
                f"ratios must have from 2 to {MAX_PIECES} points, but has {len(xs)}; "
                "balloc.Convex takes any function"
            )
        require("ratios", xs, np.append(True, np.diff(xs) > 0), "must be above the one before it")
        require("ratios", xs, xs <= 1e30, "must be at most 1e30")
        with np.errstate(over="ignore"):
            slopes = np.diff(ys) / np.diff(xs)
        require("values", ys, np.append(True, abs(slopes) <= 1e60), "must not be so steep")
        rounding = 2**-50 * ((abs(ys[1:]) + abs(ys[:-1]) + abs(slopes) * xs[1:]) / np.diff(xs))
        falls = np.flatnonzero(np.diff(slopes) < -(rounding[1:] + rounding[:-1]))
        if len(falls):
            k = falls[0]
            raise InputError(
                f"the penalty is not convex at ratio {xs[k + 1]:g}: "
                f"its slope falls from {slopes[k]:g} to {slopes[k + 1]:g}"
            )
        self._slopes = np.maximum.accumulate(slopes)
        self._curve = linear_curve("piecewise_linear", xs[1:-1], self._slopes, float(self(1.0)))

    @classmethod
    def band(cls, width: float) -> PiecewiseLinear:
        """Return l1 with no cost near the ideal.

        Parameters
        ----------
        width : float
            The share of its ideal by which an amount may differ for free, above 0 and below 1.

        Returns
        -------
        PiecewiseLinear
            A penalty that is 0 from ``1 - width`` to ``1 + width``, and has a slope of 1 beyond.

        Raises
        ------
        InputError
            If the width is out of range.

        Examples
        --------
        >>> PiecewiseLinear.band(0.25)([0, 0.8, 1.5]).tolist()
        [0.75, 0.0, 0.25]
        """
        width = number("width", width, 1e-12, 1.0)
        return cls([0, 1 - width, 1 + width, 2], [1 - width, 0, 0, 1 - width])

    def __call__(self, ratio: ArrayLike) -> Floats:
        at = np.asarray(ratio, dtype=np.float64)
        k = np.searchsorted(self.ratios[1:-1], at, side="right")
        return np.asarray(self.values[k] + self._slopes[k] * (at - self.ratios[k]))

    def __repr__(self) -> str:
        return f"PiecewiseLinear({self.ratios.tolist()}, {self.values.tolist()})"


class Convex:
    """Any convex penalty, from a function f. An edge costs ``ideal * f(amount / ideal)``.

    The function is sampled once, finely enough to prove an answer to within a millionth. The plan
    holds a table of its slopes, so it saves and loads without the function. A function that turns
    out to be piecewise linear is solved exactly.

    Parameters
    ----------
    function : callable
        Takes an array of ratios ``amount / ideal``, and returns an array of penalties. It must be
        finite for every positive ratio, though it may overflow far above 1.

    Raises
    ------
    InputError
        If the function is not convex, with the ratio at which it fails.

    Examples
    --------
    >>> quartic = Convex(lambda ratio: (ratio - 1) ** 4)
    >>> solve(Problem([60, 40], [40, 50], [[1, 0], [1, 1]]), quartic).status
    'optimal'
    """

    def __init__(self, function: Callable[[Floats], ArrayLike]) -> None:
        if not callable(function):
            raise InputError(f"function must be callable, not {function!r}")
        self.function = function
        self._curve = sample(function).curve()

    def __call__(self, ratio: ArrayLike) -> Floats:
        return np.asarray(self.function(np.asarray(ratio, dtype=np.float64)), dtype=np.float64)

    def __repr__(self) -> str:
        return f"<Convex: {getattr(self.function, '__name__', 'a function')}>"


Penalty: TypeAlias = str | PiecewiseLinear | Convex


def resolve(penalty: Any) -> Curve:
    if isinstance(penalty, PiecewiseLinear | Convex):
        return penalty._curve
    if callable(penalty):
        raise InputError("penalty is a bare function; wrap it as balloc.Convex(function)")
    return BUILT_IN[choice("penalty", penalty, list(BUILT_IN))]
