"""Writing shards, with one shard's edges in memory at a time."""

from __future__ import annotations

import json
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse as sp

from balloc._base.atomic import StrPath, atomic_write, remove_abandoned_drafts
from balloc._base.errors import InputError
from balloc._base.run import ProgressOption, Run
from balloc._base.validate import Floats, whole
from balloc._io.files.folder import Folder
from balloc._io.files.reading import Options, TableFile
from balloc._model.book.contracts import Contracts
from balloc._model.book.terms import Terms, warn_of_ignored
from balloc._model.problem import Problem, model_of
from balloc._model.problem.flights import Timing
from balloc._model.problem.tables import (
    Nodes,
    distinct_pairs,
    impression_values,
    yield_columns,
)
from balloc._model.problem.yields import COLUMNS, Yields, checked_vector
from balloc._model.reading.matching import rewards_in
from balloc._model.rules import RuleIndex
from balloc._serving import Labels
from balloc._serving.readings import readings_as_json
from balloc._shards.store import (
    AUDIENCE,
    CAPPED_AUDIENCE,
    CONTRACT_NUMBERS,
    FORMAT,
    MANIFEST,
    ShardYields,
)

_MAX_EDGES = 2**30  # of a shard, whose offsets have 32 bits
_PAIRS_PER_EDGE = 4  # pairs of a node and a rule matched at a time, for each edge of a shard
_FEWEST_NODES = 64  # matched at a time: one word of the index's bitsets
_SCRATCH = ".scratch-"  # how the name of the folder of unsorted edges begins
_ROW_GROUP = 1 << 16  # nodes that a reader must hold at a time
_SPILLED = [("node", "<i4"), ("contract", "<i4"), ("reward", "<f8")]


class _Part(NamedTuple):
    first: int  # node
    edges: Any  # a CSR matrix of nodes x contracts, which holds the rewards if there are any
    value: Floats | None = None  # by edge


