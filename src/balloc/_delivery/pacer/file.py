"""The pacer's state file. docs/pacer-format.md specifies it."""

from __future__ import annotations

import mmap
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from balloc._base.archive import Archive, as_json, packed
from balloc._base.validate import Floats
from balloc._delivery.counting import Sample, stored
from balloc._delivery.counting.bundle import stored_key, stored_paces, stored_plan
from balloc._delivery.counting.stored import (
    LATEST_TIME,
    Members,
    stored_numbers,
    stored_time,
    stored_times,
)
from balloc._delivery.counting.tally import HOURS
from balloc._delivery.learning.accounts import ARRAYS, Accounts
from balloc._delivery.learning.blocking import CHANCES
from balloc._delivery.learning.goals import LONGEST_DELAY, Reports
from balloc._delivery.learning.history import FIELDS, MOST_DAYS, Day, History, Matched
from balloc._delivery.learning.lateness import LATEST_LOGS, Lateness
from balloc._delivery.learning.traffic import Watch
from balloc._delivery.logs import Ledger
from balloc._delivery.pacer import format_1, stored_tables
from balloc._delivery.planning.schedules import Schedules
from balloc._delivery.planning.state import WINDOW, Course, Outlook, State
from balloc._delivery.tables.book import Book
from balloc._delivery.tables.supply import Forecast
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Clock
from balloc._model.book.terms import Terms
from balloc._serve import counting

FORMAT = 2
_COUNTERS = "seed", "user_memory", "plans", "served", "logged"


class Serving(NamedTuple):
    """What the pacer's own server holds besides its tallies."""

    accounts: Floats
    phases: NDArray[np.uint32]
    users: NDArray[np.int64]


def encoded(state: State, serving: Serving | None) -> memoryview:
    """The bytes of a state file."""
    header = {
        "balloc": FORMAT,
        "penalty": stored_tables.penalty_as_json(state.penalty),
        "key": state.key.hex(),
        "step": state.step,
        "since": state.watch.since,
        "comparable_since": state.watch.comparable_since,
        "counted_until": state.lateness.counted_until,
        "events_reported": state.reports.latest,
        **{name: getattr(state, name) for name in _COUNTERS},
        **({} if state.now is None else {"now": state.now}),
        **({} if state.outlook is None else {"is_ranked": state.outlook.is_ranked}),
        **({} if state.course is None else {"daily_requests": state.course.daily_requests}),
    }
    members: Members = {"pacer": as_json(header), "marks": as_json(state.marks)}
    members |= state.ledger.members("log_") | state.event_ledger.members("event_")
    for part in _of_forecast, _of_book, _of_counts, _of_plans:
        members |= part(state)
    if serving is not None:
        phases = stored.counts_as_bytes(serving.phases)
        members |= {"progress": serving.accounts, "phases": phases, "users": serving.users}
    return packed(members)


def decoded(path: str, content: mmap.mmap | bytes) -> tuple[State, Serving | None]:
    """A state of format 1 comes without a plan."""
    file = Archive(path, content, "pacer", FORMAT)
    clock = file.parsed("clock", Clock.from_json)
    step = file.field("step", int)
    file.require(0 < step <= WINDOW, "its step is out of range")
    now = stored_time(file, "now", LATEST_TIME) if file.has("now") else None
    if file.field("balloc", int) == 1:
        return replace(format_1.state_in(file, clock), now=now, step=step), None
    book, texts = _book(file, clock)
    counters = {name: file.field(name, int) for name in _COUNTERS}
    file.require(
        all(0 <= count < 2**64 for count in counters.values()), "a counter is out of range"
    )
    state = State(
        forecast=_forecast(file, clock),
        book=book,
        penalty=stored_tables.penalty_in(file),
        key=stored_key(file),
        accounts=_accounts(file, len(book), texts),
        history=_history(file, book),
        watch=Watch(stored_time(file, "since"), stored_time(file, "comparable_since")),
        ledger=Ledger.from_members(file, "log_"),
        event_ledger=Ledger.from_members(file, "event_"),
        lateness=_lateness(file, len(book)),
        reports=Reports(
            stored_time(file, "events_reported"),
            stored_numbers(file, "missed_events", (LONGEST_DELAY + 1,)),
        ),
        marks=file.json("marks", dict),
        warned=frozenset(texts["warned"]),
        now=now,
        step=step,
        outlook=_outlook(file, len(book)) if file.has("outlook") else None,
        course=_course(file, book) if file.has("plan") or now is not None else None,
        **counters,  # type: ignore[arg-type]
    )
    if not file.has("progress"):
        return state, None
    file.require(now is not None, "it has served without a plan")
    return state, Serving(
        stored_numbers(file, "progress", (len(book), 3), least=-1e200),
        stored.stored_counts(file, "phases", (counting.PHASES,)).astype(np.uint32),
        file.array("users", np.int64, (None, 3)),
    )


