"""The one reader of tables. A file's content, not its name, says what kind it is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from balloc._base.errors import InputError
from balloc._io.files import parquet, workbook
from balloc._io.files.delimited import Delimited
from balloc._io.files.headers import Expected
from balloc._io.files.reader import Batch, Reader
from balloc._io.files.source import Source, existing
from balloc._io.tables import Notation, Table, missing_column
from balloc._io.tables.header import Headed

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Options:
    """What a file may leave open. None means: find it from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None


class TableFile(Headed):
    """A table that can be read whole, or again and again in batches of bounded size.

    `expected` may be just the names of the required columns. `sheet` is the header key of the sheet
    to prefer in a workbook.
    """

    def __init__(
        self,
        path: object,
        expected: Expected | Sequence[str],
        options: Options,
        sheet: str | None = None,
    ) -> None:
        expected = expected if isinstance(expected, Expected) else Expected(expected)
        self._reader = reader = _reader_of(path, expected, options, sheet)
        super().__init__(reader.name, reader.header)
        self._notation = Notation(self.header, _Columns(reader), options.decimal, reader.delimiter)
        for name in expected.required:
            if name not in self:
                raise missing_column(self.name, name, self.header)

    def whole(self) -> Table:
        batches = list(self._reader.batches())
        if not batches:
            batches = [Batch([pa.array([], pa.string())] * len(self.header), np.zeros(0, np.intp))]
        parts = zip(*(batch.columns for batch in batches), strict=True)
        columns = list(map(self._joined, self.header, parts))
        records = np.concatenate([batch.records for batch in batches])
        return self._table(Batch(columns, records), self._notation.in_memory(columns))

    def __iter__(self) -> Iterator[Table]:
        return (self._table(batch, self._notation) for batch in self._reader.batches())

    def unfinished(self) -> Table | None:
        """After the batches of a growing text file: its last line, if no line break ends it."""
        batch = self._reader.unfinished() if isinstance(self._reader, Delimited) else None
        return None if batch is None else self._table(batch, self._notation)

    def _table(self, batch: Batch, notation: Notation) -> Table:
        def place(row: int) -> str:
            return self._reader.place(int(batch.records[row]))

        return Table(self.name, self.header, batch.columns, place, notation)

    def _joined(self, name: str, parts: Sequence[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        # Parts of a folder may differ in type: one has only whole numbers, or only empty cells.
        typed = [part for part in parts if part.null_count < len(part)] or parts
        try:
            schemas = [pa.schema([(name, part.type)]) for part in typed]
            kind = pa.unify_schemas(schemas, promote_options="permissive")[0].type
            return pa.chunked_array([part.cast(kind) for part in parts], kind)
        except pa.ArrowException as error:
            raise InputError(f"{self.name}: its parts differ in {name!r}: {error}") from None


class _Columns:
    """Each batch's columns, as often as they are asked for."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def __iter__(self) -> Iterator[list[Any]]:
        return (batch.columns for batch in self._reader.batches())


def _reader_of(path: object, expected: Expected, options: Options, sheet: str | None) -> Reader:
    if not isinstance(path, Source) and existing(path).is_dir():
        return parquet.Parquet.of_folder(existing(path))
    source = path if isinstance(path, Source) else Source(path)
    if source.head.startswith(parquet.MAGIC):
        return parquet.Parquet(source.name, [(source, {})])
    if source.head.startswith(workbook.MAGIC):
        return workbook.open_sheet(source, sheet, expected)
    if source.head.startswith(_OLD_WORKBOOK):
        raise InputError(
            f"{source.name}: this is an .xls or a locked workbook; save it as .xlsx or CSV"
        )
    source.settle_encoding(options.encoding)
    return Delimited(source, expected, options.delimiter)
