"""A column as its distinct cells, so that each is read once however many rows hold it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._base.labelled import is_pandas
from balloc._base.validate import Indices
from balloc._io.values.cells import is_list, text_of
from balloc._io.values.numbers import COMMA, EITHER, POINT, Number
from balloc._io.values.times import Moment, UndecidedDate
from balloc._io.values.value import PLAIN, Reading, Value, value_of
from balloc._io.values.zones import with_named_zone

# Two cells of one of these types mean the same if they are equal. Two timestamps may be equal and
# still differ in their zone.
_SIMPLE_TYPES = frozenset({str, int, float, bool, type(None)})
_SINGLE_TYPES = _SIMPLE_TYPES | {datetime.date, datetime.datetime, Moment}
# A mark before three digits, in ASCII or full width, or a date that does not begin with its year.
_MAY_READ_BOTH_WAYS = re.compile(
    r"[-/.,\uff0e\uff0c](?:(?<![-/])\d{3}(?!\d)|(?<=[-/])(?<!\d{3}.)\d\d?[-/]\d\d)"
).search


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds ``cells[codes[i]]``.

    Attributes
    ----------
    levels : tuple of str
        The categories, if the column is an ordered categorical.
    decimal, date_order : str or None
        What the rest of its file shows, for text that reads both ways.
    report_ambiguity : callable or None
        Refuses, or warns of, a number whose decimal mark the file leaves open. It is called only
        if a rule needs that number's size.
    """

    codes: Indices
    cells: Sequence[Any]
    levels: tuple[str, ...] = ()
    decimal: str | None = None
    date_order: str | None = None
    report_ambiguity: Callable[[], None] | None = None

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Column:
        """Some of the rows, with only the cells that they hold."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return replace(self, codes=codes.astype(np.int32), cells=[self.cells[k] for k in used])

    def grouped(self, groups: NDArray[np.integer]) -> Column:
        """The same rows, with the first cell of each group in place of the others."""
        _, first, group = np.unique(groups, return_index=True, return_inverse=True)
        codes = group.astype(np.int32)[self.codes]
        return replace(self, codes=codes, cells=[self.cells[k] for k in first])

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))

    def values(self, reading: Reading = PLAIN) -> list[Value | None]:
        """Each cell's value.

        Text that reads both ways follows the other cells, then the file, and then `reading`.
        """
        open_reading = replace(reading, decimal=POINT, date_order=None)
        values = [value_of(cell, open_reading) for cell in self.cells]
        unsure = [k for k, value in enumerate(values) if value and _reads_both_ways(value)]
        if unsure:
            settled = self.notation(values, reading)
            for k in unsure:
                values[k] = value_of(self.cells[k], settled)
        return values

    @property
    def is_plain(self) -> bool:
        """Whether each cell surely has the same value without the others."""
        if not set(map(type, self.cells)) <= _SINGLE_TYPES:
            return False
        return not _MAY_READ_BOTH_WAYS(" ".join([cell for cell in self.cells if type(cell) is str]))

    def notation(self, values: Iterable[Value | None], reading: Reading = PLAIN) -> Reading:
        """`reading`, with the decimal mark and the order of dates that this column shows."""
        mark, order = shown_notation(values)
        return replace(
            reading,
            decimal=mark or self.decimal or reading.decimal,
            date_order=order or self.date_order or reading.date_order,
        )


def shown_notation(values: Iterable[Value | None]) -> tuple[str | None, str | None]:
    """The decimal mark and the order of dates that these values show, if they agree on one."""
    meanings = [member.meaning for value in values if value for member in value.members]
    marks = {m.mark for m in meanings if isinstance(m, Number)} & {POINT, COMMA}
    orders = {m.order for m in meanings if isinstance(m, Moment)} - {None}
    return marks.pop() if len(marks) == 1 else None, orders.pop() if len(orders) == 1 else None


def column_of(name: str, cells: Any) -> Column:
    """From a column of Arrow, pandas, Polars or NumPy, or from any sequence."""
    if isinstance(cells, Column):
        return cells
    if type(cells) is list:
        return Column(*_distinct(cells))
    if getattr(getattr(cells, "dtype", None), "name", None) == "category":
        return _from_categorical(name, getattr(cells, "array", cells))
    if is_pandas(cells):
        return _from_series(name, with_named_zone(cells))
    cells = from_polars(cells)
    if hasattr(cells, "dictionary_encode"):
        from balloc._io.values.arrow import encoded

        return Column(*encoded(cells, _distinct))
    if isinstance(cells, str | bytes | Mapping) or not isinstance(cells, Iterable):
        raise InputError(f"the attribute {name!r} must be a column of values, like the others")
    if type(cells) is np.ndarray and cells.ndim == 1 and cells.dtype.kind in "biufUM":
        distinct, codes = np.unique(cells, return_inverse=True)
        # Python's own types are quicker to read, but hold neither a float32 nor a nanosecond.
        exact = cells.dtype.kind in "biuU" or cells.dtype == np.float64
        return Column(codes.astype(np.int32), distinct.tolist() if exact else list(distinct))
    return Column(*_distinct(cells))


def from_polars(cells: Any) -> Any:
    """A Polars column as an Arrow array, or as a list if Arrow lacks its type. Others pass."""
    if not hasattr(type(cells), "to_arrow"):
        return cells
    if str(cells.dtype) != "Object":
        with suppress(ValueError):
            array = cells.to_arrow()
            if type(cells.dtype).__name__ == "Enum":  # which Polars 1 does not mark as ordered
                return type(array).from_arrays(array.indices, array.dictionary, ordered=True)
            return array
    return cells.to_list()


def _from_categorical(name: str, cells: Any) -> Column:
    levels = tuple(filter(None, map(text_of, cells.categories))) if cells.ordered else ()
    known = column_of(name, cells.categories.to_series())
    codes = np.append(known.codes, len(known.cells))[cells.codes]  # pandas has -1 for a missing one
    return Column(codes, [*known.cells, None], levels)[:]


def _from_series(name: str, series: Any) -> Column:
    import pyarrow as pa
    from pandas.api.types import infer_dtype

    if series.dtype == object:  # Arrow is quicker, but would bring mixed cells to one type
        is_typed = infer_dtype(series, skipna=True) in ("string", "integer")
    else:
        is_typed = not series.dtype.name.startswith(("interval", "period", "Sparse"))
    if is_typed:
        with suppress(pa.ArrowException, OverflowError, UnicodeError):
            return column_of(name, pa.array(series))
    return Column(*_distinct(series.tolist()))


def _distinct(cells: Iterable[Any]) -> tuple[Indices, list[Any]]:
    """Each row's code, and the distinct cells."""
    cells = cells if isinstance(cells, list) else list(cells)
    types = set(map(type, cells))
    alike = types <= _SIMPLE_TYPES and not (bool in types and types & {int, float})
    keys = cells if alike else list(map(_identity, cells))
    distinct = dict.fromkeys(cells) if alike else dict(zip(keys, cells, strict=True))
    code_of = dict(zip(distinct, range(len(distinct)), strict=True))
    codes = np.fromiter(map(code_of.__getitem__, keys), np.int32, len(keys))
    return codes, list(distinct if alike else distinct.values())


def _identity(cell: Any) -> object:
    """Two cells that have the same identity have the same value."""
    kind = type(cell)
    if kind in _SIMPLE_TYPES:
        return kind, cell
    if is_list(cell):
        return tuple(map(_identity, cell))
    try:
        hash(cell)
    except TypeError:
        return id(cell)
    # Equal times may be on different clocks. The offset tells, since dateutil's zones have no hash.
    return kind, cell, cell.utcoffset() if getattr(cell, "tzinfo", None) else None


def _reads_both_ways(value: Value) -> bool:
    for _, meaning in value.members:
        if type(meaning) is UndecidedDate or (type(meaning) is Number and meaning.mark == EITHER):
            return True
    return False
