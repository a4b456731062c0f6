"""Tables that are already in memory."""

from __future__ import annotations

from typing import Any

from balloc._io.tables.columns import stored
from balloc._io.tables.notation import Notation
from balloc._io.tables.table import Table
from balloc._io.values import named_columns


def frame_table(name: str, table: Any) -> Table:
    """From pandas, Polars, Arrow, a dict of columns or a list of dicts."""
    named, _ = named_columns(table, name)
    header, columns = [key for key, _ in named], [stored(key, cells) for key, cells in named]
    notation = Notation(header, [columns])
    return Table(name, header, columns, lambda row: f"{name}, row {row}", notation)
