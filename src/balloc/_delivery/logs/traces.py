"""What is remembered of one log and its versions, and how all that is kept within bounds.

Witnesses show whether a later log is a version of this one. Cells then show how much of it has
been counted. Both are complete at first. As room runs out, witnesses become a sample, and the
oldest cells are added up by the hour and finally dropped.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from balloc._base.validate import Floats
from balloc._delivery.logs.keys import NO_SERVER
from balloc._delivery.logs.rows import NO_ROWS, Rows
from balloc._io.logs.hashes import Hashes, mixed
from balloc._io.values.clock import FOREVER, TICKS_PER_HOUR, Ticks

# Over all traces. A witness or a cell takes 24 bytes.
MOST_WITNESSES = 1 << 17
MOST_CELLS = 1 << 18
FEWEST_WITNESSES = 12  # that a trace keeps
_EVERY_KEY = 2**64 - 1
_REFILL = 0.75  # room is made down to this share of a bound, so that it is seldom needed


@dataclass(frozen=True, eq=False)
class Trace:
    """Its rows lie from `first` to `last`."""

    server: int
    first: int
    last: int
    witnesses: Rows  # by the hash of a whole row
    limit: int = _EVERY_KEY  # every row whose hash is at most this is a witness
    cells: Rows = NO_ROWS  # by `cell_keys`
    exact_from: int = -FOREVER  # an earlier cell stands for its hour
    counted_from: int = -FOREVER  # earlier rows have no cells, and are taken to be all counted

    @classmethod
    def of(cls, rows: Rows, server: int = NO_SERVER) -> Trace:
        return cls(server, int(rows.time.min()), int(rows.time.max()), rows)

    @classmethod
    def pooled(cls, traces: Sequence[Trace]) -> Trace:
        """The first one, with the times and witnesses of all."""
        return replace(
            traces[0],
            first=min(trace.first for trace in traces),
            last=max(trace.last for trace in traces),
            witnesses=Rows.joined(trace.witnesses for trace in traces),
            limit=min(trace.limit for trace in traces),
        )

    def overlaps(self, other: Trace) -> bool:
        return self.first <= other.last and other.first <= self.last

    def cell_keys(self, time: Ticks, account: Hashes) -> tuple[Hashes, Ticks]:
        """The key and the time of each row's cell."""
        start = np.where(time < self.exact_from, time - time % TICKS_PER_HOUR, time)
        return mixed(start) + account, start

    def with_counts(self, time: Ticks, account: Hashes, count: Floats) -> Trace:
        kept = (count > 0) & (time >= self.counted_from)
        added = Rows.summed(*self.cell_keys(time[kept], account[kept]), count[kept])
        return replace(self, cells=Rows.joined([self.cells, added]))

    def thinned(self, size: int) -> Trace:
        """With at most so many witnesses: the lowest hashes, and the rows at either end in time.

        The ends are where the next log is likely to overlap this one.
        """
        if len(self.witnesses) <= size:
            return self
        by_time, quarter = np.argsort(self.witnesses.time, kind="stable"), size // 4
        kept = np.arange(len(by_time)) < 2 * quarter
        kept[by_time[:quarter]] = kept[by_time[-quarter:]] = True
        limit = min(self.limit, int(self.witnesses.key[2 * quarter - 1]))
        return replace(self, witnesses=self.witnesses[kept], limit=limit)

    def hourly_until(self, time: int) -> Trace:
        """The last instant stays apart, since the log may have been cut within it."""
        if (time := min(time, self.last)) <= max(self.exact_from, self.first):
            return self
        cells, coarse = self.cells, replace(self, exact_from=time)
        keys = coarse.cell_keys(cells.time, cells.key - mixed(cells.time))
        return replace(coarse, cells=Rows.summed(*keys, cells.count))

    def without_cells_until(self, time: int) -> Trace:
        dropped = self.cells.time < min(time, self.exact_from)
        if not dropped.any():
            return self
        end = min(int(self.cells.time[dropped].max()) + TICKS_PER_HOUR, self.exact_from)
        return replace(self, cells=self.cells[~dropped], counted_from=max(self.counted_from, end))


def within_bounds(traces: Sequence[Trace]) -> list[Trace]:
    return with_few_cells(with_few_witnesses(traces))


def with_few_witnesses(traces: Sequence[Trace]) -> list[Trace]:
    """The largest are thinned to one size, so that small logs stay whole."""
    sizes = np.sort([len(trace.witnesses) for trace in traces])
    if sizes.sum() <= MOST_WITNESSES:
        return list(traces)
    room = _REFILL * MOST_WITNESSES - (np.cumsum(sizes) - sizes)
    size = max(int((room / np.arange(len(sizes), 0, -1)).max()), FEWEST_WITNESSES)
    return [trace.thinned(size) for trace in traces]


def with_few_cells(traces: Sequence[Trace]) -> list[Trace]:
    """The latest cells keep their instants, older ones are kept by the hour, and the rest go."""
    traces = list(traces)
    if _cells(traces) > MOST_CELLS:
        time = _time_of_latest(traces, MOST_CELLS // 4)
        traces = [trace.hourly_until(time) for trace in traces]
        if _cells(traces) > _REFILL * MOST_CELLS:
            time = _time_of_latest(traces, int(_REFILL * MOST_CELLS))
            traces = [trace.hourly_until(time).without_cells_until(time) for trace in traces]
    if _cells(traces) > MOST_CELLS:  # the last instants alone are too many
        time = _time_of_latest(traces, int(_REFILL * MOST_CELLS))
        traces = [
            replace(trace, cells=NO_ROWS, counted_from=trace.last + 1)
            if trace.last < time
            else trace
            for trace in traces
        ]
    return traces


def _cells(traces: Sequence[Trace]) -> int:
    return sum(len(trace.cells) for trace in traces)


def _time_of_latest(traces: Sequence[Trace], cells: int) -> int:
    """The time from which there are at most so many cells."""
    times = np.concatenate([trace.cells.time for trace in traces])
    return int(np.partition(times, -cells - 1)[-cells - 1]) + 1