def _of_forecast(state: State) -> Members:
    forecast = state.forecast
    matrices = {
        "supply": forecast.supply,
        "supply_revenue": forecast.spot_revenue,
        "supply_users": forecast.users,
    }
    return {
        "clock": as_json(forecast.clock.as_json()),
        "periods": forecast.starts,
        "drawn": forecast.drawn.astype(np.uint8),
        **stored.columns_as_members(forecast.attributes, forecast.audiences),
        "supply_starts": forecast.supply.indptr.astype(np.int64),
        "supply_audiences": forecast.supply.indices.astype(np.int32),
        **{name: matrix.data for name, matrix in matrices.items() if matrix is not None},
    }


def _forecast(file: Archive, clock: Clock) -> Forecast:
    periods, drawn = (
        stored_times(file, "periods", latest=LATEST_TIME),
        file.array("drawn", np.uint8, (None,)),
    )
    file.require(
        len(periods) and len(drawn) and (np.diff(periods) > 0).all(), "its forecast is out of order"
    )
    audiences = stored.stored_positions(file, "supply_audiences", (None,), len(drawn))
    starts = stored.stored_starts(file, "supply_starts", len(audiences), len(periods))

    def matrix(name: str) -> Any:
        amounts = stored_numbers(file, name, audiences.shape)
        return csr_array((amounts, audiences, starts), (len(periods), len(drawn)), copy=True)

    rates = (
        matrix(name) if file.has(name) else None for name in ("supply_revenue", "supply_users")
    )
    return Forecast(
        clock, periods, stored.stored_columns(file, len(drawn)), drawn > 0, matrix("supply"), *rates
    )


def _of_book(state: State) -> Members:
    book, accounts = state.book, state.accounts
    more = {
        "cancelled": accounts.cancelled,
        "events": accounts.all_events,
        "warned": sorted(state.warned),
    }
    return {
        **stored_tables.labels_as_members(book, more),
        "terms": as_json(book.terms.as_json()),
        "demands": np.stack([book.demand, book.weight]),
        "shortfall_cost": book.shortfall_cost,
        **({} if book.frequency_cap is None else {"frequency_cap": book.frequency_cap}),
    }


def _book(file: Archive, clock: Clock) -> tuple[Book, dict[str, Any]]:
    labels, texts = stored_tables.labels_in(file, clock)
    demand, weight = stored_numbers(file, "demands", (2, labels.contracts))
    terms = file.parsed("terms", partial(Terms.from_json, count=labels.contracts))
    return stored_tables.book_in(file, labels, demand, weight, terms), texts


def _of_counts(state: State) -> Members:
    history, lateness, size = state.history, state.lateness, len(state.book)
    members = {
        "accounts": np.stack([getattr(state.accounts, name) for name in ARRAYS]),
        "lateness": np.array(lateness.by_step, np.int64),
        "plan_hours": np.array(list(lateness.rates), np.int64),
        "plan_rates": np.array(list(lateness.rates.values()), float).reshape(
            len(lateness.rates), size
        ),
        "missed_events": state.reports.missed,
        **history.sample().members(),
    }
    for prefix, days in ("counted", history.days), ("learnt", history.learnt):
        requests = np.array([day.requests for day in days.values()], np.uint64).reshape(-1, HOURS)
        counts = np.concatenate(
            [np.zeros((0, FIELDS, size), np.uint8), *(day.counts for day in days.values())]
        )
        members[f"{prefix}_days"] = np.array(list(days), np.int64)
        members[f"{prefix}_requests"] = stored.counts_as_bytes(requests)
        members[f"{prefix}_counts"] = stored.counts_as_bytes(counts)
    return members


