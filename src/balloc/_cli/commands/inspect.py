"""Check a saved plan, and say what it holds."""

from __future__ import annotations

import argparse
from pathlib import Path

from balloc._base.errors import listing
from balloc._cli import common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN")
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._serving import load_plan

    plan = load_plan(args.plan)
    labels = plan._labels
    facts = {
        "kind": plan._FILE_KIND,
        **plan._describe(),
        "contracts": labels.contracts,
        "nodes": labels.nodes,
        "plan_bytes": plan.nbytes,
        "file_bytes": Path(args.plan).stat().st_size,
    }
    lists = {
        "contract_ids": plan.contract_ids,
        "node_ids": plan.node_ids,
        "attributes": None if plan.targeting is None else labels.columns,
    }
    if args.json:
        common.print_json({**facts, **lists})
    else:
        facts |= {
            name: listing(texts, len(texts)) if texts else "none" for name, texts in lists.items()
        }
        common.print_facts(
            {name.replace("_", " ").capitalize(): value for name, value in facts.items()}
        )
    return common.SOLVED
