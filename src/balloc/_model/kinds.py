"""The one way in which rows of requests, nodes or samples are grouped into kinds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Indices

_MOST_KEYS = 2**62  # the codes of a row are packed into one signed 64-bit key
_SPARSEST_TABLE = 4  # possible keys for each row, up to which an array beats a hash table


class Kinds(NamedTuple):
    """Kinds are numbered in the order in which they first appear."""

    first: Indices  # by kind: its first row
    kind: Indices  # by row

    def sums(self, amounts: NDArray[Any] | None = None) -> NDArray[Any]:
        """Each kind's total of `amounts`, or its number of rows."""
        return np.bincount(self.kind, amounts, len(self.first))


def kinds_of(codes: Iterable[NDArray[np.integer]], rows: int) -> Kinds:
    """Group the rows that agree in every array of `codes`, which are not negative.

    An array may be a `Column`'s codes, or the classes that a `RuleIndex` gives its cells. Without
    any array, all rows are of one kind.
    """
    key, keys = np.zeros(rows, np.int64), 1
    for column in codes:
        values = int(column.max(initial=0)) + 1
        if keys * values >= _MOST_KEYS:
            key, keys = _numbered(key, keys).kind.astype(np.int64), rows
        if keys * values >= _MOST_KEYS:
            column, values = _numbered(column.astype(np.int64), values).kind, rows
        key *= values
        key += column
        keys *= values
    return _numbered(key, keys)


def _numbered(key: NDArray[np.int64], keys: int) -> Kinds:
    rows = len(key)
    if keys > _SPARSEST_TABLE * rows:
        import pyarrow as pa

        coded = pa.array(key).dictionary_encode()
        key, keys = coded.indices.to_numpy(), len(coded.dictionary)
    first = np.full(keys, rows, np.int32)
    np.minimum.at(first, key, np.arange(rows, dtype=np.int32))
    first = np.sort(first[first < rows])
    number = np.empty(keys, np.int32)
    number[key[first]] = np.arange(len(first), dtype=np.int32)
    return Kinds(first, number[key])
