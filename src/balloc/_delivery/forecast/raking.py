"""Weights that add up to known margins, and otherwise change as little as they can.

This is raking (Deming and Stephan, 1940): a row's weight is multiplied by one factor for each
margin that it belongs to. A row may be in any number of them, as it is with lists and rules, so the
factors are found by Newton's method on the dual (Deville and Särndal, 1992). The margins are
forecasts that need not agree, so each may give way a little (Rao and Singh's ridge, 1997).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from balloc._base.validate import Floats
from balloc._delivery.forecast.series import ratio

_TOLERANCE = 0.3  # the root mean square of the margins' relative errors, in units of their slack
_NEWTON_STEPS, _GRADIENT_STEPS = 10, 20
_ENOUGH = 0.01  # a Newton step is solved until its squared residual has fallen to this share
_LONGEST_STEP = 1.5  # in the logarithm of any weight, within which the model is good


class Raking:
    """`members` is a sparse matrix of rows x margins.

    To double or halve its rows' weights, a margin accepts a relative error of about its `slack`.
    """

    def __init__(self, members: Any, slack: Floats) -> None:
        self._members, self._margins, self._slack = members.tocsr(), members.T.tocsr(), slack
        self._start = np.zeros(len(slack))

    def __call__(self, weight: Floats, target: Floats) -> Floats:
        """Each call starts from the factors of the first."""
        weight = weight * (self._members @ (target <= 0).astype(float) == 0)
        target = target * (self._margins @ weight > 0)  # no weight can fill an empty margin
        ridge, dual = self._slack * target, self._start * (target > 0)
        raked = weight * np.exp(self._members @ dual * (weight > 0))
        for _ in range(_NEWTON_STEPS):
            sums = self._margins @ raked
            gap = target - sums - ridge * dual
            if (ratio(gap, ridge) ** 2).mean() <= _TOLERANCE**2:
                break
            step = self._newton_step(raked, ridge, sums + ridge, gap)
            change = self._members @ step
            length = _LONGEST_STEP / max(abs(change[weight > 0]).max(), _LONGEST_STEP)
            dual, raked = dual + length * step, raked * np.exp(length * change * (weight > 0))
        if not self._start.any():
            self._start = dual
        return np.asarray(raked)

    def _newton_step(self, weight: Floats, ridge: Floats, diagonal: Floats, gap: Floats) -> Floats:
        """By conjugate gradients, preconditioned with the diagonal."""
        inverse, step = ratio(1.0, diagonal), np.zeros(len(gap))
        direction = inverse * gap
        size = first = gap @ direction
        for _ in range(_GRADIENT_STEPS):
            product = self._margins @ (weight * (self._members @ direction)) + ridge * direction
            length = size / (direction @ product)
            step, gap = step + length * direction, gap - length * product
            size, before = gap @ (inverse * gap), size
            if size <= _ENOUGH * first:
                break
            direction = inverse * gap + size / before * direction
        return step
