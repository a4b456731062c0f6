"""A matrix argument that comes as a frame: with labels on its rows and columns, or as edges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from balloc._base.errors import InputError, warn
from balloc._base.labelled import Axis, is_pandas
from balloc._base.validate import positions
from balloc._io.values import header_key, is_frame
from balloc._io.values.frames import names_an_end

# What a table of edges calls a matrix's rows and its columns.
_ROW_NAMES = ("contract", "bidder", "server")
_COLUMN_NAMES = ("node", "client")
_MOST_ROWS = 10_000_000  # that a table of edges may number, where nothing else gives their count


def matrix_of(
    name: str,
    given: Any,
    rows: Axis,
    columns: Axis,
    shape: tuple[int | None, int],
    values: Sequence[str] = (),
) -> Any:
    """Return a matrix in the order of these axes. Anything but a frame is returned as it is.

    A table with columns such as ``contract`` and ``node`` lists edges, by label or by position.
    Their values are in its first column of the names `values`, or in its only other one. Without
    `values`, the matrix is a pattern. The number of rows in `shape` may be unknown.
    """
    if pair := edge_columns(given):
        return _from_edges(name, given, pair, (rows, columns), shape, values)
    if not is_frame(given):
        return given
    names = column_names(given)
    if len(names) > 1 and all(map(names_an_end, names[:2])) and not columns.holds(names):
        warn(
            f"{name} is read as a matrix; if it lists edges, name its columns 'contract' and 'node'"
        )
    if not is_pandas(given):
        order = columns.order_of_names(f"{name}'s columns", names)
        return given if order is None or isinstance(given, Mapping) else np.asarray(given)[:, order]
    if not _fits(given, rows, columns) and _fits(given, columns, rows):
        given = given.T
    order = columns.order(f"{name}'s columns", given.columns)
    return rows.align(name, given if order is None else given.iloc[:, order])


def column_names(table: Any) -> list[str]:
    """Those of a frame, and none for anything else."""
    if not is_frame(table):
        return []
    names = getattr(table, "column_names", None) or getattr(table, "columns", table)
    return list(map(str, names))


def edge_columns(table: Any) -> tuple[str, str] | None:
    """The two columns by which a frame lists edges, if it does."""
    levels = table.index.names if is_pandas(table) and table.ndim == 2 else ()
    given = [*map(str, levels), *column_names(table)]
    names = {header_key(name).removesuffix("id"): name for name in given}
    names |= {header_key(name): name for name in given}
    row = next((names[key] for key in _ROW_NAMES if key in names), None)
    column = next((names[key] for key in _COLUMN_NAMES if key in names), None)
    return (row, column) if row and column else None


def lists_edges_with(table: Any, column: str) -> bool:
    """Whether a frame lists edges, and has this column of values for them."""
    return bool(edge_columns(table)) and column in map(header_key, column_names(table))


def _fits(frame: Any, rows: Axis, columns: Axis) -> bool:
    """Whether a frame has the labels of either axis on its own side."""
    return rows.is_named_by(frame.index) or columns.is_named_by(frame.columns)


def _from_edges(
    name: str,
    given: Any,
    pair: tuple[str, str],
    axes: tuple[Axis, Axis],
    shape: tuple[int | None, int],
    values: Sequence[str],
) -> Any:
    from scipy.sparse import coo_array

    from balloc._io.tables import frame_table, pair_matrices

    table = frame_table(name, given)
    rows, columns = (
        _ends(f"{name}[{column!r}]", table.ids(column), axis, size)
        for column, axis, size in zip(pair, axes, shape, strict=True)
    )
    height = max(len(axes[0]), int(rows.max(initial=-1)) + 1) if shape[0] is None else shape[0]
    if not values:
        return coo_array((np.ones(len(table), bool), (rows, columns)), (height, shape[1]))
    others = [text for text in table.header if text not in pair]
    column = next(
        (text for text in values if text in table), others[0] if len(others) == 1 else None
    )
    if column is None:
        raise InputError(f"{name} lists edges, but has no column {values[0]!r} with their values")
    numbers = {name: table.numbers(column, signed=True, infinite=True)}
    return pair_matrices(table, (rows, columns), (height, shape[1]), numbers)[name]


def _ends(name: str, ids: Any, axis: Axis, size: int | None) -> Any:
    """One end of each edge, as a position."""
    encoded = ids.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    numbered = all(text.isascii() and text.isdigit() and len(text) < 19 for text in texts)
    if not (numbered or len(axis)):
        raise InputError(
            f"{name} holds ids, but no other argument has {axis.noun} labels; pass a Series that is"
            " indexed by them"
        )
    distinct = list(map(int, texts)) if numbered and not axis.holds(texts) else texts
    found = np.asarray(axis.positions(name, distinct), np.int64)
    return positions(name, found[encoded.indices.to_numpy()], _MOST_ROWS if size is None else size)
