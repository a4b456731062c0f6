"""The flags for a folder of shards, and `balloc solve` on one."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from balloc._base.errors import InfeasibleError, InputError
from balloc._cli import common
from balloc._cli.problem import report_conflict, shortfall_cost
from balloc._shards.store import MANIFEST, Store


def add_cluster_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "shards", "For a folder from `balloc shard`. --allocation then names a folder."
    )
    group.add_argument(
        "--cluster", metavar="ADDRESS", help="a Dask scheduler, or local for one on this machine"
    )
    group.add_argument(
        "--checkpoint", metavar="FILE", help="save prices here, and resume from them"
    )
    group.add_argument(
        "--cache-mb", type=int, metavar="N", help="of shards that each process keeps in memory"
    )


def is_sharded(args: argparse.Namespace) -> bool:
    if Path(args.folder, MANIFEST).is_file():
        return True
    if args.cluster or args.checkpoint or args.cache_mb is not None:
        raise InputError(f"{args.folder} holds no shards; write them first, with `balloc shard`")
    return False


def cluster_options(args: argparse.Namespace) -> dict[str, Any]:
    cache = {} if args.cache_mb is None else {"cache_bytes": args.cache_mb << 20}
    return {
        "client": args.cluster,
        "checkpoint": args.checkpoint,
        "allocation": args.allocation,
        **cache,
        **common.run_options(args),
    }


def run_solve(args: argparse.Namespace) -> int:
    from balloc._planning.allocate_shards import solve_shards

    if args.method != "auto" or args.warm_start or args.supply_margin:
        raise InputError("--method, --warm-start and --supply-margin do not apply to shards")
    store, cost = Store(args.folder), None
    size = {"contracts": len(store.demand), "nodes": store.nodes, "edges": store.edges}
    if args.shortfall_factor is not None:
        cost = shortfall_cost(args.shortfall_factor, store.weight, store.demand)
    try:
        result = solve_shards(
            args.folder, args.penalty, shortfall_cost=cost, tol=args.tol, **cluster_options(args)
        )
    except InfeasibleError as error:
        return report_conflict(args, error, size)
    if common.may_write(result.status, args.plan, args.allocation) and args.plan:
        result.plan.save(args.plan)
    facts = {
        "status": result.status if args.json else result._verdict,
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "shortfall": float(result.shortfall.sum()),
        **size,
        "rounds": result.rounds,
    }
    common.print_result(args, facts, stats=result.stats)
    return common.exit_code(result.status)
