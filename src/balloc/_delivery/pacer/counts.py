"""The steps that add to a state's counts: tallies, logs of requests, and logs of events."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from balloc._base.errors import warn
from balloc._base.run import Run
from balloc._delivery.counting import Tally
from balloc._delivery.counting.shift import Reading, spans_of
from balloc._delivery.counting.tally import HOURS, NO_HOUR
from balloc._delivery.learning.history import LEARNING_DAYS
from balloc._delivery.logs import LogBatch, read_log
from balloc._delivery.pacer.steps import sampling_of
from balloc._delivery.planning.state import WINDOW, State
from balloc._io.files.reading import Options
from balloc._io.values import header_key
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR
from balloc._model.book.terms import event_name


def absorbed(state: State, tally: Tally) -> State:
    """With a counting server's tally."""
    state = _counted(state, tally)
    hours = tally.hours[(tally.hours != NO_HOUR) & (tally.hours <= _horizon(state))]
    until = max(
        state.lateness.counted_until, *((hours[-1:] + 1) * TICKS_PER_HOUR).tolist(), -FOREVER
    )
    state = replace(state, lateness=replace(state.lateness, counted_until=until))
    return _reported(state, tally) if tally.events else state


def recorded(state: State, log: Any, options: Options | None = None) -> tuple[State, float]:
    """With what is new in a log of stateless servers, and how many impressions that is."""
    ids, tested = (*state.book.ids, *state.accounts.cancelled), _tested(state)
    batches = read_log(
        log, state.clock, options=options, tested=tested, contracts=ids, booked=len(state.book)
    )
    entry, requests = state.ledger.enter(batches), Counter[int]()
    for tally, rows in _tallies(state, entry, ids):
        state = replace(_counted(state, tally), logged=state.logged + rows)
        requests.update(dict(zip(tally.hours.tolist(), tally.traffic[:, 0].tolist(), strict=True)))
    total = sum(requests.values())
    if state.now is not None and (hours := sorted(requests.keys() - {NO_HOUR})):
        amounts = np.array([requests[hour] for hour in hours])
        state = replace(
            state, lateness=state.lateness.with_log(np.array(hours), amounts, state.local_now)
        )
    return replace(state, ledger=entry.ledger), total


def learnt(state: State, log: Any, options: Options | None = None) -> State:
    """With a log of past traffic, which delivers nothing."""
    batches = read_log(log, state.clock, options=options, tested=_tested(state))
    for tally, rows in _tallies(state, batches, state.book.ids):
        history = state.history.with_tally(tally, None, is_learnt=True)
        state = replace(state, history=history, logged=state.logged + rows, outlook=None)
    return state


def with_events(state: State, log: Any, options: Options | None = None) -> tuple[State, float]:
    """With what is new in a log of events, and how many those are."""
    ids = *state.book.ids, *state.accounts.cancelled
    batches = read_log(
        log, state.clock, options=options, contracts=ids, booked=len(state.book), events=True
    )
    entry, events, unowned = state.event_ledger.enter(batches), Counter[tuple[str, str, int]](), 0.0
    for batch in entry:
        assert batch.contract is not None
        unowned += batch.count[batch.contract < 0].sum()
        hour = state.clock.local(batch.time) // TICKS_PER_HOUR
        table = pa.table(
            {"contract": batch.contract, "event": batch.event, "hour": hour, "n": batch.count}
        )
        sums = table.group_by(["contract", "event", "hour"]).aggregate([("n", "sum")])
        for row in sums.to_pylist():
            if row["contract"] >= 0:
                events[ids[row["contract"]], event_name(row["event"]), row["hour"]] += round(
                    row["n_sum"]
                )
    if unowned:
        warn(f"{unowned:,.0f} events name no contract, and are passed over")
    tally = replace(Tally.merged([]), events=events)
    state = _reported(_counted(state, tally), tally)
    return replace(state, event_ledger=entry.ledger), sum(events.values())


def columns_of(batch: LogBatch) -> dict[str, Any]:
    """A batch of a log as a table of requests."""
    attributes = batch.attributes
    columns = dict(zip(map(header_key, attributes.column_names), attributes.columns, strict=True))
    return columns | {"time": pa.array(batch.time, pa.timestamp("us", "UTC"))}


def _counted(state: State, tally: Tally) -> State:
    today = None if state.now is None else state.local_now // TICKS_PER_DAY
    history = state.history.with_tally(tally, today)
    accounts, watch, outlook = (
        state.accounts.with_tally(tally, state.book),
        state.watch,
        state.outlook,
    )
    # A stray time long ago does not mean that the counting began then.
    hours = tally.hours[tally.hours >= (state.local_now // TICKS_PER_DAY - LEARNING_DAYS) * HOURS]
    if len(hours):
        watch = replace(watch, since=min(watch.since, int(hours[0]) * TICKS_PER_HOUR))
        # Requests of an earlier day change the levels that the outlook was made from.
        if outlook is not None and hours[0] // HOURS < outlook.cuts[0] // TICKS_PER_DAY:
            outlook = None
    return replace(state, history=history, accounts=accounts, watch=watch, outlook=outlook)


def _reported(state: State, tally: Tally) -> State:
    """Events are reported at the latest time that the pacer knows of."""
    hours = np.array([hour for _, _, hour in tally.events], np.int64)
    latest = max(
        state.history.latest_hour(_horizon(state)),
        hours.max(initial=-(2**40), where=hours <= _horizon(state)),
    )
    now = max(state.local_now, (int(latest) + 1) * TICKS_PER_HOUR)
    counts = np.array(list(tally.events.values()), float)
    return replace(state, reports=state.reports.with_report(now, hours, counts))


def _horizon(state: State) -> int:
    """The last hour that is not taken for a stray time."""
    return (state.local_now + WINDOW) // TICKS_PER_HOUR


def _tested(state: State) -> list[str]:
    return [name for name in state.book.labels.rules.columns if name != "time"]


def _tallies(
    state: State, batches: Iterable[LogBatch], ids: tuple[str, ...]
) -> Iterator[tuple[Tally, int]]:
    """Each batch's tally, and its number of rows."""
    book, logged = state.book, state.logged
    reading = Reading(book.labels, state.clock, state.key, sampling_of(state))
    for batch in batches:
        sheet, columns = reading.sheet(ids, state.seed + 1, logged), columns_of(batch)
        winner = np.full(len(batch), -1, np.int32) if batch.contract is None else batch.contract
        rows = reading.matcher.batch(columns, len(batch))
        terms = spans_of(book.flights), book.terms.roles
        reading.visits.observe(sheet.counts, rows, batch.count, winner, *terms, Run(1))
        rates = None
        if any(state.has_rates):
            given = batch.spot_price, batch.users_per_impression
            own = np.column_stack(
                [np.full(len(batch), np.nan) if rate is None else rate for rate in given]
            )
            nodes = state.forecast.node_rates(
                int(state.clock.local(int(np.median(batch.time)))) - WINDOW
            )
            rates = nodes.completed(
                own, state.has_rates, columns, batch.time.copy, book.labels.rules
            )
        sheet.keep_rows(columns, rates)
        logged += len(batch)
        yield sheet.tally(), len(batch)
