"""The parts of an objective."""

from __future__ import annotations

from typing import NamedTuple


class ObjectiveParts(NamedTuple):
    """The objective is ``imbalance + shortfall - value + spot_forgone``.

    Attributes
    ----------
    imbalance : float
        The weighted penalties.
    shortfall : float
        The cost of what is not delivered.
    value : float
        What the impressions are worth to the contracts that get them.
    spot_revenue : float
        What the unsold impressions earn at their spot prices.
    spot_forgone : float
        What the sold impressions would have earned at their spot prices.

    Examples
    --------
    >>> parts = solve(Problem([100], [60], [[1]], spot_price=0.5)).parts
    >>> round(parts.spot_revenue, 6), round(parts.spot_forgone, 6)
    (20.0, 30.0)
    """

    imbalance: float
    shortfall: float
    value: float
    spot_revenue: float
    spot_forgone: float

    @property
    def objective(self) -> float:
        """The quantity that `solve` minimises."""
        return self.imbalance + self.shortfall + (self.spot_forgone - self.value)

    @property
    def revenue(self) -> float:
        """The value and the spot revenue together."""
        return self.value + self.spot_revenue

    @property
    def _size(self) -> float:
        """What a gap is relative to. The objective itself may be near zero by cancellation."""
        return abs(self.imbalance + self.shortfall) + abs(self.spot_forgone - self.value)
