"""Take one step of a pacer, for a scheduler: count the servers' logs and write the next plan.

FOLDER has the tables `supply`, with a `time` column, and `contracts`. Both are read at every step,
so a change to them takes effect with the next plan. The first step creates the state file. A step
that is run again, or a log that is fed again, counts nothing twice.
"""

from __future__ import annotations

import argparse
import datetime
from dataclasses import replace
from pathlib import Path

from balloc._base.errors import InputError
from balloc._cli import common
from balloc._cli.pacing import add_pacer_flags, pacer_tables
from balloc._cli.problem import penalty_of
from balloc._cli.tables import table_options

_SHOWN = 10  # of the contracts that will fall short


def configure(parser: argparse.ArgumentParser) -> None:
    add_pacer_flags(parser)
    parser.add_argument("--state", required=True, metavar="FILE", help="read, and then replaced")
    parser.add_argument(
        "--log",
        nargs="+",
        action="extend",
        default=[],
        metavar="LOG",
        help="a server's impressions, with the columns time and contract",
    )
    parser.add_argument("--now", metavar="TIME", help="default: the present")
    parser.add_argument("--plan", metavar="FILE", help="save the new plan here")
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._base.atomic import exclusive
    from balloc._delivery.pacer import counts, steps
    from balloc._delivery.pacer.pacer import Pacer, load_pacer
    from balloc._io.files.reading import Options
    from balloc._io.files.writing import check_output

    for path in args.state, args.plan:
        check_output(path, table=False)
    if args.plan and Path(args.plan).resolve() == Path(args.state).resolve():
        raise InputError("--plan and --state must be different files")
    (supply, contracts), options = pacer_tables(args), Options(**table_options(args))
    penalty = penalty_of(args) if args.penalty else None
    with exclusive(args.state):
        if is_resumed := Path(args.state).exists():
            pacer = load_pacer(args.state)
        else:
            pacer = Pacer(supply, contracts, penalty or "chi2", seed=0, timezone=args.timezone)
        # The logs were served from the old book, so they are counted before it changes.
        state, counted = pacer._state, 0
        for log in args.log:
            state, new = counts.recorded(state, log, options)
            counted += round(new)
        if penalty is not None:
            state = replace(state, penalty=steps.served_penalty(penalty))
        if is_resumed:
            state = steps.updated(state, supply, contracts, args.timezone)
        pacer._state = state  # nothing is served before the next plan
        plan = pacer.replan(args.now or datetime.datetime.now(datetime.timezone.utc))
        # After a kill between these two, the servers keep the old plan until the next step.
        pacer.save(args.state)
        if args.plan:
            plan.save(args.plan)
    table = pacer.to_table()
    rows = table.to_pylist()
    totals = {name: round(table[name].to_numpy().sum()) for name in table.column_names[1:]}
    common.print_result(args, {"counted": counted, **totals}, contracts=rows)
    if not args.json:
        short = [row for row in rows if row["demand"] - row["expected"] >= 1]
        short.sort(key=lambda row: row["expected"] - row["demand"])
        shown = [
            [name, *map(round, numbers)] for name, *numbers in map(dict.values, short[:_SHOWN])
        ]
        common.print_table("Expected to fall short", table.column_names, shown)
    return common.SOLVED
