"""Say how a pacer's contracts stand, and why those at risk or behind are so.

It reads the state and does not change it, so it can run beside `balloc pace`.
"""

from __future__ import annotations

import argparse
from collections import Counter
from pathlib import Path

from balloc._base.errors import InputError
from balloc._cli import common

_SHOWN = 20  # of the contracts that need care


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", required=True, metavar="FILE", help="as `balloc pace` saved it")
    parser.add_argument("--report", metavar="FILE", help="write an HTML page here")
    parser.add_argument("--explain", metavar="ID", help="explain this contract, and not all")
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._delivery.pacer.pacer import load_pacer
    from balloc._delivery.reporting.standings import (
        NEEDING_CARE,
        STATUSES,
        note_of,
        now_of,
        standings,
    )
    from balloc._io.files.writing import check_output

    check_output(args.report, table=False)
    if args.report and Path(args.report).resolve() == Path(args.state).resolve():
        raise InputError("--report and --state must be different files")
    pacer = load_pacer(args.state)
    explanation = None if args.explain is None else pacer.explain(args.explain)
    if args.report:
        pacer.report(args.report)
    if explanation is not None:
        if args.json:
            fields = {name: value for name, value in vars(explanation).items() if name[0] != "_"}
            common.print_json(fields | {"causes": explanation.causes.to_pylist()})
        else:
            print(explanation)
        return common.SOLVED
    lags = pacer._review().lags
    rows = [row for _, row in standings(lags)]
    count = Counter(row["status"] for row in rows)
    facts = {"as_of": now_of(lags)} | {
        word.replace(" ", "_"): count[word] for word in STATUSES if count[word] or args.json
    }
    common.print_result(args, facts, contracts=rows)
    if not args.json:
        numbers = "demand", "delivered", "due", "expected"
        shown = [
            [
                row["contract"],
                row["status"],
                *(round(row[name] or 0) for name in numbers),
                note_of(row),
            ]
            for row in rows[:_SHOWN]
            if row["status"] in NEEDING_CARE
        ]
        common.print_table("The most urgent", ("contract", "status", *numbers, "cause"), shown)
    return common.SOLVED
