"""A budgeted problem from its tables: supply, budgets and bids."""

from __future__ import annotations

from typing import Any

import numpy as np

from balloc._base.errors import InputError
from balloc._io.files.folder import Folder
from balloc._io.tables import pair_matrices
from balloc._io.tables.totals import amounts_of


def read_bids(folder: Folder) -> tuple[Any, Any, dict[str, Any]]:
    """The ids of the bidders and of the nodes, and the arguments of `budgeted_transport`."""
    supply, budgets = (
        folder.open("supply", "id", "supply").whole(),
        folder.open("budgets", "id", "budget").whole(),
    )
    bids = folder.open("bids", "bidder", "node").whole()
    amounts = {
        "supply": amounts_of(supply, "supply"),
        "budget": amounts_of(budgets, "budget", infinite=True),
    }
    nodes, bidders = supply.distinct_ids("id"), budgets.distinct_ids("id")
    if "bid" in bids and "profit" in bids:
        raise InputError(f"{bids.name}: it has both 'profit' and 'bid'; call the bid 'price'")
    bids.expect("price", "capacity")
    bids.notation.declare_numbers("capacity")
    bids.notation.declare_rates("profit", "bid", "price")
    values = {"profit": bids.numbers("bid" if "bid" in bids else "profit", signed=True)}
    if "price" in bids:
        price = bids.numbers("price", np.nan)
        values["price"] = np.where(np.isnan(price), np.maximum(values["profit"], 0), price)
    if "capacity" in bids:
        values["capacity"] = bids.numbers("capacity", np.inf, infinite=True)
    pairs = (
        bids.positions("bidder", bidders, budgets.name),
        bids.positions("node", nodes, supply.name),
    )
    problem = pair_matrices(bids, pairs, (len(bidders), len(nodes)), values)
    return bidders, nodes, {**amounts, **problem}
