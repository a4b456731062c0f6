"""The flags that name a problem and a penalty, and what is said of an oversold problem."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import numpy as np

from balloc._base.errors import InfeasibleError, InputError
from balloc._base.validate import Floats, number
from balloc._cli.common import UNSOLVED, print_json, tell
from balloc._cli.tables import add_table_flags, table_options

if TYPE_CHECKING:
    from balloc._model.problem import Problem


def add_problem_flags(parser: argparse.ArgumentParser, penalty: bool = True) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="the tables, or a workbook of them")
    if penalty:
        parser.add_argument(
            "--penalty",
            default="l1",
            help="l1 (the default), l2, chi2, kl, band:WIDTH for l1 with a free band, or "
            "points:R=F,R=F,... for a piecewise-linear one",
        )
        parser.add_argument(
            "--shortfall-factor",
            type=float,
            metavar="B",
            help="let demands fall short, at a cost of B * weight / demand a unit",
        )
    add_table_flags(parser)


def load_problem(args: argparse.Namespace) -> Problem:
    from balloc._model.reading.problem import read_problem

    problem = read_problem(args.folder, **table_options(args))
    if getattr(args, "shortfall_factor", None) is None:
        return problem
    return problem.replace(
        shortfall_cost=shortfall_cost(args.shortfall_factor, problem.weight, problem.demand)
    )


def shortfall_cost(factor: float, weight: Floats, demand: Floats) -> Floats:
    return (
        number("--shortfall-factor", factor, closed=True)
        * weight
        / np.where(demand > 0, demand, 1.0)
    )


def penalty_of(args: argparse.Namespace) -> Any:
    from balloc._planning.allocate.penalties import PiecewiseLinear, resolve

    kind, _, rest = args.penalty.partition(":")
    if kind not in ("band", "points"):
        resolve(args.penalty)
        return args.penalty
    try:
        points = np.array([pair.split("=") for pair in rest.split(",")], dtype=float)
    except ValueError:
        points = np.zeros((0, 0))
    if kind == "band" and points.shape == (1, 1):
        return PiecewiseLinear.band(points[0, 0])
    if kind == "points" and points.shape[1] == 2:
        return PiecewiseLinear(*points.T)
    raise InputError(
        f"--penalty is {args.penalty!r}, but must look like band:0.1 or points:0=1,1=0,2=1"
    )


def sizes(problem: Problem) -> dict[str, int]:
    from balloc._model.problem import model_of

    spans = model_of(problem).spans
    return {"contracts": spans.contracts, "nodes": spans.nodes, "edges": spans.edges}


def report_conflict(
    args: argparse.Namespace, error: InfeasibleError, fields: dict[str, Any]
) -> int:
    tell(str(error))
    tell("to let contracts fall short at a cost, pass --shortfall-factor B; try 4")
    if getattr(args, "json", False):
        unknown = {"objective": None, "bound": None, "shortfall": error.deficit}
        print_json({"status": "infeasible", "deficit": error.deficit, **unknown, **fields})
    return UNSOLVED


def conflict_fields(problem: Problem, error: InfeasibleError) -> dict[str, Any]:
    from balloc._model.problem import model_of

    model = model_of(problem)
    return {
        **sizes(problem),
        "conflict_contracts": [model.contract_name(c) for c in error.contracts],
        "conflict_nodes": [model.node_name(n) for n in error.nodes],
    }
