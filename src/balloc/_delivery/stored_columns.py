"""A forecast's attributes as JSON, in which every cell keeps its meaning for rules."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from balloc._base.errors import InputError
from balloc._base.validate import Indices
from balloc._io.values import Column, value_of
from balloc._io.values.cells import is_list
from balloc._io.values.frames import header_key
from balloc._io.values.numbers import COMMA, POINT, Number
from balloc._io.values.times import DAY_FIRST, MONTH_FIRST


class StoredColumns(dict[str, Column]):
    """Columns that are found in any case and spacing, as those of a table are."""

    def __missing__(self, name: str) -> Column:
        return self[{header_key(header): header for header in self}[header_key(name)]]

    def __contains__(self, name: object) -> bool:
        return header_key(name) in map(header_key, self)


def columns_as_json(columns: Mapping[str, Column], rows: int) -> tuple[dict[str, Any], Indices]:
    """Each column's distinct cells, and a row of codes for each column."""
    stored, codes = {}, []
    for name in columns:
        try:
            column = columns[name]
            cells = list(map(_plain, column.cells))
        except InputError:  # no rule could test it, such as one of two columns with one name
            continue
        notation = {"decimal": column.decimal, "date_order": column.date_order}
        stored[name] = {"cells": cells, "levels": column.levels, **notation}
        codes.append(column.codes)
    return stored, np.array(codes, np.int32).reshape(-1, rows)


def columns_from_json(stored: dict[str, Any], codes: Indices) -> Mapping[str, Column]:
    """Raises ValueError for anything that `columns_as_json` could not have written."""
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


def _plain(cell: Any) -> Any:
    """Text stays text and a number a number. Anything else has a spelling that reads as it does."""
    if is_list(cell):
        return list(map(_plain, cell))
    if isinstance(cell, str) or (value := value_of(cell)) is None:
        return cell if isinstance(cell, str) else None
    if isinstance(value.meaning, Number) and math.isfinite(value.meaning.size):
        return value.meaning.size
    return value.text
