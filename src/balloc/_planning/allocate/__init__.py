"""The main problem: each contract's demand, as a fair mix of its audience."""

from balloc._planning.allocate.parts import ObjectiveParts
from balloc._planning.allocate.penalties import Convex, PiecewiseLinear
from balloc._planning.allocate.result import Result
from balloc._planning.allocate.solver import solve
from balloc._planning.allocate.tracing import TradeOff, trade_off

__all__ = [
    "Convex",
    "ObjectiveParts",
    "PiecewiseLinear",
    "Result",
    "TradeOff",
    "solve",
    "trade_off",
]
