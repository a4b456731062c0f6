"""The steps that lead from one state to the next: new tables, and a new plan."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from balloc._base.errors import listing, warn
from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._delivery.counting import Bundle
from balloc._delivery.counting.bundle import KEY_BYTES, RATE, Sampling
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.sample import DAILY_REQUESTS, DAILY_USER_REQUESTS
from balloc._delivery.counting.tally import DELIVERED, HOURS
from balloc._delivery.learning.accounts import Accounts
from balloc._delivery.learning.history import History
from balloc._delivery.learning.traffic import NEAR_DAYS, Watch, with_sampled_audiences
from balloc._delivery.planning.course import course_of
from balloc._delivery.planning.outlook import can_keep, outlook_of
from balloc._delivery.planning.situation import Situation
from balloc._delivery.planning.state import WINDOW, State, overlaps
from balloc._delivery.tables.book import Book, contracts_in
from balloc._delivery.tables.supply import WEEK, Forecast
from balloc._io.tables import Table
from balloc._io.values import header_key
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, Clock
from balloc._model.problem.yields import NEEDS_SMOOTH
from balloc._model.rules import conditions
from balloc._planning.allocate.penalties import Penalty, resolve

USER_MEMORY = 1 << 30  # bytes; some eight million users
_WORTH_A_WARNING = 0.01  # the share of its demand that a contract is expected to miss
# A forecast that differs by more than this share is a new one, and not the old one written again.
_NEW_FORECAST = 0.01
_OVERSAMPLING = 1.25  # so that a day with less traffic than expected still fills its sample
_SILENT_GOAL = 10_000  # impressions without one event, after which a goal is surely misnamed


def started(
    supply: Table,
    contracts: Table,
    penalty: Penalty,
    seed: int,
    timezone: str | None,
    user_memory: int = USER_MEMORY,
) -> State:
    penalty, rows = served_penalty(penalty), contracts_in(contracts)
    clock = None if timezone is None else Clock.named(timezone)
    forecast = Forecast.of(supply, clock, _tested(rows.targeting))
    book = Book.of(rows, forecast)
    counts = Accounts.opened(book), History(book), Watch(comparable_since=forecast.start)
    return _checked(
        State(forecast, book, penalty, seed, os.urandom(KEY_BYTES), user_memory, *counts)
    )


def served_penalty(penalty: Penalty) -> Penalty:
    """An l2 penalty depends on how supply is cut into nodes, and its plans serve by chi2 anyway."""
    resolve(penalty)
    return "chi2" if penalty == "l2" else penalty


def updated(
    state: State, supply: Table | None, contracts: Table | None, timezone: str | None = None
) -> State:
    """With new tables, and without a plan.

    The clock stays as it is, unless a zone is named or the old one was only a guess.
    """
    rows, forecast = None if contracts is None else contracts_in(contracts), state.forecast
    if supply is not None:
        clock = state.clock if timezone is None else Clock.named(timezone)
        if not clock.zone and "time" in supply and (times := supply.times("time")).zoned:
            clock = Clock.of(times)
        forecast = Forecast.of(supply, clock, _tested((rows or state.book).targeting))
    book = state.book.checked(forecast) if rows is None else Book.of(rows, forecast)
    history, uncounted = state.history.for_book(book)
    accounts = state.accounts.for_book(state.book.ids, book)
    new = replace(state, forecast=forecast, book=book, accounts=accounts, history=history)
    new = replace(new, outlook=None, course=None, known_segments=None).with_segments()
    watch = state.watch
    if forecast is not state.forecast and _is_new_forecast(state, new):
        watch = replace(watch, comparable_since=new.local_now)
    history = with_sampled_audiences(history, uncounted, new.segments)
    was = state.book.positions_of(book.ids)
    rates = {hour: np.append(rate, 0.0)[was] for hour, rate in state.lateness.rates.items()}
    lateness = replace(state.lateness, rates=rates)
    accounts = accounts if state.course is None else _with_edits(state, new)
    warned = state.warned.intersection(book.ids)
    return _checked(
        replace(
            new, watch=watch, history=history, lateness=lateness, accounts=accounts, warned=warned
        )
    )


def planned(state: State, now: int | None, run: Run, is_quiet: bool = False) -> State:
    """With a plan as of an instant. None is the forecast's start, and begins no counting."""
    earlier = state
    if now is not None:
        step = (
            min(now - state.now, WINDOW)
            if state.now is not None and now > state.now
            else state.step
        )
        since = min(state.watch.since, int(state.clock.local(now)))
        state = replace(state, now=now, step=step, watch=replace(state.watch, since=since))
    at = Situation(state)
    outlook, is_whole = state.outlook, True
    if outlook is None or not can_keep(outlook, at):
        outlook, is_whole = outlook_of(at, run)
    course, finished = course_of(at, outlook, run)
    state = replace(
        at.state, outlook=outlook if is_whole else None, course=course, plans=state.plans + 1
    )
    if now is not None:
        lateness = state.lateness.with_plan(at.now, course.paces[:, RATE], now != earlier.now)
        state = replace(
            state, lateness=lateness, accounts=_with_promises(earlier, at, course.expected)
        )
    if not (is_whole and finished):
        warn("replan reached its time limit, so the plan is rougher than usual")
    return _warned(state, is_quiet) if is_whole else state


