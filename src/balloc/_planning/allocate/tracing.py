"""How revenue trades against imbalance as the weights are scaled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import InputError
from balloc._base.immutable import Immutable
from balloc._base.run import ProgressOption, Run
from balloc._base.tabular import Tabular
from balloc._base.validate import Floats, amounts, number, require, require_in_range
from balloc._model.penalties.curves import Curve
from balloc._model.problem import Problem, require_problem
from balloc._model.problem.line_items import plain_problem
from balloc._planning.allocate import exact
from balloc._planning.allocate.market import Market, feasible, market_of, yields_under
from balloc._planning.allocate.penalties import Penalty, resolve
from balloc._planning.allocate.starts import cold_start

SCALES = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01)
TOLERANCE = 1e-6  # far finer than a chart or a decision needs
_WIDEST_SCALE = 1e12  # beyond it the penalty or the revenue is lost in the rounding of the other
_COLUMNS = ("scale", "imbalance", "shortfall", "value", "spot_revenue", "revenue")


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff(Immutable, Tabular):
    """The optimum at each of several scales of the weights, as `trade_off` returns it.

    Each array has an entry per scale. They are also the columns of its table, ``"scales"``.

    Attributes
    ----------
    scale : ndarray
        The factor on every weight.
    imbalance : ndarray
        The penalty at the problem's own weights, so that the entries can be compared.
    shortfall : ndarray
        The cost of what is not delivered.
    value : ndarray
        What the impressions are worth to the contracts that get them.
    spot_revenue : ndarray
        What the unsold impressions earn.
    status : str
        ``"optimal"``, or as for `solve`. A stopped run has only the scales that it finished.

    Examples
    --------
    >>> trade_off(Problem([50, 50], [40], [[1, 1]], spot_price=[0.02, 0.01]), scales=[1, 0.1])
    <TradeOff: optimal, 2 scales, revenue 0.92 to 1.1, imbalance 0.01 to 1>
    """

    scale: Floats
    imbalance: Floats
    shortfall: Floats
    value: Floats
    spot_revenue: Floats
    status: str

    @property
    def revenue(self) -> Floats:
        """The value and the spot revenue together."""
        return self.value + self.spot_revenue

    def _tables(self) -> dict[str, Any]:
        return {"scales": lambda: {name: getattr(self, name) for name in _COLUMNS}}

    def __repr__(self) -> str:
        ranges = "".join(
            f", {name} {values.min():,.6g} to {values.max():,.6g}"
            for name, values in (("revenue", self.revenue), ("imbalance", self.imbalance))
            if len(values)
        )
        return f"<TradeOff: {self.status}, {len(self.scale)} scales{ranges}>"


def trade_off(
    problem: Problem,
    penalty: Penalty = "chi2",
    scales: ArrayLike = SCALES,
    *,
    tol: float = TOLERANCE,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> TradeOff:
    """Trace revenue against imbalance, by solving with all weights multiplied by each scale.

    Each solve starts from the prices of the next larger scale. The costs of shortfall stay as they
    are. For the plan at one point, solve ``problem.replace(weight=scale * problem.weight)``.

    Parameters
    ----------
    problem : Problem
        With spot prices or values.
    penalty, tol, threads, time_limit, progress
        As for `solve`.
    scales : array_like, optional
        By default nine, from 100 down to 0.01.

    Returns
    -------
    TradeOff
        The revenue and the imbalance at each scale.

    Raises
    ------
    InputError
        If the problem has neither spot prices nor values, or a scale is out of range.
    InfeasibleError
        If the hard demands cannot be met.

    Examples
    --------
    >>> problem = Problem([50, 50], [40], [[1, 1]], spot_price=[0.02, 0.01])
    >>> curve = trade_off(problem, scales=[1, 0.1])
    >>> curve.revenue.round(3).tolist(), curve.imbalance.round(3).tolist()
    ([0.92, 1.1], [0.01, 1.0])
    """
    require_problem(problem)
    curve, tol = resolve(penalty), number("tol", tol, 0.0, 1.0)
    factors = amounts("scales", scales, positive=True)
    in_range = (factors >= 1 / _WIDEST_SCALE) & (factors <= _WIDEST_SCALE)
    require("scales", factors, in_range, f"must be within a factor of {_WIDEST_SCALE:g} of 1")
    for factor in factors:
        require_in_range("the scaled weight", problem.weight * factor)
    problem = plain_problem(problem, "trade_off", "priority", "house")
    yields = yields_under(problem, curve)
    with Run(threads, time_limit, progress) as run:
        market = market_of(problem, yields, run)
        if not market.has_revenue:
            raise InputError("the problem has no spot_price and no value, so there is no revenue")
        found = traced(problem, market, curve, factors, tol, run)
        if found.status == "optimal":
            return found
        return replace(found, status=run.cut_short(f"{len(found.scale)} of {len(factors)} scales"))


def traced(
    problem: Problem, market: Market, curve: Curve, scales: Floats, tol: float, run: Run
) -> TradeOff:
    """The status is "inaccurate" unless every scale is proven."""
    market = feasible(problem, market, curve.size * scales.max(initial=1), run)
    start, solver, proven = cold_start(market), exact.Solver(run), True
    rows = np.full((len(scales), 5), np.nan)
    for k in np.argsort(-scales, kind="stable"):
        scaled = replace(market, unit=market.unit * scales[k])
        answer = exact.solve_exactly(scaled, curve, start, tol, solver)
        proven &= answer.proven
        if not solver.finished:
            break
        imbalance, shortfall, value, spot_revenue, _ = answer.proof.parts
        rows[k] = scales[k], imbalance / scales[k], shortfall, value, spot_revenue
        start = replace(answer.prices, change=1.0)
    scale, imbalances, shortfalls, values, revenues = rows[~np.isnan(rows[:, 0])].T.copy()
    status = "optimal" if proven else "inaccurate"
    return TradeOff(scale, imbalances, shortfalls, values, revenues, status)
