"""The answer to the main problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from balloc._base.atomic import StrPath
from balloc._base.immutable import Immutable, Stats
from balloc._base.tabular import Tabular
from balloc._base.validate import Floats
from balloc._model.penalties.curves import Curve
from balloc._model.problem import Problem
from balloc._planning.allocate.parts import ObjectiveParts
from balloc._planning.allocate.summary import allocation_data
from balloc._report.layout import write_page
from balloc._report.pages import allocation_page
from balloc._serving import Plan

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Result(Immutable, Tabular):
    """An allocation, its proof and its plan, as `solve` returns them.

    Its tables are ``"allocation"``, ``"contracts"`` and ``"nodes"``.

    Attributes
    ----------
    allocation : csr_array, contracts x nodes
        The impressions that each contract gets of each node. Every edge has an entry, even of 0.
    shortfall : ndarray, one per contract
        The impressions that are not delivered.
    contract_penalty : ndarray, one per contract
        The penalty of the contract's edges, times its ``weight / demand``.
    objective : float
        The quantity that was minimised.
    parts : ObjectiveParts
        The objective, split into imbalance, shortfall, value and spot revenue.
    bound : float
        No allocation has a lower objective. The prices prove it.
    contract_price : ndarray, one per contract
        The rise in the objective per extra impression delivered, with the ideals held fixed.
    supply_price : ndarray, one per node
        The fall in the objective per extra impression of supply, with the ideals held fixed, and
        beyond any spot price. It is 0 on a node that has room.
    status : str
        ``"optimal"`` if the bound proves it, and ``"heuristic"`` for a heuristic. After
        ``"time_limit"`` or ``"stopped"``, demand may be unmet. After ``"inaccurate"``, constraints
        may be broken, by the share ``stats["breach"]``.
    margin_cost : float
        The most that `supply_margin` can have added to the objective.
    plan : Plan
        The allocation in the small form that an ad server loads.
    penalty : str
        The name of the penalty.
    problem : Problem
        The problem that was solved.
    stats : mapping
        Times and counts of work. The keys may change between releases.

    Examples
    --------
    >>> result = solve(Problem([60, 40], [40, 50], [[1, 0], [1, 1]]))
    >>> result
    <Result: optimal, l1 objective 0.4, bound 0.4; 2 contracts, 2 nodes, 3 edges>
    >>> result.supply_price.round(6).tolist()
    [0.04, 0.0]
    """

    allocation: csr_array[Any, tuple[int, int]]
    shortfall: Floats
    contract_penalty: Floats
    objective: float
    bound: float
    contract_price: Floats
    supply_price: Floats
    status: str
    margin_cost: float
    plan: Plan
    penalty: str
    problem: Problem
    stats: Stats
    _curve: Curve
    parts: ObjectiveParts

    def report(self, path: StrPath | None = None) -> str:
        """Make a page that shows which audiences are sold out, and which contracts pay for it.

        Parameters
        ----------
        path : str or path, optional
            A file to write the page to.

        Returns
        -------
        str
            The page, as HTML that needs no other file.

        Raises
        ------
        InputError
            If matplotlib is missing. The extra ``plot`` installs it.

        Examples
        --------
        >>> page = solve(read_problem("examples/three-nodes")).report("report.html")
        >>> "section = sport" in page
        True
        """
        return write_page(allocation_page(allocation_data(self)), path)

    def _tables(self) -> dict[str, Any]:
        problem, amounts = self.problem, self.allocation
        contracts, nodes = problem.contract_ids, problem.node_ids
        return {
            "allocation": lambda: self._edge_columns(
                amounts, ("contract", contracts), ("node", nodes)
            ),
            "contracts": lambda: {
                "contract": self._names(contracts, np.arange(len(problem.demand))),
                "demand": problem.demand,
                "delivered": amounts.sum(axis=1),
                "shortfall": self.shortfall,
                "penalty": self.contract_penalty,
                "price": self.contract_price,
            },
            "nodes": lambda: {
                "node": self._names(nodes, np.arange(len(problem.supply))),
                "supply": problem.supply,
                "sold": amounts.sum(axis=0),
                "price": self.supply_price,
            },
        }

    def __repr__(self) -> str:
        graph, short = self.problem._graph, self.shortfall.sum()
        return (
            f"<Result: {self.status}, {self.penalty} objective {self.objective:.8g}, "
            f"bound {self.bound:.8g}{f', shortfall {short:,.8g}' if short else ''}; "
            f"{graph.rows:,} contracts, {graph.columns:,} nodes, {graph.edges:,} edges>"
        )
