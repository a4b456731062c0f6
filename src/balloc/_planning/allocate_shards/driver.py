"""Finding the contracts' prices, while each shard balances its own nodes.

The dual solver needs a smooth penalty, so l1 is solved in stages, as l1 plus a quadratic term that
shrinks from one stage to the next. Each stage is solved roughly until its gap is small enough, and
only the last is solved to the tolerance. The bound is always that of l1 itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from balloc._base.validate import Floats
from balloc._model.penalties.curves import BUILT_IN, Curve
from balloc._model.problem.yields import NEEDS_SMOOTH, SMOOTH_ONLY, report_refused
from balloc._planning.allocate.parts import ObjectiveParts
from balloc._planning.allocate.refinement import Step, refine, relative_gap
from balloc._planning.allocate_shards.conflict import ROUNDING, HardDemands
from balloc._serving import PricePlan
from balloc._serving.yields import PlanYields
from balloc._shards.backends import Backend
from balloc._shards.dual import Checkpoint, RemoteSystem
from balloc._shards.store import Store
from balloc._shards.worker import Model

L1_GAP = 0.01  # each further digit would take several times the rounds

_SMOOTH_ATTEMPTS = 3  # enough to reach the finest tolerance
_L1_ATTEMPTS = 24  # after so many stages the quadratic term is lost in rounding
_CURVATURE_FALL = 3.0  # from one stage to the next; the last stage's prices are then still close
_ROUGH_TOLERANCE = 1e-2  # of a stage that need only start the next
_ROUGH_GAP = 0.8  # of the allowed gap, since a rough answer's gap may grow as it is finished
_FAR_OFF = 8  # times the allowed gap, from which a stage is skipped
_CORNER = 0.003  # of the curvature: the half-width over which l1's corner is rounded
_HUGE_RATIO = 2.0**60  # of an amount to its ideal, which ends the curve's table
_ZERO_OBJECTIVE = 1e-13  # of all weight: a gap below this is rounding, even if the optimum is 0
_STEPS_PER_CHECK = 4  # for a conflict, which costs a round
_UNMET = 1e-9  # the share by which a hard demand must be missed to be worth that check

# An l2 plan serves by chi2 prices: see `add_serving_prices` in _allocate/exact.py.
_SERVING_TOLERANCE = 2e-4  # far below the noise of drawing impressions
_SERVING_ROOM = 1e-6  # extra supply, which keeps those prices finite
_NO_DELIVERY = -4  # units; at this price a contract asks for nothing under chi2


@dataclass(frozen=True, eq=False)
class Answer:
    price: Floats
    delivered: Floats
    shortfall: Floats
    parts: ObjectiveParts
    bound: float  # may be above the objective, by what the breach saves
    breach: float  # the largest relative miss of a demand

    @property
    def objective(self) -> float:
        return self.parts.objective


class Driver:
    def __init__(
        self, store: Store, backend: Backend, penalty: str, cost: Floats, checkpoint: Checkpoint
    ) -> None:
        self._store, self._backend, self._checkpoint = store, backend, checkpoint
        self._penalty, self._cost, self._is_l1 = penalty, cost, penalty == "l1"
        demand, audience = store.demand, store.audience
        self._ideal_share = np.divide(demand, audience, np.zeros_like(demand), where=audience > 0)
        self._live = self._ideal_share > 0  # the contracts that want something and can get it
        self._unit = store.weight / np.where(demand > 0, demand, 1.0)
        held = store.yields
        if self._is_l1:
            refused = [name for name in held.names if name in SMOOTH_ONLY]
            report_refused(refused, frozenset(held.from_columns), NEEDS_SMOOTH)
        self._largest_value = 0.0 if self._is_l1 else held.largest_value
        has_revenue = held.spot_price or self._largest_value > 0
        self._yields = PlanYields(
            has_spot_price=held.spot_price,
            has_value=self._largest_value > 0,
            frequency_cap=None if self._is_l1 else store.frequency_cap,
            serving_scale=(held.mean_supply or 1.0) if penalty == "l2" and has_revenue else 1.0,
        )
        self._hard = HardDemands(store, backend, cost, self._yields.frequency_cap is not None)
        self._system = RemoteSystem(backend, self._after_newton_step)
        self._newton_steps, self._is_rough = 0, self._is_l1
        backend.call("offered", np.arange(len(demand), dtype=np.int32))  # which loads the shards
        self.loading_seconds = backend.run.seconds

    def solve(self, tol: float) -> tuple[Answer, bool]:
        """Return the answer, and whether it is proven."""
        self._hard.check_each()
        self._stage, self._prices = self._checkpoint.load((len(self._live), 2))
        self._prices[~self._live] = 0

        def attempt(_: int, tolerance: float) -> tuple[tuple[Answer, bool], Step]:
            self._find_prices(_ROUGH_TOLERANCE if self._is_rough else tolerance)
            answer = self._assess()
            self._checkpoint.save(self._stage, self._prices)
            in_time = self._backend.run.seconds_left > 0
            proven = in_time and self._is_proven(answer, tol)
            step = Step.STOP if proven or not in_time else self._next_step(answer, tol)
            return (answer, proven), step

        return refine(attempt, tol, _L1_ATTEMPTS if self._is_l1 else _SMOOTH_ATTEMPTS)

    def plan(self, answer: Answer) -> PricePlan:
        curve = self._curve
        serving = self._serving_prices(answer) if self._penalty == "l2" else -self._prices[:, 0]
        contracts = np.column_stack([self._ideal_share, self._unit, serving, -self._prices])
        table = (curve.xs, curve.ys) if len(curve.xs) else None
        return PricePlan(
            self._store.labels(), curve.name, curve.kind, contracts, None, table, 0.0, self._yields
        )

    @property
    def may_hide_conflict(self) -> bool:
        """Whether frequency caps might keep several contracts together from their hard demands."""
        return self._yields.frequency_cap is not None and bool(self._hard.demand.any())

    def _model(self, curve: Curve, shares: Floats, unit: Floats, room: float) -> Model:
        caps, valued = self._yields.frequency_cap, self._yields.has_value
        return Model(curve, shares, unit, 0.0, 1 + room, caps, valued)

    def _find_prices(self, tolerance: float) -> None:
        self._curve = BUILT_IN[self._penalty]
        if self._is_l1:
            self._curve = _rounded_l1(_CURVATURE_FALL**-self._stage)
        model = self._model(self._curve, self._ideal_share, self._unit, ROUNDING)
        self._backend.set("model", model)
        target = np.where(self._live, self._store.demand, np.inf)
        floor = np.where(self._live, -self._cost, 0.0)
        self._prices = self._system.solve(target, floor, self._prices, tolerance)

    def _assess(self) -> Answer:
        demand, cost, delivered = self._store.demand, self._cost, self._system.load
        price = np.where(self._live, -self._prices[:, 0], np.where(demand > 0, cost, 0.0))
        soft = cost < np.inf
        shortfall = np.where(soft & (price >= cost), np.maximum(demand - delivered, 0.0), 0.0)
        missing = demand - delivered - shortfall
        breach = float((abs(missing) / np.where(demand > 0, demand, 1)).max(initial=0))
        penalty, unsold_worth, value, spot_forgone, spot_revenue = self._backend.call("score")
        missed = float((cost[soft] * shortfall[soft]).sum())
        parts = ObjectiveParts(penalty, missed, value, spot_revenue, spot_forgone)
        if self._is_l1:
            cheapest = self._backend.call("cheapest")[0]
            price = np.where(demand > 0, np.minimum(cheapest + self._unit, cost), 0.0)
            bound = self._backend.call("l1_dual", price)[0] + float((price * demand).sum())
        else:
            bound = parts.objective - unsold_worth + float((price * missing).sum())
        least = 0.0 - self._largest_value * float(demand.sum())
        return Answer(price, delivered, shortfall, parts, max(bound, least), breach)

    def _allowed_gap(self, answer: Answer, tol: float) -> float:
        share = L1_GAP if self._is_l1 else relative_gap(tol)
        weight = float(self._store.weight[self._live].sum())
        return share * answer.parts._size + _ZERO_OBJECTIVE * weight

    def _is_proven(self, answer: Answer, tol: float) -> bool:
        """An objective far below its bound has been bought by the breach, and proves nothing."""
        gap, allowed = answer.objective - answer.bound, self._allowed_gap(answer, tol)
        rounding = ROUNDING * float(abs(answer.price * self._store.demand).sum())
        return answer.breach <= tol and -(allowed + rounding) <= gap <= allowed

    def _next_step(self, answer: Answer, tol: float) -> Step:
        if answer.breach > (_ROUGH_TOLERANCE if self._is_rough else tol):
            self._hard.check_dearest(self._prices)
        gap, allowed = answer.objective - answer.bound, self._allowed_gap(answer, tol)
        if self._is_l1 and gap > (_ROUGH_GAP if self._is_rough else 1) * allowed:
            self._stage += 2 if gap > _FAR_OFF * allowed else 1
            self._is_rough = True
            return Step.REPEAT
        was_rough, self._is_rough = self._is_rough, False
        return Step.REPEAT if was_rough else Step.TIGHTEN

    def _after_newton_step(self, prices: Floats, delivered: Floats) -> None:
        self._checkpoint.save(self._stage, prices)
        self._newton_steps += 1
        is_due = self._newton_steps % _STEPS_PER_CHECK == 0
        if is_due and (delivered < self._hard.demand * (1 - _UNMET)).any():
            self._hard.check_dearest(prices)

    def _serving_prices(self, answer: Answer) -> Floats:
        """The chi2 prices that deliver the same totals."""
        unit = self._unit * np.where(self._live, self._ideal_share, 1.0)
        served = answer.delivered > 0
        shares = self._ideal_share * served
        model = self._model(BUILT_IN["chi2"], shares, unit, _SERVING_ROOM)
        scale = self._yields.serving_scale
        self._backend.set("model", model._replace(money_scale=scale))
        target, floor = np.where(served, answer.delivered, np.inf), np.where(served, -np.inf, 0.0)
        system = RemoteSystem(self._backend, lambda *_: None)
        found = system.solve(target, floor, np.zeros((len(unit), 2)), _SERVING_TOLERANCE)
        return np.where(served, -found[:, 0], _NO_DELIVERY * unit - self._largest_value / scale)


def _rounded_l1(curvature: float) -> Curve:
    """abs(r - 1) + curvature / 2 * (r - 1)^2, with its corner slightly rounded."""
    corner = _CORNER * curvature
    gains = [-1 - curvature, -1, 1, 1 + _HUGE_RATIO * curvature]
    return Curve("l1", "table", np.array(gains), np.array([0, 1 - corner, 1 + corner, _HUGE_RATIO]))
