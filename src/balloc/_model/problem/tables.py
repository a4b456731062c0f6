"""The parts of a problem from its tables: supply, contracts, and edges or targeting rules."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from balloc._base.errors import InputError, warn
from balloc._base.graph import Graph, eligibility
from balloc._base.validate import Floats
from balloc._io.tables import Attributes, Table, frame_table
from balloc._io.tables.totals import amounts_of
from balloc._io.values import Reading
from balloc._model.book.contracts import Contracts
from balloc._model.kinds import kinds_of
from balloc._model.problem.flights import Timing
from balloc._model.problem.spans import Spans
from balloc._model.rules import RuleIndex


@dataclass(frozen=True, eq=False)
class Nodes:
    """The supply table, checked."""

    table: Table
    ids: Any  # an Arrow array
    supply: Floats
    attributes: Attributes

    @classmethod
    def of(cls, table: Table) -> Nodes:
        supply = amounts_of(table, "supply")
        return cls(table, table.distinct_ids("id"), supply, Attributes(table))


@dataclass(frozen=True, eq=False)
class Assembly:
    """All that a `Problem` is made from."""

    nodes: Nodes
    contracts: Contracts
    spans: Spans
    targeting: list[str] | None  # only if the rules give all the edges
    readings: Mapping[str, Reading]
    timing: Timing | None
    value: Any  # a sparse matrix, or None

    @property
    def single_precision(self) -> bool:
        columns = self.nodes.table.column("supply"), self.contracts.table.column("demand")
        return any(getattr(cells, "type", None) == pa.float32() for cells in columns)


def assemble_frames(supply: Any, contracts: Any, edges: Any) -> Assembly:
    listed = None if edges is None else [frame_table("edges", edges)]
    return assemble(frame_table("supply", supply), frame_table("contracts", contracts), listed)


def assemble(supply: Table, contract_table: Table, edges: Iterable[Table] | None) -> Assembly:
    nodes, contracts = Nodes.of(supply), Contracts.of(contract_table)
    if contracts.targeting is None and edges is None:
        raise InputError(
            f"{contract_table.name}: there is no 'targeting' column and no 'edges' table, "
            "so nothing says which nodes a contract may use"
        )
    timing = Timing.of(supply, contract_table)
    listed, has_edges, value = _listed(edges or (), contracts, nodes, timing)
    if contracts.targeting is None:
        return Assembly(nodes, contracts, _matrix(listed), None, {}, timing, value)
    readings = contracts.checked_readings(nodes.attributes)
    spans = _targeted(RuleIndex(contracts.rules, readings), nodes, timing)
    pa.default_memory_pool().release_unused()  # or the solver's memory would come on top of it
    if not has_edges.any():
        return Assembly(nodes, contracts, spans, contracts.targeting, readings, timing, value)
    targeted = spans.graph.matrix(np.ones(spans.edges, bool))
    has_rule = np.array([bool(text.strip()) for text in contracts.targeting], dtype=bool)
    both = np.flatnonzero(has_edges & has_rule)
    if len(differing := (listed[both] != targeted[both]).nonzero()[0]):
        raise InputError(
            f"{contracts.place(int(both[differing[0]]))} disagrees with its rows in the edges"
            " table; keep one"
        )
    if not (has_edges & ~has_rule).any():
        return Assembly(nodes, contracts, spans, contracts.targeting, readings, timing, value)
    targeted.data &= np.repeat(~has_edges, np.diff(targeted.indptr))
    return Assembly(nodes, contracts, _matrix(targeted + listed), None, {}, timing, value)


def _targeted(index: RuleIndex, nodes: Nodes, timing: Timing | None) -> Spans:
    """An audience is the nodes that the same rules accept. Each kind of row is matched once."""
    columns = nodes.attributes.only(index.columns)
    # Every period has another time, but few rules tell any two apart.
    codes = (
        index.classes(name, column) if name == "time" else column.codes
        for name, column in columns.items()
    )
    kinds = kinds_of(codes, len(nodes.supply))
    samples = {
        name: replace(cells, codes=cells.codes[kinds.first]) for name, cells in columns.items()
    }
    indptr, rules, audience = index.sets(samples, len(kinds.first))
    accepts, audience = Graph(indptr, rules, len(index)).transposed(), audience[kinds.kind]
    if timing is not None:
        return timing.spans(accepts, audience)
    always = np.zeros(len(index), np.int32), np.ones(len(index), np.int32)
    return Spans(accepts, audience, np.zeros_like(audience), 1, *always)


def _matrix(edges: Any) -> Spans:
    return Spans.of_matrix(eligibility("edges", edges))


def yield_columns(supply: Table, contracts: Table) -> dict[str, Any]:
    """The arguments of a `Problem` that these tables give for spot prices and frequency caps.

    Without caps, a column ``users`` is an attribute like any other.
    """
    supply.expect("spot_price")
    found = {}
    if "spot_price" in supply:
        supply.notation.declare_rates("spot_price")
        found["spot_price"] = supply.numbers("spot_price", 0.0)
    if "frequency_cap" in contracts and "users" in supply:
        supply.notation.declare_numbers("users")
        contracts.notation.declare_rates("frequency_cap")
        found["users"] = supply.numbers("users")
        found["frequency_cap"] = contracts.numbers("frequency_cap", np.inf, infinite=True)
    elif "frequency_cap" in contracts:
        warn(
            f"{contracts.name}: the column 'frequency_cap' is ignored: it needs a column 'users' in"
            f" {supply.name}, with the people that each node reaches; for a cap on"
            " each user, such as 3/day, name the column 'user_cap'"
        )
    return found


def impression_values(edges: Table) -> Floats:
    edges.notation.declare_rates("impression_value")
    return edges.numbers("impression_value", 0.0, signed=True)


def _listed(
    edges: Iterable[Table], contracts: Contracts, nodes: Nodes, timing: Timing | None
) -> tuple[Any, Any, Any]:
    """The listed edges that are in flight, whether each contract is listed, and their values."""
    values = []
    rows, columns = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    for batch in edges:
        if len(rows) == 1:
            batch.expect("impression_value")
        if "impression_value" in batch:
            values.append(impression_values(batch))
        rows.append(batch.positions("contract", contracts.ids, contracts.table.name))
        columns.append(batch.positions("node", nodes.ids, nodes.table.name))
    pairs = np.concatenate(rows), np.concatenate(columns)
    shape = len(contracts.ids), len(nodes.ids)
    has_edges = np.bincount(pairs[0], minlength=shape[0]) > 0
    value = np.concatenate(values) if values else None
    if timing is not None:
        in_flight = timing.accept(*pairs)
        pairs = pairs[0][in_flight], pairs[1][in_flight]
        value = None if value is None else value[in_flight]
    listed = sp.csr_array((np.ones(len(pairs[0]), bool), pairs), shape=shape)
    if value is None:
        return listed, has_edges, None
    if listed.nnz < len(value):
        kept = distinct_pairs(pairs, value, contracts, nodes)
        pairs, value = (pairs[0][kept], pairs[1][kept]), value[kept]
    return listed, has_edges, sp.csr_array((value, pairs), shape=shape)


def distinct_pairs(
    pairs: tuple[Any, Any], value: Floats, contracts: Contracts, nodes: Nodes
) -> Any:
    """The first row of each pair of a contract and a node. All its rows must have one value."""
    keys = pairs[0].astype(np.int64) * len(nodes.ids) + pairs[1]
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    if len(differing := np.flatnonzero(value != value[first][pair])):
        row = differing[0]
        raise InputError(
            f"edges: the contract {contracts.ids[pairs[0][row]].as_py()!r} and the node"
            f" {nodes.ids[pairs[1][row]].as_py()!r} have two rows, with the impression_value"
            f" {value[first[pair[row]]]:g} and {value[row]:g}; keep one"
        )
    return first
