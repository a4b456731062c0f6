"""A log's column ``count``, by which one row stands for many impressions."""

from __future__ import annotations

import numpy as np

from balloc._base.errors import InputError
from balloc._base.validate import Floats
from balloc._io.tables.table import Table

_MAX_COUNT = 1e12


def whole_counts(batch: Table, name: str = "count") -> Floats:
    """1 where the column is absent or a cell is empty."""
    counts = batch.numbers(name, 1.0)
    if (wrong := (counts != np.floor(counts)) | (counts > _MAX_COUNT)).any():
        place = batch.place(int(np.argmax(wrong)))
        raise InputError(f"{place}: {name} must be a whole number up to 10^12")
    return counts
