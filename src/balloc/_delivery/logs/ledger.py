"""What the pacer knows of the logs that it has recorded, and how that is stored."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.archive import Archive
from balloc._delivery.logs.entry import NewRows
from balloc._delivery.logs.former import former_traces
from balloc._delivery.logs.ids import Ids
from balloc._delivery.logs.memory import Memory
from balloc._delivery.logs.reading import LogBatch
from balloc._delivery.logs.rows import NO_ROWS, Rows
from balloc._delivery.logs.traces import Trace
from balloc._io.values.clock import FOREVER, TICKS_PER_HOUR

_SILENT = 6 * TICKS_PER_HOUR  # a server this far behind the others is taken to have been shut down
_FIELDS = 9  # of a stored trace


@dataclass(frozen=True, eq=False)
class Ledger:
    """It never changes: recording a log makes a new one."""

    memory: Memory = field(default_factory=Memory)

    def enter(self, batches: Iterable[LogBatch]) -> Entry:
        """Read and check one whole log."""
        return Entry(NewRows(self.memory, batches))

    def until(self, now: int) -> int | None:
        """The instant up to which logs have come from every server, or None if none have.

        Rows after `now` do not count, so that a stray time cannot move it.
        """
        latest: dict[int, int] = {}
        for trace in (*self.memory.traces, *self.memory.former):
            last = trace.last
            if last > now:
                times = np.append(trace.witnesses.time, trace.cells.time)
                last = int(times[times <= now].max(initial=-FOREVER))
            latest[trace.server] = max(last, latest.get(trace.server, last))
        newest = max(latest.values(), default=-FOREVER)
        if newest == -FOREVER:
            return None
        return min(last for last in latest.values() if last >= newest - _SILENT)

    def members(self, prefix: str) -> dict[str, NDArray[Any]]:
        """The arrays that docs/forecast.md describes."""
        memory = self.memory
        traces = [(t, 0) for t in memory.traces] + [(t, 1) for t in memory.former]
        fields = [
            (
                t.first,
                t.last,
                t.exact_from,
                t.counted_from,
                t.server,
                t.limit - 2**63,
                len(t.witnesses),
                len(t.cells),
                is_former,
            )
            for t, is_former in traces
        ]
        rows = [NO_ROWS, *(part for t, _ in traces for part in (t.witnesses, t.cells))]
        keys = np.concatenate([part.key for part in rows]).view(np.int64)
        marks = np.array([memory.forgotten_until, memory.ids.forgotten_until], np.int64)
        return {
            f"{prefix}traces": np.array(fields, np.int64).reshape(-1, _FIELDS),
            f"{prefix}rows": np.stack([keys, np.concatenate([part.time for part in rows])]),
            f"{prefix}counts": np.concatenate([part.count for part in rows]),
            f"{prefix}ids": np.stack([memory.ids.key.view(np.int64), memory.ids.stamp]),
            f"{prefix}marks": np.append(marks, memory.digests.view(np.int64)),
        }

    @classmethod
    def from_members(cls, file: Archive, prefix: str) -> Ledger:
        fields = file.array(f"{prefix}traces", np.int64, (None, _FIELDS))
        key, time = file.array(f"{prefix}rows", np.int64, (2, None))
        count = file.array(f"{prefix}counts", np.float64, time.shape)
        id_key, stamp = file.array(f"{prefix}ids", np.int64, (2, None))
        marks = file.array(f"{prefix}marks", np.int64, (None,))
        rows, sizes = Rows(key.view(np.uint64), time, count), fields[:, 6:8]
        is_valid = (
            len(marks) >= 2
            and all(
                ((t >= -FOREVER) & (t <= FOREVER)).all() for t in (time, marks[:2], fields[:, :4])
            )
            and ((count >= 0) & (count < np.inf)).all()
            and ((sizes >= [1, 0]) & (sizes <= len(rows))).all()
            and sizes.sum() == len(rows)
            and _rises(rows.key, np.cumsum(sizes))
            and _rises(id_key.view(np.uint64), np.zeros(0, np.int64))
        )
        file.require(is_valid, f"the arrays {prefix}* do not fit together")
        traces: tuple[list[Trace], list[Trace]] = [], []
        end = 0
        for first, last, exact, counted, server, limit, witnesses, cells, former in fields.tolist():
            start, middle, end = end, end + witnesses, end + witnesses + cells
            trace = Trace(
                server,
                first,
                last,
                rows[start:middle],
                limit + 2**63,
                rows[middle:end],
                exact,
                counted,
            )
            traces[bool(former)].append(trace)
        ids = Ids(id_key.view(np.uint64), stamp, int(marks[1]))
        return cls(
            Memory(
                tuple(traces[0]), tuple(traces[1]), marks[2:].view(np.uint64), ids, int(marks[0])
            )
        )

    @classmethod
    def from_format_1(cls, file: Archive) -> Ledger:
        until = file.field("forgotten_until", int)
        file.require(abs(until) <= FOREVER, "'forgotten_until' is out of range")
        return cls(Memory(former=former_traces(file), forgotten_until=until))


class Entry:
    """A log that has been read. Go through it once for its new rows, and then take `ledger`."""

    def __init__(self, rows: NewRows) -> None:
        self._rows, self._batches = rows, iter(rows)

    def __iter__(self) -> Iterator[LogBatch]:
        return self._batches

    @property
    def ledger(self) -> Ledger:
        assert next(self._batches, None) is None, "the log has not been gone through"
        return Ledger(self._rows.memory)


def _rises(keys: Any, starts: Any) -> bool:
    """Whether keys rise, except where a new run starts."""
    return bool(np.isin(np.flatnonzero(keys[1:] <= keys[:-1]) + 1, starts).all())