def _accounts(file: Archive, size: int, texts: dict[str, Any]) -> Accounts:
    arrays = dict(
        zip(ARRAYS, stored_numbers(file, "accounts", (len(ARRAYS), size), -FOREVER), strict=True)
    )
    cancelled, events = texts["cancelled"], texts.get("events")
    file.require(
        all((arrays[name] >= 0).all() for name in set(ARRAYS) - {"promised", "first_seen"})
        and (arrays["first_seen"] <= LATEST_TIME).all()
        and all(
            type(pair) is list and len(pair) == 2 and _are_amounts(pair)
            for pair in cancelled.values()
        )
        and type(events) is dict
        and all(type(own) is dict and _are_amounts(own.values()) for own in events.values()),
        "its accounts are out of range",
    )
    return Accounts(**arrays, all_events=texts["events"], cancelled=cancelled)


def _are_amounts(numbers: Any) -> bool:
    return all(type(number) in (int, float) and 0 <= number < 1e200 for number in numbers)


def _history(file: Archive, book: Book) -> History:
    def days_of(prefix: str) -> dict[int, Day]:
        days = stored_times(file, f"{prefix}_days", latest=LATEST_TIME // TICKS_PER_DAY)
        file.require(
            len(days) <= MOST_DAYS and (np.diff(days) > 0).all(), "its days are out of order"
        )
        requests = stored.stored_counts(file, f"{prefix}_requests", (len(days), HOURS))
        counts = stored.stored_counts(
            file, f"{prefix}_counts", (len(days) * HOURS, FIELDS, len(book))
        )
        counts = counts.reshape(len(days), HOURS, FIELDS, len(book))
        return dict(zip(days.tolist(), map(Day, requests, counts), strict=True))

    sample = Matched.of(Sample.from_members(file), book)
    day = book.flights.clock.local(sample.time) // TICKS_PER_DAY
    samples = {number: sample.take(day == number) for number in np.unique(day).tolist()}
    return History(book, days_of("counted"), days_of("learnt"), samples)


def _lateness(file: Archive, size: int) -> Lateness:
    by_step = stored_times(file, "lateness", (len(Lateness().by_step),), LATEST_LOGS)
    hours = stored_times(file, "plan_hours", latest=LATEST_TIME // TICKS_PER_HOUR).tolist()
    rates = dict(
        zip(hours, stored_numbers(file, "plan_rates", (len(hours), size), most=1), strict=True)
    )
    return Lateness(tuple(by_step.tolist()), rates, stored_time(file, "counted_until"))


def _of_plans(state: State) -> Members:
    members: Members = {}
    if (outlook := state.outlook) is not None:
        members["outlook_cuts"] = outlook.cuts
        members["outlook_spans"] = np.stack([outlook.rate, outlook.spare])
        members["outlook"] = np.stack([outlook.price, outlook.shortfall, outlook.gives_way])
        members["sampled_shares"] = outlook.sampled_shares
    if (course := state.course) is not None:
        schedules = course.schedules
        members["plan"] = np.frombuffer(course.plan._encoded(), np.uint8)
        members["paces"], members["knots"] = course.paces, schedules.knots
        numbers = course.expected, course.price, course.event_rate, course.most_impressions
        members["course"] = np.stack(
            [schedules.unseen, schedules.whole, *numbers, course.gives_way]
        )
    return members


def _outlook(file: Archive, size: int) -> Outlook:
    cuts = stored_times(file, "outlook_cuts", latest=LATEST_TIME)
    file.require(len(cuts) > 1 and (np.diff(cuts) > 0).all(), "its outlook is out of order")
    rate, spare = stored_numbers(file, "outlook_spans", (2, size, len(cuts) - 1))
    price, shortfall, gives_way = stored_numbers(file, "outlook", (3, size))
    sampled = stored_numbers(file, "sampled_shares", (size, len(CHANCES)), most=1)
    return Outlook(
        cuts, rate, spare, price, shortfall, gives_way > 0, file.field("is_ranked", bool), sampled
    )


def _course(file: Archive, book: Book) -> Course:
    plan = stored_plan(file, len(book))._compact_with(book.labels)
    unseen, whole, expected, price, rate, most, gives_way = stored_numbers(
        file, "course", (7, len(book)), -1e200
    )
    knots = stored_numbers(file, "knots", (2, None))
    file.require((rate > 0).all() and knots.shape[1] >= len(book), "its course is out of range")
    numbers = expected, price, rate, most, gives_way > 0, file.field("daily_requests", float)
    return Course(plan, stored_paces(file, plan), Schedules(unseen, whole, knots), *numbers)
