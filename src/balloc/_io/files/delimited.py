"""CSV and its kin. Arrow reads a regular file, and the csv module whatever is not regular."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from balloc._base.errors import InputError
from balloc._io.files.escaping import unescaped
from balloc._io.files.headers import HEADER_ROWS, Expected, edge_list_header, find_header
from balloc._io.files.reader import Batch
from balloc._io.files.source import Source, occurrences

MAX_LINE = 1 << 24
_BATCH_BYTES = 1 << 22
_LOG_BATCH_BYTES = 1 << 24  # each batch of a log has a fixed cost besides
_BATCH_ROWS = 50_000  # of an irregular file, whose cells are Python objects for a while
_HEADER_LENGTH = 1 << 20  # characters of a line that the search for the header looks at
_HEADER_LINES = 20  # that line breaks within quotes may spread a header over
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


class Delimited:
    """A record is any line after the header that is not quite empty.

    If the file is growing, a last line without a line break is left to `unfinished`.
    """

    def __init__(self, source: Source, expected: Expected, delimiter: str | None) -> None:
        self._source, self.name = source, source.name
        self._last_line, self._records_read = "", 0
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
        marks = [",", ";", "\t", "|"] if delimiter is None else [_delimiter(delimiter)]
        with closing(self._lines()) as lines:
            head = [line[:_HEADER_LENGTH] for line in islice(lines, HEADER_ROWS)]
        records = {mark: [_record(head, k, mark) for k in range(len(head))] for mark in marks}
        readings = {mark: [cells for cells, _ in split] for mark, split in records.items()}
        found = find_header(f"{self.name}, line", readings, expected)
        self._mark = found.delimiter
        if expected.edge_list:
            rows = readings[self._mark]
            found = edge_list_header(f"{self.name}, line", found, rows, expected.likely)
        self.header = found.names
        self.delimiter: str | None = self._mark
        self._skipped = found.row + (0 if found.is_data else records[self._mark][found.row][1])

    def place(self, record: int) -> str:
        with closing(self._records()) as records:
            line = next(islice(records, record, None), (self._skipped, []))[0]
        return f"{self.name}, line {line}"

    def batches(self) -> Iterator[Batch]:
        first = 0
        for raw in self._raw_batches():
            yield _batch_of(raw, first)
            first += len(raw[0])
        self._records_read = first

    def unfinished(self) -> Batch | None:
        """The last line that `batches` left out, if it has all its cells."""
        try:
            cells: list[str] = next(self._split([self._last_line]), [])
        except csv.Error:  # it ends within quotes
            return None
        if len(cells) < len(self.header) or "\ufffd" in self._last_line[-1:]:
            return None
        cells = self._fitted(self._skipped + self._records_read + 1, cells, len(self.header))
        return _batch_of([pa.array([cell], pa.string()) for cell in cells], self._records_read)

    def _raw_batches(self) -> Iterator[list[Any]]:
        done = 0
        try:
            for columns in self._regular_batches():
                if self._source.quoted and any(map(_needs_care, columns)):
                    break
                done += len(columns[0])
                yield columns
            else:
                return
        except pa.ArrowInvalid:
            pass
        width = len(self.header)
        with closing(self._records(self._source.growing)) as records:
            rest = islice(records, done, None)
            while rows := [self._fitted(k, cells, width) for k, cells in islice(rest, _BATCH_ROWS)]:
                yield [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]

    def _lines(self) -> Any:
        with self._source.text() as file:
            while line := file.readline(MAX_LINE):
                if len(line) == MAX_LINE:
                    raise InputError(
                        f"{self._source.name}: a line is longer than the limit of {MAX_LINE:,}"
                        " characters"
                    )
                yield line

    def _split(self, lines: Iterable[str]) -> Any:
        return csv.reader(lines, delimiter=self._mark, skipinitialspace=True, strict=True)

    def _finished(self, texts: Iterable[str]) -> Iterator[str]:
        """Stops where the file first ends, since what is written later starts in mid-line."""
        self._last_line = ""
        for text in texts:
            end = len(text) if text[-1] in "\r\n" else max(map(text.rfind, "\r\n")) + 1
            if end:
                yield text[:end]
            if end < len(text):
                self._last_line = text[end:]
                return

    def _records(self, only_finished: bool = False) -> Any:
        with closing(self._lines()) as lines:
            body = islice(lines, self._skipped, None)
            reader = self._split(self._finished(body) if only_finished else body)
            line = self._skipped + 1
            try:
                for cells in reader:
                    if cells:
                        yield line, cells
                    line = self._skipped + reader.line_num + 1
            except csv.Error as error:
                raise InputError(
                    f"{self._source.name}, line {line}: a quote is out of place or never closed"
                    f" ({error})"
                ) from None

    def _fitted(self, line: int, cells: list[str], width: int) -> list[str]:
        if any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{self._source.name}, line {line}: it has {len(cells)} cells, but the header has"
                f" {width}; put quotes around a cell that holds {self._mark!r}"
            )
        return cells[:width] + [""] * (width - len(cells))

    def _regular_batches(self) -> Iterator[list[Any]]:
        names = list(map(str, range(len(self.header))))
        size = _LOG_BATCH_BYTES if self._source.growing else _BATCH_BYTES
        reading = pa.csv.ReadOptions(column_names=names, block_size=2 * size, use_threads=False)
        parsing = pa.csv.ParseOptions(delimiter=self._mark)
        types = pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
        with self._source.text() as file:
            for _ in range(self._skipped):
                file.readline()
            texts = iter(lambda: file.read(size) + file.readline(MAX_LINE), "")
            for text in self._finished(texts) if self._source.growing else texts:
                data = text.encode()
                table = pa.csv.read_csv(pa.py_buffer(data), reading, parsing, types)
                if self._source.quoted and occurrences(data, '"') % 2:
                    raise pa.ArrowInvalid("a quote is still open")
                yield [column.combine_chunks() for column in table.columns]


def _batch_of(raw: list[Any], first: int) -> Batch:
    """The rows that are not empty, of records that start with the number `first`."""
    columns = [unescaped(pc.utf8_trim_whitespace(cells)) for cells in raw]
    if pc.min(pc.binary_length(columns[0])).as_py():
        return Batch(columns, np.arange(first, first + len(columns[0])))
    filled = reduce(pc.or_, (pc.not_equal(cells, "") for cells in columns))
    kept = np.flatnonzero(filled.to_numpy(zero_copy_only=False))
    if len(kept) < len(filled):
        columns = [cells.take(kept) for cells in columns]
    return Batch(columns, first + kept)


def _needs_care(cells: Any) -> bool:
    data = bytes(cells.buffers()[2] or b"")  # searching all text at once is far quicker
    if not any(mark in data for mark in (b"\r", b"\n", b'"')):
        return False
    return bool(pc.any(pc.match_substring_regex(cells, '[\r\n]|^ +"')).as_py())


def _record(lines: Sequence[str], first: int, mark: str) -> tuple[list[str], int]:
    """The cells of the record that starts at a line, and how many lines it takes."""
    reader = csv.reader(
        lines[first : first + _HEADER_LINES], delimiter=mark, skipinitialspace=True, strict=True
    )
    try:
        return next(reader, []), reader.line_num
    except csv.Error:  # a title may have a stray quote
        line = lines[first].rstrip("\r\n")
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True), []), 1


def _delimiter(name: object) -> str:
    mark = _DELIMITERS.get(name, name) if isinstance(name, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
        raise InputError(f"delimiter must be comma, semicolon, tab or one character, not {name!r}")
    return mark
