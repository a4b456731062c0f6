"""Edges from a file or a frame, whose ids are numbered in the order in which they first appear."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.atomic import StrPath
from balloc._base.errors import warn
from balloc._general.balance.edges import Edges
from balloc._io.files.edge_list import EdgeList
from balloc._io.files.matrix_market import MatrixMarket, is_matrix_market
from balloc._io.files.reading import Options
from balloc._io.files.source import Source, existing
from balloc._io.tables import Table, frame_table
from balloc._io.tables.header import Headed
from balloc._io.tables.totals import warn_of_named_total


def file_edges(path: StrPath, encoding: str | None, delimiter: str | None) -> Edges:
    source = path if existing(path).is_dir() else Source(path)
    if isinstance(source, Source) and is_matrix_market(source):
        market = MatrixMarket(source)
        return Edges(market.batches, market.shape)
    table = EdgeList(source, "server", "client", Options(encoding, delimiter))
    return _table_edges(table, table, table.pair)


def frame_edges(frame: Any, pair: Sequence[str]) -> Edges:
    table = frame_table("eligible", frame)
    return _table_edges(table, [table], pair)


def _table_edges(table: Headed, parts: Iterable[Table], pair: Sequence[str]) -> Edges:
    if "weight" in table:
        warn(
            f"{table.name}: the column 'weight' is ignored; give weights by client, with --weights"
            " or weight="
        )
    known = [pa.array([], pa.large_string())] * 2

    def batches() -> Iterator[list[Any]]:
        last = None
        for batch in parts:
            for side, name in enumerate(pair if not edges.passes else ()):
                distinct = pc.unique(batch.ids(name))
                new = distinct.filter(pc.invert(pc.is_in(distinct, known[side])))
                known[side] = pa.concat_arrays([known[side], new])
            last = batch if len(batch) else last
            yield [
                batch.positions(name, ids, "the first pass: the file has changed")
                for name, ids in zip(pair, known, strict=True)
            ]
        if not edges.passes:
            edges.server_ids, edges.client_ids = (tuple(ids.to_pylist()) for ids in known)
            if last is not None:
                warn_of_named_total(last)

    edges = Edges(batches)
    return edges
