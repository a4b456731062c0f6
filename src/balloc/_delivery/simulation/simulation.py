"""`simulate`: a log through the pacer and its rivals, as if it were live traffic."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from balloc._base.errors import InputError, warn
from balloc._base.immutable import Stats
from balloc._base.run import ProgressOption, Run
from balloc._base.validate import seed_of
from balloc._delivery.logs import LogBatch, read_log
from balloc._delivery.pacer import steps
from balloc._delivery.pacer.pacer import as_table
from balloc._delivery.planning.state import LONGEST_OUTLOOK, State
from balloc._delivery.simulation.outcome import Simulation
from balloc._delivery.simulation.rivals import Contest
from balloc._delivery.simulation.scores import Scoreboard, goal_columns
from balloc._io.files.reading import Options
from balloc._io.values.clock import (
    FOREVER,
    MISSING,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
    TICKS_PER_SECOND,
)
from balloc._planning.allocate.penalties import Penalty

_MOST_IMPRESSIONS = 10**10  # each is served three times, so these would take some hours
_MOST_DRAWS = 1 << 18  # impressions that are served at a time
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
        Caps by user need ``user_id``, and categories ``page_view_id``. For a goal such as
        ``click``, a column of that name has each row's events, were an ad shown on it.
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
        If a table breaks a rule, or the log has no row within the forecast, or over 10 billion
        impressions.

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
        tables = as_table("supply", supply), as_table("contracts", contracts)
        return simulated(steps.started(*tables, penalty, seed_of(seed), timezone), log, step, run)


def simulated(
    state: State, log: Any, step: int, run: Run, options: Options | None = None
) -> Simulation:
    """The work of `simulate`, for a pacer that has not planned yet."""
    book = state.book
    batches, start, end = _whole_log(state, log, options, run)
    hours = np.append(np.arange(start, end, TICKS_PER_HOUR), end)
    contest = Contest(state)
    board = Scoreboard(state, hours, contest.NAMES)
    first_warned, status = np.full(len(book), MISSING), "complete"
    for now, until in pairwise(np.union1d(hours, np.arange(start, end, step)).tolist()):
        if (now - start) % step == 0:
            # An oversold book is worth a warning. What goes wrong later is the result's to tell.
            contest.replan(now, is_quiet=now > start)
            short = book.positions_of(sorted(contest.state.warned))
            first_warned[short] = np.where(first_warned[short] == MISSING, now, first_warned[short])
        for batch in batches:
            for requests in _one_by_one(batch, *np.searchsorted(batch.time, [now, until]).tolist()):
                chosen, bids = contest.serve(requests)
                events = board.add((now - start) // TICKS_PER_HOUR, requests, chosen, bids)
                contest.add_events(events, now)
        if run.report("simulating", (until - start) / (end - start)):
            warn(
                "the simulation was stopped by its progress callback, so it covers part of the log"
            )
            end, status = until, "stopped"
            break
    contest.replan(end, is_quiet=True)
    stats = Stats(seconds=run.seconds, plans=-(-(end - start) // step))
    return Simulation._of(contest, board, first_warned, status, stats)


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


def _whole_log(
    state: State, log: Any, options: Options | None, run: Run
) -> tuple[list[LogBatch], int, int]:
    """The rows that matter, in batches that are each in order, and the instants around them."""
    book, clock, forecast = state.book, state.clock, state.forecast
    first, last = int(clock.instant(forecast.start)), int(clock.instant(forecast.end))
    ends = book.flights.end
    last = min(
        int(ends.max(initial=last, where=ends < FOREVER)), last + LONGEST_OUTLOOK * TICKS_PER_DAY
    )
    tested = [name for name in book.labels.rules.columns if name != "time"]
    batches, total = [], 0.0
    for batch in read_log(log, clock, options=options, tested=tested):
        goal_columns(book, batch)
        rows = np.flatnonzero((batch.time >= first) & (batch.time < last))
        if (total := total + batch.count[rows].sum()) > _MOST_IMPRESSIONS:
            raise InputError(
                f"the log has over {_MOST_IMPRESSIONS:,} impressions, and simulate serves each one;"
                " divide its counts, the supplies and the demands by one number"
            )
        if len(rows):
            batches.append(batch.take(rows[np.argsort(batch.time[rows], kind="stable")]))
        run.report("reading", 0.0)
    if not batches:
        raise InputError(
            f"the log has no row from {clock.text(first)} to before {clock.text(last)}, which is"
            " the time that the forecast and the flights cover"
        )
    span = min(batch.time[0] for batch in batches), max(batch.time[-1] for batch in batches)
    days = clock.local(np.array(span)) // TICKS_PER_DAY + [0, 1]
    start, end = np.clip(clock.instant(days * TICKS_PER_DAY), first, last).tolist()
    return batches, start, end


def _one_by_one(batch: LogBatch, first: int, end: int) -> Iterator[LogBatch]:
    """Some of a batch's rows, each as often as its count, in batches of bounded size."""
    ends: Any = np.cumsum(batch.count[first:end].astype(np.int64))
    for done in range(0, int(ends[-1]) if len(ends) else 0, _MOST_DRAWS):
        repeats: Any = np.diff(np.clip(ends, done, done + _MOST_DRAWS), prepend=done)
        yield batch.take(np.repeat(np.arange(first, end), repeats))
