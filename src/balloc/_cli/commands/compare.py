"""Compare the optimum with the greedy planners and High Water Mark on your own problem."""

from __future__ import annotations

import argparse
import warnings
from typing import Any

from balloc._base.errors import BallocWarning, InfeasibleError
from balloc._cli import common
from balloc._cli.problem import add_problem_flags, load_problem, penalty_of, sizes


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser)
    common.add_run_flags(parser)
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._planning import heuristics
    from balloc._planning.allocate import solve
    from balloc._planning.assess import evaluate

    penalty, problem = penalty_of(args), load_problem(args)
    rows: list[dict[str, Any]] = []
    code = common.SOLVED
    for method in ("auto", *heuristics.METHODS):
        try:
            with warnings.catch_warnings():
                if method != "auto":
                    warnings.simplefilter("ignore", BallocWarning)  # the table shows what is unmet
                result = solve(problem, penalty, method=method, **common.run_options(args))
        except InfeasibleError as error:
            common.tell(f"{error}; pass --shortfall-factor B to see the optimum too")
            code = common.UNSOLVED
            continue
        l1, l2 = (evaluate(problem, result, name, threads=args.threads) for name in ("l1", "l2"))
        code = max(code, common.exit_code(result.status))
        rows.append(
            {
                "method": "optimum" if method == "auto" else method,
                "status": result.status,
                "objective": result.objective,
                "l1": l1.penalty,
                "l2": l2.penalty,
                "unmet": l1.unmet,
                "shortfall": float(l1.shortfall.sum()),
                "seconds": result.stats["seconds"],
            }
        )
    if args.json:
        common.print_json({"methods": rows, **sizes(problem)})
        return code
    contracts = max(len(problem.demand), 1)
    common.print_table(
        "",
        (
            "method",
            "L1 penalty",
            "L2 penalty",
            "unmet contracts",
            "shortfall",
            "objective",
            "seconds",
        ),
        [
            (
                r["method"],
                r["l1"],
                r["l2"],
                f"{r['unmet']:,} ({r['unmet'] / contracts:.1%})",
                r["shortfall"],
                r["objective"],
                f"{r['seconds']:.3f}",
            )
            for r in rows
        ],
    )
    return code
