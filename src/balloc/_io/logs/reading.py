"""The batches of a log that is a file, a table, or a list or a stream of those."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.errors import warn
from balloc._base.labelled import is_pandas
from balloc._io.files.headers import Expected
from balloc._io.files.reading import Options, TableFile
from balloc._io.files.source import Source
from balloc._io.logs.layout import ID_NAMES, TIME_NAMES, Layout
from balloc._io.logs.table import Currencies, LogTable
from balloc._io.logs.totals import Totals
from balloc._io.tables import Table, frame_table
from balloc._io.values import header_key
from balloc._io.values.arrow import is_text
from balloc._io.values.times import read_time

_BATCH_ROWS = 1 << 18
_BYTE_ORDER_MARK = "\ufeff"


def log_tables(
    log: Any,
    options: Options | None = None,
    used: Sequence[str] = (),
    contracts: Collection[str] | None = None,
) -> Iterator[LogTable]:
    """The batches that have rows. `used` are attributes that the caller needs.

    The ids of the `contracts` show whether the last line of a file may have been cut short.
    """
    currencies = Currencies()
    for part in _parts(log):
        if not isinstance(part, str | os.PathLike):
            tables = _of_frame(part, used, currencies)
        elif (file := log_file(part, options or Options(), used)) is not None:
            tables = file_tables(file, Layout.of(file, used), currencies, contracts)
        else:
            continue
        yield from filter(len, map(Totals().without, tables))


def log_file(
    path: str | os.PathLike[str], options: Options, used: Sequence[str]
) -> TableFile | None:
    """None for a file that is still empty."""
    source = path if Path(path).is_dir() else Source(path, growing=True)
    if isinstance(source, Source) and not source.head.strip(b"\xef\xbb\xbf\r\n "):
        return None
    return TableFile(source, Expected(likely=[*TIME_NAMES, "count", "contract", *used]), options)


def file_tables(
    file: TableFile,
    layout: Layout,
    currencies: Currencies,
    contracts: Collection[str] | None = None,
) -> Iterator[LogTable]:
    """Without repeated headers, and without a last line that may still be being written."""
    before = None
    for batch in _read_ahead(iter(file)):
        if len(table := _without_headers(batch)):
            before = table
            yield LogTable(table, layout, currencies)
    last = file.unfinished()
    if last and (last := _without_headers(last)) and _is_whole(last, before, layout, contracts):
        yield LogTable(last, layout, currencies)


def _read_ahead(batches: Iterator[Table]) -> Iterator[Table]:
    """A second thread reads each batch while the one before it is used."""
    context = copy_context()  # which may hold the caller's filters for warnings
    with ThreadPoolExecutor(1, "balloc-log") as reader:
        batch = next(batches, None)
        while batch is not None:
            coming = reader.submit(context.run, lambda: next(batches, None))
            yield batch
            batch = coming.result()


def _parts(log: Any) -> Iterator[Any]:
    is_list = isinstance(log, list | tuple) and not all(map(_is_one_row, log))
    if is_list or isinstance(log, Iterator | pa.RecordBatchReader):
        for part in log:
            yield from _parts(part)
    else:
        yield [dict(log)] if _is_one_row(log) else log


def _is_one_row(log: Any) -> bool:
    """Whether this is one impression, with a time that is no column."""
    if not (isinstance(log, Mapping) or (is_pandas(log) and log.ndim == 1)):
        return False
    cells = {header_key(name): cell for name, cell in log.items()}
    times = [cells[key] for key in map(header_key, TIME_NAMES) if key in cells]
    return any(isinstance(c, str) or not hasattr(c, "__len__") for c in times[:1] or cells.values())


def _of_frame(frame: Any, used: Sequence[str], currencies: Currencies) -> Iterator[LogTable]:
    if not len(table := frame_table("log", frame)):
        return
    layout = Layout.of(table, used)
    for first in range(0, len(table), _BATCH_ROWS):
        yield LogTable(_without_headers(table.slice(first, _BATCH_ROWS)), layout, currencies)


def _without_headers(table: Table) -> Table:
    """Files that were joined by ``cat`` repeat their header."""
    rows = np.arange(len(table))
    for name in filter(None, table.header):
        if not is_text(cells := table.column(name)):
            return table
        cells = cells if len(rows) == len(table) else cells.take(rows)
        is_name = pc.or_(pc.equal(cells, name), pc.equal(cells, _BYTE_ORDER_MARK + name))
        if not len(rows := rows[is_name.fill_null(False).to_numpy(zero_copy_only=False)]):
            return table
    return table.take(np.setdiff1d(np.arange(len(table)), rows))


def _is_whole(
    last: Table, before: Table | None, layout: Layout, contracts: Collection[str] | None
) -> bool:
    """Whether a last line that has all its cells, but no line break, can be counted.

    A cut count or attribute does no harm: the whole line will later be taken for its correction.
    """
    name = last.header[-1]
    if not name:
        return True
    key, text = header_key(name), last.texts(name)[0].as_py()
    if key == "contract" and contracts is not None:
        is_valid = text in contracts or text.isdigit()
        is_cut = any(other != text and other.startswith(text) for other in (*contracts, "-1"))
        if not is_valid:
            is_cut = is_cut or (text.lower() != "null" and "null".startswith(text.lower()))
            # One unsold impression is not worth a warning at every step of a growing log.
            if is_cut and (text or last.numbers(layout.count or "count", 1.0)[0] <= 1):
                return False
    elif name == layout.time or key in map(header_key, ID_NAMES):
        is_valid = bool(text) and (name != layout.time or text.isdigit() or bool(read_time(text)))
        if not is_valid:
            return False
        is_cut = before is not None and len(text) < len(before.texts(name)[-1].as_py())
    else:
        return bool(text) or name != layout.count
    if is_cut:
        warn(
            f"{last.place(0)}: this last line has no line break, and its {name} may be cut short,"
            " so it is left out until it has one"
        )
    return not is_cut
