"""Stream an impression log through a plan, and report each contract's delivery and balance.

The log has a row per impression. Its columns are the attributes that the plan's rules test, or
`node`, whose eligible contracts then come from --problem. A `count` column repeats a row. A plan
with spot prices or caps also takes the columns `spot_price` and `users_per_impression`.
"""

from __future__ import annotations

import argparse
import sys

from balloc._cli import common
from balloc._cli.tables import add_table_flags, table_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN")
    parser.add_argument("log", metavar="LOG", help="a CSV or Parquet file")
    parser.add_argument(
        "--problem", metavar="FOLDER", help="gives the edges, for a log of node ids"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--output", "-o", metavar="FILE", help="save every contract's row as .csv, .tsv or .parquet"
    )
    common.add_json_flag(parser)
    add_table_flags(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._base.run import Run
    from balloc._io.files.reading import Options
    from balloc._io.files.writing import check_output, write_table
    from balloc._model.reading.problem import read_problem
    from balloc._planning.assess.replay import replay
    from balloc._serving import load_plan

    check_output(args.output)
    plan = load_plan(args.plan)
    problem = read_problem(args.problem, **table_options(args)) if args.problem else None
    with Run(1, None, sys.stderr.isatty()) as progress:
        impressions, table = replay(
            plan, args.log, problem, Options(**table_options(args)), args.seed, progress
        )
    if args.output:
        write_table(table, args.output)
    rows = table.to_pylist()
    served = sum(row["delivered"] for row in rows)
    if args.json:
        common.print_json(
            {
                "impressions": impressions,
                "served": served,
                "unsold": impressions - served,
                "contracts": rows,
            }
        )
    else:
        common.print_facts(
            {"Impressions": impressions, "Served": served, "Unsold": impressions - served}
        )
        common.print_table("Contracts", table.column_names, [list(row.values()) for row in rows])
    return common.SOLVED
