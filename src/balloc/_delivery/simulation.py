"""`simulate`: a log through the pacer and its rivals, as if it were live traffic."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from balloc._base.errors import InputError, warn
from balloc._base.immutable import Stats
from balloc._base.run import ProgressOption, Run
from balloc._delivery.engine import Engine
from balloc._delivery.history import History
from balloc._delivery.logs.batches import Batch, log_tables, matched
from balloc._delivery.outcome import Simulation
from balloc._delivery.pacer import start_engine
from balloc._delivery.planner import LONGEST_OUTLOOK
from balloc._delivery.rivals import FixedPlan, HighWaterMark
from balloc._delivery.segments import Segments
from balloc._io.tables import Table
from balloc._io.values.clock import (
    FOREVER,
    MISSING,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
    TICKS_PER_SECOND,
)
from balloc._planning.allocate.penalties import Penalty

_RIVALS = {"fixed plan": FixedPlan, "high water mark": HighWaterMark}
_MOST_DRAWS = 1 << 20  # impressions that are served at a time
_DURATION = re.compile(
    r"([0-9]{1,9}(?:\.[0-9]+)?)? ?(?:(m)(?:in|inute)?|(h)(?:r|our)?|(d)(?:ay)?)s?"
)
_MINUTE = 60 * TICKS_PER_SECOND
_UNITS = {"m": _MINUTE, "h": TICKS_PER_HOUR, "d": TICKS_PER_DAY}


def simulate(
    supply: Any,
    contracts: Any,
    log: Any,
    *,
    every: str | datetime.timedelta = "2h",
    seed: int | None = None,
    penalty: Penalty = "chi2",
    timezone: str | None = None,
    progress: ProgressOption = False,
) -> Simulation:
    """Serve a log by a `Pacer`, by one fixed plan and by High Water Mark, and score all three.

    Each sees an impression only when its time has come. Rows from before the forecast, or from
    after both it and every flight, are left out.

    Parameters
    ----------
    supply, contracts : table
        As for `Pacer`.
    log : table, or the path of one
        With ``time``, the attributes, and optionally ``count``, in any order of rows. If the
        forecast has spot prices, a column ``spot_price`` holds the real bids. A log has no values.
    every : str or timedelta, optional
        The time between plans, such as "30min", "2h" or "1d".
    seed, penalty, timezone : optional
        As for `Pacer`.
    progress : bool or callable, optional
        True draws a bar. A function gets a `Progress`, and may return True to stop the run.

    Returns
    -------
    Simulation
        The scores of all three, and what the pacer delivered to each contract.

    Raises
    ------
    InputError
        If a table breaks a rule, or the log has no row within the forecast.

    Examples
    --------
    Only half of the forecast comes:

    >>> days = [f"2027-03-0{day}" for day in range(1, 8)]
    >>> supply = {"id": days, "time": days, "supply": [480] * 7}
    >>> log = {"time": [f"{d} {h}:30" for d in days for h in range(24)], "count": [10] * 168}
    >>> result = simulate(supply, {"id": ["a"], "demand": [700], "targeting": [""]}, log, seed=0)
    >>> result.undelivered, round(result.scores["fixed plan"]["undelivered"], 2)
    (0.0, 0.5)
    """
    step = duration("every", every)
    with Run(None, None, progress) as run:
        return simulated(
            start_engine(supply, contracts, penalty, seed, timezone), log_tables(log), step, run
        )


def simulated(pacer: Engine, tables: Iterable[Table], step: int, run: Run) -> Simulation:
    """The work of `simulate`, for a pacer that has not planned yet."""
    book = pacer.book
    log, start, end = _whole_log(pacer, tables, run)
    rivals = {
        name: kind.start(pacer.supply, book, pacer.penalty, pacer.seed)
        for name, kind in _RIVALS.items()
    }
    servers = {"pacer": pacer, **rivals}
    for rival in rivals.values():
        rival.is_quiet = True
    hours = np.append(np.arange(start, end, TICKS_PER_HOUR), end)
    history = History(book, log.sets, len(hours) - 1, len(servers))
    first_warned, status = np.full(len(book), MISSING), "complete"
    for now, until in pairwise(np.union1d(hours, np.arange(start, end, step)).tolist()):
        if (now - start) % step == 0:
            for server in servers.values():
                server.replan(now)
            # An oversold book is worth a warning. What goes wrong later is the result's to tell.
            pacer.is_quiet = True
            short = [book.labels.contract_of[name] for name in pacer.warned]
            first_warned[short] = np.where(first_warned[short] == MISSING, now, first_warned[short])
        rows, hour = (
            log.take(slice(*np.searchsorted(log.time, [now, until]))),
            (now - start) // TICKS_PER_HOUR,
        )
        for impressions in _one_by_one(rows):
            history.add_traffic(hour, impressions)
            for k, server in enumerate(servers.values()):
                history.add_choices(k, hour, impressions, server.serve(impressions))
        if run.report("simulating", (until - start) / (end - start)):
            warn(
                "the simulation was stopped by its progress callback, so it covers part of the log"
            )
            end, status = until, "stopped"
            break
    pacer.replan(end)
    stats = Stats(seconds=run.seconds, plans=-(-(end - start) // step))
    served = log.take(log.time < end)
    return Simulation._of(servers, history, hours, served, first_warned, status, stats)


def duration(name: str, value: object) -> int:
    """The ticks in a length of time, which is from a minute to a year."""
    ticks = None
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, datetime.timedelta):
        ticks = value // datetime.timedelta(microseconds=1)
    elif isinstance(value, str) and (found := _DURATION.fullmatch(value.strip().lower())):
        ticks = round(float(found[1] or 1) * _UNITS[found[2] or found[3] or found[4]])
    if ticks is None or not _MINUTE <= ticks <= 366 * TICKS_PER_DAY:
        raise InputError(
            f"{name} is {value!r}, but must be from a minute to a year, such as '30min' or '2h'"
        )
    return ticks


def _whole_log(pacer: Engine, tables: Iterable[Table], run: Run) -> tuple[Batch, int, int]:
    """The rows that matter, in order and by segment, and the instants between which they lie."""
    book, clock, forecast = pacer.book, pacer.supply.clock, pacer.traffic.forecast
    first, last = int(clock.instant(forecast.start)), int(clock.instant(forecast.end))
    ends = book.flights.end
    last = min(int(ends.max(initial=last, where=ends < FOREVER)), last + LONGEST_OUTLOOK)
    segments, parts, rates = Segments(len(book)), [], []
    for table in tables:
        batch = matched(table, book.labels, clock, pacer.forecast_rates)
        batch = batch.take((batch.time >= first) & (batch.time < last))
        parts.append((segments.numbers(batch.sets)[batch.kind], batch.time, batch.count))
        if pacer.pricing is not None:
            rates.append(pacer.pricing.rates_of(batch))
        run.report("reading", 0.0)
    if not sum(len(time) for _, time, _ in parts):
        raise InputError(
            f"the log has no row from {clock.text(first)} to before {clock.text(last)}, which is"
            " the time that the forecast and the flights cover"
        )
    log = Batch(segments.sets, *map(np.concatenate, zip(*parts, strict=True)))
    log = replace(log, rates=np.concatenate(rates) if rates else None)
    log = log.take(np.argsort(log.time, kind="stable"))
    days = clock.local(log.time[[0, -1]]) // TICKS_PER_DAY + [0, 1]
    start, end = np.clip(clock.instant(days * TICKS_PER_DAY), first, last).tolist()
    return log, start, end


def _one_by_one(rows: Batch) -> Iterator[Batch]:
    """The same impressions with a row each, in batches of bounded size."""
    assert rows.count is not None
    ends: Any = np.cumsum(rows.count.astype(np.int64))
    for first in range(0, int(ends[-1]) if len(ends) else 0, _MOST_DRAWS):
        repeats: Any = np.diff(np.clip(ends, first, first + _MOST_DRAWS), prepend=first)
        yield replace(rows, count=None).take(np.repeat(np.arange(len(rows)), repeats))
