"""The hashes by which a log's rows are compared with earlier ones. They are stored."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._delivery.logs.reading import LogBatch
from balloc._io.logs.hashes import Hashes, cell_hashes, hash_of, mixed
from balloc._io.logs.layout import RATE_NAMES
from balloc._io.logs.table import missing
from balloc._io.tables.columns import text_array
from balloc._io.values import header_key

NO_SERVER = 0
# Servers are hashed into this many groups, so that the column cannot make the work unbounded.
_SERVER_GROUPS = 1021


class Keys(NamedTuple):
    """Arrays with an entry for each row of a batch."""

    row: Hashes  # of all that it says but its count
    account: Hashes  # of what it is counted for: its contract, event and server
    kind: Hashes  # of all that it says but its count, time and id
    server: NDArray[np.int64]  # the group of its server, or NO_SERVER
    id: Hashes | None
    former: Hashes | None = None  # its fingerprint in a state of format 1, if that is needed

    def take(self, rows: Any) -> Keys:
        return Keys._make(None if hashes is None else hashes[rows] for hashes in self)


def id_name(batch: LogBatch) -> str:
    return "impression_id" if batch.event is None else "event_id"


def keys_of(batch: LogBatch) -> Keys:
    """The order of the columns does not matter, and an empty cell is as good as no column."""
    assert batch.source is not None
    assert batch.contract is not None
    table = batch.source.table
    cells = {
        header_key(name): cell_hashes(column.combine_chunks(), loose=True).cell
        for name, column in zip(
            batch.attributes.column_names, batch.attributes.columns, strict=True
        )
    }
    for name in RATE_NAMES:
        if (rates := getattr(batch, name)) is not None:
            cells[header_key(name)] = cell_hashes(pa.array(rates, mask=rates == 0), loose=True).cell
    server = cells.pop("server", np.zeros(len(batch), np.uint64))
    contracts = cell_hashes(text_array([*batch.contract_ids, ""])).cell
    account = _named("contract", contracts)[batch.contract] + _named("server", server)
    if batch.event is not None:
        account += _named("event", cell_hashes(batch.event).cell)
        if "impression_id" in table:
            cells["impressionid"] = cell_hashes(table.texts("impression_id")).cell
    kind = sum((_named(name, hashes) for name, hashes in cells.items()), account)
    ids = None
    if (name := id_name(batch)) in table:
        texts = table.texts(name)
        if (empty := missing(texts)).any():
            raise InputError(f"{table.place(int(np.argmax(empty)))}: {name} is empty")
        ids = cell_hashes(texts).cell
    row = mixed(mixed(batch.time) + (kind if ids is None else kind + ids))
    group = np.where(server == 0, NO_SERVER, 1 + (server % _SERVER_GROUPS).astype(np.int64))
    return Keys(row, account, kind, group, ids)


def _named(name: str, hashes: Hashes) -> Hashes:
    return np.asarray(mixed(hashes ^ hash_of(name)) * (hashes != 0))
