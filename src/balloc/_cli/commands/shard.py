"""Split a problem's nodes over Parquet files, without holding its edges in memory."""

from __future__ import annotations

import argparse
import sys

from balloc._cli import common
from balloc._cli.problem import add_problem_flags
from balloc._cli.tables import table_options


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_flags(parser, penalty=False)
    parser.add_argument("output", metavar="SHARDS", help="the folder to write")
    parser.add_argument("--edges-per-shard", type=int, default=4_000_000, metavar="N")
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._shards.store import Store
    from balloc._shards.writer import write_shards

    count = write_shards(
        args.folder,
        args.output,
        edges_per_shard=args.edges_per_shard,
        progress=sys.stderr.isatty(),
        **table_options(args),
    )
    store = Store(args.output)
    common.print_result(
        args,
        {
            "shards": count,
            "contracts": len(store.demand),
            "nodes": store.nodes,
            "edges": store.edges,
        },
    )
    return common.SOLVED
