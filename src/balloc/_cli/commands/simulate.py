"""Serve a log by the pacer, by a fixed plan and by High Water Mark, and score all three.

FOLDER has the tables `supply`, with a `time` column, and `contracts`.
"""

from __future__ import annotations

import argparse
import sys

from balloc._cli import common
from balloc._cli.pacing import add_pacer_flags, pacer_tables
from balloc._cli.problem import penalty_of
from balloc._cli.tables import table_options


def configure(parser: argparse.ArgumentParser) -> None:
    add_pacer_flags(parser)
    parser.add_argument("log", nargs="+", metavar="LOG", help="a CSV or Parquet file")
    parser.add_argument("--every", default="2h", metavar="TIME", help="between plans; default: 2h")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--report", metavar="FILE", help="write an HTML page; needs balloc[plot]")
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._base.run import Run
    from balloc._base.validate import seed_of
    from balloc._delivery.pacer.steps import started
    from balloc._delivery.simulation.simulation import duration, simulated
    from balloc._io.files.reading import Options
    from balloc._io.files.writing import check_output

    check_output(args.report, table=False)
    step, penalty = duration("--every", args.every), penalty_of(args) if args.penalty else "chi2"
    state = started(*pacer_tables(args), penalty, seed_of(args.seed), args.timezone)
    with Run(None, None, sys.stderr.isatty()) as progress:
        result = simulated(state, args.log, step, progress, Options(**table_options(args)))
    if args.report:
        result.report(args.report)
    if args.json:
        contracts = result.to_table().to_pylist()
        for row in contracts:
            row["first_warned"] = row["first_warned"] and row["first_warned"].isoformat()
        facts = {"status": result.status, "impressions": result.impressions}
        common.print_json(
            {**facts, **result.scores["pacer"], "servers": result.scores, "contracts": contracts}
        )
    else:
        common.print_facts({"Impressions": result.impressions, "Contracts": len(result.delivered)})
        common.print_table("Scores", *result._data.score_table())
    return common.SOLVED
