"""Budgeted transportation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import InputError
from balloc._base.graph import weighted
from balloc._base.immutable import Immutable, Stats
from balloc._base.labelled import Axis
from balloc._base.run import ProgressOption, Run
from balloc._base.tabular import Tabular
from balloc._base.validate import Floats, amounts, choice, number, require_not_huge
from balloc._core import budget as core
from balloc._general.budget.bids import Bids, checked_bids, split_into_pieces
from balloc._io.matrices import lists_edges_with, matrix_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FINEST_EPS = 1e-12  # a sum of profits has few more digits


@dataclass(frozen=True, eq=False, repr=False)
class BudgetResult(Immutable, Tabular):
    """A sale within every supply and budget, and the prices that bound the profit of any other.

    Its tables are ``"allocation"``, ``"bidders"`` and ``"nodes"``.

    Attributes
    ----------
    allocation : csr_array, bidders x nodes
        The units that each bidder buys of each node.
    value : float
        The total profit.
    bound : float
        No sale has a larger profit. It is ``budget_price @ budget + supply_price @ supply``, plus
        ``capacity * gain`` over the edges whose
        ``gain = profit - price * budget_price - supply_price`` is positive.
    spent : ndarray, one per bidder
        How much of its budget is used.
    budget_price : ndarray, one per bidder
        About how much more profit one more unit of budget would bring.
    supply_price : ndarray, one per node
        About how much more profit one more unit of supply would bring.
    status : str
        ``"optimal"`` if ``value >= (1 - eps) * bound``; otherwise ``"time_limit"``, ``"stopped"``
        or ``"inaccurate"``. The allocation is feasible and the bound valid in every case.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> sale = budgeted_transport(supply=[10], budget=[12], profit=[[2]], eps=1e-6)
    >>> sale.status, sale.spent.round(3).tolist()
    ('optimal', [12.0])
    """

    allocation: csr_array[Any, tuple[int, int]]
    value: float
    bound: float
    spent: Floats
    budget_price: Floats
    supply_price: Floats
    status: str
    stats: Stats

    def _tables(self) -> dict[str, Any]:
        return {
            "allocation": lambda: self._edge_columns(
                self.allocation, ("bidder", None), ("node", None)
            ),
            "bidders": lambda: {
                "bidder": np.arange(len(self.spent)),
                "spent": self.spent,
                "price": self.budget_price,
            },
            "nodes": lambda: {
                "node": np.arange(len(self.supply_price)),
                "sold": self.allocation.sum(axis=0),
                "price": self.supply_price,
            },
        }

    def __repr__(self) -> str:
        bidders, nodes = self.allocation.shape
        return (
            f"<BudgetResult: {self.status}, value {self.value:,.8g}, bound {self.bound:,.8g};"
            f" {bidders:,} bidders, {nodes:,} nodes>"
        )


def budgeted_transport(
    supply: ArrayLike,
    budget: ArrayLike,
    profit: Any,
    price: Any = None,
    *,
    capacity: Any = None,
    pieces: Sequence[tuple[Any, Any]] = (),
    eps: float = 0.01,
    method: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> BudgetResult:
    """Sell supply for the most profit, where each unit sold uses up some of its buyer's budget.

    Parameters
    ----------
    supply : array_like, one per node
        The units that are for sale.
    budget : array_like, one per bidder
        The most that each may spend. It may be infinite.
    profit : matrix, bidders x nodes
        What a unit earns. An edge without a positive profit is never used. It may also be a table
        of ``bidder``, ``node`` and ``profit`` or ``bid``, perhaps with ``price`` and ``capacity``.
    price : matrix or float, optional
        What a unit takes from the budget; by default its profit. A sparse matrix needs an entry
        wherever the profit is positive.
    capacity : matrix or float, optional
        The most that an edge may carry.
    pieces : sequence of (amount, profit), optional
        Diminishing returns: beyond `amount` on an edge, each unit earns this lower profit. Each is
        a matrix or a number. The price stays the same.
    eps : float, optional
        The answer has ``value >= (1 - eps) * bound``.
    method : {"auto", "auction"}, optional
        ``"auction"`` is one auction in steps of `eps`; ``"auto"`` runs several, in shrinking steps.
    threads, time_limit, progress
        As for `solve`.

    Returns
    -------
    BudgetResult
        The sale, its profit, and a bound on the profit of any sale.

    Raises
    ------
    InputError
        If a number is out of range, or shapes or labels disagree.

    Examples
    --------
    >>> sale = budgeted_transport([10, 10], [12, 100], [[2, 3], [1, 0]], eps=1e-6)
    >>> round(sale.value, 3), sale.allocation.toarray().round(3).tolist()
    (22.0, [[0.0, 4.0], [10.0, 0.0]])
    """
    bidders, nodes = Axis("bidder"), Axis("node")
    supply = amounts("supply", nodes.align("supply", supply))
    budget = amounts("budget", bidders.align("budget", budget), infinite=True)
    require_not_huge("supply", supply)
    eps = number("eps", eps, _FINEST_EPS, 1.0, closed=True)
    method = choice("method", method, ("auto", "auction"))
    if not isinstance(pieces, Sequence):
        raise InputError("pieces must be a list of pairs (amount, profit)")
    shape = len(budget), len(supply)

    def matrix(name: str, given: Any, *columns: str) -> Any:
        if given is None and lists_edges_with(profit, name):
            given = profit
        return matrix_of(name, given, bidders, nodes, shape, [*columns, name])

    with Run(threads, time_limit, progress) as run:
        graph, profits = weighted("profit", matrix("profit", profit, "profit", "bid"), shape)
        price, capacity = matrix("price", price), matrix("capacity", capacity)
        bids = checked_bids(graph, supply, budget, profits, price, capacity)
        split = split_into_pieces(bids, pieces, matrix) if pieces else bids
        sold, budget_price, supply_price, bound, work = core.transport(
            split, eps, method == "auto", np.inf, run
        )
        if pieces:
            sold, value = _joined(sold, bids, split)
        used = np.flatnonzero(sold)
        if not pieces:
            value = float((sold[used] * profits[used]).sum())
        rows = np.searchsorted(graph.indptr, used, side="right") - 1
        proven = value >= (1 - eps) * bound
        return BudgetResult(
            allocation=graph.matrix(sold),
            value=value,
            bound=max(bound, value),
            spent=np.bincount(rows, sold[used] * bids.price[used], graph.rows).astype(np.float64),
            budget_price=budget_price,
            supply_price=supply_price,
            status="optimal" if proven else run.cut_short(f"value {value:.8g}, bound {bound:.8g}"),
            stats=Stats(method=method, seconds=run.seconds, **work),
        )


def _joined(sold: Floats, bids: Bids, split: Bids) -> tuple[Floats, float]:
    """Each edge's amount from those of its pieces, and the profit if the better ones fill first."""
    edges = bids.graph.edges
    shape = edges, split.graph.edges // max(edges, 1)
    sold = sold.reshape(shape).sum(axis=1)
    sold = np.minimum(sold, bids.capacity) if len(bids.capacity) else sold
    sold *= 1 - np.finfo(float).eps * (shape[1] - 1)  # each addition may have rounded up
    widths = split.capacity.reshape(shape)
    before = np.column_stack([np.zeros(edges), np.cumsum(widths[:, :-1], axis=1)])
    return sold, float((np.clip(sold[:, None] - before, 0, widths).ravel() * split.profit).sum())
