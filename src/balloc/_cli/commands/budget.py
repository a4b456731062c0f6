"""Sell supply for the most profit to bidders with budgets.

The folder holds three tables: supply (id, supply), budgets (id, budget) and bids (bidder, node,
profit, and optionally price and capacity). A bid may be called `bid` in place of `profit`.
"""

from __future__ import annotations

import argparse

import numpy as np

from balloc._base.tabular import largest
from balloc._cli import common
from balloc._cli.tables import add_table_flags, table_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="the tables, or a workbook of them")
    parser.add_argument(
        "--eps", type=float, default=0.01, help="the share of the bound that may be missed"
    )
    parser.add_argument("--method", default="auto", help="auto or auction")
    parser.add_argument(
        "--allocation",
        metavar="FILE",
        help="save bidder, node and amount as .csv, .tsv or .parquet",
    )
    common.add_run_flags(parser)
    common.add_json_flag(parser)
    add_table_flags(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._general.budget import budgeted_transport
    from balloc._io.files.bids import read_bids
    from balloc._io.files.folder import Folder
    from balloc._io.files.reading import Options
    from balloc._io.files.writing import check_output, with_ids, write_table

    check_output(args.allocation)
    bidders, nodes, problem = read_bids(Folder(args.folder, Options(**table_options(args))))
    result = budgeted_transport(
        **problem, eps=args.eps, method=args.method, **common.run_options(args)
    )
    if args.allocation:
        write_table(with_ids(result.to_table(), bidder=bidders, node=nodes), args.allocation)
    size = {"bidders": len(bidders), "nodes": len(nodes), "edges": result.allocation.nnz}
    if args.json:
        common.print_json(
            {
                "status": result.status,
                "value": result.value,
                "bound": result.bound,
                **size,
                "stats": result.stats,
            }
        )
        return common.exit_code(result.status)
    common.print_facts(
        {
            "Status": f"{result.status}, in {result.stats['seconds']:.2f} s",
            "Problem": ", ".join(f"{count:,} {name}" for name, count in size.items()),
            "Profit": f"{result.value:,.8g}",
            "Proof": f"no sale earns more than {result.bound:,.8g}",
            "Spent": f"{result.spent.sum():,.8g} of {np.sum(problem['budget']):,.8g}",
        }
    )
    common.print_table(
        "Bidders whose budgets hold back the most",
        ("bidder", "spent", "profit per extra unit of budget"),
        [
            (bidders[b].as_py(), result.spent[b], result.budget_price[b])
            for b in largest(result.budget_price * (result.spent > 0))
        ],
    )
    return common.exit_code(result.status)
