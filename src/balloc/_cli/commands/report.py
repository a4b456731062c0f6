"""Solve a problem, and write one self-contained HTML page about it. Needs balloc[plot]."""

from __future__ import annotations

import argparse

from balloc._base.errors import InfeasibleError
from balloc._cli import common
from balloc._cli.problem import add_problem_flags, load_problem, penalty_of, report_conflict


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser)
    parser.add_argument("--output", "-o", default="report.html", metavar="FILE")
    common.add_run_flags(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._io.files.writing import check_output
    from balloc._planning.allocate import solve
    from balloc._planning.allocate.summary import conflict_data
    from balloc._report.layout import write_page
    from balloc._report.pages import conflict_page

    check_output(args.output, table=False)
    penalty, problem = penalty_of(args), load_problem(args)
    try:
        result = solve(problem, penalty, **common.run_options(args))
    except InfeasibleError as error:
        write_page(conflict_page(conflict_data(problem, error)), args.output)
        code = report_conflict(args, error, {})
    else:
        result.report(args.output)
        code = common.exit_code(result.status)
    print(args.output)
    return code
