"""Take one step of a pacer, for a scheduler: count the servers' logs and write the next plan.

FOLDER has the tables `supply`, with a `time` column, and `contracts`. Both are read at every step,
so a change to them takes effect with the next plan. The first step creates the state file. A step
that is run again, or a log that is fed again, counts nothing twice.

With --store, it counts the tallies of that store's workers and publishes the plan to them. With
--every, it keeps taking steps, and takes one early when a table changes or the store is emptied.
"""

from __future__ import annotations

import argparse
import datetime
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from balloc._base.errors import InputError
from balloc._cli import common
from balloc._cli.pacing import add_pacer_flags, pacer_tables
from balloc._cli.problem import penalty_of
from balloc._cli.tables import table_options

if TYPE_CHECKING:
    from balloc._delivery.pacer.pacer import Pacer
    from balloc._delivery.planning.state import State

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_SHOWN = 10  # of the contracts that will fall short


def configure(parser: argparse.ArgumentParser) -> None:
    add_pacer_flags(parser)
    parser.add_argument("--state", required=True, metavar="FILE", help="read, and then replaced")
    for flag, text in {
        "--log": "a server's impressions, with the columns time and contract",
        "--events": "clicks and other events, with the columns time, contract and event",
        "--learn": "past traffic, which only the step that creates the state reads",
    }.items():
        parser.add_argument(flag, nargs="+", action="extend", default=[], metavar="LOG", help=text)
    parser.add_argument("--store", help="a folder, or a redis:// URL, that workers serve from")
    parser.add_argument("--every", metavar="TIME", help="between steps, such as 30s or 5min")
    parser.add_argument(
        "--take-over", action="store_true", help="of a store whose counts another state has"
    )
    parser.add_argument("--now", metavar="TIME", help="of the first step; default: the present")
    parser.add_argument("--plan", metavar="FILE", help="save the new plan here")
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._cli.repeating import repeat, seconds_in
    from balloc._io.files.writing import check_output

    for path in args.state, args.plan:
        check_output(path, table=False)
    if args.plan and Path(args.plan).resolve() == Path(args.state).resolve():
        raise InputError("--plan and --state must be different files")
    if args.take_over and args.store is None:
        raise InputError("--take-over needs --store")
    if args.every is None:
        _Planner(args).step()
    else:
        repeat(_Planner(args).step, seconds_in(args.every), args.folder, args.store)
    return common.SOLVED


class _Planner:
    """Each step reads the state afresh under a lock, so several planners may share its file."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args, self._is_first = args, True
        self._began: tuple[datetime.datetime, float] | None = None  # --now, and when that was

    def step(self) -> None:
        from balloc._base.atomic import exclusive
        from balloc._delivery.pacer import counts, steps
        from balloc._delivery.pacer.pacer import Pacer, load_pacer
        from balloc._io.files.reading import Options

        args, counted = self._args, 0
        takes_over = args.take_over and self._is_first
        penalty = penalty_of(args) if args.penalty else None
        with exclusive(args.state):
            if is_resumed := Path(args.state).exists():
                pacer = load_pacer(args.state)
            else:
                pacer = Pacer(
                    *pacer_tables(args), penalty or "chi2", seed=0, timezone=args.timezone
                )
            # The impressions were served from the old book, so they are counted before it changes.
            if args.store is not None:
                with pacer._feed(args.store) as feed:
                    counted += feed.collect(takes_over)
            state, options = pacer._state, Options(**table_options(args))
            for log in [] if is_resumed else args.learn:
                state = counts.learnt(state, log, options)
            for log in args.log:
                state, new = counts.recorded(state, log, options)
                counted += round(new)
            for log in args.events:
                state, _ = counts.with_events(state, log, options)
            if penalty is not None:
                state = replace(state, penalty=steps.served_penalty(penalty))
            # Nothing is served before the next plan.
            pacer._state = self._updated(state) if is_resumed else state
            plan = pacer.replan(self._now(pacer))
            # After a kill between these, the servers keep the old plan until the next step.
            pacer.save(args.state)
            if args.plan:
                plan.save(args.plan)
            if args.store is not None:
                pacer.publish(args.store, take_over=takes_over)
        self._is_first = False
        _print_standing(args, pacer, counted)

    def _updated(self, state: State) -> State:
        """A slip in a table must not stop the pacing of a book that is running."""
        from balloc._delivery.pacer import steps

        try:
            return steps.updated(state, *pacer_tables(self._args), self._args.timezone)
        except (InputError, OSError) as error:
            if self._is_first:
                raise
            common.tell(f"error: {error}; the last good tables stay in use")
            return state

    def _now(self, pacer: Pacer) -> object:
        if not self._args.now:
            return datetime.datetime.now(datetime.timezone.utc)
        if self._began is None:
            first = _EPOCH + datetime.timedelta(microseconds=pacer._instant(self._args.now))
            self._began = first, time.monotonic()
            return self._args.now
        return self._began[0] + datetime.timedelta(seconds=time.monotonic() - self._began[1])


def _print_standing(args: argparse.Namespace, pacer: Pacer, counted: int) -> None:
    table = pacer.to_table()
    rows = table.to_pylist()
    totals = {name: round(table[name].to_numpy().sum()) for name in table.column_names[1:]}
    common.print_result(args, {"counted": counted, **totals}, contracts=rows)
    if not args.json:
        short = [row for row in rows if row["demand"] - row["expected"] >= 1]
        short.sort(key=lambda row: row["expected"] - row["demand"])
        shown = [
            [name, *map(round, numbers)] for name, *numbers in map(dict.values, short[:_SHOWN])
        ]
        common.print_table("Expected to fall short", table.column_names, shown)
