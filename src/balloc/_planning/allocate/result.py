"""The answer to the main problem."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from balloc._base.atomic import StrPath
from balloc._base.immutable import Immutable, Stats
from balloc._base.tabular import Tabular
from balloc._base.validate import Floats
from balloc._model.penalties.curves import Curve
from balloc._model.problem import Problem, model_of
from balloc._model.problem.ids import as_arrow
from balloc._planning.allocate.amounts import Amounts
from balloc._planning.allocate.parts import ObjectiveParts
from balloc._planning.allocate.summary import allocation_data
from balloc._report.layout import write_page
from balloc._report.pages import allocation_page
from balloc._serving import Plan

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROW_BYTES = 40  # in a table of the allocation: two short ids with their offsets, and an amount


@dataclass(frozen=True, eq=False, repr=False)
class Result(Immutable, Tabular):
    """An allocation, its proof and its plan, as `solve` returns them.

    Its tables are ``"allocation"``, ``"contracts"`` and ``"nodes"``.

    Attributes
    ----------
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
    _amounts: Amounts
    _delivered: Floats  # by contract
    _load: Floats  # by node
    _planned: Result | None = None  # with terms of line items, the answer that leaves those out

    @cached_property
    def allocation(self) -> csr_array[Any, tuple[int, int]]:
        """The impressions that each contract gets of each node, as contracts x nodes.

        Every edge has an entry, even of 0. For a problem from targeting rules it is built on first
        use, and raises `InputError` if it cannot fit in memory.
        """
        matrix = self._amounts.matrix()
        matrix.data.flags.writeable = False
        return matrix

    def write_allocation(self, path: StrPath) -> None:
        """Write the table ``"allocation"`` to a file, a part at a time, so that any size fits.

        Parameters
        ----------
        path : str or path
            The file to write or replace. Its ending, such as ``.csv``, ``.csv.gz`` or ``.parquet``,
            gives the format.

        Raises
        ------
        InputError
            If tables are not written in that format.

        Examples
        --------
        >>> solve(Problem([60], [50], [[1]])).write_allocation("allocation.csv")
        >>> from pathlib import Path
        >>> Path("allocation.csv").read_text().split()
        ['contract,node,amount', '0,0,50']
        """
        from balloc._io.files.writing import write_tables

        write_tables(self._allocation_parts(), path)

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
        problem, model = self.problem, model_of(self.problem)
        return {
            "allocation": self._allocation_columns,
            "contracts": lambda: {
                "contract": _names(model.contract_ids)(np.arange(len(problem.demand))),
                "demand": problem.demand,
                "delivered": self._delivered,
                "shortfall": self.shortfall,
                "penalty": self.contract_penalty,
                "price": self.contract_price,
            },
            "nodes": lambda: {
                "node": _names(model.node_ids)(np.arange(len(problem.supply))),
                "supply": problem.supply,
                "sold": self._load,
                "price": self.supply_price,
            },
        }

    def _allocation_columns(self) -> dict[str, Any]:
        import pyarrow as pa

        model_of(self.problem).spans.require_room("the table of the allocation", _ROW_BYTES)
        table = pa.concat_tables(self._allocation_parts())
        return dict(zip(table.column_names, table.columns, strict=True))

    def _allocation_parts(self) -> Iterator[Any]:
        """The positive amounts, in one or more tables."""
        import pyarrow as pa

        model = model_of(self.problem)
        contract_names, node_names = _names(model.contract_ids), _names(model.node_ids)
        for contracts, nodes, amounts in self._amounts.batches():
            kept = amounts > 0
            pairs = {"contract": contract_names(contracts[kept]), "node": node_names(nodes[kept])}
            yield pa.table({**pairs, "amount": amounts[kept]})

    def __repr__(self) -> str:
        spans, short = model_of(self.problem).spans, self.shortfall.sum()
        return (
            f"<Result: {self.status}, {self.penalty} objective {self.objective:.8g}, "
            f"bound {self.bound:.8g}{f', shortfall {short:,.8g}' if short else ''}; "
            f"{spans.contracts:,} contracts, {spans.nodes:,} nodes, {spans.edges:,} edges>"
        )


def _names(ids: Sequence[str] | None) -> Callable[[Any], Any]:
    """What turns positions into a column of a table."""
    return (lambda positions: positions.astype(np.int64)) if ids is None else as_arrow(ids).take
