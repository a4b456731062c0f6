"""Say how much a new contract can still get, and who competes for it."""

from __future__ import annotations

import argparse

from balloc._base.tabular import largest
from balloc._base.validate import number
from balloc._cli import common
from balloc._cli.problem import add_problem_flags, load_problem

_ROUNDING = 1e-12  # of the audience, so that the amount that is printed as bookable fits
_ROWS = 10  # of competitors


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser, penalty=False)
    parser.add_argument(
        "--targeting", required=True, metavar="RULE", help="the new contract's rule"
    )
    parser.add_argument("--start", metavar="DATE", help="the first day of its flight")
    parser.add_argument("--end", metavar="DATE", help="the last day of its flight")
    parser.add_argument(
        "--demand", type=float, metavar="N", help="exit with 1 if this does not fit"
    )
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._planning.booking import max_bookable

    demand = None if args.demand is None else number("--demand", args.demand, closed=True)
    problem = load_problem(args)
    left = max_bookable(problem, args.targeting, start=args.start, end=args.end)
    fits = demand is None or demand <= left.amount + _ROUNDING * left.audience
    if args.json:
        common.print_json(
            {
                "status": "optimal" if fits else "infeasible",
                "bookable": left.amount,
                "audience": left.audience,
                "demand": demand,
                "feasible": fits,
                "competitors": [problem._contract_name(c) for c in left.competitors],
            }
        )
    else:
        facts: dict[str, object] = {
            "Audience": left.audience,
            "Bookable": left.amount,
            "Competitors": len(left.competitors),
        }
        if demand is not None:
            facts["Verdict"] = (
                "yes, it fits" if fits else f"no, it is {demand - left:,.10g} too much"
            )
        common.print_facts(facts)
        rivals = left.competitors[largest(problem.demand[left.competitors], _ROWS)]
        common.print_table(
            "Largest competitors",
            ("contract", "demand"),
            [(problem._contract_name(c), problem.demand[c]) for c in rivals],
        )
    return common.SOLVED if fits else common.UNSOLVED
