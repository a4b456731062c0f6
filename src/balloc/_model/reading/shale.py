"""The folder of the open-source SHALE programs: supply.txt and demand.txt, without headers."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from balloc._base.errors import InputError
from balloc._io.files.folder import Folder
from balloc._io.files.source import Source
from balloc._io.tables import Notation, Table
from balloc._io.tables.totals import amounts_of
from balloc._model.problem import Problem


def is_shale(folder: Folder) -> bool:
    named = folder.has("demand") and not folder.has("contracts")
    return named and folder.file("demand").suffix != ".csv"


def read_shale(folder: Folder) -> Problem:
    supply = _read(folder, "supply", ("id", "inventory"))
    demand = _read(folder, "demand", ("id", "demand", "shortfall cost", "nodes"))
    demand.notation.declare_rates("shortfall cost")
    node_ids, amounts = supply.distinct_ids("id"), amounts_of(demand, "demand")
    lists = pc.split_pattern(demand.texts("nodes"), ",")
    names = pc.utf8_trim_whitespace(pc.list_flatten(lists))
    named = pc.not_equal(names, "")
    rows = pc.list_parent_indices(lists).filter(named).to_numpy()
    edges = Table(
        demand.name,
        ["node"],
        [names.filter(named)],
        lambda k: demand.place(rows[k]),
        demand.notation,
    )
    pairs = rows, edges.positions("node", node_ids, supply.name)
    return Problem(
        amounts_of(supply, "inventory"),
        amounts,
        sp.csr_array((np.ones(len(rows), bool), pairs), shape=(len(demand), len(supply))),
        weight=np.where(amounts > 0, amounts / 2, 1.0),
        shortfall_cost=demand.numbers("shortfall cost", infinite=True),
        contract_ids=demand.distinct_ids("id").to_pylist(),
        node_ids=node_ids.to_pylist(),
    )


def _read(folder: Folder, name: str, header: tuple[str, ...]) -> Table:
    source = Source(folder.file(name))
    source.settle_encoding(folder.options.encoding)
    rows, lines = [], []
    with source.text() as file:
        for number, line in enumerate(map(str.strip, file), 1):
            if not line or line.startswith("#"):
                continue
            cells = re.split(r"\t+", line) if "\t" in line else line.split(None, len(header) - 1)
            cells += [""] * (header[-1] == "nodes" and len(cells) == len(header) - 1)
            if len(cells) != len(header):
                raise InputError(
                    f"{source.name}, line {number}: expected {', '.join(header)}, "
                    f"separated by tabs, but found {len(cells)} cells"
                )
            rows.append(cells)
            lines.append(number)
    columns = [
        pa.array([cells[k].strip() for cells in rows], pa.large_string())
        for k in range(len(header))
    ]
    notation = Notation(header, [columns], folder.options.decimal, "\t")
    return Table(
        source.name, header, columns, lambda row: f"{source.name}, line {lines[row]}", notation
    )
