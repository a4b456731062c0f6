"""Match as much supply as fits, by proportional allocation.

FOLDER is a problem whose demands are the capacities, and whose edges may have a reward column; or
its shards; or, with --capacity, one table of contract and node in which every node has supply 1.
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from balloc._cli import common, sharded
from balloc._cli.problem import add_problem_flags
from balloc._cli.tables import table_options

if TYPE_CHECKING:
    from balloc._model.problem import Problem


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser, penalty=False)
    parser.add_argument(
        "--capacity", type=float, metavar="N", help="of every contract in a bare table of edges"
    )
    parser.add_argument("--entropy", type=float, metavar="WEIGHT", help="spread the allocation")
    parser.add_argument(
        "--eps", type=float, default=0.01, help="the share of the bound that may be missed"
    )
    parser.add_argument("--method", default="auto", help="auto or paper")
    parser.add_argument("--plan", metavar="FILE", help="save the priorities")
    parser.add_argument("--allocation", metavar="FILE", help="save contract, node and amount")
    common.add_run_flags(parser)
    common.add_json_flag(parser)
    sharded.add_cluster_flags(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._base.run import Run
    from balloc._general.proportional.solver import Options, in_memory, match_shards
    from balloc._io.files.writing import check_output, with_ids, write_table
    from balloc._model.problem import model_of
    from balloc._serving import Labels

    check_output(args.plan, table=False)
    options = {"entropy": args.entropy, "eps": args.eps, "method": args.method}
    if sharded.is_sharded(args):
        result = match_shards(args.folder, **options, **sharded.cluster_options(args))
    else:
        check_output(args.allocation)
        problem, reward = _read(args)
        labels, checked = Labels.of(problem).without_nodes(), Options.checked(**options)
        with Run(**common.run_options(args)) as run:
            supply, capacity = problem.supply, problem.demand
            result = in_memory(
                supply, capacity, model_of(problem).graph, reward, checked, labels, run
            )
        if args.allocation:
            write_table(with_ids(result.to_table(), node=problem.node_ids), args.allocation)
    if common.may_write(result.status, args.plan) and args.plan:
        result.plan.save(args.plan)
    facts = {
        "status": result.status,
        "value": result.value,
        "bound": result.bound,
        "matched": float(result.delivered.sum()),
    }
    common.print_result(
        args,
        {**facts, "contracts": len(result.priority), "rounds": result.rounds},
        stats=result.stats,
    )
    return common.exit_code(result.status)


def _read(args: argparse.Namespace) -> tuple[Problem, Any]:
    from balloc._io.files.folder import Folder
    from balloc._io.files.reading import Options
    from balloc._model.reading.matching import edge_rewards, read_bare_edges
    from balloc._model.reading.problem import problem_in

    options = Options(**table_options(args))
    if args.capacity is not None:
        return read_bare_edges(args.folder, args.capacity, options)
    tables = Folder(args.folder, options)
    problem = problem_in(tables)
    return problem, edge_rewards(tables, problem)
