"""Rows of a table, and the checks that turn their cells into ids, numbers and times."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.errors import InputError, suggestion
from balloc._base.validate import Floats, Indices
from balloc._io.tables.columns import stored, text_array, text_cells
from balloc._io.tables.header import Headed, missing_column
from balloc._io.tables.notation import Notation
from balloc._io.values import Column, Times, column_of, header_key, text_of, times_of, value_of
from balloc._io.values.arrow import is_text
from balloc._io.values.numbers import Number
from balloc._io.values.timeline import iso_times

_MOST_SUGGESTED = 50_000  # ids that a misspelt one is compared with, to keep that quick


class Table(Headed):
    """All of a table, or one batch of it. Columns are found in any case and spacing."""

    def __init__(
        self,
        name: str,
        header: Sequence[str],
        columns: Sequence[Any],
        place: Callable[[int], str],
        notation: Notation,
    ) -> None:
        super().__init__(name, header)
        self.place, self.notation = place, notation
        self._columns = [stored(*pair) for pair in zip(header, columns, strict=True)]

    def __len__(self) -> int:
        return len(self._columns[0]) if self._columns else 0

    def column(self, name: str) -> Any:
        times = self._keys.count(header_key(name))
        if times == 0:
            raise missing_column(self.name, name, self.header)
        if times > 1:
            raise InputError(f"{self.name}: it has {times} columns named {name!r}")
        return self._columns[self._keys.index(header_key(name))]

    def slice(self, first: int, length: int) -> Table:
        """The same for a run of rows, without a copy."""
        if first == 0 and length >= len(self):
            return self
        columns = [cells[first : first + length] for cells in self._columns]
        return Table(
            self.name, self.header, columns, lambda k: self.place(first + k), self.notation
        )

    def with_column(self, name: str, cells: Any) -> Table:
        """The same table with other cells in one of its columns."""
        old = self.column(name)
        columns = [cells if column is old else column for column in self._columns]
        return Table(self.name, self.header, columns, self.place, self.notation)

    def columns_but(self, name: str) -> list[Any]:
        pairs = zip(self._keys, self._columns, strict=True)
        return [cells for key, cells in pairs if key != header_key(name)]

    def take(self, rows: Any) -> Table:
        """The rows at these positions, which messages still place where they were."""
        columns = [c[rows] if isinstance(c, Column) else c.take(rows) for c in self._columns]
        return Table(
            self.name, self.header, columns, lambda k: self.place(int(rows[k])), self.notation
        )

    def texts(self, name: str) -> Any:
        """An Arrow array, with "" for an empty cell."""
        cells = self.column(name)
        if isinstance(cells, Column) or not (is_text(cells) or pa.types.is_integer(cells.type)):
            column = column_of(name, cells)
            texts = [cell if isinstance(cell, str) else text_of(cell) for cell in column.cells]
            cells = text_array(texts).take(column.codes)
        return cells.cast(pa.large_string()).fill_null("")

    def ids(self, name: str) -> Any:
        cells = self.texts(name)
        if (row := pc.index(cells, "").as_py()) >= 0:
            raise InputError(f"{self.place(row)}: {name} is empty")
        return cells

    def distinct_ids(self, name: str) -> Any:
        cells = self.ids(name)
        if _are_serial(cells):
            return cells
        first = pc.index_in(cells, cells).to_numpy(zero_copy_only=False)
        if (repeats := first != np.arange(len(cells))).any():
            row = int(np.argmax(repeats))
            raise InputError(
                f"{self.place(row)}: the {name} {cells[row].as_py()!r} is repeated from"
                f" {self.place(int(first[row]))}"
            )
        return cells

    def positions(self, name: str, known: Any, owner: str) -> Indices:
        """Where each cell stands among the `known` ids, which are those of `owner`."""
        cells = self.ids(name)
        found = pc.index_in(cells, known)
        if found.null_count:
            row = pc.index(found.is_null(), True).as_py()
            text = cells[row].as_py()
            hint = suggestion(text, known.to_pylist()) if len(known) <= _MOST_SUGGESTED else ""
            raise InputError(f"{self.place(row)}: the {name} {text!r} is not in {owner}{hint}")
        return np.asarray(found.to_numpy(zero_copy_only=False), dtype=np.int32)

    def numbers(
        self,
        name: str,
        default: float | None = None,
        *,
        positive: bool = False,
        signed: bool = False,
        infinite: bool = False,
    ) -> Floats:
        """Finite and not negative, unless the flags say otherwise. `default` fills gaps."""
        if default is not None and name not in self:
            return np.full(len(self), default)
        values = self._floats(name)
        empty = np.isnan(values)
        if default is None and empty.any():
            raise InputError(
                f"{self.place(int(np.argmax(empty)))}: {name} is empty or NaN, but must be a number"
            )
        rules = (
            (values == -np.inf if infinite else np.isinf(values), "must be finite"),
            (
                values <= 0 if positive else (values < 0) & (not signed),
                "must be positive" if positive else "must not be negative",
            ),
        )
        for wrong, rule in rules:
            if wrong.any():
                row = int(np.argmax(wrong))
                raise InputError(f"{self.place(row)}: {name} is {values[row]:g}, but {rule}")
        return values if default is None else np.where(empty, default, values)

    def times(self, name: str) -> Times:
        """A column of dates or timestamps. An empty cell is NaT."""
        cells = self.column(name)
        if is_text(cells) and (quick := iso_times(cells)) is not None:
            return quick
        is_typed = not isinstance(cells, Column) and pa.types.is_timestamp(cells.type)
        return times_of(name, cells if is_typed else self.attribute(name), self.place)

    def attribute(self, name: str) -> Column:
        """A column for rules to test, with what the file shows about its notation."""
        cells = self.column(name)
        column = column_of(name, cells)
        if is_text(cells):  # each distinct cell is looked at once, in the order of the rows
            texts, place = text_cells(text_array(list(column.cells))), self._place_of_cell(column)
        else:
            texts, place = text_cells(cells), self.place
        decimal, report = self.notation.of_attribute(name, texts, place)
        return replace(
            column,
            decimal=decimal,
            date_order=self.notation.date_order(name, texts),
            report_ambiguity=report,
        )

    def _place_of_cell(self, column: Column) -> Callable[[int], str]:
        return lambda code: self.place(column.first_row(code))

    def _floats(self, name: str) -> Floats:
        """Text is parsed, and a typed number is taken as it is."""
        cells = self.column(name)
        kind = getattr(cells, "type", pa.null())
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            return np.array(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        parsed = self.notation.parse(name, text_cells(cells), self.place)
        if is_text(cells):
            return parsed
        column = column_of(name, cells)
        typed = np.full(len(column.cells), np.nan)
        for code, cell in enumerate(column.cells):
            if isinstance(cell, str) or (value := value_of(cell)) is None:
                continue
            if not isinstance(value.meaning, Number):
                raise InputError(
                    f"{self.place(column.first_row(code))}: {name} is {value.text[:60]}, which is"
                    " not a number"
                )
            typed[code] = float(value.text if type(cell) is int else cell)  # a huge int is inf
        return np.where(np.isnan(parsed), typed[column.codes], parsed)


def _are_serial(ids: Any) -> bool:
    """Whether each is longer than the last, or as long and later. That spares hashing them all."""
    growth = np.diff(pc.binary_length(ids).to_numpy(zero_copy_only=False))
    if (growth < 0).any():
        return False
    rises = pc.less(ids[:-1], ids[1:]).to_numpy(zero_copy_only=False)
    return bool((rises | (growth > 0)).all())


class Attributes(Mapping[str, Column]):
    """A table's columns for rules to test, each of which is read when it is first needed."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._read: dict[str, Column] = {}

    def __getitem__(self, name: str) -> Column:
        if name not in self._table:
            raise KeyError(name)
        key = header_key(name)
        if key not in self._read:
            self._read[key] = self._table.attribute(name)
        return self._read[key]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(filter(header_key, self._table.header)))

    def __len__(self) -> int:
        return len(list(iter(self)))

    @property
    def table(self) -> Table:
        return self._table

    def only(self, names: Iterable[str]) -> dict[str, Column]:
        """Those of these columns that the table has."""
        return {name: self[name] for name in names if name in self._table}

    def detached(self) -> Attributes:
        """The same columns with no tie to their file, so that a problem can pickle them."""
        table = self._table
        notation = table.notation.in_memory(table._columns)
        return Attributes(
            Table(table.name, table.header, table._columns, "node {}".format, notation)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """The columns that were read stay behind, since they may hold functions."""
        return Attributes, (self._table,)


def pair_matrices(
    table: Table,
    pairs: tuple[Indices, Indices],
    shape: tuple[int, int],
    values: Mapping[str, Floats],
) -> dict[str, Any]:
    """A sparse matrix for each column of values. No pair may have two rows."""
    from scipy.sparse import csr_array

    keys = pairs[0].astype(np.int64) * shape[1] + pairs[1]
    order = np.argsort(keys, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(keys[order]) == 0)):
        first, second = order[repeats[0] : repeats[0] + 2].tolist()
        raise InputError(f"{table.place(second)}: this pair is repeated from {table.place(first)}")
    pattern = pairs[1][order], np.searchsorted(pairs[0][order], np.arange(shape[0] + 1))
    return {name: csr_array((data[order], *pattern), shape=shape) for name, data in values.items()}
