"""Flow under convex arc costs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import InputError, RangeError
from balloc._base.immutable import Stats
from balloc._base.labelled import Axis
from balloc._base.run import ProgressOption, Run
from balloc._base.validate import Floats, Offsets, amounts, number, numeric, require
from balloc._core import flow as core
from balloc._general.flow.linear import min_cost_flow
from balloc._general.flow.network import Network, as_min_cost_network
from balloc._general.flow.result import INFEASIBLE, SOLVED, FlowResult, infeasible, unbounded
from balloc._general.flow.scaling import SUPPLY_ERROR, Scaled, rounding_of

_AMOUNTS_APART = "the amounts lie too far apart; use infinity for no limit"
_LONGEST_PATH = 1e3  # in usual marginal costs: the largest potential whose rounding is forgiven


def convex_cost_flow(
    network: Network | Any,
    *,
    quadratic: ArrayLike | None = None,
    breakpoints: ArrayLike | Sequence[ArrayLike] | None = None,
    slopes: ArrayLike | Sequence[ArrayLike] | None = None,
    tol: float = 1e-9,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> FlowResult:
    """Route all supply to demand where an arc's unit cost rises with its flow.

    Flows are real numbers. The method is cost scaling, with one arc for all of an arc's pieces.

    Parameters
    ----------
    network : Network or networkx.Graph
        Its costs are the unit costs at a flow of 0.
    quadratic : array_like or float, optional
        Adds ``quadratic * flow ** 2`` to each arc's cost.
    breakpoints, slopes : a row per arc, optional
        Above a flow of ``breakpoints[arc][k]``, each unit costs ``slopes[arc][k]`` in place of the
        network's cost. Both must rise along a row. Rows may differ in length, or be empty.
    tol : float, optional
        The relative gap allowed between cost and bound.
    time_limit, progress
        As for `solve`.

    Returns
    -------
    FlowResult
        With a ``bound`` within `tol` of the cost.

    Raises
    ------
    InfeasibleError
        If no flow meets the supplies.
    UnboundedError
        If the cost falls without limit.
    RangeError
        If the costs are too large.

    Examples
    --------
    >>> two_roads = Network([0, 0], [1, 1], capacity=10, cost=0, supply=[6, -6])
    >>> convex_cost_flow(two_roads, quadratic=[1, 2]).flow.round(6).tolist()
    [4.0, 2.0]
    >>> round(convex_cost_flow(two_roads, breakpoints=[[1, 2], [3]], slopes=[[1, 9], [5]]).cost, 6)
    6.0
    """
    network = as_min_cost_network(network)
    tol = number("tol", tol, 0.0, 1.0)
    costs = _Costs(network, 0.0 if quadratic is None else quadratic, breakpoints, slopes)
    with Run(1, time_limit, progress) as run:
        problem = _scaled(network, costs)
        sent = abs(problem.supply).sum()
        if rounding_of(problem.supply, problem.flow_shift).sum() > SUPPLY_ERROR * sent:
            raise RangeError(_AMOUNTS_APART)
        accuracy, steps = tol * costs.typical(problem) / 100, 0
        for _ in range(3):
            terms = costs.quadratic, costs.at, costs.rise, costs.start
            try:
                outcome, _, flow, potential, _, cut, deficit, phases = core.convex(
                    problem, *terms, accuracy, run
                )
            except OverflowError as error:
                raise RangeError(f"{error}; use smaller costs") from None
            if outcome == INFEASIBLE:
                raise infeasible(network, cut, float(deficit))
            flow = flow.astype(np.float64)
            flow = np.clip(flow, problem.lower, problem.capacity)
            potential = potential - potential.min(initial=0)
            tension = potential[network.head] - potential[network.tail]
            paid, best = costs.total(flow), costs.best_flow(tension, problem)
            cost, steps = math.fsum(paid), steps + phases
            if outcome != SOLVED:
                gap = (
                    cost
                    - (costs.total(best) - tension * best).sum()
                    + (potential * network.supply).sum()
                )
                break
            gap = np.maximum(paid - costs.total(best) - tension * (flow - best), 0).sum()
            _require_balance(problem, flow, tol)
            # Rounded potentials leave a gap. Those of a stand-in for infinity are no excuse.
            usual = abs(paid).sum() / (abs(flow).sum() or 1.0) + costs.typical(problem)
            size = min(potential.max(initial=0), _LONGEST_PATH * usual) + accuracy / tol
            moves = np.minimum(abs(best - flow), sent + abs(flow).sum()).sum()
            floor = 1e-12 * size * moves
            allowed = tol * abs(paid).sum() + floor
            if gap <= allowed:
                break
            accuracy *= max(allowed / gap / 100, 1e-12)
        return FlowResult(
            cost=cost,
            flow=flow,
            potential=potential,
            bound=float(cost - gap),
            status="optimal" if outcome == SOLVED and gap <= allowed else run.cut_short(),
            network=network,
            stats=Stats(method="cost_scaling", steps=steps, seconds=run.seconds),
        )


def _require_balance(problem: Scaled, flow: Floats, tol: float) -> None:
    """Refuse a flow that rounded bounds have put out of balance."""
    nodes = len(problem.supply)
    out, back = (np.bincount(ends, flow, nodes) for ends in (problem.tail, problem.head))
    allowed = max(tol / 100, 16 * problem.rounding) * (abs(problem.supply).sum() + abs(flow).sum())
    if abs(out - back - problem.supply).sum() > allowed:
        raise RangeError(_AMOUNTS_APART)


class _Costs:
    """An arc costs linear * x + quadratic * x^2, plus rise * max(x - at, 0) for each kink."""

    def __init__(self, network: Network, quadratic: object, breakpoints: Any, slopes: Any) -> None:
        arcs = len(network.tail)
        axis = (network._arc_axis or Axis("arc")).copy()
        terms = {"quadratic": quadratic, "breakpoints": breakpoints, "slopes": slopes}
        quadratic, breakpoints, slopes = (axis.align(*term) for term in terms.items())
        self.linear = network.cost.astype(np.float64)
        self.quadratic = amounts("quadratic", quadratic, arcs, broadcast=True)
        require("quadratic", self.quadratic, self.quadratic < 1e100, "must be smaller than 1e100")
        if (breakpoints is None) != (slopes is None):
            raise InputError("breakpoints and slopes must be given together")
        self.start, self.at = _rows("breakpoints", breakpoints, arcs)
        start, self.slope = _rows("slopes", slopes, arcs)
        if not np.array_equal(start, self.start):
            arc = np.argmax(start != self.start) - 1
            raise InputError(f"slopes[{arc}] must be as long as breakpoints[{arc}]")
        self.arc = np.repeat(np.arange(arcs), np.diff(start))
        first = np.arange(len(self.at)) == start[self.arc]
        self.rise = self.slope - np.where(first, self.linear[self.arc], np.roll(self.slope, 1))
        if (wrong := ~first & (self.at < np.roll(self.at, 1))).any():
            raise InputError(f"breakpoints[{self.arc[np.argmax(wrong)]}] must rise")
        if (wrong := self.rise < 0).any():
            k = np.argmax(wrong)
            raise InputError(
                f"the cost of arc {self.arc[k]} is not convex at flow {self.at[k]:g}: "
                f"its slope falls from {self.slope[k] - self.rise[k]:g} to {self.slope[k]:g}"
            )
        self.last = self.linear + self._by_arc(self.rise)

    def total(self, flow: Floats) -> Floats:
        kinks = self._by_arc(self.rise * np.maximum(flow[self.arc] - self.at, 0))
        return (self.linear + self.quadratic * flow) * flow + kinks

    def best_flow(self, tension: Floats, problem: Scaled) -> Floats:
        """The flow at which each arc's marginal cost meets the tension."""

        def meets(slope: Floats, pull: Floats, quadratic: Floats) -> Floats:
            unbent = np.where(pull > slope, np.inf, -np.inf)
            with np.errstate(over="ignore"):
                return np.divide(pull - slope, 2 * quadratic, out=unbent, where=quadratic > 0)

        best = meets(self.linear, tension, self.quadratic)
        later = meets(self.slope, tension[self.arc], self.quadratic[self.arc])
        np.minimum.at(best, self.arc, np.maximum(later, self.at))
        return np.clip(best, problem.lower, problem.capacity)

    def typical(self, problem: Scaled) -> float:
        """A small marginal cost."""
        usual = abs(problem.supply).sum() / max(len(self.linear), 1)
        sizes = np.concatenate([abs(self.linear) + self.quadratic * usual, self.rise])
        return max(float(np.quantile(sizes[sizes > 0], 0.1)), 1e-200) if sizes.any() else 1.0

    def _by_arc(self, values: Floats) -> Floats:
        return np.bincount(self.arc, values, len(self.linear)).astype(np.float64)