def write_shards(
    source: Problem | StrPath,
    folder: StrPath,
    *,
    edges_per_shard: int = 4_000_000,
    progress: ProgressOption = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> int:
    """Split a problem's nodes over Parquet files, for `solve_shards` and `match_shards`.

    Parameters
    ----------
    source : Problem, str or path
        A problem, or a folder of tables as for `read_problem`. From tables, the edges are never all
        in memory. An edge table's ``reward`` column is kept, as are spot prices, values and caps.
    folder : str or path
        Where to write. It must be new or empty, or hold earlier shards. Those stay usable until the
        new ones are complete.
    edges_per_shard : int, optional
        About how many edges go into each file.
    progress : bool or callable, optional
        As for `solve`.
    encoding, delimiter, decimal
        As for `read_problem`.

    Returns
    -------
    int
        The number of shards.

    Raises
    ------
    InputError
        If the folder holds other files, or a table breaks a rule.

    Examples
    --------
    >>> write_shards("examples/publisher", "shards", edges_per_shard=1000)
    2
    """
    size, out = min(whole("edges_per_shard", edges_per_shard, 1), _MAX_EDGES), Path(folder)
    if out.exists() and not all(map(_belongs_to_shards, out.iterdir())):
        raise InputError(f"{out}: the folder holds other files than shards; name a new one")
    with Run(1, None, progress) as run:
        if isinstance(source, Problem):
            return _write(out, _of_problem(source, size), run)
        tables = Folder(source, Options(encoding, delimiter, decimal))
        return _write(out, _of_tables(tables, size, out), run)


@dataclass(frozen=True, eq=False)
class _Content:
    """What a folder of shards holds. The parts are made as they are written."""

    parts: Iterator[_Part]
    node_ids: Any  # an Arrow array, as are the contracts'
    supply: Floats
    contract_ids: Any
    contracts: Problem | Contracts  # for its numbers
    labels: Labels  # for its rules
    yields: Yields  # the terms by node and by contract


def _belongs_to_shards(file: Path) -> bool:
    return any(map(file.match, (MANIFEST, "shard-*", "contracts-*.parquet", ".*")))


def _of_problem(problem: Problem, size: int) -> _Content:
    _warn_of_terms(model_of(problem).terms)
    node_ids = pa.array(problem.node_ids or map(str, range(len(problem.supply))), pa.large_string())
    ids = pa.array(problem.contract_ids or map(str, range(len(problem.demand))), pa.string())
    by_node, yields = problem.eligible.T.tocsr(), model_of(problem).yields.in_effect()
    value = None if yields.value is None else model_of(problem).graph.matrix(yields.value).T.tocsr()
    parts = (
        _Part(first, by_node[first:end], None if value is None else value[first:end].data)
        for first, end in _runs(np.diff(by_node.indptr), size)
    )
    return _Content(parts, node_ids, problem.supply, ids, problem, Labels.of(problem), yields)


def _of_tables(tables: Folder, size: int, out: Path) -> _Content:
    nodes = Nodes.of(tables.open("supply", "id", "supply").whole())
    contracts = Contracts.of(tables.open("contracts", "id", "demand").whole())
    _warn_of_terms(contracts.terms)
    if "edges" in tables and any(contracts.targeting or ()):
        raise InputError(
            f"{tables.path}: shards are made from an edges table or from targeting rules, not from"
            " both"
        )
    timing = Timing.of(nodes.table, contracts.table)
    flights = timing and timing.flights
    if contracts.targeting is not None and "edges" not in tables:
        readings = contracts.checked_readings(nodes.attributes)
        labels = Labels(len(contracts.ids), 0, None, None, contracts.targeting, readings, flights)
        parts = _targeted(RuleIndex(contracts.rules, readings), nodes, timing, size)
    else:
        labels = Labels(len(contracts.ids), 0, flights=flights)
        edges = tables.open("edges", "contract", "node")
        parts = _listed(edges, contracts, nodes, timing, size, out)
    columns: dict[str, Any] = {
        name: checked_vector(name, cells, len(cells))
        for name, cells in yield_columns(nodes.table, contracts.table).items()
    }
    yields = replace(Yields(**columns), from_columns=frozenset(COLUMNS)).in_effect()
    return _Content(parts, nodes.ids, nodes.supply, contracts.ids, contracts, labels, yields)


def _warn_of_terms(terms: Terms | None) -> None:
    if terms is not None:
        warn_of_ignored(terms, terms.in_use, "a folder of shards")


def _runs(degree: Any, size: int) -> list[tuple[int, int]]:
    """Ranges of nodes with about equal edges, none much above `size`."""
    ends, total = np.cumsum(degree), int(degree.sum())
    count = max(-(-total // size), 1)
    cuts = np.unique(
        [0, *np.searchsorted(ends, np.arange(1, count) * (total / count), "right"), len(degree)]
    ).tolist()
    return list(pairwise(cuts)) or [(0, 0)]


def _targeted(index: RuleIndex, nodes: Nodes, timing: Timing | None, size: int) -> Iterator[_Part]:
    """Matches a few nodes at a time, and hands them on once they have a shard's worth of edges."""
    count, columns = len(nodes.supply), nodes.attributes.only(index.columns)
    step = max(_PAIRS_PER_EDGE * size // max(len(index), 1), _FEWEST_NODES)
    first, held = 0, []
    for start in range(0, max(count, 1), step):
        some = {name: cells[start : start + step] for name, cells in columns.items()}
        rows = min(step, count - start)
        if timing is None:
            held.append(index.audiences(some, rows).T.tocsr())
        else:
            held.append(timing.by_node(index.sets(some, rows), slice(start, start + rows)))
        if sum(part.nnz for part in held) >= size or start + step >= count:
            joined = sp.vstack(held, format="csr")
            for low, high in _runs(np.diff(joined.indptr), 2 * size):
                yield _Part(first + low, joined[low:high])
            first, held = start + step, []


def _listed(
    edges: TableFile,
    contracts: Contracts,
    nodes: Nodes,
    timing: Timing | None,
    size: int,
    out: Path,
) -> Iterator[_Part]:
    """Counts the edges of each node, then sorts them into a scratch file per shard."""
    edges.expect("reward", "impression_value")
    valued = "impression_value" in edges
    spilled = np.dtype([*_SPILLED, ("value", "<f8")] if valued else _SPILLED)
    node_ids, owner = nodes.ids, nodes.table.name
    degree = np.zeros(len(node_ids), np.int64)
    for batch in edges:
        degree += np.bincount(batch.positions("node", node_ids, owner), minlength=len(degree))
    runs, rewarded = _runs(degree, size), "reward" in edges
    with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=out) as scratch:
        files = [Path(scratch, str(k)) for k in range(len(runs))]
        for batch in edges:
            rows = np.empty(len(batch), spilled)
            if valued:
                rows["value"] = impression_values(batch)
            rows["node"] = batch.positions("node", node_ids, owner)
            rows["reward"] = rewards_in(batch) if rewarded else 1
            rows["contract"] = batch.positions("contract", contracts.ids, contracts.table.name)
            if timing is not None:
                rows = rows[timing.accept(rows["contract"], rows["node"])]
            rows = rows[np.argsort(rows["node"], kind="stable")]
            cuts = np.searchsorted(rows["node"], [first for first, _ in runs[1:]])
            for file, piece in zip(files, np.split(rows, cuts), strict=False):
                if len(piece):
                    with file.open("ab") as stream:
                        stream.write(piece.tobytes())
        for file, (first, end) in zip(files, runs, strict=True):
            rows = np.fromfile(file, spilled) if file.exists() else np.empty(0, spilled)
            values = rows["reward"] if rewarded else np.ones(len(rows), bool)
            part = sp.csr_array(
                (values, (rows["node"] - first, rows["contract"])),
                (end - first, len(contracts.ids)),
            )
            if rewarded and part.nnz < len(rows):
                raise InputError(
                    f"{edges.name}: a pair of contract and node has two rows, so its reward is"
                    " unclear"
                )
            value = None
            if valued:
                pairs = rows["contract"], rows["node"]
                rows = rows[distinct_pairs(pairs, rows["value"], contracts, nodes)]
                value = rows["value"][np.lexsort((rows["contract"], rows["node"]))]
            yield _Part(first, part, value)


def _write(out: Path, content: _Content, run: Run) -> int:
    def save(stem: str, columns: dict[str, Any]) -> dict[str, Any]:
        """A file is named by its content, so it never replaces one that the old manifest needs."""
        sink = pa.BufferOutputStream()
        pq.write_table(pa.table(columns), sink, row_group_size=_ROW_GROUP)
        checksum = zlib.crc32(data := sink.getvalue())
        with atomic_write(out / (name := f"{stem}-{checksum:08x}.parquet")) as file:
            file.write(data)
        return {"file": name, "checksum": checksum}

    out.mkdir(parents=True, exist_ok=True)
    node_ids, supply, labels = content.node_ids, content.supply, content.labels
    audience = np.zeros(labels.contracts)
    shards: list[dict[str, Any]] = []
    top_reward, top_value = None, None
    yields, edge_supply = content.yields, 0.0
    capped_audience = np.zeros(labels.contracts)
    for first, part, value in content.parts:
        span, starts = slice(first, first + part.shape[0]), part.indptr.astype(np.int32)
        columns = {
            "node": node_ids[span],
            "supply": supply[span],
            "contracts": pa.ListArray.from_arrays(starts, part.indices.astype(np.int32)),
        }
        if part.dtype != bool:
            top_reward = float(part.data.max(initial=top_reward or 0.0))
            columns["reward"] = pa.ListArray.from_arrays(starts, part.data)
        if value is not None:
            top_value = float(abs(value).max(initial=top_value or 0.0))
            columns["impression_value"] = pa.ListArray.from_arrays(starts, value)
        if yields.spot_price is not None:
            columns["spot_price"] = yields.spot_price[span]
        held = np.repeat(supply[span], np.diff(starts))
        audience += np.bincount(part.indices, held, len(audience))
        edge_supply += float(held.sum())
        if yields.users is not None and yields.frequency_cap is not None:
            columns["users"] = yields.users[span]
            cap = yields.frequency_cap[part.indices]
            users = np.repeat(yields.users[span], np.diff(starts))
            np.multiply(cap, users, out=cap, where=cap < np.inf)
            capped_audience += np.bincount(part.indices, np.minimum(cap, held), len(audience))
        shards.append(
            {**save(f"shard-{len(shards):05}", columns), "nodes": part.shape[0], "edges": part.nnz}
        )
        run.report("shards", span.stop / max(len(supply), 1))
    numbers = {name: getattr(content.contracts, name) for name in CONTRACT_NUMBERS}
    if yields.frequency_cap is not None:
        numbers |= {"frequency_cap": yields.frequency_cap, CAPPED_AUDIENCE: capped_audience}
    terms = ShardYields(
        spot_price=yields.spot_price is not None,
        largest_value=top_value or 0.0,
        frequency_cap=yields.frequency_cap is not None,
        mean_supply=edge_supply / max(sum(shard["edges"] for shard in shards), 1),
        from_columns=sorted(yields.from_columns),
    )
    targeting = labels.targeting
    rules = {} if targeting is None else {"targeting": pa.array(targeting, pa.string())}
    table = save("contracts", {"id": content.contract_ids, **numbers, AUDIENCE: audience, **rules})
    manifest = {
        "balloc_shards": 1 if labels.fit_format_1 and not terms.names else FORMAT,
        "contracts": len(audience),
        **table,
        "reward": top_reward,
        "targeting": bool(rules),
        **({"lists": True} if rules else {}),
        **({"readings": readings_as_json(labels.readings)} if labels.readings else {}),
        **({"flights": labels.flights.as_json()} if labels.flights else {}),
        **({"yields": terms._asdict()} if terms.names else {}),
        "shards": shards,
    }
    with atomic_write(out / MANIFEST) as file:
        file.write(json.dumps(manifest, indent=1).encode())
    current = {out / entry["file"] for entry in (table, *shards)}
    for old in {*out.glob("shard-*.parquet"), *out.glob("contracts-*.parquet")} - current:
        old.unlink()
    remove_abandoned_drafts(out, r"(shard|contracts)-.*\.parquet")
    for scratch in out.glob(f"{_SCRATCH}*"):  # of a writer that was killed
        shutil.rmtree(scratch, ignore_errors=True)
    return len(shards)
