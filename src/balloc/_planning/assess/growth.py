"""How far all demands can grow together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from balloc._base.errors import listing
from balloc._base.immutable import Immutable, Stats
from balloc._base.run import ProgressOption, Run
from balloc._base.validate import Floats
from balloc._core import assess
from balloc._model.problem import Problem, model_of, require_problem
from balloc._model.problem.caps import capped_cut, flow_cut
from balloc._model.problem.flow import SpanFlow
from balloc._model.problem.line_items import plain_problem
from balloc._model.problem.yields import edge_limits

# Each flow asks for this much less than the factor, which keeps tight sets out of its cut.
_MARGIN = 1 - 2.0**-40


@dataclass(frozen=True, eq=False, repr=False)
class Headroom(Immutable):
    """The largest factor by which all demands can grow, as `headroom` returns it.

    Attributes
    ----------
    factor : float
        Below 1 if the problem is oversold, and infinite if nothing is demanded.
    contracts, nodes : ndarray of int
        The positions of the contracts that set the limit, and of all nodes that they may use. The
        supply of those nodes is `factor` times their demand, so no larger factor fits. Under
        frequency caps, that supply includes what the caps allow of their other nodes.
    allocation : csr_array
        Delivers `factor` times every demand, which proves that the factor fits. It is not balanced.
    status : str
        ``"optimal"``, or ``"time_limit"`` or ``"stopped"``: `factor` is then only an upper bound,
        and `allocation` is empty.
    stats : mapping
        Times and counts of work.
    problem : Problem
        The problem that was measured.

    Examples
    --------
    >>> room = headroom(Problem([60, 40], [50, 20], [[1, 0], [1, 1]]))
    >>> round(room.factor, 6), room.contracts.tolist(), room.nodes.tolist()
    (1.2, [0], [0])
    """

    factor: float
    contracts: NDArray[np.int64]
    nodes: NDArray[np.int64]
    allocation: csr_array[Any, tuple[int, int]]
    status: str
    stats: Stats
    problem: Problem

    def __repr__(self) -> str:
        names = listing(
            map(model_of(self.problem).contract_name, self.contracts), len(self.contracts)
        )
        factor = f"{'' if self.status == 'optimal' else 'at most '}{self.factor:.6g}"
        return f"<Headroom: factor {factor}, limited by {names or 'nothing'}>"


def headroom(
    problem: Problem,
    *,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> Headroom:
    """Find the largest factor by which all demands can grow, and the contracts that limit it.

    Every demand counts as hard, whatever its shortfall cost. The factor is the least ratio of
    eligible supply to demand over all sets of contracts, to a relative 1e-12. It takes a few
    maximum flows, each of which goes on from the last.

    Parameters
    ----------
    problem : Problem
        It may be oversold.
    threads, time_limit, progress
        As for `solve`. The time limit is checked between flows.

    Returns
    -------
    Headroom
        The factor, with the contracts and nodes that limit it.

    Raises
    ------
    InputError
        If an option is out of range.

    Examples
    --------
    >>> headroom(Problem([60, 40], [50, 20], [[1, 0], [1, 1]], contract_ids=["a", "b"]))
    <Headroom: factor 1.2, limited by a>
    """
    require_problem(problem)
    problem = plain_problem(problem, "headroom")
    with Run(threads, time_limit, progress) as run:
        model = model_of(problem)
        yields = model.yields.in_effect()
        if model.spans.is_compact and problem.demand.any():
            return _on_spans(problem, yields.frequency_cap, yields.users, run)
        if yields.frequency_cap is not None and yields.users is not None and problem.demand.any():
            return _within_caps(problem, yields.frequency_cap, yields.users, run)
        factor, contracts, nodes, proved, flows, (amounts, rows, columns) = assess.headroom(
            model.graph, problem.supply, problem.demand, run
        )
        return Headroom(
            factor=factor,
            contracts=contracts.astype(np.int64),
            nodes=nodes.astype(np.int64),
            allocation=csr_array((amounts, (rows, columns)), shape=model.spans.shape),
            status="optimal" if proved else run.cut_short(f"the factor is at most {factor:.6g}"),
            stats=Stats(flows=flows, seconds=run.seconds),
            problem=problem,
        )


def _within_caps(problem: Problem, frequency_cap: Floats, users: Floats, run: Run) -> Headroom:
    """Dinkelbach's method from the tightest contract, as in csrc/solvers/maxflow/headroom.hpp."""
    graph, supply, demand = model_of(problem).graph, problem.supply, problem.demand
    limits, held = edge_limits(graph, frequency_cap, users), supply[graph.indices]
    rows = graph.edge_rows()
    reach = np.bincount(rows, np.minimum(limits, held), graph.rows)
    alone = np.divide(reach, demand, out=np.full(graph.rows, np.inf), where=demand > 0)
    tightest = int(np.argmin(alone))
    factor, contracts = float(alone[tightest]), np.array([tightest], np.int32)
    nodes = graph.indices[(rows == tightest) & (held <= limits)]
    amounts, flows, proved = np.zeros(graph.edges), 0, factor == 0
    while not proved and run.seconds_left > 0:
        cut = capped_cut(graph, supply, demand * (factor * _MARGIN), frequency_cap, users, run)
        flows += 1
        if len(cut.contracts):
            ratio = (cut.held + cut.allowed) / float(demand[cut.contracts].sum())
            factor, contracts, nodes = min(ratio, factor * _MARGIN), cut.contracts, cut.nodes
        else:
            assert cut.amounts is not None
            amounts, proved = cut.amounts, True
    return Headroom(
        factor=factor,
        contracts=contracts.astype(np.int64),
        nodes=nodes.astype(np.int64),
        allocation=graph.matrix(amounts),
        status="optimal" if proved else run.cut_short(f"the factor is at most {factor:.6g}"),
        stats=Stats(flows=flows, seconds=run.seconds),
        problem=problem,
    )


def _on_spans(
    problem: Problem, frequency_cap: Floats | None, users: Floats | None, run: Run
) -> Headroom:
    """The same without a list of the edges. Each flow goes on from the last."""
    spans, supply, demand = model_of(problem).spans, problem.supply, problem.demand
    reach = spans.by_contract(supply, run)
    alone = np.divide(reach, demand, out=np.full(len(demand), np.inf), where=demand > 0)
    tightest = int(np.argmin(alone))
    factor, contracts, nodes = float(alone[tightest]), np.array([tightest]), spans.row(tightest)
    flow = SpanFlow(spans, np.zeros(len(demand)), supply, frequency_cap, users)
    allocation, flows, proved = csr_array(spans.shape), 0, factor == 0
    while not proved and run.seconds_left > 0:
        run.report("headroom", 0.0)
        flow.set_demands(demand * (factor * _MARGIN))
        cut = flow_cut(flow, spans, supply, demand, frequency_cap, users, run)
        flows += 1
        if len(cut.contracts):
            ratio = (cut.held + cut.allowed) / cut.need
            factor, contracts, nodes = min(ratio, factor * _MARGIN), cut.contracts, cut.nodes
        else:
            rows, columns, amounts = flow.shares()
            allocation, proved = csr_array((amounts, (rows, columns)), shape=spans.shape), True
    return Headroom(
        factor=factor,
        contracts=contracts.astype(np.int64),
        nodes=nodes.astype(np.int64),
        allocation=allocation,
        status="optimal" if proved else run.cut_short(f"the factor is at most {factor:.6g}"),
        stats=Stats(flows=flows, seconds=run.seconds),
        problem=problem,
    )
