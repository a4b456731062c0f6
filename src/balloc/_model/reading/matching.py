"""The inputs of proportional allocation that are not those of the main problem."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from balloc._base.atomic import StrPath
from balloc._base.validate import Floats, number
from balloc._io.files.edge_list import EdgeList
from balloc._io.files.folder import Folder
from balloc._io.files.reading import Options
from balloc._io.tables import Table, pair_matrices
from balloc._io.tables.totals import warn_of_named_total
from balloc._model.problem import Problem, model_of


def read_bare_edges(path: StrPath, capacity: float, options: Options) -> tuple[Problem, Any]:
    """The problem and its rewards, or None, from one table. Every supply is 1."""
    file = EdgeList(path, "contract", "node", options)
    file.expect("reward")
    table, names = file.whole(), file.pair
    warn_of_named_total(table)
    ids = [table.ids(name).unique() for name in names]
    pairs = table.positions(names[0], ids[0], ""), table.positions(names[1], ids[1], "")
    shape = len(ids[0]), len(ids[1])
    problem = Problem(
        np.ones(shape[1]),
        np.full(shape[0], number("--capacity", capacity, closed=True)),
        sp.coo_array((np.ones(len(table), bool), pairs), shape),
        contract_ids=ids[0].to_pylist(),
        node_ids=ids[1].to_pylist(),
    )
    return problem, _rewards(table, pairs, shape) if "reward" in table else None


def edge_rewards(tables: Folder, problem: Problem) -> Any:
    """The rewards in a problem's table of edges, or None."""
    if not tables.has("edges"):
        return None
    file = tables.open("edges", "contract", "node")
    file.expect("reward")
    if "reward" not in file:
        return None
    table = file.whole()
    contracts, nodes = (
        pa.array(ids, pa.large_string()) for ids in (problem.contract_ids, problem.node_ids)
    )
    pairs = (
        table.positions("contract", contracts, "contracts"),
        table.positions("node", nodes, "supply"),
    )
    return _rewards(table, pairs, model_of(problem).spans.shape)


def rewards_in(edges: Table) -> Floats:
    edges.notation.declare_rates("reward")
    return edges.numbers("reward", signed=True)


def _rewards(table: Table, pairs: Any, shape: tuple[int, int]) -> Any:
    return pair_matrices(table, pairs, shape, {"reward": rewards_in(table)})["reward"]