def bundle_of(state: State) -> Bundle:
    """The state's plan for counting servers, with allowances net of all that it has counted."""
    book, course, accounts = state.book, state.course, state.accounts
    assert course is not None
    left = np.floor(book.demand) - accounts.done(book)
    for_goal = np.where(left > 0, course.most_impressions - accounts.delivered, 0)
    allowance = np.floor(np.maximum(np.where(book.has_goal, for_goal, left), 0))
    first_day = state.local_now // TICKS_PER_DAY - NEAR_DAYS
    delivered_on = {
        number: day.counts[:, DELIVERED].sum(axis=0, dtype=float)
        for number, day in state.history.days.items()
        if number >= first_day and (book.terms.daily_cap < np.inf).any()
    }
    terms = replace(book.terms, share=book.terms.share * ~course.gives_way)
    return Bundle(
        plan=course.plan._with_terms(terms, book.weight),
        serial=state.plans,
        made=int(state.clock.instant(state.local_now)) if state.now is None else state.now,
        clock=state.clock,
        terms=terms,
        weight=book.weight,
        paces=course.paces,
        allowance=np.where(book.has_demand, allowance, np.inf),
        delivered_on=delivered_on,
        sampling=sampling_of(state),
        key=state.key,
        user_memory=state.user_memory,
        has_rates=state.has_rates,
        node_rates=state.forecast.node_rates(state.local_now) if any(state.has_rates) else None,
    )


def sampling_of(state: State) -> Sampling:
    """The sample keeps all that a rule of this book or of a later one could test."""
    daily = 0.0 if state.course is None else state.course.daily_requests
    rates = np.minimum(
        ratio(_OVERSAMPLING * np.array([DAILY_REQUESTS, DAILY_USER_REQUESTS]), daily, 1.0), 1
    )
    attributes = tuple(map(header_key, state.forecast.attributes))
    return Sampling(attributes, float(rates[0]), float(rates[1]), state.seed % 2**64)


def _tested(targeting: Sequence[str] | None) -> set[str]:
    return {header_key(condition.column) for condition in conditions(targeting or ())}


def _checked(state: State) -> State:
    if state.book.frequency_cap is not None and not state.is_smooth:
        warn(f"the column 'frequency_cap' is ignored: it {NEEDS_SMOOTH}")
    return state


def _is_new_forecast(old: State, new: State) -> bool:
    """Whether the next week differs, in all or for the contracts that kept their rules."""
    before, after = old.forecast, new.forecast
    is_alike = np.array_equal(before.starts, after.starts) and before.audiences == after.audiences
    if is_alike and not (before.supply != after.supply).nnz:
        return False
    first, end = max(old.local_now, after.start), min(before.end, after.end)
    if first >= end:
        return True
    cuts = np.array([first, min(end, first + WEEK * TICKS_PER_DAY)])
    then, now = (
        (segments.calendar.weights(cuts) @ segments.by_contract)[0]
        for segments in (old.segments, new.segments)
    )
    place = {rule: at for at, rule in enumerate(old.book.targeting)}
    was = np.array([place.get(rule, -1) for rule in new.book.targeting], np.intp)
    for changed, total in (then[-1:], now[-1:]), (then[was[was >= 0]], now[:-1][was >= 0]):
        if abs(changed - total).sum() > _NEW_FORECAST * total.sum():
            return True
    return False


