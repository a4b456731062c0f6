"""Put each client on one server, so that the loads are good in every p-norm at once.

EDGES is a Matrix Market file of servers x clients, or a table with the columns server and client.
A table with other names gives the server first and the client second.
"""

from __future__ import annotations

import argparse
import math

from balloc._cli import common
from balloc._cli.tables import add_table_flags, table_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("edges", metavar="EDGES")
    parser.add_argument("--weights", metavar="FILE", help="a table of client and weight")
    parser.add_argument("--method", default="auto", help="auto, memory or stream")
    parser.add_argument(
        "--assignment", metavar="FILE", help="save client and server as .csv, .tsv or .parquet"
    )
    common.add_run_flags(parser)
    common.add_json_flag(parser)
    add_table_flags(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._general.balance import balance_loads
    from balloc._io.files.reading import Options, TableFile
    from balloc._io.files.writing import check_output, write_table
    from balloc._io.tables.totals import amounts_of

    check_output(args.assignment)
    weight = None
    if args.weights:
        table = TableFile(
            args.weights, ("client", "weight"), Options(**table_options(args))
        ).whole()
        weights = amounts_of(table, "weight")
        weight = dict(zip(table.distinct_ids("client").to_pylist(), weights, strict=True))
    result = balance_loads(
        args.edges,
        weight=weight,
        method=args.method,
        encoding=args.encoding,
        delimiter=args.delimiter,
        **common.run_options(args),
    )
    if args.assignment:
        write_table(result.to_table(), args.assignment)
    norms = {
        f"{p:g}": {"norm": result.norm(p), "bound": result.bound(p)} for p in (1, 2, 4, math.inf)
    }
    facts = {
        "status": result.status,
        "servers": len(result.load),
        "clients": len(result.server),
        "passes": result.passes,
        "largest_load": result.norm(math.inf),
        "sum_of_squares": float((result.load**2).sum()),
        "ratio": result.ratio,
    }
    common.print_result(args, facts, norms=norms, stats=result.stats)
    if not args.json:
        common.print_table(
            "Norms",
            ("p", "loads", "none is below"),
            [(p, *figures.values()) for p, figures in norms.items()],
        )
    return common.exit_code(result.status)
