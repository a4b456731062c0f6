"""The counts of the last weeks by contract and hour, and a sample of their requests."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._delivery.counting import Sample, Tally
from balloc._delivery.counting.sample import (
    DAILY_REQUESTS,
    DAILY_USER_REQUESTS,
    WINNER,
    Ragged,
    contract_keys,
    flattened,
    ragged,
    ragged_rows,
)
from balloc._delivery.counting.stored import narrowed
from balloc._delivery.counting.tally import EVENTS, HOURS, IDLE, IN_FLIGHT, NO_HOUR
from balloc._delivery.tables.book import Book
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, TICKS_PER_HOUR, Ticks

# Here the first field has all the requests that meet a contract's rule, in its flight or not.
AUDIENCE, FIELDS = IDLE, EVENTS + 1
LEARNING_DAYS = 14
MOST_DAYS = 35

_MOST_COUNTS = 1 << 25  # of all days; a large book keeps fewer, but never too few to learn from
_FULL_SAMPLE_DAYS = 8  # a whole week, and today
_REQUESTS_OF_AN_OLD_DAY = 256  # enough to tell who took a broad contract's requests
_STRAY_DAY = 0.01  # a day with less than this share of the busiest one's traffic dates nothing

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Day:
    """The arrays hold whole numbers, in the smallest type that fits."""

    requests: NDArray[Any]  # by hour
    counts: NDArray[Any]  # hours x fields x contracts

    @cached_property
    def audience(self) -> Floats:
        """Hours x contracts, and a last column for all traffic."""
        return np.column_stack([self.counts[:, AUDIENCE], self.requests]).astype(float)


@dataclass(frozen=True, eq=False)
class Matched(Sample):
    """A sample, with the contracts whose rules each request meets."""

    accepted: Ragged
    book: Book

    @classmethod
    def of(cls, sample: Sample, book: Book) -> Matched:
        rules, members = book.labels.rules, ragged([])
        if len(sample):
            requests = sample.requests()
            columns: dict[str, Any] = {
                name: [request.get(name) for request in requests]
                for name in rules.columns
                if name != "time" and any(name in request for request in requests)
            }
            if "time" in rules.columns:
                columns["time"] = book.flights.clock.local(sample.time).astype("datetime64[us]")
            indptr, contracts, kind = rules.sets(columns, len(sample))
            members = ragged_rows(indptr, contracts)[kind]
        return cls(sample.numbers, sample.texts, sample.values, members, book)

    @classmethod
    def together(cls, parts: Iterable[Matched], book: Book) -> Matched:
        whole = Sample.joined(parts := list(parts))
        members = np.concatenate([ragged([]), *(part.accepted for part in parts)])
        return cls(whole.numbers, whole.texts, whole.values, members, book)

    def take(self, rows: NDArray[Any]) -> Matched:
        parts = self.numbers, self.texts, self.values, self.accepted
        return Matched(*(part[rows] for part in parts), self.book)  # type: ignore[call-arg]

    def at_most(self, requests: int, user_requests: int) -> Matched:
        few, kept = self.thinned(requests, user_requests)
        return Matched(few.numbers, few.texts, few.values, self.accepted[kept], self.book)

    @cached_property
    def sets(self) -> Graph:
        """Requests x contracts, whatever the flights."""
        return Graph(*flattened(self.accepted, np.int32), len(self.book))

    @property
    def winner(self) -> Indices:
        """The contract that got each request; -1 for none, or for one that has left the book."""
        return self.positions(self.numbers[:, WINNER])

    def positions(self, keys: Floats) -> Indices:
        """Where the contracts with these keys stand in the book, or -1."""
        known = np.append(contract_keys(self.book.ids), np.inf)
        order = np.argsort(known)
        found = order[np.searchsorted(known[order], keys)]
        return np.where(known[found] == keys, found, -1).astype(np.int32)


@dataclass(frozen=True, eq=False)
class History:
    """By local day since 1970. Its size is bounded, whatever the traffic."""

    book: Book
    days: Mapping[int, Day] = field(default_factory=dict)
    learnt: Mapping[int, Day] = field(default_factory=dict)  # from `learn`; these deliver nothing
    samples: Mapping[int, Matched] = field(default_factory=dict)

    def hours(self, contracts: Any = slice(None)) -> tuple[Ticks, Floats, Floats]:
        """The hours of its days, their requests, and their counts as hours x fields x contracts."""
        days = sorted(self.days)
        hours = (np.array(days, np.int64)[:, None] * HOURS + np.arange(HOURS)).ravel()
        none = np.zeros((0, FIELDS, len(self.book)))[..., contracts]
        counts = np.concatenate([none, *(self.days[day].counts[..., contracts] for day in days)])
        return hours, np.concatenate([[], *(self.days[day].requests for day in days)]), counts

    def sample(self, days: Iterable[int] | None = None) -> Matched:
        chosen = sorted(self.samples) if days is None else days
        return Matched.together((self.samples[day] for day in chosen), self.book)

    def latest_hour(self, until: int) -> int:
        """The last one up to that hour in which requests were counted, or one long ago."""
        for day in sorted(self.days, reverse=True):
            hours = day * HOURS + np.flatnonzero(self.days[day].requests)
            if (hours <= until).any():
                return int(hours[hours <= until][-1])
        return -FOREVER // TICKS_PER_HOUR

    def latest_sampled(self, today: int, count: int) -> list[int]:
        """The last days up to today that have a sample."""
        return [day for day in sorted(self.samples) if day <= today][-count:]

    def with_tally(self, tally: Tally, today: int | None, is_learnt: bool = False) -> History:
        book = self.book
        days = dict(self.learnt if is_learnt else self.days)
        most = max(min(MOST_DAYS, _MOST_COUNTS // (HOURS * FIELDS * max(len(book), 1))), 16)
        most = LEARNING_DAYS if is_learnt else most

        position = book.positions_of(tally.ids)[tally.contract]
        counts = np.pad(tally.counts, [(0, 0), (0, 1)])
        counts[:, AUDIENCE] += counts[:, IN_FLIGHT].sum(axis=1)
        hour = tally.hours[tally.hour]
        if events := [
            (at, contract, count)
            for (name, event, at), count in tally.events.items()
            if (contract := book.labels.contract_of.get(name, -1)) >= 0
            and book.terms.goal[contract] == event
        ]:
            at, contract, count = np.array(events, np.int64).T
            hour, position = np.append(hour, at), np.append(position, contract)
            counts = np.vstack([counts, np.outer(count, np.arange(FIELDS) == EVENTS)])

        traffic = {day: float(known.requests.sum()) for day, known in days.items()}
        touched = np.unique(np.append(tally.hours, hour))
        touched_days = np.unique(touched[touched != NO_HOUR] // HOURS).tolist()
        for day in touched_days:
            traffic[day] = traffic.get(day, 0) + tally.traffic[tally.hours // HOURS == day, 0].sum()
        today = _latest_day(traffic, None if is_learnt else today)
        kept = set(_nearest(traffic, today, most))
        for day in kept.intersection(touched_days):
            known, hours = days.get(day), tally.hours // HOURS == day
            requests = np.bincount(tally.hours[hours] % HOURS, tally.traffic[hours, 0], HOURS)
            table = np.zeros((HOURS, FIELDS, len(book))) + (0 if known is None else known.counts)
            own = (hour // HOURS == day) & (position >= 0)
            np.add.at(table.swapaxes(1, 2), (hour[own] % HOURS, position[own]), counts[own])
            days[day] = Day(narrowed(requests + (known.requests if known else 0)), narrowed(table))
        days = {day: days[day] for day in sorted(kept)}
        samples = self._samples_with(tally.sample, kept, today, is_learnt)
        return replace(self, samples=samples, **{"learnt" if is_learnt else "days": days})  # type: ignore[arg-type]

    def for_book(self, book: Book) -> tuple[History, NDArray[np.bool_]]:
        """The same history for other contracts, and whose audiences it has not counted."""
        was = self.book.positions_of(book.ids)
        is_same = [
            at >= 0 and self.book.targeting[at] == rule
            for at, rule in zip(was.tolist(), book.targeting, strict=True)
        ]
        goals = np.array([*self.book.terms.goal, ""])[was]

        def moved(day: Day) -> Day:
            counts = np.pad(day.counts, [(0, 0), (0, 0), (0, 1)])[..., was]
            counts[:, EVENTS, goals != np.array(book.terms.goal, str)] = 0
            return Day(day.requests, counts)

        days, learnt = (
            {k: moved(day) for k, day in own.items()} for own in (self.days, self.learnt)
        )
        samples = {day: Matched.of(sample, book) for day, sample in self.samples.items()}
        return History(book, days, learnt, samples), ~np.array(is_same, bool)

    def _samples_with(
        self, new: Sample, days: set[int], today: int, is_learnt: bool
    ) -> dict[int, Matched]:
        """What was really served on a day replaces what was learnt of it."""
        samples = dict(self.samples)
        day_of = self.book.flights.clock.local(new.time) // TICKS_PER_DAY
        for day in days.intersection(day_of.tolist()):
            if is_learnt and day in self.days:
                continue
            is_replaced = not is_learnt and day not in self.days
            earlier = [] if is_replaced or day not in samples else [samples[day]]
            own = new.take(day_of == day).thinned(*_sample_sizes(day, today))[0]
            whole = Matched.together([*earlier, Matched.of(own, self.book)], self.book)
            samples[day] = whole.at_most(*_sample_sizes(day, today))
        today = max(
            today, _latest_day({k: day.requests.sum() for k, day in self.days.items()}, None)
        )
        for day, sample in samples.items():
            sizes = _sample_sizes(day, today)
            samples[day] = sample.at_most(*sizes) if len(sample) > sum(sizes) else sample
        return {day: samples[day] for day in sorted(_nearest(samples, today, MOST_DAYS))}


def _sample_sizes(day: int, today: int) -> tuple[int, int]:
    is_recent = abs(today - day) < _FULL_SAMPLE_DAYS
    return (DAILY_REQUESTS, DAILY_USER_REQUESTS) if is_recent else (_REQUESTS_OF_AN_OLD_DAY, 0)


def _latest_day(traffic: Mapping[int, float], today: int | None) -> int:
    """Today, or a later day that has real traffic, as when logs are recorded before a plan."""
    least = max(_STRAY_DAY * max(traffic.values(), default=0), 1)
    days = [day for day, amount in traffic.items() if amount >= least]
    return max(days if today is None else [*days, today], default=0)


def _nearest(days: Mapping[int, _T], today: int, most: int) -> list[int]:
    return sorted(days, key=lambda day: abs(day - today))[:most]
