"""Whether a log is a version of earlier ones: fed again, grown, cut, overlapping or corrected.

Two servers may write the very same row, so a row alone does not show a repeat. A whole log does.
Two logs are compared over the time that both cover. Either may have been cut within the instant at
which it starts or ends, so a lower count there is no evidence.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from balloc._delivery.logs.rows import Rows
from balloc._delivery.logs.traces import Trace
from balloc._io.values.clock import TICKS_PER_HOUR, TICKS_PER_SECOND

# The share of the earlier log's rows that must be there unchanged: if the others only grew, as they
# do when late rows come in, and if some were lowered or removed.
_UNCHANGED_IF_GROWN, _UNCHANGED_IF_CORRECTED = 1 / 2, 2 / 3
_MOST_REMOVED = 1 / 10
_EVIDENCE = 4  # impressions that must agree before even one row may have been removed
_FEWEST_INSTANTS = 3  # of a part of an earlier log; fewer may be late rows that happen to agree
# Two logs that are kept apart are warned of if this many of their impressions agree, in this share
# of their rows. Two servers under one load rarely get that close.
_DOUBT_IMPRESSIONS, _DOUBT_SHARE = 8, 3 / 4


class Verdict(Enum):
    OTHER = 0
    PROBABLY_OTHER = 1
    PROBABLY_VERSION = 2  # it shares one instant, and its counts there are higher
    VERSION = 3

    @property
    def is_version(self) -> bool:
        return self in (Verdict.VERSION, Verdict.PROBABLY_VERSION)


class Log(NamedTuple):
    """A log that is being recorded."""

    trace: Trace
    counts: Rows  # how often it has each witness of the earlier logs
    has_counts: bool  # whether one of its lines stands for several impressions


def repeated(log: Log, earlier: Sequence[Trace]) -> tuple[list[Trace], set[Verdict]]:
    """The earlier logs of which this one holds a version, and all verdicts that mattered."""
    held = [trace for trace in earlier if _holds_all(log, trace)]
    # Logs that were joined into one may have rows in common, whose counts then add up.
    if len(held) > 1 and _as_later_version(log, Trace.pooled(held)) is Verdict.VERSION:
        found, verdicts = held, {Verdict.VERSION}
        log = log._replace(counts=log.counts.less(Trace.pooled(held).witnesses))
    else:
        found, verdicts = [], set()
    for trace in earlier:
        if any(trace is other for other in found):
            continue
        verdict = _as_later_version(log, trace)
        if not verdict.is_version and not found:
            verdict = max(verdict, _as_part(log, trace), key=lambda each: each.value)
        verdicts.add(verdict)
        if verdict.is_version:
            found.append(trace)
            log = log._replace(counts=log.counts.less(trace.witnesses))
    if not found and len(earlier) > 1 and _as_part(log, Trace.pooled(earlier)).is_version:
        return list(earlier), {Verdict.VERSION}
    return found, verdicts


def _holds_all(log: Log, earlier: Trace) -> bool:
    inner = earlier.witnesses.between(log.trace.first + 1, log.trace.last - 1)
    shared = inner if len(inner) else earlier.witnesses.between(log.trace.first, log.trace.last)
    return bool(len(shared)) and not len(shared.less(log.counts))


def _as_later_version(log: Log, earlier: Trace) -> Verdict:
    first, last = log.trace.first, log.trace.last
    shared = earlier.witnesses.between(first, last)
    at_end = log.trace.witnesses.between(last, last)
    ends_early = earlier.last > last or (first < last and not len(at_end.less(earlier.witnesses)))
    inner = shared.between(first + (earlier.first < first), last - ends_early)
    if not len(inner):
        return _by_ends(log, earlier, shared)
    had, has = inner.count, log.counts.counts_of(inner.key)
    was_cut = (inner.time == earlier.last) | (
        (inner.time == earlier.first) & (first < earlier.first)
    )
    # The log's own ends may confirm it, though they cannot refute it.
    equal = shared.count[log.counts.counts_of(shared.key) == shared.count]
    agreeing, judged = np.count_nonzero(has == had), np.count_nonzero(~was_cut | (has <= had))
    if (has >= had).all():
        if was_cut.all():
            is_sure = len(had) == 1 or agreeing >= _UNCHANGED_IF_GROWN * len(had)
            return Verdict.VERSION if is_sure else Verdict.PROBABLY_VERSION
        if agreeing >= _UNCHANGED_IF_GROWN * judged:
            return Verdict.VERSION
    judged += len(equal) - agreeing
    removed = np.count_nonzero(has == 0)
    may_be_removed = max(int(_MOST_REMOVED * judged), equal.sum() >= _EVIDENCE)
    if len(equal) >= _UNCHANGED_IF_CORRECTED * judged and removed <= may_be_removed:
        return Verdict.VERSION
    is_close = len(equal) >= _DOUBT_SHARE * judged or (
        not removed
        and len(equal) >= _UNCHANGED_IF_GROWN * judged
        and equal.min() >= _DOUBT_IMPRESSIONS
    )
    return (
        Verdict.PROBABLY_OTHER if is_close and equal.sum() >= _DOUBT_IMPRESSIONS else Verdict.OTHER
    )


def _by_ends(log: Log, earlier: Trace, shared: Rows) -> Verdict:
    """They share only an instant at an end of the new log, as they do if it goes on from there."""
    had, has = shared.count, log.counts.counts_of(shared.key)
    if not len(shared) or (has < had).any():
        return Verdict.OTHER
    if (has == had).all():
        never_repeat = earlier.witnesses.count.max() == log.trace.witnesses.count.max() == 1
        return Verdict.VERSION if log.has_counts or never_repeat else Verdict.OTHER
    # A report by the hour or the day, whose last period was not over yet.
    is_report = log.has_counts and (shared.time == earlier.last).all()
    return (
        Verdict.PROBABLY_VERSION
        if is_report and _all_on(log, earlier, TICKS_PER_HOUR)
        else Verdict.OTHER
    )


def _as_part(log: Log, earlier: Trace) -> Verdict:
    """Whether the log has only some of the earlier one's rows."""
    own = log.trace.witnesses.between(earlier.first, earlier.last)
    own = own[own.key <= np.uint64(min(earlier.limit, log.trace.limit))]
    is_equal = earlier.witnesses.counts_of(own.key) == own.count
    if (
        is_equal.sum() < (1 - _MOST_REMOVED) * len(own)
        or len(np.unique(own.time)) < _FEWEST_INSTANTS
    ):
        return Verdict.OTHER
    if log.has_counts or not _all_on(log, earlier, 60 * TICKS_PER_SECOND):
        return Verdict.VERSION
    # Single impressions with times to the minute agree too easily.
    return Verdict.PROBABLY_OTHER if len(own) >= _DOUBT_IMPRESSIONS else Verdict.OTHER


def _all_on(log: Log, earlier: Trace, unit: int) -> bool:
    return not any((trace.witnesses.time % unit).any() for trace in (log.trace, earlier))
