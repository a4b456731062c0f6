"""Batches that are read once and gone through several times, in bounded memory."""

from __future__ import annotations

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import pyarrow as pa

from balloc._delivery.logs.keys import Keys
from balloc._delivery.logs.reading import LogBatch

_ROWS_IN_MEMORY = 1 << 19


class Spool:
    """The later batches wait in a temporary file that has no name, and so cannot be left behind."""

    def __init__(self) -> None:
        self._held: list[tuple[LogBatch, Keys]] = []
        self._file: IO[bytes] | None = None
        self._starts: list[int] = []
        self.rows = 0

    def append(self, batch: LogBatch, keys: Keys) -> None:
        self.rows += len(batch)
        if self.rows <= _ROWS_IN_MEMORY:
            self._held.append((replace(batch, source=None), keys))
            return
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        # Pickle would write all of the table that the attributes are a slice of.
        packed = pa.BufferOutputStream()
        with pa.ipc.new_stream(packed, batch.attributes.schema) as stream:
            stream.write_table(batch.attributes)
        self._starts.append(self._file.tell())
        stored = replace(batch, source=None, attributes=packed.getvalue())
        pickle.dump((stored, keys), self._file, pickle.HIGHEST_PROTOCOL)

    def __iter__(self) -> Iterator[tuple[LogBatch, Keys]]:
        yield from self._held
        for start in self._starts:
            assert self._file is not None
            self._file.seek(start)
            batch, keys = pickle.load(self._file)
            yield replace(batch, attributes=pa.ipc.open_stream(batch.attributes).read_all()), keys
