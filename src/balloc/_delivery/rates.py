"""An impression's two rates, as the forecast has them: its spot price and its users.

The users of an impression are those of its node over the node's supply. An array of rates has the
two along its last axis. Times here are on the forecast's clock, as in hourly.py.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats, Indices
from balloc._delivery.book import Supply
from balloc._delivery.hourly import HourlyForecast, between
from balloc._delivery.learning import ratio
from balloc._io.values import Column, Value, header_key
from balloc._io.values.clock import Ticks
from balloc._io.values.numbers import Number
from balloc._model.rules.index import distinct_kinds

SPOT, USERS = range(2)
RATE_COLUMNS = "spot_price", "users_per_impression"  # of a table of impressions

_NOT_ATTRIBUTES = frozenset(
    map(header_key, ["id", "time", "supply", "count", "users", *RATE_COLUMNS])
)


class ForecastRates:
    """Means over the forecast's nodes, weighted by their supply."""

    def __init__(self, supply: Supply, segment: Indices, hourly: HourlyForecast) -> None:
        self._supply, self._hourly = supply, hourly
        self.has = supply.spot_price is not None, supply.users is not None  # by rate
        self.attributes = [
            name for name in supply.attributes if header_key(name) not in _NOT_ATTRIBUTES
        ]
        self._totals = np.zeros((len(supply.amount), 2))
        if supply.spot_price is not None:
            self._totals[:, SPOT] = supply.spot_price * supply.amount
        if supply.users is not None:
            self._totals[:, USERS] = np.where(supply.amount > 0, supply.users, 0.0)
        self.overall = ratio(self._totals.sum(axis=0), supply.amount.sum())
        self._time = supply.clock.local(supply.start)
        self._segment, self._period = segment, hourly.period_at(self._time)
        self._by_segment = _Means(segment, self._period, supply.amount, self._totals)
        self._audiences: dict[tuple[str, ...], tuple[_Audiences, _Means]] = {}
        self._hourly_totals = [
            HourlyForecast(replace(supply, amount=total), segment, len(hourly.by_segment))
            for total in self._totals.T
        ]

    def of_nodes(self, columns: Mapping[str, Column], time: Ticks) -> Floats:
        """For each row, the mean of the nodes that have its values in these columns, or NaN."""
        if not columns:
            return np.full((len(time), 2), np.nan)
        if (names := tuple(columns)) not in self._audiences:
            audiences = _Audiences([self._supply.attributes[name] for name in names])
            means = _Means(audiences.of_nodes, self._period, self._supply.amount, self._totals)
            self._audiences[names] = audiences, means
        audiences, means = self._audiences[names]
        kind: NDArray[Any] = self._hourly.period_at(time)
        period, sample = kind, np.zeros(0, np.intp)
        for column in columns.values():  # rows that are alike are looked up once
            size = len(column.cells)
            key = kind.astype(np.int64) * size + column.codes
            sample, kind = distinct_kinds(key, (int(kind.max(initial=0)) + 1) * size)
        found = audiences.find(
            [replace(coded, codes=coded.codes[sample]) for coded in columns.values()]
        )
        return means.at(found, period[sample]).take(kind, axis=0)

    def of_segments(self, segment: Indices, time: Ticks) -> Floats:
        """For each row, its segment's mean, or that of all nodes if it has no forecast."""
        found = self._by_segment.at(segment, self._hourly.period_at(time))
        return np.where(np.isnan(found), self.overall, found)

    def relative(self, rates: Floats, segment: Indices, time: Ticks) -> Floats:
        """Rates as multiples of the `levels` of their times."""
        found = self._by_segment.at(segment, self._hourly.period_at(time))
        return ratio(rates, self._level(found, segment), 1.0)

    def levels(self, cuts: Ticks, segments: int) -> Floats:
        """Spans x segments x 2: the means, but for a segment that has none to scale by."""
        supply = between(cuts, self._hourly.day)
        found = np.full((len(supply), segments, 2), np.nan)
        for rate, total in enumerate(self._hourly_totals):
            found[:, : supply.shape[1], rate] = ratio(between(cuts, total.day), supply, np.nan)
        return self._level(found, np.arange(segments, dtype=np.int32))

    def nodes(self) -> tuple[Indices, Floats, Floats]:
        """The segment, the supply and the relative rates of each node that has any supply."""
        kept = self._supply.amount > 0
        segment, amount = self._segment[kept], self._supply.amount[kept]
        rates = self._totals[kept] / amount[:, None]
        return segment, amount, self.relative(rates, segment, self._time[kept])

    def _level(self, found: Floats, segment: Indices) -> Floats:
        usual = self._by_segment.of_groups(segment)
        found = np.where(np.isnan(found), usual, found)
        return np.where(usual > 0, found, np.where(self.overall > 0, self.overall, 1.0))


class _Means:
    """By group of nodes and period. A period in which a group has no supply gets its mean."""

    def __init__(self, group: Indices, period: Ticks, supply: Floats, totals: Floats) -> None:
        def means(key: NDArray[Any]) -> Floats:
            """With a last row of NaN, for all that is not found."""
            size = int(key.max()) + 2
            sums = np.stack([np.bincount(key, total, size) for total in totals.T], axis=1)
            return ratio(sums, np.bincount(key, supply, size)[:, None], np.nan)

        self._keys, cell = np.unique(_paired(group, period), return_inverse=True)
        self._of_cells, self._of_groups = means(cell), means(group)

    def of_groups(self, group: Indices) -> Floats:
        return self._of_groups[np.minimum(group, len(self._of_groups) - 1)]

    def at(self, group: Indices, period: Ticks) -> Floats:
        found = self._of_cells[_place(self._keys, _paired(group, period))]
        return np.where(np.isnan(found), self.of_groups(group), found)


class _Audiences:
    """Numbers the combinations of values that the nodes have in some columns."""

    def __init__(self, columns: list[Column]) -> None:
        self._codes: list[dict[object, int]] = []
        self._keys: list[Ticks] = []
        audience: NDArray[Any] = np.zeros(len(columns[0]), np.int32)
        for column in columns:
            known: dict[object, int] = {}
            values = column.values()
            codes = np.array([known.setdefault(_text(cell), len(known)) for cell in values])
            for cell, code in zip(values, codes.tolist(), strict=True):
                known.setdefault(_size(cell), code)
            keys, audience = np.unique(_paired(audience, codes[column.codes]), return_inverse=True)
            self._codes.append(known)
            self._keys.append(keys)
        self.of_nodes: Indices = audience.astype(np.int32)

    def find(self, columns: list[Column]) -> Indices:
        """Each row's audience, or -1. A number may be spelt otherwise than in the forecast."""
        audience = np.zeros(len(columns[0]), np.int32)
        for column, known, keys in zip(columns, self._codes, self._keys, strict=True):
            codes = [known.get(_text(cell), known.get(_size(cell), -1)) for cell in column.values()]
            audience = _place(keys, _paired(audience, np.array(codes, np.int64)[column.codes]))
        return audience


def _text(value: Value | None) -> str | None:
    return value and value.text


def _size(value: Value | None) -> object:
    return value.meaning.size if value and isinstance(value.meaning, Number) else _text(value)


def _paired(first: Indices, second: Ticks) -> Ticks:
    """One key for two numbers, which is negative if either is."""
    return first.astype(np.int64) << 32 | second


def _place(keys: Ticks, wanted: Ticks) -> Indices:
    """Where each stands among the sorted keys, or -1."""
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[at] == wanted, at, -1).astype(np.int32)
