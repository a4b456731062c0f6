"""The errors and warnings that balloc raises."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

MOST_SUGGESTED = 2000  # names that a misspelt one is compared with; a million would stall a server


class BallocError(Exception):
    """The base of every error that balloc raises.

    Examples
    --------
    >>> issubclass(InputError, BallocError), issubclass(InfeasibleError, BallocError)
    (True, True)
    """


class InputError(BallocError, ValueError):
    """An argument or a file breaks a rule. The message names the place and the rule.

    It is also a `ValueError`.

    Examples
    --------
    >>> try:
    ...     Problem(supply=[60, -40], demand=[50], eligible=[[1, 1]])
    ... except InputError as error:
    ...     print(error)
    supply[1] is -40.0, but must not be negative
    """


class RangeError(InputError, OverflowError):
    """The numbers are too large, or too far apart, for the solver's arithmetic.

    It is an `InputError` and an `OverflowError`. Scale the inputs, or narrow their range.

    Examples
    --------
    >>> wide = Network([0, 0], [1, 1], capacity=2**62, cost=1, supply=[0, 0])
    >>> try:
    ...     max_flow_min_cost(wide, source=0, sink=1)
    ... except RangeError as error:
    ...     print(error)
    the maximum flow of 9,223,372,036,854,775,808 needs more than 64 bits
    """


class UnboundedError(BallocError):
    """A flow can be made cheaper, or larger, without limit.

    Examples
    --------
    >>> try:
    ...     max_flow(tail=[0], head=[1], capacity=float("inf"), source=0, sink=1)
    ... except UnboundedError as error:
    ...     print(error)
    the flow is unbounded: arcs with no capacity limit lead from 0 to 1
    """


class InfeasibleError(BallocError):
    """No allocation or flow meets every demand. The attributes are the proof.

    Attributes
    ----------
    contracts : ndarray of int
        The positions of contracts that together ask for more than they can get. It is empty for a
        network.
    nodes : ndarray
        The positions of all nodes that those contracts may use. For a network, these nodes hold
        more supply than the arcs that leave them can carry, and are given by name if they have any.
    deficit : float
        By how much the demand exceeds the supply. No answer has a smaller total shortfall.

    Examples
    --------
    >>> try:
    ...     solve(Problem(supply=[60, 40], demand=[70, 10], eligible=[[1, 0], [1, 1]]))
    ... except InfeasibleError as error:
    ...     print(error.contracts, error.nodes, error.deficit)
    [0] [0] 10.0
    """

    def __init__(
        self, message: str, contracts: ArrayLike = (), nodes: ArrayLike = (), deficit: float = 0.0
    ) -> None:
        super().__init__(message)
        self.contracts = np.asarray(contracts, dtype=np.int64)
        named = isinstance(nodes, np.ndarray) and nodes.dtype == object
        self.nodes: np.ndarray[Any, Any] = np.asarray(nodes, dtype=object if named else np.int64)
        self.deficit = deficit

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.contracts, self.nodes, self.deficit)


class StoreError(BallocError, OSError):
    """A store of workers cannot be reached or used. The message holds no password.

    It is also an `OSError`.

    Examples
    --------
    >>> issubclass(StoreError, OSError)
    True
    """


class BallocWarning(UserWarning):
    """A run was cut short, or an input is valid but probably not what was meant.

    Examples
    --------
    To treat every such warning as an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", BallocWarning)
    ...     try:
    ...         BookingDesk(Problem([60], [70], [[1]]))
    ...     except BallocWarning as warning:
    ...         print(warning)
    the booked contracts are oversold by 10 already
    """


def warn(message: str) -> None:
    """Issue a BallocWarning that points at the nearest line outside balloc."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("balloc."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, BallocWarning, depth)


def listing(names: Iterable[object], total: int, most: int = 5) -> str:
    """Name the first few of `total` things, as in "a, b and 7 more"."""
    shown = ", ".join(str(name) for name in islice(names, most))
    return f"{shown} and {total - most:,} more" if total > most else shown


def suggestion(name: str, known: Sequence[str]) -> str:
    """Return "; did you mean ...?" if a known name is close, and otherwise nothing."""
    from difflib import get_close_matches

    folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""
