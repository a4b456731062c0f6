"""Solve a min-cost flow, assignment or maximum flow problem in the DIMACS format."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

from balloc._base.errors import InfeasibleError, InputError, UnboundedError
from balloc._cli import common

if TYPE_CHECKING:
    from balloc._general.flow import FlowResult, MaxFlowResult, Network


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument(
        "--method", default="auto", help="for the least cost: auto, cost_scaling or network_simplex"
    )
    parser.add_argument(
        "--flow", metavar="FILE", help="save tail, head and flow as .csv, .tsv or .parquet"
    )
    parser.add_argument("--encoding", metavar="NAME", help="by default it is found from the file")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop early after this")
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._general.flow.dimacs import read_dimacs
    from balloc._io.files.writing import check_output, write_table

    check_output(args.flow)
    network = read_dimacs(args.file, encoding=args.encoding)
    size = {"nodes": len(network.supply), "arcs": len(network.tail)}
    try:
        solve = _least_cost if network.source is None else _largest_flow
        result, fields, facts = solve(network, args)
    except (InfeasibleError, UnboundedError) as error:
        common.tell(str(error))
        if args.json and isinstance(error, InfeasibleError):
            common.print_json(
                {"status": "infeasible", "deficit": error.deficit, "cut": error.nodes + 1, **size}
            )
        elif args.json:
            common.print_json({"status": "unbounded", **size})
        return common.UNSOLVED
    if common.may_write(result.status, args.flow) and args.flow:
        write_table(result.to_table(), args.flow)
    if args.json:
        common.print_json({"status": result.status, **fields, **size, "stats": result.stats})
    else:
        common.print_facts(
            {
                "Status": (f"{result.status}, in {result.stats['seconds']:.2f} s"),
                "Network": f"{size['nodes']:,} nodes, {size['arcs']:,} arcs",
                **facts,
            }
        )
    return common.exit_code(result.status)


def _least_cost(
    network: Network, args: argparse.Namespace
) -> tuple[FlowResult, dict[str, Any], dict[str, str]]:
    """The result, its fields for JSON, and its facts for people."""
    from balloc._general.flow import min_cost_flow

    result = min_cost_flow(
        network, method=args.method, time_limit=args.time_limit, progress=sys.stderr.isatty()
    )
    fields = {"cost": result.cost, "objective": result.cost, "bound": result.bound}
    facts = {"Cost": str(result.cost), "Proof": f"no flow costs less than {result.bound}"}
    return result, fields, facts


def _largest_flow(
    network: Network, args: argparse.Namespace
) -> tuple[MaxFlowResult, dict[str, Any], dict[str, str]]:
    from balloc._general.flow import max_flow

    if args.method != "auto":
        raise InputError(f"--method is for the least cost, but {args.file} asks for a maximum flow")
    result = max_flow(network, time_limit=args.time_limit, progress=sys.stderr.isatty())
    fields = {"value": result.value, "objective": result.value, "cut": result.cut + 1}
    facts = {"Value": str(result.value)}
    if result.status == "optimal":
        facts["Proof"] = f"the arcs out of {len(result.cut):,} of the nodes can carry no more"
    return result, fields, facts
