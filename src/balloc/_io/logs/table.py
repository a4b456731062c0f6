"""One batch of a log."""

from __future__ import annotations

import re
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats
from balloc._io.logs.layout import MISSING_MARKS, Layout
from balloc._io.logs.times import is_plain, log_times
from balloc._io.tables import Table
from balloc._io.tables.columns import matching, spelled, text_array, text_cells
from balloc._io.tables.counts import whole_counts
from balloc._io.values import Column, Reading, Times, text_of, value_of
from balloc._io.values.arrow import is_text, plain_array
from balloc._io.values.numbers import COMMA, EITHER, Number, read_number
from balloc._io.values.times import UndecidedDate

# Text that may read both ways has a mark before three digits, or is a date with its year last.
_MAY_READ_BOTH_WAYS = re.compile(rb"[0-9](?:[.,][0-9]{3}|[/-][0-9]{1,2}[/-][0-9]{2})").search
_SHORT_TEXT = 1 << 12  # bytes, up to which Python searches a column more quickly than Arrow


class Currencies(dict[str, tuple[str, str]]):
    """For all batches of a log: each column's currency, and the table that first showed it."""


class LogTable:
    """A table, and what its columns are to a log."""

    def __init__(self, table: Table, layout: Layout, currencies: Currencies) -> None:
        self.table, self.layout, self._currencies = table, layout, currencies

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: Any) -> LogTable:
        return LogTable(self.table.take(rows), self.layout, self._currencies)

    @cached_property
    def times(self) -> Times:
        return log_times(self.table, self.layout)

    def times_for_rules(self) -> Any:
        """The times as Arrow timestamps, or None if rules can read a column ``time`` as it is."""
        if self.layout.time not in self.table or is_plain(self.table, self.layout):
            return None
        zone = "UTC" if self.times.zoned else None
        return pa.array(self.times.instant).cast(pa.timestamp("us", zone))

    def counts(self, *, whole: bool = False) -> Floats:
        """The impressions that each row stands for."""
        name = self.layout.count or "count"
        return whole_counts(self.table, name) if whole else self.table.numbers(name, 1.0)

    def rates(self, name: str) -> Floats | None:
        """A column of `RATE_NAMES`. An empty spot price is 0; other gaps are NaN."""
        table = self.table
        if name not in table:
            return None
        table.notation.declare_rates(name)
        cells = table.column(name)
        if isinstance(cells, Column) or is_text(cells):
            texts = text_cells(cells)
            self._check_currency(name, texts)
            if (is_missing := missing(texts.fill_null("0"))).any():
                values = np.full(len(table), 0.0 if name == "spot_price" else np.nan)
                if len(rows := np.flatnonzero(~is_missing)):
                    values[rows] = self.take(rows).rates(name)
                return values
        return table.numbers(name, 0.0 if name == "spot_price" else np.nan)

    def attribute(self, name: str) -> Any:
        """An Arrow array that means the same without its file, where 50.000 may mean 50000."""
        cells = self.table.column(name)
        if isinstance(cells, Column):
            cells = _as_arrow(cells)
        if not is_text(cells) or not _may_read_both_ways(cells):
            return cells
        column = self.table.with_column(name, cells).attribute(name)
        if column.report_ambiguity is not None:
            try:
                column.report_ambiguity()
            except InputError as error:  # no rule may need its size, so it is no reason to stop
                warn(str(error))
        reading = column.notation(value_of(cell) for cell in column.cells)
        return text_array([_settled(cell, reading) for cell in column.cells]).take(column.codes)

    def _check_currency(self, name: str, texts: Any) -> None:
        """Within a batch, `Table.numbers` does so."""
        rows = np.flatnonzero(matching(texts, r"[^-+0-9.,eE\s]") & matching(texts, "[0-9]"))
        number = read_number(text := texts[int(rows[0])].as_py()) if len(rows) else None
        if number is None or not number.currency:
            return
        currency, source = self._currencies.setdefault(name, (number.currency, self.table.name))
        if currency != number.currency:
            raise InputError(
                f"{self.table.place(int(rows[0]))}: {name} is {text!r}, which is not in"
                f" {currency}, as the prices in {source} are"
            )


def missing(texts: Any) -> Any:
    """Whether each of some trimmed texts is empty, or a mark for that such as NULL."""
    found = pc.is_in(pc.ascii_lower(texts), pa.array(MISSING_MARKS, texts.type))
    return found.to_numpy(zero_copy_only=False)


def _as_arrow(column: Column) -> Any:
    """Typed if Arrow can hold every cell as it is, and otherwise as text."""
    if column.levels:
        place = {level: k for k, level in enumerate(column.levels)}
        codes = pa.array([place.get(text_of(cell) or "") for cell in column.cells], pa.int32())
        levels = text_array(list(column.levels))
        return pa.DictionaryArray.from_arrays(codes.take(column.codes), levels, ordered=True)
    cells = [None if text_of(cell) is None else cell for cell in column.cells]
    if len({type(cell) for cell in cells if cell is not None}) == 1:
        try:
            typed = plain_array(pa.array(cells))
            if list(map(text_of, typed.to_pylist())) == list(map(text_of, cells)):
                return typed.take(column.codes)
        except (pa.ArrowException, OverflowError, UnicodeError, TypeError):
            pass
    return spelled(column)


def _may_read_both_ways(texts: Any) -> bool:
    """A quick test first: most columns have no digit before a mark."""
    data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    if len(data) <= _SHORT_TEXT:
        return _MAY_READ_BOTH_WAYS(data.tobytes()) is not None
    is_digit = data - np.uint8(ord("0")) < 10
    is_mark = data[1:-1] - np.uint8(ord(",")) < len(",-./")
    if not (is_digit[:-2] & is_mark & is_digit[2:]).any():
        return False
    pattern = r"^\D{0,4}[1-9]\d{0,2}[.,]\d{3}\D{0,5}$|^\d\d?[/-]\d\d?[/-]\d\d"
    return bool(matching(pc.unique(texts), pattern).any())


def _settled(cell: str | None, reading: Reading) -> str | None:
    """A cell that reads both ways, spelled so that it reads only as `reading` says."""
    value = value_of(cell)
    if cell is None or value is None:
        return cell
    if isinstance(value.meaning, UndecidedDate):
        decided = value_of(cell, reading)
        return cell if decided is None or decided == value else str(decided.meaning)
    if not isinstance(value.meaning, Number) or value.meaning.mark != EITHER:
        return cell
    if reading.decimal != COMMA:
        return cell.replace(",", "")
    return re.sub(r",(\d{3})", r",\g<1>0", cell.replace(".", ""))
