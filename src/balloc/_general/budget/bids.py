"""The matrices of a budgeted problem, checked and laid out edge by edge."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from balloc._base.errors import InputError
from balloc._base.graph import Graph, on_edges, require_edges
from balloc._base.validate import LARGEST_AMOUNT, SMALLEST_AMOUNT, Floats


@dataclass(frozen=True, eq=False)
class Bids:
    """See BudgetProblem in csrc/solvers/budget/auction.hpp."""

    graph: Graph
    supply: Floats
    budget: Floats
    profit: Floats
    price: Floats
    capacity: Floats


def checked_bids(
    graph: Graph, supply: Floats, budget: Floats, profit: Floats, price: Any, capacity: Any
) -> Bids:
    """A sparse matrix must have an entry, if only a stored zero, wherever there is profit."""
    require_edges(
        "profit",
        graph,
        profit,
        abs(profit) <= LARGEST_AMOUNT,
        f"must be at most {LARGEST_AMOUNT:g}",
    )
    if price is None:
        prices = profit if profit.min(initial=0) >= 0 else np.maximum(profit, 0)
    else:
        prices = on_edges("price", price, graph, "profit", needed=profit > 0)
        require_edges("price", graph, prices, prices >= 0, "must not be negative")
    usual = (prices == 0) | ((prices >= SMALLEST_AMOUNT) & (prices <= LARGEST_AMOUNT))
    require_edges(
        "profit" if price is None else "price",
        graph,
        prices,
        usual,
        f"must lie between {SMALLEST_AMOUNT:g} and {LARGEST_AMOUNT:g}",
    )
    limits = np.zeros(0)
    if capacity is not None:
        limits = on_edges("capacity", capacity, graph, "profit", needed=profit > 0, infinite=True)
        require_edges("capacity", graph, limits, limits >= 0, "must not be negative")
    return Bids(graph, supply, budget, profit, prices, limits)


def split_into_pieces(
    bids: Bids, pieces: Sequence[tuple[Any, Any]], matrix: Callable[[str, Any, str], Any]
) -> Bids:
    """An edge for each piece, side by side. With concave profits the better ones fill first.

    `matrix` takes an argument's name, the argument and its column's name, and matches its labels.
    """
    graph, needed = bids.graph, bids.profit > 0
    starts, profits = [np.zeros(graph.edges)], [bids.profit]
    for k, piece in enumerate(pieces):
        if not isinstance(piece, tuple | list) or len(piece) != 2:
            raise InputError(f"pieces[{k}] must be a pair (amount, profit)")
        start = matrix(f"pieces[{k}][0]", piece[0], "amount")
        start = on_edges(f"pieces[{k}][0]", start, graph, "profit", needed=needed, infinite=True)
        profit = matrix(f"pieces[{k}][1]", piece[1], "profit")
        profit = on_edges(f"pieces[{k}][1]", profit, graph, "profit", needed=needed)
        require_edges(
            f"pieces[{k}][0]",
            graph,
            start,
            start >= starts[-1],
            "must not be below the amount before it",
        )
        concave = (profit <= profits[-1]) | (start == np.inf)
        require_edges(
            f"pieces[{k}][1]",
            graph,
            profit,
            concave,
            "must not be above the profit before it: profits must be concave",
        )
        starts.append(start)
        profits.append(profit)
    most = bids.capacity if len(bids.capacity) else np.inf
    ends = np.minimum(np.column_stack([*starts, np.full(graph.edges, np.inf)]).T, most)
    with np.errstate(invalid="ignore"):
        widths = np.where(ends[:-1] == np.inf, 0.0, np.diff(ends, axis=0))
    times = len(starts)
    wider = Graph(graph.indptr * times, np.repeat(graph.indices, times), graph.columns)
    return Bids(
        wider,
        bids.supply,
        bids.budget,
        np.column_stack(profits).ravel(),
        np.repeat(bids.price, times),
        widths.T.ravel(),
    )
