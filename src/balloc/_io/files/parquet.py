"""A Parquet file, or a folder of Parquet parts as Spark, Dask and DuckDB write it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from balloc._base.errors import InputError
from balloc._io.files.reader import Batch
from balloc._io.files.source import Source, too_large, unpacked_limit
from balloc._io.values.arrow import plain_array

MAGIC = b"PAR1"
_BATCH_ROWS = 1 << 18
_BUFFER_BYTES = 1 << 20
_EMPTY_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class Parquet:
    delimiter: str | None = None

    def __init__(self, name: str, parts: list[tuple[Source, dict[str, str]]]) -> None:
        """Each part comes with the columns that its folders' names give, as in day=2027-03-01."""
        self.name, self._parts, self._starts = name, parts, [0]
        self.header: list[str] = []
        for source, keys in parts:
            with _opened(source) as file:
                names = file.schema_arrow.names
                self._starts.append(self._starts[-1] + file.metadata.num_rows)
            names += [key for key in keys if key not in names]
            self.header = self.header or names
            if sorted(names) != sorted(self.header):
                raise InputError(f"{source.name}: it has other columns than {parts[0][0].name}")

    @classmethod
    def of_folder(cls, folder: Path) -> Parquet:
        parts = [(Source(file), _partition_keys(folder, file)) for file in part_files(folder)]
        if not parts:
            raise InputError(f"{folder}: this is a folder, but holds no Parquet parts")
        for source, _ in parts:
            if not source.head.startswith(MAGIC):
                raise InputError(f"{source.name}: a folder is a table only if all is Parquet in it")
        return cls(str(folder), parts)

    def batches(self) -> Iterator[Batch]:
        for (source, keys), first in zip(self._parts, self._starts, strict=False):
            with _opened(source) as file:
                for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
                    batch.validate(full=True)
                    yield Batch(self._columns(batch, keys), np.arange(first, first + len(batch)))
                    first += len(batch)

    def place(self, record: int) -> str:
        part = min(bisect_right(self._starts, record), len(self._parts)) - 1
        return f"{self._parts[part][0].name}, row {record - self._starts[part] + 1}"

    def _columns(self, batch: Any, keys: dict[str, str]) -> list[Any]:
        if batch.schema.names == self.header:
            return list(map(plain_array, batch.columns))
        named = {key: pa.repeat(value, len(batch)) for key, value in keys.items()}
        named.update(zip(batch.schema.names, batch.columns, strict=True))
        return [plain_array(named[name]) for name in self.header]


def part_files(folder: Path) -> list[Path]:
    """The files under a folder, but for markers such as _SUCCESS and hidden checksums."""
    return [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file() and not any(name[0] in "._" for name in file.relative_to(folder).parts)
    ]


def _partition_keys(folder: Path, file: Path) -> dict[str, str]:
    pairs = (name.split("=", 1) for name in file.relative_to(folder).parent.parts if "=" in name)
    return {
        unquote(key): "" if value == _EMPTY_PARTITION else unquote(value) for key, value in pairs
    }


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    import pyarrow.parquet as pq

    options = {
        "page_checksum_verification": True,
        "buffer_size": _BUFFER_BYTES,
        "pre_buffer": False,
    }
    try:
        with source.seekable() as stream, pq.ParquetFile(stream, **options) as file:
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            cells = file.metadata.num_rows * file.metadata.num_columns
            size = max(cells, sum(group.total_byte_size for group in groups))
            if size > unpacked_limit(source.size):
                raise too_large(source.name, source.size)
            yield file
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source.name}: the Parquet file is damaged: {error}") from None
