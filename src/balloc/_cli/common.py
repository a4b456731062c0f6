"""Flags, exit codes and output that the subcommands share."""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from balloc._base.tabular import cell_text, printable

SOLVED, UNSOLVED, BAD_INPUT = 0, 1, 2
INTERRUPTED, BROKEN_PIPE = 130, 141  # what a shell reports for SIGINT and SIGPIPE


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a summary")


def add_run_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="default: every usable core")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop early after this")


def run_options(args: argparse.Namespace) -> dict[str, Any]:
    """A solver's keyword arguments for the flags of `add_run_flags`."""
    return {"threads": args.threads, "time_limit": args.time_limit, "progress": sys.stderr.isatty()}


def tell(message: str) -> None:
    """Write a message, as opposed to a result."""
    print(f"balloc: {printable(message)}", file=sys.stderr)


def print_json(fields: Mapping[str, Any]) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_plain(fields), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_facts(facts: Mapping[str, object]) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:<{width}}  {printable(cell_text(value))}")


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """The first column is set left and the others right. A table without rows is left out."""
    if not rows:
        return
    lines = [header, *([printable(cell_text(_plain(cell))) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(f"\n{title}" if title else "", end="\n" if title else "")
    for line in lines:
        cells = (cell.rjust(width) for cell, width in zip(line[1:], widths[1:], strict=True))
        print(f"  {line[0]:<{widths[0]}}  {'  '.join(cells)}")


def exit_code(status: str) -> int:
    return SOLVED if status in ("optimal", "approximate", "heuristic") else UNSOLVED


def may_write(status: str, *paths: str | None) -> bool:
    """An answer that may break its constraints must not replace a file that servers read."""
    if exit_code(status) != SOLVED and any(paths):
        tell("nothing was saved, because the answer is not proven")
    return exit_code(status) == SOLVED


def print_result(args: argparse.Namespace, facts: Mapping[str, Any], **details: Any) -> None:
    """The facts as a list, or with the details as JSON."""
    if args.json:
        print_json({**facts, **details})
    else:
        shown = {name.replace("_", " ").capitalize(): value for name, value in facts.items()}
        print_facts({name: f"{v:,.9g}" if isinstance(v, float) else v for name, v in shown.items()})
