"""Scoring any answer, under any penalty, and against a supply that has changed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.graph import on_edges, require_edges, weighted
from balloc._base.immutable import Immutable
from balloc._base.run import Run
from balloc._base.validate import NEGLIGIBLE, Floats
from balloc._io.matrices import matrix_of
from balloc._model.problem import Problem, require_problem
from balloc._model.problem.yields import edge_limits
from balloc._planning.allocate.market import market_of, yields_under
from balloc._planning.allocate.parts import ObjectiveParts
from balloc._planning.allocate.penalties import Penalty, resolve
from balloc._planning.allocate.result import Result
from balloc._planning.allocate.scoring import score
from balloc._planning.allocate.starts import matching
from balloc._serving import Plan, PricePlan
from balloc._serving.yields import Offer

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Immutable):
    """How good an answer is, as `evaluate` returns it.

    Attributes
    ----------
    objective : float
        What `solve` would minimise. The shortfall of a hard demand adds nothing to it.
    parts : ObjectiveParts
        The objective, split into its terms.
    penalty : float
        The sum of `contract_penalty`.
    contract_penalty : ndarray, one per contract
        The penalty of the contract's edges, times its ``weight / demand``.
    delivered, shortfall : ndarray, one per contract
        The impressions that it gets, and those that it misses.
    load : ndarray, one per node
        The impressions that go to contracts.
    unmet : int
        The number of contracts that are short by more than a millionth.
    breach : float
        The largest share by which a supply, demand or cap is exceeded, or a hard demand missed.
    allocation : csr_array
        The amounts that were scored.

    Examples
    --------
    >>> scored = evaluate(Problem([60, 40], [50], [[1, 1]]), [[30, 10]])
    >>> scored.shortfall.tolist(), scored.unmet, scored.feasible
    ([10.0], 1, False)
    """

    objective: float
    penalty: float
    contract_penalty: Floats
    delivered: Floats
    shortfall: Floats
    load: Floats
    unmet: int
    breach: float
    allocation: csr_array[Any, tuple[int, int]]
    parts: ObjectiveParts

    @property
    def feasible(self) -> bool:
        """Whether the breach is at most a millionth."""
        return self.breach <= NEGLIGIBLE

    def __repr__(self) -> str:
        return (
            f"<Evaluation: objective {self.objective:.8g}, {self.unmet:,} contracts unmet, "
            f"shortfall {self.shortfall.sum():,.8g}, breach {self.breach:.1e}>"
        )


def evaluate(
    problem: Problem,
    answer: Any,
    penalty: Penalty = "l1",
    *,
    supply: ArrayLike | None = None,
    threads: int | None = None,
) -> Evaluation:
    """Score an allocation, a plan or a result on a problem.

    For a plan, each contract gets the share of each node that an ad server would give it. So the
    problem may have other numbers, nodes and contracts than the plan was made for.

    Parameters
    ----------
    problem : Problem
        The problem to score the answer on.
    answer : matrix, Plan or Result
        A matrix may also be a table of ``contract``, ``node`` and ``amount``.
    penalty : str, PiecewiseLinear or Convex, optional
        As for `solve`. It need not be the one that the answer was made with.
    supply : array_like, optional
        The supply that really came. The amounts of a matrix are scaled with their node's supply.
    threads : int, optional
        As for `solve`.

    Returns
    -------
    Evaluation
        The objective, each contract's delivery, and how far any constraint is broken.

    Raises
    ------
    InputError
        If an amount is negative or lies on a pair that is not eligible, or shapes disagree.

    Examples
    --------
    >>> problem = Problem([60, 40], [40, 50], [[1, 0], [1, 1]])
    >>> evaluate(problem, [[40, 0], [20, 30]], supply=[30, 40])
    <Evaluation: objective 0.75714286, 2 contracts unmet, shortfall 30, breach 5.0e-01>
    """
    require_problem(problem)
    curve = resolve(penalty)
    yields = yields_under(problem, curve)
    actual = problem if supply is None else problem.replace(supply=supply)
    if isinstance(answer, Result):
        answer = answer.allocation if answer.problem is problem is actual else answer.plan
    if isinstance(answer, Plan):
        amounts = _played(answer, actual)
    else:
        graph = problem._graph
        answer = matrix_of("answer", answer, *problem._copied_axes(), graph.shape, ["amount"])
        pattern, values = weighted("answer", answer, graph.shape)
        amounts = on_edges("answer", pattern.matrix(values), graph, "eligible").copy()
        require_edges("answer", graph, amounts, amounts >= 0, "must not be negative")
        if supply is not None:
            amounts *= _share(actual.supply, problem.supply)[problem._graph.indices]
    with Run(threads) as run:
        market = market_of(actual, yields, run)
        found = score(market, curve, amounts, run)
    shortfall = found.shortfall(market)
    missed = np.where(market.shortfall_cost == np.inf, shortfall, 0.0)
    excess = np.concatenate(
        [found.load - market.supply, np.maximum(found.delivered - market.demand, missed)]
    )
    sizes = np.concatenate([market.supply, market.demand])
    if len(market.frequency_cap):
        limits = edge_limits(market.graph, market.frequency_cap, market.users)
        capped = limits < np.inf
        excess, sizes = (
            np.append(excess, (amounts - limits)[capped]),
            np.append(sizes, limits[capped]),
        )
    parts = found.parts(market, shortfall)
    return Evaluation(
        objective=parts.objective,
        parts=parts,
        penalty=float(found.penalty.sum()),
        contract_penalty=found.penalty,
        delivered=found.delivered,
        shortfall=shortfall,
        load=found.load,
        unmet=int((shortfall > NEGLIGIBLE * market.demand).sum()),
        breach=np.inf
        if (excess[sizes == 0] > 0).any()
        else float(_share(excess, sizes).max(initial=0)),
        allocation=market.graph.matrix(amounts),
    )


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


def _played(plan: Plan, problem: Problem) -> Floats:
    graph, labels = problem._graph, plan._labels
    new, old = matching(
        "contract", problem.contract_ids, plan.contract_ids, graph.rows, labels.contracts
    )
    known = np.full(graph.rows, -1, dtype=np.int32)
    known[new] = np.arange(labels.contracts)[old]
    rows, columns = known[graph.edge_rows()], graph.indices
    amounts, served, forecast = np.zeros(graph.edges), rows >= 0, plan._forecast()
    same_nodes = problem.node_ids is None or plan.node_ids in (None, problem.node_ids)
    kept, given = plan._yields, problem._yields
    value = given.value if kept.has_value else None
    # Spot prices and values may have changed, which only a server allows for. Under l2 a server
    # gives just the right totals, so there the planned amounts are nearer.
    is_planned = not kept or (isinstance(plan, PricePlan) and plan._kind == "l2")
    is_planned = is_planned and same_nodes and bool(served.all())
    if forecast is not None and len(forecast) == graph.columns and is_planned:
        planned = plan._valued_amounts(rows, columns, value)
        # A node that was never forecast, or has gained edges, is priced on the spot instead.
        trusted = (forecast > 0) & (
            np.bincount(columns, planned, graph.columns) <= forecast * (1 + NEGLIGIBLE)
        )
        if labels.contracts == graph.rows:
            served = ~trusted[columns]
            amounts = planned * _share(problem.supply, forecast)[columns]
    edges = np.flatnonzero(served)
    edges = edges[np.argsort(columns[edges], kind="stable")]
    indptr = np.searchsorted(columns[edges], np.arange(graph.columns + 1))
    if kept:
        users = given.users if kept.frequency_cap is not None else None
        offer = Offer(
            None if value is None else value[edges],
            given.spot_price if kept.has_spot_price else None,
            None if users is None else _share(users, problem.supply),
        )
        shares = plan._offered_shares(indptr, rows[edges], offer)
    else:
        shares = plan._shares(indptr, rows[edges])
    amounts[edges] = shares * problem.supply[columns[edges]]
    return amounts
