"""Scoring any answer, under any penalty, and against a supply that has changed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.graph import on_edges, require_edges, weighted
from balloc._base.immutable import Immutable
from balloc._base.run import Run
from balloc._base.validate import NEGLIGIBLE, Floats, Indices
from balloc._io.matrices import matrix_of
from balloc._model.book.terms import HOUSE, SPONSOR, Terms
from balloc._model.penalties.curves import Curve
from balloc._model.problem import Problem, model_of, require_problem
from balloc._model.problem.line_items import plain_problem
from balloc._model.problem.spans import Block
from balloc._model.problem.yields import edge_limits
from balloc._planning.allocate.amounts import Amounts
from balloc._planning.allocate.market import Market, market_of, yields_under
from balloc._planning.allocate.parts import ObjectiveParts
from balloc._planning.allocate.penalties import Penalty, resolve
from balloc._planning.allocate.result import Result
from balloc._planning.allocate.scoring import Score, score, score_blocks
from balloc._planning.assess.played import Played, share_of
from balloc._serving import Plan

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
    parts: ObjectiveParts
    _amounts: Amounts | Played

    @cached_property
    def allocation(self) -> csr_array[Any, tuple[int, int]]:
        """The amounts that were scored, which are built on first use as `Result.allocation` is."""
        matrix = self._amounts.matrix()
        matrix.data.flags.writeable = False
        return matrix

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
    amounts: Amounts | Played
    if isinstance(answer, Result) and answer.problem is problem is actual:
        amounts = answer._amounts
    elif isinstance(answer, Result | Plan):
        amounts = Played.of(answer.plan if isinstance(answer, Result) else answer, actual)
    else:
        amounts = Played(None, actual, _listed(answer, problem, actual))
    with Run(threads) as run:
        market = market_of(plain_problem(actual, "evaluate"), yields, run)
        scorer = _Scorer(actual, curve, run)
        found = scorer.score(market, amounts)
    shortfall, load = found.shortfall(market), found.load + scorer.other_load
    missed = np.where(market.shortfall_cost == np.inf, shortfall, 0.0)
    breach = max(
        _breach(load - actual.supply, actual.supply),
        _breach(np.maximum(found.delivered - market.demand, missed), market.demand),
        scorer.cap_breach,
    )
    parts = found.parts(market, shortfall)
    return Evaluation(
        objective=parts.objective,
        parts=parts,
        penalty=float(found.penalty.sum()),
        contract_penalty=found.penalty,
        delivered=found.delivered + scorer.other_delivered,
        shortfall=shortfall,
        load=load,
        unmet=int((shortfall > NEGLIGIBLE * market.demand).sum()),
        breach=breach,
        _amounts=amounts,
    )


class _Scorer:
    """Scores the planned contracts, and keeps apart what sponsorships and house ads get."""

    def __init__(self, problem: Problem, curve: Curve, run: Run) -> None:
        terms = model_of(problem).terms or Terms.plain(len(problem.demand))
        self._curve, self._run = curve, run
        self._is_other = np.isin(terms.roles, [SPONSOR, HOUSE])
        self.other_delivered = np.zeros(len(problem.demand))
        self.other_load = np.zeros(len(problem.supply))
        self.cap_breach = 0.0

    def score(self, market: Market, amounts: Amounts | Played) -> Score:
        if amounts.listed is not None or not market.is_compact:
            listed = amounts.matrix().data if amounts.listed is None else amounts.listed
            return self._score(market, slice(None), listed)

        def scored(part: Market, block: Block) -> Score:
            return self._score(part, block.nodes, amounts.of_block(block))

        return score_blocks(market, self._curve, scored, self._run)

    def _score(self, market: Market, nodes: Indices | slice, amounts: Floats) -> Score:
        graph = market.graph
        if self._is_other.any():
            rows = graph.edge_rows()
            other = amounts * self._is_other[rows]
            self.other_delivered += np.bincount(rows, other, graph.rows)
            self.other_load[nodes] = np.bincount(graph.indices, other, graph.columns)
            amounts = amounts - other
        if len(market.frequency_cap):
            limits = edge_limits(graph, market.frequency_cap, market.users)
            capped = limits < np.inf
            breach = _breach((amounts - limits)[capped], limits[capped])
            self.cap_breach = max(self.cap_breach, breach)
        return score(market, self._curve, amounts, self._run)


def _listed(answer: Any, problem: Problem, actual: Problem) -> Floats:
    """A matrix's amounts by edge, scaled to the supply that came."""
    model = model_of(problem)
    graph = model.graph
    answer = matrix_of("answer", answer, *model.copied_axes(), graph.shape, ["amount"])
    pattern, values = weighted("answer", answer, graph.shape)
    amounts = on_edges("answer", pattern.matrix(values), graph, "eligible").copy()
    require_edges("answer", graph, amounts, amounts >= 0, "must not be negative")
    if actual is not problem:
        amounts *= share_of(actual.supply, problem.supply)[graph.indices]
    return amounts


def _breach(excess: Floats, sizes: Floats) -> float:
    if (excess[sizes == 0] > 0).any():
        return np.inf
    return float(share_of(excess, sizes).max(initial=0))
