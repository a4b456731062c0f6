"""A Parquet file, or a folder of Parquet parts as Spark, Dask and DuckDB write it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from balloc._base.errors import InputError, warn
from balloc._io.files.parquet_frames import Layout
from balloc._io.files.parquet_size import unpacks_within
from balloc._io.files.parts import current_parts
from balloc._io.files.reader import Batch
from balloc._io.files.source import Source, too_large, unpacked_limit
from balloc._io.values.arrow import plain_array

MAGIC = b"PAR1"
_BATCH_ROWS = 1 << 18
_BUFFER_BYTES = 1 << 20


class Parquet:
    delimiter: str | None = None

    def __init__(self, name: str, parts: list[tuple[Source, dict[str, str]]]) -> None:
        """Each part comes with the columns that its folders' names give, as in day=2027-03-01."""
        self.name, self._parts, self._starts = name, parts, [0]
        self.header: list[str] = []
        self._layouts: list[Layout] = []
        self._categories: dict[str, list[Any]] = {}  # of each ordered categorical, so far
        self._unordered: set[str] = set()  # the columns whose order is lost
        for source, keys in parts:
            with _opened(source) as (stream, file):
                if not unpacks_within(unpacked_limit(source.size), stream, file.metadata):
                    raise too_large(source.name, source.size)
                self._layouts.append(layout := Layout(file, keys))
                self._starts.append(self._starts[-1] + file.metadata.num_rows)
            names = layout.names + [key for key in keys if key not in layout.names]
            self.header = self.header or names
            if sorted(names) != sorted(self.header):
                raise InputError(f"{source.name}: it has other columns than {parts[0][0].name}")
            for column in layout.lost_orders:
                self._warn_of_order(column, "does not keep it; rules compare it as text")

    @classmethod
    def of_folder(cls, folder: Path) -> Parquet:
        parts = [(Source(file), keys) for file, keys in current_parts(folder).items()]
        if not parts:
            raise InputError(f"{folder}: this is a folder, but holds no Parquet parts")
        for source, _ in parts:
            if not source.head.startswith(MAGIC):
                raise InputError(f"{source.name}: a folder is a table only if all is Parquet in it")
        return cls(str(folder), parts)

    def batches(self) -> Iterator[Batch]:
        for (source, keys), layout, start in zip(
            self._parts, self._layouts, self._starts, strict=False
        ):
            with _opened(source) as (_, file):
                first = start
                for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
                    batch.validate(full=True)
                    columns = layout.columns(batch, first - start)
                    if layout.names != self.header:
                        named = {k: plain_array(pa.repeat(v, len(batch))) for k, v in keys.items()}
                        named.update(zip(layout.names, columns, strict=True))
                        columns = [named[name] for name in self.header]
                    self._check_categories(columns)
                    yield Batch(columns, np.arange(first, first + len(batch)))
                    first += len(batch)

    def place(self, record: int) -> str:
        part = min(bisect_right(self._starts, record), len(self._parts)) - 1
        return f"{self._parts[part][0].name}, row {record - self._starts[part] + 1}"

    def _check_categories(self, columns: list[Any]) -> None:
        """Categories rank by their first appearance, which a later part must not contradict."""
        for name, cells in zip(self.header, columns, strict=True):
            if pa.types.is_dictionary(cells.type):
                known, own = self._categories.get(name, []), cells.dictionary.to_pylist()
                remaining = iter(known)
                if own[: len(known)] == known:
                    self._categories[name] = own
                elif not all(category in remaining for category in own):
                    self._warn_of_order(name, "has parts that differ in it; rules may misorder it")

    def _warn_of_order(self, column: str, fault: str) -> None:
        if column not in self._unordered:
            self._unordered.add(column)
            warn(
                f"{self.name}: the categorical {column!r} had an order, but the table {fault}."
                " Use 'in' rather than '<' or '>' on it, or save it in one file with a dictionary"
            )


@contextmanager
def _opened(source: Source) -> Iterator[tuple[BinaryIO, Any]]:
    import pyarrow.parquet as pq

    options = {
        "page_checksum_verification": True,
        "buffer_size": _BUFFER_BYTES,
        "pre_buffer": False,
        "coerce_int96_timestamp_unit": "us",  # in nanoseconds, Spark's year 9999 would overflow
    }
    try:
        with source.seekable() as stream, pq.ParquetFile(stream, **options) as file:
            yield stream, file
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source.name}: the Parquet file is damaged: {error}") from None
