"""The loop of every exact solve: find prices, measure the gap, and tighten the tolerance."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import TypeVar

_Answer = TypeVar("_Answer")

FINEST_TOLERANCE = 2.0**-42  # of a supply: the dual solver's own rounding is not far below
_TIGHTENING = 300  # large enough that two such steps take the default tolerance to the finest
_GAP_PER_TOL = 90  # `solve` promises 100 times `tol`; the rest is left for rounding
_LEAST_GAP = 1e-9  # relative; a sum over millions of edges proves no less


class Step(Enum):
    """What follows an attempt."""

    STOP = auto()
    TIGHTEN = auto()
    REPEAT = auto()  # at the same tolerance, since the caller has changed something else


def refine(
    attempt: Callable[[int, float], tuple[_Answer, Step]], tol: float, most_attempts: int
) -> _Answer:
    """Return the last answer of ``attempt(number, tolerance)``, which also says what follows.

    `tol` is the relative breach that the user allows. The dual solver is first asked for half.
    """
    tolerance = max(tol / 2, FINEST_TOLERANCE)
    for number in range(most_attempts):
        answer, step = attempt(number, tolerance)
        if step is Step.STOP:
            break
        if step is Step.TIGHTEN:
            tolerance = max(tolerance / _TIGHTENING, FINEST_TOLERANCE)
    return answer


def relative_gap(tol: float) -> float:
    """The share of the objective by which a proven answer may lie above its bound."""
    return max(_GAP_PER_TOL * tol, _LEAST_GAP)