def _with_edits(old: State, new: State) -> Accounts:
    """Where a schedule changes, a lag stays, unless the demand is cut or the flight made longer."""
    before, book, accounts = old.book, new.book, new.accounts
    was = before.positions_of(book.ids)
    kept = np.flatnonzero(was >= 0)
    was = was[kept]

    def terms(of: Book, c: Any) -> tuple[object, ...]:
        flight = of.flights.start[c], of.flights.end[c]
        return of.demand[c], of.targeting[c], of.terms.pacing[c], of.terms.goal[c], *flight

    def length(state: State, contracts: Any, since: Floats) -> Floats:
        start, end = (times[contracts] for times in state.flights)
        return np.asarray(end - np.maximum(start, since), float)

    is_edited = [terms(before, a) != terms(book, b) for a, b in zip(was, kept, strict=True)]
    since, done = accounts.first_seen[kept], accounts.done(book)[kept]
    scale = np.minimum(ratio(length(old, was, since), length(new, kept, since)), 1)
    scale *= np.minimum(ratio(book.demand[kept], before.demand[was]), 1)
    due = old.standing()["due"][was]
    due = np.maximum(due * scale, np.minimum(due, done))
    goals = np.array(before.terms.goal, str)[was], np.array(book.terms.goal, str)[kept]
    is_comparable = before.has_demand[was] & (goals[0] == goals[1])
    due = np.where(is_comparable, np.maximum(due, done * (before.pacing[was] == "asap")), done)
    due_at_edit, matched_at_edit = accounts.due_at_edit.copy(), accounts.matched_at_edit.copy()
    due_at_edit[kept] = np.where(is_edited, due, due_at_edit[kept])
    matched_at_edit[kept] = np.where(is_edited, accounts.matched[kept], matched_at_edit[kept])
    return replace(accounts, due_at_edit=due_at_edit, matched_at_edit=matched_at_edit)


def _with_promises(earlier: State, at: Situation, expected: Floats) -> Accounts:
    """Note what the forecast promised since the last plan, and what a first plan promises."""
    accounts = earlier.accounts
    is_new, forecast = accounts.first_seen == -FOREVER, accounts.forecast
    if earlier.now is not None and earlier.local_now < at.now:
        cuts = earlier.local_now + (at.now - earlier.local_now) * np.arange(HOURS + 1) // HOURS
        promised = at.traffic.forecast(cuts)[:, :-1].T * overlaps(*at.flights, cuts)
        forecast = forecast + promised.sum(axis=1) * ~is_new
    return replace(
        accounts,
        forecast=forecast,
        promised=np.where(accounts.promised < 0, expected, accounts.promised),
        first_seen=np.where(is_new, at.now, accounts.first_seen),
    )


def _warned(state: State, is_quiet: bool) -> State:
    """Name each contract once, while there is still time to do something about it."""
    assert state.course is not None
    book, accounts = state.book, state.accounts
    goal = np.floor(book.demand)
    missing = goal - state.course.expected
    is_running = ~book.terms.paused & (
        book.flights.end > (-FOREVER if state.now is None else state.now)
    )
    is_silent = book.has_goal & (accounts.events == 0) & (accounts.delivered >= _SILENT_GOAL)
    began = np.maximum(accounts.first_seen, state.flights[0])
    is_settled = began < state.local_now - NEAR_DAYS * TICKS_PER_DAY
    is_silent &= is_settled
    is_short = missing >= np.maximum(_WORTH_A_WARNING * goal, 1)
    # In a goal's first days, events that are late cannot be told from a low rate.
    is_short &= ~book.has_goal | (is_settled & (accounts.events > 0))
    worst_first = sorted(
        np.flatnonzero((is_short | is_silent) & is_running).tolist(), key=lambda c: -missing[c]
    )
    news = [c for c in worst_first if book.ids[c] not in state.warned]
    if (silent := [c for c in news if is_silent[c]]) and not is_quiet:
        names = (f"{book.ids[c]} ({book.terms.goal[c]})" for c in silent)
        warn(
            "no event of their goals has come for these contracts, so they cannot be paced; pass"
            f" the events to record_events: {listing(names, len(silent))}"
        )
    if (short := [c for c in news if not is_silent[c]]) and not is_quiet:
        names = (f"{book.ids[c]} by {missing[c]:,.0f} of {goal[c]:,.0f}" for c in short)
        limits = [book.terms.having(name) for name in ("daily_cap", "user_cap", "category")]
        is_limited = (np.any(limits, axis=0) | (accounts.blocked > 0))[short].any()
        causes = "the expected traffic is oversold"
        causes += ", or caps and exclusions block too much of it" * bool(is_limited)
        causes += ", or frequency caps allow too little of it" * state.has_rates[1]
        causes += ", or it earns more on the spot than a shortfall costs" * state.has_rates[0]
        warn(f"{causes}, so these contracts will fall short: {listing(names, len(short))}")
    return replace(state, warned=state.warned.union(book.ids[c] for c in news))
