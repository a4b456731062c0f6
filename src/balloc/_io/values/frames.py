"""The columns of a table in memory, left as they are until something needs them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import chain
from typing import Any

from balloc._base.errors import InputError
from balloc._base.labelled import Axis

_CACHED_NAMES = 1024  # every batch of impressions has the same few
_IGNORED_IN_NAMES = re.compile(r"[\s_\-\ufeff]+")
# What the ends of an edge are usually called, as header keys.
_ROLE = re.compile(
    "(server|client|contract|node|source|target|src|dst|dest|destination|origin|from|to|tail|head"
    "|left|right|row|col|column|machine|host|worker|agent|job|task|user|item|customer|advertiser"
    "|bidder|keyword|campaign|reviewer|paper|vertex)s?(id|name)?"
)


def header_key(name: object) -> str:
    """Column names match in any case and spacing."""
    return _key_of_text(str(name))


@lru_cache(maxsize=_CACHED_NAMES)
def _key_of_text(name: str) -> str:
    return _IGNORED_IN_NAMES.sub("", name).casefold()


def names_an_end(name: str) -> bool:
    """Whether this is a usual name for the column of one end of the edges."""
    return _ROLE.fullmatch(header_key(name)) is not None


def is_frame(table: Any) -> bool:
    """Whether this is a table of pandas, Polars or Arrow, or a dict of columns."""
    if isinstance(table, Mapping):
        return not hasattr(table, "tocsr")  # one of SciPy's sparse formats is a dict
    return hasattr(type(table), "columns")


def named_columns(table: Any, name: str) -> tuple[list[tuple[str, Any]], int]:
    """A table's columns with their names, which may repeat, and its number of rows.

    It may be a table of pandas, Polars or Arrow, a dict of columns, or a list of dicts.
    """
    if isinstance(table, list | tuple) and all(
        issubclass(kind, Mapping) for kind in set(map(type, table))
    ):
        return _from_rows(table), len(table)
    if isinstance(table, Mapping):
        return _from_mapping(table, name)
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        levels = [level for level in table.index.names if level not in (None, *table.columns)]
        index = [(str(level), table.index.get_level_values(level).to_series()) for level in levels]
        return [*index, *((str(key), cells) for key, cells in table.items())], len(table)
    if hasattr(table, "get_columns"):
        return [(cells.name, cells) for cells in table.get_columns()], len(table)
    arrow = _to_arrow(table, name)
    return list(zip(arrow.column_names, arrow.columns, strict=True)), len(arrow)


def table_columns(table: Any, name: str) -> tuple[Mapping[str, Any], int]:
    """A table's columns by their header keys, and its number of rows."""
    columns, rows = named_columns(table, name)
    return {header_key(key): cells for key, cells in columns}, rows


def _from_rows(rows: list[Any] | tuple[Any, ...]) -> list[tuple[str, Any]]:
    """Rows may spell one name differently, as single impressions may."""
    columns: dict[str, tuple[str, list[Any]]] = {}
    for name in dict.fromkeys(chain.from_iterable(rows)):
        if (key := header_key(name)) in columns:
            earlier = columns[key][1]
            earlier[:] = [row.get(name, cell) for row, cell in zip(rows, earlier, strict=True)]
        else:
            columns[key] = str(name), [row.get(name) for row in rows]
    return list(columns.values())


def _from_mapping(table: Mapping[Any, Any], name: str) -> tuple[list[tuple[str, Any]], int]:
    lengths = {
        len(cells) if hasattr(cells, "__len__") and not isinstance(cells, str | bytes) else -1
        for cells in table.values()
    }
    if len(lengths) > 1 or -1 in lengths:
        raise InputError(f"the columns of {name} must be sequences of one length")
    rows = Axis("row")
    columns = [(str(key), rows.align(f"{name}[{key!r}]", cells)) for key, cells in table.items()]
    return columns, max(lengths, default=0)


def _to_arrow(table: Any, name: str) -> Any:
    import pyarrow as pa

    try:
        if isinstance(table, pa.Table | pa.RecordBatch):
            return table
        if hasattr(table, "to_arrow"):
            return pa.table(table.to_arrow())
        if hasattr(table, "__arrow_c_stream__"):
            return pa.table(table)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be read as a table: {error}") from None
    raise InputError(f"{name} must be a pandas, Polars or Arrow table, not {type(table).__name__}")
