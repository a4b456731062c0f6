"""What every format's reader offers to `TableFile`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Batch(NamedTuple):
    """Some rows that are not empty. Text is trimmed, unless the format is typed."""

    columns: list[Any]
    records: NDArray[np.intp]  # each row's number in the reader's own count


class Reader(Protocol):
    name: str
    header: list[str]
    delimiter: str | None

    def batches(self) -> Iterator[Batch]:
        """The rows from the start, any number of times."""

    def place(self, record: int) -> str:
        """The file and the line or row of a record. It may be slow."""
