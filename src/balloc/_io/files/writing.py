"""Writing a table in the format that its name says."""

from __future__ import annotations

import csv
import gzip
import io
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from balloc._base.atomic import StrPath, atomic_write
from balloc._base.errors import InputError
from balloc._io.files.escaping import escaped
from balloc._io.files.formats import FOREIGN, PARQUET, WORKBOOK, split_name
from balloc._io.tables.columns import spelled, text_array
from balloc._io.values import column_of

_GZIP_LEVEL = 6  # gzip's own default; Python's 9 is slower and gains little


def check_output(path: StrPath | None, table: bool = True) -> None:
    """Refuse, before any long work, a name that cannot be written."""
    if path is None:
        return
    _, suffix, packed = split_name(Path(path))
    if table and (suffix in (*FOREIGN, *WORKBOOK) or (packed and suffix in PARQUET)):
        raise InputError(f"{path}: tables are written as .csv, .tsv, .csv.gz, .tsv.gz or .parquet")
    if Path(path).is_dir() or not Path(path).absolute().parent.is_dir():
        raise InputError(
            f"{path}: {'this is a folder' if Path(path).is_dir() else 'its folder does not exist'}"
        )


def write_table(table: Any, path: StrPath) -> None:
    """As Parquet, TSV or otherwise CSV, by the name's ending. Text may also have ".gz"."""
    write_tables([table], path)


def write_tables(tables: Iterable[Any], path: StrPath) -> None:
    """As `write_table`, for the rows of one or more tables, which are held one at a time."""
    check_output(path)
    _, suffix, packed = split_name(Path(path))
    rest = iter(tables)
    table = next(rest)
    with ExitStack() as stack:
        file: Any = stack.enter_context(atomic_write(path))
        if suffix in PARQUET:
            import pyarrow.parquet as pq

            writer = pq.ParquetWriter(file, table.schema, write_page_checksum=True)
            write = stack.enter_context(writer).write_table
        else:
            if packed:
                file = stack.enter_context(gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0))
            delimiter = "\t" if suffix in ("tsv", "tab") else ","
            file.write(_header(table.column_names, delimiter).encode())
            write = partial(_write_rows, file, delimiter)
        while table is not None:
            write(table)
            table = next(rest, None)


def _header(names: list[str], delimiter: str) -> str:
    """Unlike Arrow, this quotes only the names that need it."""
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter).writerow(escaped(text_array(list(names))).to_pylist())
    return line.getvalue().removesuffix("\r\n") + "\n"


def _write_rows(file: Any, delimiter: str, table: Any) -> None:
    safe = pa.table([escaped(_flat(cells)) for cells in table.columns], table.column_names)
    pa.csv.write_csv(safe, file, pa.csv.WriteOptions(include_header=False, delimiter=delimiter))


def _flat(cells: Any) -> Any:
    """A column that Arrow cannot write, such as one of lists, as the text that reads back as it."""
    kind = cells.type
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) or "binary" in str(kind):
        return spelled(column_of("", cells))
    return cells


def with_ids(table: Any, **ids: Any) -> Any:
    """Replace the positions in these columns by ids."""
    for name, known in ids.items():
        table = table.set_column(
            table.column_names.index(name), name, pa.array(known).take(table[name])
        )
    return table
