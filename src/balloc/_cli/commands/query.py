"""Ask a saved plan for an edge's amount, or for the shares of one impression.

Give CONTRACT NODE for an amount; attributes such as age=31 device=tv, or --contracts, for shares.
"""

from __future__ import annotations

import argparse

from balloc._base.errors import InputError, suggestion, warn
from balloc._cli import common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN")
    parser.add_argument("words", nargs="*", metavar="WORD", help="CONTRACT NODE, or NAME=VALUE ...")
    parser.add_argument(
        "--contracts", nargs="+", metavar="ID", help="those that accept the impression"
    )
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._io.values import header_key
    from balloc._serving import load_plan

    plan = load_plan(args.plan, mmap=True)
    labels, words = plan._labels, args.words
    named = len(words) == 2 and words[0] in labels.contract_of
    if args.contracts and not words:
        contracts = labels.contract_positions(
            "--contracts", [_key(w, plan.contract_ids) for w in args.contracts]
        )
    elif words and not args.contracts and not named and all("=" in word for word in words):
        impression = dict(word.split("=", 1) for word in words)
        for name in impression:
            if header_key(name) not in labels.columns:
                warn(f"no rule tests {name!r}{suggestion(name, labels.columns)}")
        contracts = labels.accepting_one(impression)
    elif len(words) == 2 and not args.contracts:
        amount = plan.amount(_key(words[0], plan.contract_ids), _key(words[1], plan.node_ids))
        if args.json:
            common.print_json({"contract": words[0], "node": words[1], "amount": amount})
        else:
            print(f"{amount:.12g}")
        return common.SOLVED
    else:
        raise InputError("give CONTRACT NODE, or NAME=VALUE ..., or --contracts ID ...")
    shares = dict(
        zip(map(labels.contract_name, contracts), plan.shares(contracts).tolist(), strict=True)
    )
    unsold = max(1 - sum(shares.values()), 0.0)
    if args.json:
        common.print_json({"shares": shares, "unsold": unsold})
    else:
        rows = [*sorted(shares.items(), key=lambda item: -item[1]), ("(unsold)", unsold)]
        common.print_table(
            "", ("contract", "share"), [(name, f"{share:.4%}") for name, share in rows]
        )
    return common.SOLVED


def _key(word: str, ids: object) -> str | int:
    return (
        int(word) if ids is None and word.isascii() and word.removeprefix("-").isdigit() else word
    )
