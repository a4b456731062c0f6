"""What a data frame leaves in a Parquet file besides its cells: its index, and its own types."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa

from balloc._io.files.parquet_size import has_dictionary
from balloc._io.values.arrow import interval_texts, plain_array
from balloc._io.values.periods import PERIOD, period_texts

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class Layout:
    """The columns of one file, as the frame that was saved in it had them.

    Attributes
    ----------
    stored : list of str
        The names of the stored columns, but for an index without a name.
    ranges : dict of range
        A named index of evenly spaced integers, which pandas stores as its ends.
    lost_orders : list of str
        The ordered categoricals of text whose order the file does not keep.
    """

    def __init__(self, file: Any, keys: dict[str, str]) -> None:
        schema, metadata = file.schema_arrow, file.metadata
        self.stored = [name for name in schema.names if not _UNNAMED_INDEX.fullmatch(name)]
        ranges, ordered = _pandas_notes(schema)
        # Each part of a partitioned frame has the notes of the whole, whose range is longer.
        self.ranges = {
            name: steps
            for name, steps in ranges.items()
            if len(steps[: metadata.num_rows + 1]) == metadata.num_rows
            and name not in (*self.stored, *keys)
        }
        # The order is that of the dictionary page, so it goes when a column is stored without one.
        groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
        chunks = (group.column(k) for group in groups for k in range(group.num_columns))
        unlisted = {c.path_in_schema for c in chunks if c.num_values and not has_dictionary(c)}
        self.lost_orders = [
            name
            for name, value in keys.items()
            if name in ordered and name not in self.stored and not value[:1].isdigit()
        ]
        for field in schema:
            if _is_ordered(field):
                is_lost = field.name in unlisted
            else:
                is_lost = field.name in ordered and field.type in (pa.string(), pa.large_string())
            if is_lost:
                self.lost_orders.append(field.name)

    @property
    def names(self) -> list[str]:
        return [*self.stored, *self.ranges]

    def columns(self, batch: Any, first: int) -> list[Any]:
        """The cells under each of `names`, in a batch that starts at this row of the file."""
        columns = [
            self._restored(field, cells)
            for field, cells in zip(batch.schema, batch.columns, strict=True)
            if not _UNNAMED_INDEX.fullmatch(field.name)
        ]
        rows = np.arange(first, first + len(batch))
        return columns + [pa.array(own.start + own.step * rows) for own in self.ranges.values()]

    def _restored(self, field: Any, cells: Any) -> Any:
        """Arrow knows the types of pandas only after pandas has used them in this process."""
        notes = field.metadata or {}
        kind = notes.get(b"ARROW:extension:name", b"").decode(errors="replace")
        description = notes.get(b"ARROW:extension:metadata", b"")
        if kind == PERIOD and cells.type == pa.int64():
            return period_texts(cells, description)
        if kind == "pandas.interval" and pa.types.is_struct(cells.type):
            closed = re.search(rb'"(left|right|both|neither)"', description)
            if closed and [part.name for part in cells.type] == ["left", "right"]:
                return pa.array(interval_texts(cells, closed[1].decode()), pa.large_string())
        if _is_ordered(field):
            is_kept = field.name not in self.lost_orders
            cells = pa.DictionaryArray.from_arrays(cells.indices, cells.dictionary, ordered=is_kept)
        return plain_array(cells)


def _is_ordered(field: Any) -> bool:
    """Polars 1 marks an Enum only in notes of its own."""
    notes = field.metadata or {}
    is_enum = notes.get(b"POLARS.CATEGORICAL_TYPE") == b"ENUM" or any(
        key.startswith(b"_PL_ENUM_VALUES") for key in notes
    )
    return bool(pa.types.is_dictionary(field.type) and (field.type.ordered or is_enum))


def _pandas_notes(schema: Any) -> tuple[dict[str, range], set[str]]:
    """The named range indexes and the ordered categoricals. Notes that are damaged say nothing."""
    try:
        notes = json.loads(schema.metadata[b"pandas"])
        ranges = {
            str(index["name"]): range(
                *np.array([index[k] for k in ("start", "stop", "step")], "i8")
            )
            for index in notes["index_columns"]
            if isinstance(index, dict) and index["name"] is not None
        }
        ordered = {
            str(column["name"])
            for column in notes["columns"]
            if (column.get("metadata") or {}).get("ordered")
        }
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        return {}, set()
    return ranges, ordered
