"""Give each contract its demand as a fair mix of its audience, and prove it optimal."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from balloc._base.errors import InfeasibleError
from balloc._base.tabular import cell_text, percent
from balloc._base.validate import NEGLIGIBLE
from balloc._cli import common, sharded
from balloc._cli.problem import (
    add_problem_flags,
    conflict_fields,
    load_problem,
    penalty_of,
    report_conflict,
    sizes,
)

if TYPE_CHECKING:
    from balloc._planning.allocate import Result

_ROWS = 5  # of the worst-served contracts, and of the scarcest audiences


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser)
    parser.add_argument(
        "--method",
        default="auto",
        help=(
            "auto, cost_scaling, convex_flow, or the heuristics greedy, greedy_rising,"
            " greedy_falling and hwm"
        ),
    )
    parser.add_argument("--tol", type=float, default=1e-8, help="the relative breach allowed")
    parser.add_argument(
        "--supply-margin",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="plan for this much less supply",
    )
    parser.add_argument("--warm-start", metavar="PLAN", help="start from an earlier plan")
    parser.add_argument("--plan", metavar="FILE", help="save the plan")
    parser.add_argument(
        "--allocation",
        metavar="FILE",
        help="save contract, node and amount as .csv, .tsv or .parquet",
    )
    common.add_run_flags(parser)
    common.add_json_flag(parser)
    sharded.add_cluster_flags(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._io.files.writing import check_output
    from balloc._planning.allocate import solve
    from balloc._serving import load_plan

    check_output(args.plan, table=False)
    if sharded.is_sharded(args):
        return sharded.run_solve(args)
    check_output(args.allocation)
    penalty, problem = penalty_of(args), load_problem(args)
    try:
        result = solve(
            problem,
            penalty,
            method=args.method,
            tol=args.tol,
            supply_margin=args.supply_margin,
            warm_start=load_plan(args.warm_start) if args.warm_start else None,
            **common.run_options(args),
        )
    except InfeasibleError as error:
        return report_conflict(args, error, conflict_fields(problem, error))
    if common.may_write(result.status, args.plan, args.allocation):
        if args.plan:
            result.plan.save(args.plan)
        if args.allocation:
            result.write_allocation(args.allocation)
    if args.json:
        names = "status", "penalty", "objective", "bound", "margin_cost", "stats"
        fields = {name: getattr(result, name) for name in names}
        common.print_json(
            {
                **fields,
                "shortfall": result.shortfall.sum(),
                **sizes(problem),
                "plan_bytes": result.plan.nbytes,
            }
        )
    else:
        _summarise(result)
    return common.exit_code(result.status)


def _summarise(result: Result) -> None:
    from balloc._planning.allocate.scarcity import Scarcity
    from balloc._planning.allocate.summary import line_item_groups, objective_text, proof_text
    from balloc._report.pages import LINE_ITEM_HEADER

    groups, plan, result = line_item_groups(result), result.plan, result._planned or result
    problem, scarcity = result.problem, Scarcity(result)
    demand, supply = float(problem.demand.sum()), float(problem.supply.sum())
    short = result.shortfall[result.shortfall > NEGLIGIBLE * problem.demand]
    moved, sold = scarcity.moved.sum() / (demand or 1), scarcity.sold.sum() / (supply or 1)
    whose = f"{len(short):,} of {len(problem.demand):,} contracts"
    objective = f"{objective_text(result, result.objective)} ({result.penalty})"
    if (penalty := float(result.contract_penalty.sum())) != result.objective:
        objective += f", with a penalty of {objective_text(result, penalty)}"
    after = " after sponsorships" if any(group.kind == "sponsorship" for group in groups) else ""
    facts = {
        "Status": f"{result.status}, in {result.stats['seconds']:.2f} s",
        "Problem": ", ".join(f"{count:,} {name}" for name, count in sizes(problem).items()),
        "Supply": f"{cell_text(supply)}{after}, of which {percent(sold)} is sold",
        "Demand": f"{cell_text(demand)}, of which {percent(moved)} is moved from its ideal mix",
        "Shortfall": f"{cell_text(float(short.sum()))}, in {whose}" if len(short) else "none",
        "Objective": objective,
        "Proof": proof_text(result),
        "Plan": f"{plan.nbytes:,} bytes",
    }
    if result.margin_cost:
        facts["Margin"] = f"adds at most {result.margin_cost:.6g} to the objective"
    common.print_facts(facts)
    common.print_table("Line items", LINE_ITEM_HEADER, [group.cells() for group in groups])
    common.print_table(
        "Scarcest audiences",
        ("audience", "supply", "wanted", "sold", "sold out"),
        [
            (row.name, row.supply, *map(percent, (row.wanted, row.sold, row.sold_out)))
            for row in scarcity.audiences(_ROWS)
            if row.sold_out
        ],
    )
    common.print_table(
        "Worst-served contracts",
        ("contract", "demand", "delivered", "moved", "loses most in"),
        [
            (row.contract, row.demand, percent(row.delivered), percent(row.moved), row.largest_loss)
            for row in scarcity.worst_served(_ROWS)
        ],
    )
