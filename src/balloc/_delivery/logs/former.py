"""What a state of format 1 remembers of its logs, and the fingerprints that it used."""

from __future__ import annotations

from hashlib import blake2b
from itertools import pairwise

import numpy as np

from balloc._base.archive import Archive
from balloc._delivery.logs.rows import Rows
from balloc._delivery.logs.traces import Trace
from balloc._io.logs.hashes import Hashes
from balloc._io.tables import Table
from balloc._io.values import column_of, header_key, text_of
from balloc._io.values.clock import FOREVER, Ticks


def former_traces(file: Archive) -> tuple[Trace, ...]:
    """One for each recorded log, with every row that was new in it as a witness."""
    time = file.array("row_times", np.int64, (None,))
    key = file.array("row_fingerprints", np.int64, time.shape).view(np.uint64)
    count = file.array("row_counts", np.float64, time.shape)
    starts = file.array("feed_starts", np.int64, (None,))
    file.require(((time >= -FOREVER) & (time <= FOREVER)).all(), "'row_times' is out of range")
    file.require(((count >= 0) & (count < np.inf)).all(), "'row_counts' is out of range")
    rises = len(starts) and starts[0] == 0 and starts[-1] == len(time)
    file.require(rises and (starts[1:] > starts[:-1]).all(), "'feed_starts' does not rise")
    logs = (slice(*ends) for ends in pairwise(starts.tolist()))
    return tuple(Trace.of(Rows.summed(key[rows], time[rows], count[rows])) for rows in logs)


def former_fingerprints(table: Table, time: Ticks) -> Hashes:
    """A hash of each row's id, or else of all its cells but the count."""
    if "impression_id" in table:
        return _hashes(table, "impression_id")
    # The finaliser of SplitMix64 (Steele, Lea and Flood).
    bits = time.view(np.uint64)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    total = bits ^ (bits >> np.uint64(31))
    for name in table.header:
        if header_key(name) not in ("", "time", "count"):
            total += _hashes(table, name)
    return total


def _hashes(table: Table, name: str) -> Hashes:
    column, prefix = column_of(name, table.column(name)), f"{header_key(name)}="
    digests = b"".join(
        blake2b((prefix + text).encode(errors="backslashreplace"), digest_size=8).digest()
        if (text := text_of(cell))
        else bytes(8)
        for cell in column.cells
    )
    return np.frombuffer(digests, "<u8")[column.codes]