def _rows(name: str, rows: Any, arcs: int) -> tuple[Offsets, Floats]:
    if rows is None:
        return np.zeros(arcs + 1, np.int64), np.zeros(0)
    if not hasattr(rows, "__len__") or len(rows) != arcs:
        raise InputError(f"{name} must have a row for each of the {arcs} arcs")
    if len(getattr(rows, "shape", ())) == 2:  # a frame would iterate over its columns
        table = numeric(name, rows).astype(np.float64)
        require(name, table, np.isfinite(table), "must be finite")
        return np.arange(arcs + 1) * table.shape[1], table.ravel()
    checked = [amounts(f"{name}[{arc}]", row, signed=True) for arc, row in enumerate(rows)]
    return np.cumsum([0, *map(len, checked)]), np.concatenate([np.zeros(0), *checked])


def _scaled(network: Network, costs: _Costs) -> Scaled:
    """Cuts each capacity down to what some optimum stays below."""
    lower, capacity, supply = (
        a.astype(np.float64) for a in (network.lower, network.capacity, network.supply)
    )
    reach = abs(supply).sum() + 2 * abs(lower).sum()
    pull = -np.minimum(costs.linear + 2 * costs.quadratic * lower, 0)
    if pull.any():
        bent = costs.quadratic > 0
        endless = np.flatnonzero((capacity == np.inf) & ~bent)
        if (costs.last[endless] < 0).any():
            loops = Network(
                network.tail[endless], network.head[endless], 1, costs.last[endless], 0 * supply
            )
            if (cycles := min_cost_flow(loops)).cost < 0:
                raise unbounded(network, endless[np.argmin(cycles.flow * loops.cost)])
        limits = capacity - lower
        limits[bent] = np.minimum(
            limits[bent], pull.sum() / (2 * costs.quadratic[bent]) + abs(lower[bent])
        )
        reach += min(
            limits[pull > 0].sum(), limits[limits < np.inf].sum() + abs(costs.at).sum() + reach
        )
    capacity = np.minimum(capacity, lower + 2 * reach + (reach == 0))
    shift = 90 - math.frexp(reach or 1.0)[1]
    unlimited = np.zeros(len(lower), dtype=bool)
    return Scaled(
        network.tail,
        network.head,
        lower,
        capacity,
        supply,
        costs.linear,
        unlimited,
        shift,
        0,
        network._rounding,
    )
