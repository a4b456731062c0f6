"""All that is remembered of earlier logs, and how a log joins it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from balloc._delivery.logs.ids import NO_IDS, Ids
from balloc._delivery.logs.keys import NO_SERVER
from balloc._delivery.logs.rows import Rows
from balloc._delivery.logs.traces import MOST_WITNESSES, Trace, within_bounds
from balloc._io.logs.hashes import Hashes, mixed
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY

MOST_TRACES = 1 << 13
_MOST_DIGESTS = 1 << 14
_FORMER_KEPT = 7 * TICKS_PER_DAY  # if they are many, as format 1 itself kept them


@dataclass(frozen=True, eq=False)
class Memory:
    traces: tuple[Trace, ...] = ()
    former: tuple[Trace, ...] = ()  # from a state of format 1, under its fingerprints
    digests: Hashes = field(default_factory=lambda: np.zeros(0, np.uint64))  # of the latest logs
    ids: Ids = NO_IDS
    forgotten_until: int = -FOREVER  # rows up to this instant can no longer be checked

    def with_logs(
        self, logs: Sequence[tuple[Trace, Sequence[Trace]]], digests: Sequence[int], ids: Ids
    ) -> Memory:
        """Each log comes with the traces that it repeats, and has cells for what they lacked."""
        traces = list(self.traces)
        for log, repeats in logs:
            if repeats:
                earlier = max(repeats, key=lambda trace: len(trace.witnesses))
                others = Rows.joined(t.witnesses for t in repeats if t is not earlier)
                merged = _merged(earlier, replace(log, witnesses=log.witnesses.less(others)))
            elif (earlier := _continued(log, traces)) is not log:
                merged = _merged(earlier, log)
            else:
                traces.append(log)
                continue
            traces[traces.index(earlier)] = merged
        forgotten = [
            t for t in self.former if t.last < min(log.first for log, _ in logs) - _FORMER_KEPT
        ]
        if sum(len(trace.witnesses) for trace in self.former) <= MOST_WITNESSES:
            forgotten = []
        if len(traces) > MOST_TRACES:
            forgotten += sorted(traces, key=lambda trace: trace.last)[:-MOST_TRACES]
        until = max([self.forgotten_until, *(trace.last for trace in forgotten)])
        return Memory(
            tuple(within_bounds([trace for trace in traces if trace.last > until])),
            tuple(trace for trace in self.former if trace.last > until),
            np.append(self.digests, np.array(digests, np.uint64))[-_MOST_DIGESTS:],
            self.ids.joined(ids) if ids is not NO_IDS else self.ids,
            until,
        )


def _continued(log: Trace, traces: Sequence[Trace]) -> Trace:
    """The trace of the same named server that the log goes on from, or else the log itself."""
    earlier = (t for t in traces if t.server == log.server != NO_SERVER and t.last < log.first)
    return max(earlier, key=lambda trace: trace.last, default=log)


def _merged(earlier: Trace, log: Trace) -> Trace:
    """One trace for a log and its earlier version."""
    # A row that both have takes its corrected count, unless the log may have been cut there.
    inner = log.witnesses.between(log.first + 1, log.last - 1)
    old = earlier.witnesses[inner.counts_of(earlier.witnesses.key) == 0]
    both = Trace.pooled(
        [replace(earlier, witnesses=old), replace(log, witnesses=log.witnesses.less(old))]
    )
    both = replace(both, counted_from=max(earlier.counted_from, log.counted_from))
    both = both.hourly_until(log.exact_from)
    cells = log.cells
    return both.with_counts(cells.time, cells.key - mixed(cells.time), cells.count)
