"""A tally: what a server saw since its last report. It names contracts by id."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.archive import Archive, as_json, packed
from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._delivery.counting import stored
from balloc._delivery.counting.sample import (
    DAILY_REQUESTS,
    DAILY_USER_REQUESTS,
    Sample,
    contract_keys,
    ragged,
    ragged_rows,
)
from balloc._io.values import Column, header_key
from balloc._io.values.clock import MISSING, TICKS_PER_HOUR, Ticks
from balloc._io.values.columns import from_polars
from balloc._serve import counting

FORMAT = 1
HOURS = 24  # in a day on the book's clock

# What is counted by contract and hour: Field of csrc/serving/counting/counts.hpp. A tally keeps
# events apart, by name, and the pacer's history has those of each contract's goal.
IDLE, OPEN, BLOCKED, PAUSED, CAPPED, DELIVERED, UNSOLD, EVENTS = range(8)
IN_FLIGHT = slice(OPEN, DELIVERED)  # these add up to the requests that a contract matched
NO_HOUR = MISSING  # stands for the hours that a server had no room for

_MOST_SAMPLED_DAYS = 16  # the quotas of so many days bound a merged sample
_LAST_HOUR = stored.LATEST_TIME // TICKS_PER_HOUR

Events = Counter[tuple[str, str, int]]  # by contract, name and local hour


@dataclass(frozen=True, eq=False)
class Tally:
    """Entry k of `counts` is for the contract ``ids[contract[k]]`` in ``hours[hour[k]]``."""

    ids: tuple[str, ...]
    hours: Ticks  # local hours since 1970
    traffic: Floats  # by hour: all requests, and those that nobody got
    hour: Indices
    contract: Indices
    counts: Floats  # entries x fields
    sample: Sample
    events: Events = field(default_factory=Counter)
    sequence: int = 0

    def __bool__(self) -> bool:
        return bool(len(self.hours) or self.events)

    @property
    def requests(self) -> float:
        return float(self.traffic[:, 0].sum())

    @property
    def unsold(self) -> float:
        return float(self.traffic[:, 1].sum())

    def delivered(self, day: int | None = None) -> Floats:
        """By contract: in all, or on one local day since 1970."""
        counted = True if day is None else (self.hours // HOURS == day)[self.hour]
        return np.asarray(
            np.bincount(self.contract, self.counts[:, DELIVERED] * counted, len(self.ids)), float
        )

    @staticmethod
    def merged(parts: Sequence[Tally], sequence: int = 0) -> Tally:
        def joined(arrays: Iterable[NDArray[Any]], *shape: int) -> NDArray[Any]:
            return np.concatenate([np.zeros((0, *shape), np.int64), *arrays])

        place: dict[str, int] = {}
        positions = [[place.setdefault(name, len(place)) for name in part.ids] for part in parts]
        hours, slot = np.unique(joined(part.hours for part in parts), return_inverse=True)
        traffic = np.zeros((len(hours), 2))
        np.add.at(traffic, slot, joined((part.traffic for part in parts), 2))
        keys = joined(
            np.searchsorted(hours, part.hours)[part.hour] * len(place)
            + np.array(own, np.int64)[part.contract]
            for part, own in zip(parts, positions, strict=True)
        )
        cells, cell = np.unique(keys, return_inverse=True)
        fields = joined((part.counts for part in parts), EVENTS).T
        counts = np.stack([np.bincount(cell, each, len(cells)) for each in fields], 1, dtype=float)
        hour, contract = np.array(np.divmod(cells, max(len(place), 1)), np.int32)
        most = _MOST_SAMPLED_DAYS * DAILY_REQUESTS, _MOST_SAMPLED_DAYS * DAILY_USER_REQUESTS
        sample = Sample.joined([part.sample for part in parts]).thinned(*most)[0]
        events: Events = sum((part.events for part in parts), Counter())
        return Tally(tuple(place), hours, traffic, hour, contract, counts, sample, events, sequence)

    def encoded(self) -> bytes:
        events = [[*key, count] for key, count in self.events.items()]
        members: stored.Members = {
            "tally": as_json({"balloc": FORMAT, "sequence": self.sequence}),
            "names": as_json({"ids": self.ids, "events": events}),
            "hours": self.hours,
            "traffic": stored.counts_as_bytes(self.traffic),
            "cells": stored.counts_as_bytes(np.stack([self.hour, self.contract])),
            "counts": stored.counts_as_bytes(self.counts),
        }
        return bytes(packed(members | self.sample.members()))

    @staticmethod
    def decoded(name: str, content: bytes) -> Tally:
        file = Archive(name, content, "tally", FORMAT)
        ids, events = file.parsed("names", _names_from_json)
        hours = file.array("hours", np.int64, (None,))
        traffic = stored.stored_counts(file, "traffic", (len(hours), 2)).astype(float)
        cells = stored.stored_counts(file, "cells", (2, None))
        counts = stored.stored_counts(file, "counts", (cells.shape[1], EVENTS)).astype(float)
        file.require(
            ((hours == NO_HOUR) | (abs(hours) <= _LAST_HOUR)).all()
            and (hours[1:] > hours[:-1]).all()
            and (cells[0] < len(hours)).all()
            and (cells[1] < len(ids)).all(),
            "its counts are out of place",
        )
        hour, contract = cells.astype(np.int32)
        sample, sequence = Sample.from_members(file), file.field("sequence", int)
        return Tally(ids, hours, traffic, hour, contract, counts, sample, events, sequence)


class Sheet:
    """The counts and the drawn requests of one book, while a server is still adding to them."""

    def __init__(self, ids: Sequence[str], attributes: Iterable[str], counts: counting.Counts):
        self.ids, self.counts = tuple(ids), counts
        self.events: Events = Counter()
        self._attributes = frozenset(attributes)  # the header keys of those that the sample keeps
        # For each draw: its attributes, its two rates and whether they are its own, and its values.
        self.drawn: list[tuple[dict[str, Any], Sequence[float], bytes]] = []

    @cached_property
    def keys(self) -> Floats:
        return contract_keys(self.ids)

    def keep_request(self, request: Mapping[Any, Any], rates: Sequence[float]) -> None:
        """Keep the request that the counts have just drawn."""
        cells = {
            key: list(cell) if type(cell) is list else cell
            for name, cell in request.items()
            if (key := header_key(name)) in self._attributes
        }
        self.drawn.append((cells, (*rates, 1.0), b""))

    def keep_rows(
        self,
        columns: Mapping[str, Any],
        rates: Floats | None = None,
        value: tuple[Graph, Floats] | None = None,
    ) -> None:
        """Keep the rows of a table that the counts have just drawn. NaN is no value.

        `rates` has the last three columns of a sample.
        """
        rows = self.counts.draws(len(self.drawn))[:, 0].astype(np.int64)
        if not len(rows):
            return
        cells = {key: cells_at(columns[key], rows) for key in columns if key in self._attributes}
        requests = [{key: cells[key][k] for key in cells} for k in range(len(rows))]
        own = np.tile([np.nan, np.nan, 0], (len(rows), 1)) if rates is None else rates[rows]
        values: Any = [b""] * len(rows)
        if value is not None:
            sets, amounts = value
            entries = Graph(sets.indptr, np.arange(sets.edges, dtype=np.int32), 0).take(rows)
            entries = entries.keep(~np.isnan(amounts[entries.indices]))
            pairs = self.keys[sets.indices[entries.indices]], amounts[entries.indices]
            values = ragged_rows(entries.indptr, np.stack(pairs, axis=1))
        self.drawn += zip(requests, own.tolist(), values, strict=True)

    def tally(self) -> Tally:
        hours, traffic, table = self.counts.hours()
        hour, contract = np.nonzero(table.any(axis=2))
        used, place = np.unique(contract, return_inverse=True)
        ids = tuple(map(self.ids.__getitem__, used.tolist()))
        cells = hour.astype(np.int32), place.astype(np.int32), table[hour, contract]
        return Tally(ids, hours, traffic, *cells, self._sample(), self.events)

    def _sample(self) -> Sample:
        if not self.drawn:
            return Sample.joined([])
        requests, rates, values = zip(*self.drawn, strict=True)
        numbers = np.hstack([self.counts.draws(0)[: len(rates), 1:], rates])
        winners, winner = np.unique(numbers[:, 1].astype(np.intp), return_inverse=True)
        keys = contract_keys([self.ids[c] if c >= 0 else "" for c in winners.tolist()])
        numbers[:, 1] = np.where(winners >= 0, keys, 0.0)[winner]
        return Sample(numbers, ragged(_as_texts(requests)), ragged(values))


_encode = json.JSONEncoder(separators=(",", ":")).encode


def _as_texts(requests: Iterable[dict[str, Any]]) -> Iterator[bytes]:
    """Many requests are alike, so one that has only text is encoded once."""
    known: dict[tuple[Any, ...], bytes] = {}
    for request in requests:
        is_text = set(map(type, request.values())) == {str}
        if not is_text or (text := known.get(key := tuple(request.items()))) is None:
            text = _encode({name: _plain(cell) for name, cell in request.items()}).encode()
            if is_text:
                known[key] = text
        yield text


def _plain(cell: Any) -> Any:
    is_plain = type(cell) is str or (type(cell) is list and set(map(type, cell)) <= {str})
    return cell if is_plain else stored.plain_cell(cell)


def cells_at(cells: Any, rows: NDArray[np.int64]) -> list[Any]:
    """Some cells of any kind of column."""
    if isinstance(cells, Column):
        return [cells.cells[code] for code in cells.codes[rows].tolist()]
    if hasattr(cells, "iloc"):
        return list(cells.array[rows].tolist())
    if hasattr(cells := from_polars(cells), "to_pylist"):
        return list(cells.take(rows).to_pylist())
    return [cells[row] for row in rows.tolist()]


def _names_from_json(names: dict[str, Any]) -> tuple[tuple[str, ...], Events]:
    ids, events = names.get("ids"), names.get("events")
    if not stored.is_texts(ids) or len(set(ids or ())) < len(ids or ()) or type(events) is not list:
        raise ValueError
    found: Events = Counter()
    for event in events:
        if type(event) is not list or list(map(type, event)) != [str, str, int, int]:
            raise ValueError
        if abs(event[2]) > _LAST_HOUR or not 0 <= event[3] < 2**63:
            raise ValueError
        found[event[0], event[1], event[2]] += event[3]
    return tuple(ids or ()), found
