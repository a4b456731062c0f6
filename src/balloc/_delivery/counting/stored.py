"""What bundles, tallies and states have in common: how they store cells, counts and times."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.archive import Archive, as_json
from balloc._base.validate import Floats, Indices
from balloc._io.values import Column, value_of
from balloc._io.values.cells import is_list
from balloc._io.values.clock import FOREVER, Ticks
from balloc._io.values.frames import header_key
from balloc._io.values.numbers import COMMA, POINT, Number
from balloc._io.values.times import DAY_FIRST, MONTH_FIRST

Members = dict[str, NDArray[Any]]
Shape = tuple[int | None, ...]

LATEST_TIME = FOREVER // 4  # of anything but an open end; it is some 18,000 years from 1970
_LARGEST = 1e200  # sums of numbers up to this stay finite


def narrowed(counts: NDArray[Any]) -> NDArray[Any]:
    """Whole numbers in the smallest type that holds them."""
    return counts.astype(np.min_scalar_type(int(counts.max(initial=0))), copy=False)


def counts_as_bytes(counts: NDArray[Any]) -> NDArray[np.uint8]:
    """Whole numbers with one more axis, which has as many of their low bytes as any needs."""
    narrow = narrowed(counts)
    return np.ascontiguousarray(narrow, narrow.dtype.newbyteorder("<"))[..., None].view(np.uint8)


def stored_counts(file: Archive, name: str, shape: Shape) -> NDArray[Any]:
    stored = file.array(name, np.uint8, (*shape, None))
    file.require(stored.shape[-1] in (1, 2, 4, 8), f"{name!r} holds no whole numbers")
    return stored.view(f"<u{stored.shape[-1]}")[..., 0]


def stored_numbers(
    file: Archive, name: str, shape: Shape, least: float = 0.0, most: float = _LARGEST
) -> Floats:
    values = file.array(name, np.float64, shape)
    is_valid = ((values >= least) & (values <= most)).all()
    file.require(is_valid, f"{name!r} holds a number out of range")
    return values


def stored_times(file: Archive, name: str, shape: Shape = (None,), latest: int = FOREVER) -> Ticks:
    values = file.array(name, np.int64, shape)
    file.require(((values >= -latest) & (values <= latest)).all(), f"{name!r} is out of range")
    return values


def stored_time(file: Archive, name: str, latest: int = FOREVER) -> int:
    value = file.field(name, int)
    file.require(abs(value) <= latest, f"{name!r} is out of range")
    return value


def stored_positions(file: Archive, name: str, shape: Shape, size: int) -> Indices:
    values = file.array(name, np.int32, shape)
    file.require(((values >= 0) & (values < size)).all(), f"{name!r} is out of range")
    return values


def stored_starts(file: Archive, name: str, size: int, rows: int | None = None) -> Ticks:
    """The starts of compressed rows that hold `size` entries."""
    starts = stored_times(file, name, (None if rows is None else rows + 1,))
    is_valid = len(starts) and starts[0] == 0 and starts[-1] == size
    file.require(is_valid and (np.diff(starts) >= 0).all(), f"{name!r} does not rise to {size}")
    return starts


def is_texts(stored: Any) -> bool:
    return type(stored) is list and not set(map(type, stored)) - {str}


class StoredColumns(dict[str, Column]):
    """Columns that are found in any case and spacing, as those of a table are."""

    def __missing__(self, name: str) -> Column:
        return self[{header_key(header): header for header in self}[header_key(name)]]

    def __contains__(self, name: object) -> bool:
        return header_key(name) in map(header_key, self)


def columns_as_members(columns: Mapping[str, Column], rows: int) -> Members:
    """Each column's distinct cells as JSON, and a row of codes for each column."""
    stored = {
        name: {
            "cells": list(map(plain_cell, column.cells)),
            "levels": column.levels,
            "decimal": column.decimal,
            "date_order": column.date_order,
        }
        for name, column in columns.items()
    }
    codes = np.array([column.codes for column in columns.values()], np.int32)
    return {"attributes": as_json(stored), "node_cells": codes.reshape(len(columns), rows)}


def stored_columns(file: Archive, rows: int) -> StoredColumns:
    codes = file.array("node_cells", np.int32, (None, rows))
    return file.parsed("attributes", lambda stored: _columns_from_json(stored, codes))


def _columns_from_json(stored: dict[str, Any], codes: Indices) -> StoredColumns:
    columns = StoredColumns()
    for (name, entry), code in zip(stored.items(), codes, strict=True):
        if type(entry) is not dict or {type(entry.get("cells")), type(entry.get("levels"))} != {
            list
        }:
            raise ValueError
        cells, levels = entry["cells"], tuple(entry["levels"])
        decimal, order = entry.get("decimal"), entry.get("date_order")
        if decimal not in (None, POINT, COMMA) or order not in (None, DAY_FIRST, MONTH_FIRST):
            raise ValueError
        if set(map(type, levels)) - {str} or code.min() < 0 or code.max() >= len(cells):
            raise ValueError
        columns[name] = Column(code, cells, levels, decimal, order)
    return columns


def plain_cell(cell: Any) -> Any:
    """Text stays text and a number a number. Anything else has a spelling that reads as it does."""
    if isinstance(cell, str) or (type(cell) is int and abs(cell) < 2**63):
        return cell
    if is_list(cell):
        return list(map(plain_cell, cell))
    if (value := value_of(cell)) is None:
        return None
    if isinstance(value.meaning, Number) and math.isfinite(value.meaning.size):
        return value.meaning.size
    return value.text
