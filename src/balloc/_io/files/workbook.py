"""Sheets of an .xlsx workbook."""

from __future__ import annotations

import datetime
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from balloc._base.errors import BallocError, InputError
from balloc._io.files.escaping import unescaped_text
from balloc._io.files.headers import HEADER_ROWS, Expected, edge_list_header, find_header
from balloc._io.files.reader import Batch
from balloc._io.files.source import Source, too_large, unpacked_limit
from balloc._io.files.survey import Merge, Package, Survey, reference_of
from balloc._io.tables.columns import stored
from balloc._io.values import Unreadable, header_key

MAGIC = b"PK\x03\x04"
MAX_CELLS = 50_000_000  # in the rectangle that a sheet's values span


def sheet_names(source: Source) -> list[str]:
    with _faults_named(source), source.seekable() as file, zipfile.ZipFile(file) as archive:
        return list(_package(source, archive).sheets)


def open_sheet(source: Source, wanted: str | None, expected: Expected) -> Sheet:
    """The sheet of the `wanted` name, or else the one sheet that has the expected columns."""
    titles = sheet_names(source)
    found, faults = [], []
    for title in [name for name in titles if header_key(name) == wanted] or titles:
        rows, survey = _read(source, title)
        try:
            found.append(Sheet(f"{source.name}, sheet {title!r}", rows, survey, expected))
        except InputError as fault:
            faults.append(fault)
    if not found:
        raise faults[0] if faults else InputError(f"{source.name}: the workbook has no sheet")
    best = max(sheet.fit for sheet in found)
    first, *others = (sheet for sheet in found if sheet.fit == best)
    if others:
        raise InputError(
            f"{first.name} and {others[0].name.removeprefix(f'{source.name}, ')} both hold such a"
            f" table; keep one{f', or name it {wanted!r}' if wanted else ''}"
        )
    first.settle_edge_list()
    return first


class Sheet:
    """The table on a sheet. A merged cell's value stands in every cell of its range."""

    delimiter: str | None = None

    def __init__(
        self, name: str, rows: list[list[Any]], survey: Survey, expected: Expected
    ) -> None:
        self.name, self._rows, self._survey, self._expected = name, rows, survey, expected
        # A row that is covered by merged cells alone is part of the row above it.
        self._filled = [any(cell != "" for cell in row) for row in rows]
        for merge in survey.merges:
            self._spread(merge, across=False)
        self._head = [[_text(cell) for cell in row] for row in rows[:HEADER_ROWS]]
        found = self._found = find_header(f"{name}, row", {"": self._head}, expected)
        self.header, self._first = list(found.names), found.row + 1
        self._take_in_lower_header_rows()
        # A sheet of notes has neither the likely names nor two columns.
        keys = set(map(header_key, self.header)) - {""}
        self.fit = len(keys & set(map(header_key, expected.likely))), min(len(keys), 2)

    def settle_edge_list(self) -> None:
        if self._expected.edge_list:
            place, pair = f"{self.name}, row", self._expected.likely
            found = edge_list_header(place, self._found, self._head, pair)
            if found.is_data:
                self.header, self._first = found.names, found.row

    def batches(self) -> Iterator[Batch]:
        self._mark_faults()
        named = [k for k, name in enumerate(self.header) if name]
        for merge in self._survey.merges:
            # A range across the whole table is a note, and not a value of every column.
            is_note = all(merge.first[1] <= column <= merge.last[1] for column in named)
            if merge.first[0] >= self._first and not is_note:
                self._spread(merge, across=True)
        kept = [k for k in range(self._first, len(self._rows)) if self._has_content(k)]
        columns = [[self._rows[k][column] for k in kept] for column in range(len(self.header))]
        yield Batch(list(map(_column, self.header, columns)), np.array(kept, np.intp))

    def place(self, record: int) -> str:
        return f"{self.name}, row {record + 1}"

    def _has_content(self, row: int) -> bool:
        cells = self._rows[row]
        return self._filled[row] and any(not isinstance(c, str) or c.strip() for c in cells)

    def _take_in_lower_header_rows(self) -> None:
        """A header goes down as far as its merged cells do. The lowest name of a column counts."""
        top = self._first - 1
        ends = [merge.last[0] for merge in self._survey.merges if merge.first[0] <= top]
        last = min(max([top, *ends]), len(self._head) - 1)
        for row in self._head[self._first : last + 1]:
            self.header = [
                lower.strip() or name for lower, name in zip(row, self.header, strict=True)
            ]
        self._first = last + 1

    def _mark_faults(self) -> None:
        """Puts each failed cell in place, so that it is an error if its column is used."""
        required = set(map(header_key, self._expected.required))
        for (row, column), why in self._survey.faults.items():
            message = f"{self.name}, cell {reference_of((row, column))}: it {why}"
            if self._found.row <= row < self._first:
                raise InputError(message)
            if row >= self._first:
                self._rows[row][column] = Unreadable(message)
                key = header_key(self.header[column])
                self._filled[row] |= key in required if required else bool(key)

    def _spread(self, merge: Merge, across: bool) -> None:
        (top, left), (bottom, right) = merge
        if top < len(self._rows) and left < len(self._rows[top]):
            value = self._rows[top][left]
            width = min(right + 1, len(self._rows[top])) - left if across else 1
            for row in self._rows[top : bottom + 1]:
                row[left : left + max(width, 1)] = [value] * max(width, 1)


def _read(source: Source, title: str) -> tuple[list[list[Any]], Survey]:
    """A sheet's cells from A1 on, with "" for an empty one."""
    from python_calamine import CalamineWorkbook

    with _faults_named(source), source.seekable() as file:
        with zipfile.ZipFile(file) as archive:
            package = _package(source, archive)
            survey = package.survey(title)
            sizes = survey.rows * survey.columns, package.declared_strings(), _merged_cells(survey)
        if max(sizes) > MAX_CELLS:
            raise InputError(
                f"{source.name}: a sheet spans more than the limit of {MAX_CELLS:,} cells"
            )
        if not survey.rows:  # as a chart has
            return [], survey
        file.seek(0)
        sheet = CalamineWorkbook.from_filelike(file).get_sheet_by_name(title)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    rows += [[] for _ in range(survey.rows - len(rows))]
    width = max(survey.columns, len(rows[0]))
    for row in rows:
        row += [""] * (width - len(row))
    return rows, survey


def _merged_cells(survey: Survey) -> int:
    """How many cells the merged ranges cover. Ranges that overlap could cover some very often."""
    return sum(
        max(min(bottom + 1, survey.rows) - top, 0) * max(min(right + 1, survey.columns) - left, 1)
        for (top, left), (bottom, right) in survey.merges
    )


def _package(source: Source, archive: zipfile.ZipFile) -> Package:
    if sum(entry.file_size for entry in archive.infolist()) > unpacked_limit(source.size):
        raise too_large(source.name, source.size)
    if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
        raise InputError(f"{source.name}: this archive is no .xlsx workbook")
    return Package(archive)


@contextmanager
def _faults_named(source: Source) -> Iterator[None]:
    try:
        yield
    except (BallocError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # calamine's panics are no Exception
        raise InputError(f"{source.name}: the workbook is damaged: {error}") from None


def _column(name: str, cells: list[Any]) -> Any:
    """Typed cells stay as they are, also beside text."""
    cells = [unescaped_text(cell.strip()) or None if type(cell) is str else cell for cell in cells]
    if all(cell is None or type(cell) in (int, float) for cell in cells):
        return pa.array([cell if cell is None else float(cell) for cell in cells], pa.float64())
    return stored(name, cells)


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return str(cell)
