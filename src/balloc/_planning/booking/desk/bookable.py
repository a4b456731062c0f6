"""The answer of `max_bookable`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.validate import frozen

ROUNDING = 2.0**-40  # the relative error of a maximum flow, with a wide margin


class Bookable(float):
    """The most that a new contract can get: a float, with the proof as attributes.

    Attributes
    ----------
    amount : float
        The same number, as a plain float.
    audience : float
        The supply of the new contract's nodes.
    competitors : ndarray of int
        The positions of the booked contracts that limit the new one.
    nodes : ndarray of int
        The positions of all nodes that the competitors and the new contract may use. Their supply
        is `amount` more than the competitors get. Under frequency caps, that supply includes what
        the caps allow of other nodes. A pacer's desk has no nodes to name.

    Examples
    --------
    >>> left = max_bookable(Problem([60, 40], [70], [[1, 1]]), [0])
    >>> left / 2, left.audience, left.nodes.tolist()
    (15.0, 60.0, [0, 1])
    """

    amount: float
    audience: float
    competitors: NDArray[np.int64]
    nodes: NDArray[np.int64]

    def __new__(
        cls, amount: float, audience: float, competitors: ArrayLike, nodes: ArrayLike
    ) -> Bookable:
        self = super().__new__(cls, amount)
        proof = (frozen(np.array(side, dtype=np.int64)) for side in (competitors, nodes))
        vars(self).update(
            zip(("competitors", "nodes"), proof, strict=True), amount=amount, audience=audience
        )
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Bookable is read-only")

    def __reduce__(self) -> tuple[Any, ...]:
        return Bookable, (self.amount, self.audience, self.competitors, self.nodes)
