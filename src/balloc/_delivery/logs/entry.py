"""One log on its way into the ledger: which of its rows are new.

The log is read once and spooled. A second pass counts the earlier logs' witnesses in it, which
shows the logs that it repeats. A last pass sets its rows against their cells.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from balloc._base.errors import warn
from balloc._base.validate import Floats
from balloc._delivery.logs.former import former_fingerprints
from balloc._delivery.logs.ids import NO_IDS, Ids, differences, stamps_of
from balloc._delivery.logs.keys import NO_SERVER, Keys, id_name, keys_of
from balloc._delivery.logs.memory import Memory
from balloc._delivery.logs.reading import LogBatch
from balloc._delivery.logs.rows import NO_ROWS, Allowance, Rows, find
from balloc._delivery.logs.spool import Spool
from balloc._delivery.logs.traces import Trace, with_few_cells, with_few_witnesses
from balloc._delivery.logs.versions import Log, Verdict, repeated
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, ZONELESS, Ticks

_FORMER = -1  # in place of a server: the whole log under the fingerprints of format 1
_MOST_RETRIED = 0.05  # the share of a log's ids that may come again at other times, unwarned
_DOUBTS = {
    Verdict.PROBABLY_VERSION: "is taken for a later version of an earlier one, so only the rise in"
    " its counts is new; if it comes from another server, add a column 'server'",
    Verdict.PROBABLY_OTHER: "has many rows in common with an earlier one, but is taken for another"
    " server's and counts in full; to settle this, add a column 'server' or 'impression_id'",
}


@dataclass
class _Part:
    """The rows of one server."""

    trace: Trace
    digest: int = 0  # of all its rows with their counts, in any order
    is_repeat: bool = False  # whether the very same rows were recorded before
    repeats: list[tuple[Trace, Allowance]] = field(default_factory=list)

    def beyond(self, time: Ticks, account: Any, counts: Floats) -> Floats:
        """What is left of these counts once the earlier logs have covered theirs."""
        for trace, allowance in self.repeats:
            within = time >= trace.first
            counts = np.where(within & (time < trace.counted_from), 0.0, counts)
            keys = trace.cell_keys(time, account)[0]
            counts = np.where(within, allowance.beyond(keys, counts * within), counts)
        return counts


class NewRows:
    """Reading checks the whole log. Going through it then gives the new rows, and `memory`."""

    def __init__(self, memory: Memory, batches: Iterable[LogBatch]) -> None:
        self._before, self.memory = memory, memory
        self._spool, self._ids, self._has_counts = Spool(), NO_IDS, False
        self._parts: dict[int, _Part] = {}
        self._former: Rows = NO_ROWS  # what a state of format 1 had counted of this log
        self._read(batches)
        self._compare()

    def __iter__(self) -> Iterator[LogBatch]:
        # Rows that are known by their ids have the first claim on what earlier logs cover.
        if len(self._former) or (len(self._ids.key) and len(self._before.ids.key)):
            for batch, keys, known in self._with_known():
                self._add(batch, keys, known, np.zeros(len(batch)))
        for batch, keys, known in self._with_known():
            rest = batch.count - known
            # An id that is not known is new, unless it is as old as some that were forgotten.
            sure = rest * ((batch.time > self._before.ids.forgotten_until) & (keys.id is not None))
            count = self._add(batch, keys, rest - sure, sure)
            if (is_new := count > 0).all():
                yield replace(batch, count=count)
            elif is_new.any():
                yield replace(batch, count=count).take(is_new)
        parts = [part for part in self._parts.values() if not part.is_repeat]
        if parts:
            self.memory = self._before.with_logs(
                [(part.trace, [trace for trace, _ in part.repeats]) for part in parts],
                [part.digest for part in parts],
                self._ids,
            )

    def _read(self, batches: Iterable[LogBatch]) -> None:
        before, too_old, clashes, name = self._before, 0.0, np.zeros(2, np.int64), ""
        # An id may come again with a somewhat later time.
        former_until = max((t.last + TICKS_PER_DAY for t in before.former), default=-FOREVER)
        for batch in batches:
            assert batch.source is not None
            keys, kept = keys_of(batch), batch.time > before.forgotten_until
            too_old += batch.count[~kept].sum()
            if (batch.time <= former_until).any():
                keys = keys._replace(former=former_fingerprints(batch.source.table, batch.time))
            if keys.id is not None:
                name = id_name(batch)
                is_first, found = self._first_of_ids(batch, keys)
                kept, clashes = kept & is_first, clashes + found
            if not kept.all():
                batch, keys = batch.take(kept), keys.take(kept)
            if len(batch):
                self._spool.append(batch, keys)
                self._witness(batch, keys)
        if too_old:
            warn(
                f"{too_old:,.0f} impressions are passed over, since the pacer no longer knows which"
                f" it has counted up to {ZONELESS.text(before.forgotten_until)} UTC"
            )
        if clashes[1] or clashes[0] > max(_MOST_RETRIED * self._spool.rows, 1):
            warn(
                f"{clashes[0]:,} rows are not counted, since other rows had the same {name}; if"
                " servers number their own rows, make the ids unique with the server's name"
            )

    def _first_of_ids(self, batch: LogBatch, keys: Keys) -> tuple[Any, tuple[int, int]]:
        """Whether each row is the log's first with its id, and the repeats' `differences`."""
        assert keys.id is not None
        stamps = stamps_of(batch.time, keys.kind)
        distinct, first, which = np.unique(keys.id, return_index=True, return_inverse=True)
        is_known, earlier = self._ids.stamps(distinct, stamps[first])
        earlier = self._before.ids.stamps(distinct, earlier)[1]
        is_first = np.zeros(len(batch), bool)
        is_first[first[~is_known]] = True
        self._ids = self._ids.joined(Ids(distinct, earlier))
        return is_first, differences(stamps, earlier[which])

    def _witness(self, batch: LogBatch, keys: Keys) -> None:
        self._has_counts |= bool((batch.count > 1).any())
        groups = [(server, keys.row[rows], rows) for server, rows in _by_server(keys)]
        if keys.former is not None:
            groups.append((_FORMER, keys.former, slice(None)))
        for server, hashes, rows in groups:
            count = batch.count[rows]
            trace = Trace.of(Rows.summed(hashes, batch.time[rows], count), server)
            part = self._parts.setdefault(server, _Part(trace))
            if part.trace is not trace:
                part.trace = Trace.pooled([part.trace, trace])
            part.digest = (part.digest + int(hashes @ count.astype(np.uint64))) % 2**64
        self._replace_traces(with_few_witnesses)

    def _compare(self) -> None:
        before, former = self._before, self._parts.pop(_FORMER, None)
        for part in self._parts.values():
            part.is_repeat = bool((before.digests == np.uint64(part.digest)).any())
        rivals = {
            server: [t for t in before.traces if t.server == server and t.overlaps(part.trace)]
            for server, part in self._parts.items()
            if not part.is_repeat
        }
        counts = self._counts_of([t for traces in rivals.values() for t in traces], "row")
        verdicts: set[Verdict] = set()
        for server, earlier in rivals.items():
            part = self._parts[server]
            found, doubts = repeated(Log(part.trace, counts, self._has_counts), earlier)
            part.repeats = [(trace, Allowance(trace.cells)) for trace in found]
            verdicts |= doubts if server == NO_SERVER else doubts - {Verdict.PROBABLY_VERSION}
        if former is not None and len(self._ids.key):
            self._former = Rows.joined(trace.witnesses for trace in before.former)
        elif former is not None:
            earlier = [trace for trace in before.former if trace.overlaps(former.trace)]
            log = Log(former.trace, self._counts_of(earlier, "former"), self._has_counts)
            found, doubts = repeated(log, earlier)
            self._former, verdicts = Rows.joined(t.witnesses for t in found), verdicts | doubts
        if not len(self._ids.key):
            for verdict in verdicts & _DOUBTS.keys():
                warn(f"this log {_DOUBTS[verdict]}")

    def _counts_of(self, traces: Sequence[Trace], key: str) -> Rows:
        """How often the log has each of their witnesses, by this field of its `Keys`."""
        wanted = Rows.joined(trace.witnesses for trace in traces)
        counts = np.zeros(len(wanted))
        for batch, keys in self._spool if len(wanted) else ():
            if (hashes := getattr(keys, key)) is not None:
                rows, at = find(wanted.key, hashes)
                counts += np.bincount(at, batch.count[rows], len(wanted))
        return replace(wanted, count=counts)

    def _with_known(self) -> Iterator[tuple[LogBatch, Keys, Floats]]:
        """With the part of each count that its id, or a state of format 1, shows to be counted."""
        former = Allowance(self._former)
        repeats = [server for server, part in self._parts.items() if part.is_repeat]
        for batch, keys in self._spool if len(repeats) < len(self._parts) else ():
            known = np.zeros(len(batch))
            if keys.former is not None:
                known = batch.count - former.beyond(keys.former, batch.count)
            if keys.id is not None:
                rows = find(self._before.ids.key, keys.id)[0]
                known = np.where(known > 0, batch.count, 0.0)
                known[rows] = batch.count[rows]
            yield batch, keys, np.where(np.isin(keys.server, repeats), batch.count, known)

    def _add(self, batch: LogBatch, keys: Keys, unsure: Floats, new: Floats) -> Floats:
        """Put into the log's cells, and return, the new and what the earlier logs do not cover."""
        beyond = np.zeros(len(batch))
        for server, rows in _by_server(keys):
            if not (part := self._parts[server]).is_repeat:
                time, account = batch.time[rows], keys.account[rows]
                beyond[rows] = part.beyond(time, account, unsure[rows]) + new[rows]
                part.trace = part.trace.with_counts(time, account, beyond[rows])
        self._replace_traces(with_few_cells)
        return beyond

    def _replace_traces(self, bounded: Any) -> None:
        parts = self._parts.values()
        for part, trace in zip(parts, bounded([part.trace for part in parts]), strict=True):
            part.trace = trace


def _by_server(keys: Keys) -> list[tuple[int, Any]]:
    """Each server with its rows."""
    if (keys.server == keys.server[0]).all():
        return [(int(keys.server[0]), slice(None))]
    order = np.argsort(keys.server, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys.server[order])) + 1)
    return [(int(keys.server[rows[0]]), rows) for rows in groups]
