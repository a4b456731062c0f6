"""The pattern of a Matrix Market file in coordinate format, read in batches."""

from __future__ import annotations

import codecs
import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from balloc._base.errors import InputError
from balloc._base.graph import MAX_VERTICES
from balloc._base.validate import Floats, Indices
from balloc._io.files.source import Source

_LINES = 1 << 17


def is_matrix_market(source: Source) -> bool:
    return source.head.removeprefix(codecs.BOM_UTF8).lower().startswith(b"%%matrixmarket")


class MatrixMarket:
    def __init__(self, source: Source) -> None:
        self._source = source
        source.settle_encoding("latin-1")
        with source.text() as file:
            banner = file.readline(1000).lower().split()
            self._body, sizes = next(
                (
                    (k, line.split())
                    for k, line in enumerate(file, 2)
                    if line.strip()[:1] not in "%"
                ),
                (2, []),
            )
        if len(banner) != 5 or banner[2] != "coordinate" or banner[3] == "complex":
            raise InputError(
                f"{source.name}, line 1: only real, integer or pattern matrices in coordinate"
                " format are read"
            )
        if len(sizes) != 3 or not all(
            size.isascii() and size.isdigit() and len(size) < 19 for size in sizes
        ):
            raise InputError(
                f"{source.name}, line {self._body}: expected the numbers of rows, columns and"
                " entries"
            )
        rows, columns, self._entries = map(int, sizes)
        self._mirrored, self._width = banner[4] != "general", 2 if banner[3] == "pattern" else 3
        if rows + columns > MAX_VERTICES or (self._mirrored and rows != columns):
            raise InputError(
                f"{source.name}, line {self._body}: the shape is beyond the limit, or is not that"
                " of a symmetric matrix"
            )
        self.shape = rows, columns

    def batches(self) -> Iterator[tuple[Indices, Indices]]:
        seen, first = 0, self._body + 1
        with self._source.text() as file:
            body = islice(file, self._body, None)
            while lines := list(islice(body, _LINES)):
                entries = self._parsed(lines)
                if entries is None:
                    at = next(
                        (k for k, line in enumerate(lines) if self._parsed([line]) is None), 0
                    )
                    raise InputError(
                        f"{self._source.name}, line {first + at}: {lines[at].strip()[:60]!r} is no"
                        " entry of this matrix, or is negative"
                    )
                seen, first = seen + len(entries), first + len(lines)
                rows, columns = (entries[entries[:, -1] != 0, :2].T - 1).astype(np.int32)
                yield rows, columns
                if self._mirrored:
                    yield columns, rows
        if seen != self._entries:
            raise InputError(
                f"{self._source.name}: it declares {self._entries:,} entries, but has {seen:,}"
            )

    def _parsed(self, lines: list[str]) -> Floats | None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # about lines without entries
                entries = np.loadtxt(lines, comments="%", ndmin=2)
        except ValueError:
            return None
        if entries.size == 0:
            return np.zeros((0, self._width))
        if entries.shape[1] != self._width or not (np.isfinite(entries) & (entries >= 0)).all():
            return None
        places = entries[:, :2]
        return (
            entries if ((places >= 1) & (places <= self.shape) & (places % 1 == 0)).all() else None
        )
