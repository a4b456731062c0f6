"""Two simpler ways to serve, which a simulation sets beside the pacer."""

from __future__ import annotations

import numpy as np

from balloc._base.validate import Floats
from balloc._delivery.book import MOST_IMPRESSIONS
from balloc._delivery.engine import Engine
from balloc._delivery.planner import TOLERANCE, Planner, Schedule
from balloc._io.values.clock import FOREVER
from balloc._planning.allocate import solve


class FixedPlan(Engine):
    """One optimal plan for the forecast, on servers that never count."""

    def _schedule(self, planner: Planner) -> Schedule:
        return self.schedule or _by_forecast(self, planner, "auto")

    def _allowed(self) -> Floats:
        return np.full(len(self.book), MOST_IMPRESSIONS)


class HighWaterMark(Engine):
    """High Water Mark (Chen and others, 2012), planned again for what is left of every demand.

    It stops a contract at its demand, and learns the shape of the day as the pacer does, but takes
    the forecast's levels as they are. It knows no spot prices and no frequency caps.
    """

    def _has_terms(self) -> bool:
        return False

    def _schedule(self, planner: Planner) -> Schedule:
        return _by_forecast(self, planner, "hwm")


def _by_forecast(engine: Engine, planner: Planner, method: str) -> Schedule:
    horizon, terms, _ = planner.whole_horizon(learn_level=False)
    result = solve(
        horizon.problem(engine.book, terms), engine.penalty, method=method, tol=TOLERANCE
    )
    never = np.full(len(engine.book), FOREVER)
    return Schedule(result.plan, never, horizon.audience.sum(axis=1), engine.book.goal)
