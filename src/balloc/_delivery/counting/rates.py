"""A request's two rates: its spot price, and its node's users over its supply.

An array of rates has the two along its last axis. A request that brings no rate of its own gets its
node's in the forecast.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from balloc._base.archive import Archive
from balloc._base.errors import InputError
from balloc._base.validate import LARGEST_AMOUNT, Floats, Indices
from balloc._delivery.counting import stored
from balloc._delivery.counting.sample import ragged_rows
from balloc._io.values import Column, Value, column_of, header_key
from balloc._io.values.clock import Ticks
from balloc._io.values.numbers import Number
from balloc._model.rules import RuleIndex

SPOT, USERS = range(2)
RATE_COLUMNS = "spot_price", "users_per_impression"  # of a table of requests


def ratio(top: Any, bottom: Any, otherwise: Any = 0.0) -> Floats:
    """`top` over `bottom` where that is positive."""
    return np.asarray(np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise))


def own_rates(columns: Mapping[str, Any], rows: int, wanted: Sequence[bool]) -> Floats:
    """The wanted rates that a table has, and else NaN. An empty spot price is no bid, and so 0."""
    rates = np.full((rows, 2), np.nan)
    for rate, name in enumerate(RATE_COLUMNS):
        if not wanted[rate] or (cells := columns.get(header_key(name))) is None:
            continue
        found = np.asarray(cells) if hasattr(cells, "__array__") else None
        if found is None or found.dtype.kind not in "iuf":
            column = column_of(name, cells)
            sizes = [_size(name, column, *pair) for pair in enumerate(column.values())]
            found = np.array(sizes, float)[column.codes]
        if (wrong := (found < 0) | (found > LARGEST_AMOUNT)).any():
            row = int(np.argmax(wrong))
            raise InputError(
                f"impressions, row {row}: {name} is {found[row]:g}, but must be from 0 to"
                f" {LARGEST_AMOUNT:g}"
            )
        rates[:, rate] = np.nan_to_num(found) if rate == SPOT else found
    return rates


@dataclass(frozen=True, eq=False)
class NodeRates:
    """The forecast's rates in some periods. All means are weighted by supply."""

    attributes: Mapping[str, Column]  # by audience
    starts: Ticks  # the instants from which each period but the first holds
    # Periods x audiences x 3: both rates times the supply, and the supply. One more period, at the
    # end, has the sums over the whole forecast.
    totals: Floats
    _means: dict[Hashable, tuple[dict[Hashable, int], Floats]] = field(default_factory=dict)

    def completed(
        self,
        own: Floats,
        has_rates: Sequence[bool],
        columns: Mapping[str, Any],
        time: Callable[[], Ticks],
        rules: RuleIndex,
    ) -> Floats:
        """Both rates, with NaN for one that is not weighed, and whether any is the row's own."""
        rates = np.where(has_rates, own, 0.0)
        is_own = ~np.isnan(own[:, list(has_rates)]).all(axis=1)
        if np.isnan(rates).any():
            rates = self._filled(rates, columns, time(), rules)
        return np.column_stack([np.where(has_rates, rates, np.nan), is_own])

    def _filled(
        self, own: Floats, columns: Mapping[str, Any], time: Ticks, rules: RuleIndex
    ) -> Floats:
        """Where a rate is NaN: the mean of the nodes that have the request's attributes, else of
        those that meet the same rules, and else of all."""
        shared = tuple(key for key in map(header_key, self.attributes) if key in columns)
        period, rates = np.searchsorted(self.starts, time, "right"), own

        def by_attributes(table: Mapping[str, Any], rows: int) -> tuple[Sequence[Any], Indices]:
            return _combinations([column_of(key, table[key]) for key in shared], rows)

        def by_rules(table: Mapping[str, Any], rows: int) -> tuple[Sequence[Any], Indices]:
            tested = {key: table[key] for key in rules.columns if key in table and key != "time"}
            indptr, contracts, kind = rules.sets(tested, rows)
            return ragged_rows(indptr, contracts).tolist(), kind

        def as_one(table: Mapping[str, Any], rows: int) -> tuple[Sequence[Any], Indices]:
            return [()], np.zeros(rows, np.int32)

        for name, kinds in (shared, by_attributes), ("rules", by_rules), ("all", as_one):
            if name and np.isnan(rates).any():
                group_of, means = self._grouped(name, kinds)
                keys, kind = kinds(columns, len(time))
                group = np.array([group_of.get(key, -1) for key in keys], np.intp)[kind]
                rates = np.where(np.isnan(rates), means[period, group], rates)
        return np.nan_to_num(rates)

    def members(self) -> stored.Members:
        columns = stored.columns_as_members(self.attributes, self.totals.shape[1])
        return {"rate_starts": self.starts, "rate_totals": self.totals, **columns}

    @staticmethod
    def from_members(file: Archive) -> NodeRates:
        starts = stored.stored_times(file, "rate_starts")
        totals = stored.stored_numbers(file, "rate_totals", (len(starts) + 2, None, 3))
        return NodeRates(stored.stored_columns(file, totals.shape[1]), starts, totals)

    def _grouped(self, name: Hashable, kinds: Callable[..., Any]) -> Any:
        """Each key's group, and the means by period and group. Those of group -1 are NaN."""
        if name not in self._means:
            keys, kind = kinds(self.attributes, self.totals.shape[1])
            group_of: dict[Hashable, int] = {}
            group = np.array([group_of.setdefault(key, len(group_of)) for key in keys])[kind]
            sums = np.zeros((len(self.totals), len(group_of) + 1, 3))
            np.add.at(sums.swapaxes(0, 1), group, self.totals.swapaxes(0, 1))
            means = ratio(sums[..., :2], sums[..., 2:], np.nan)
            self._means[name] = group_of, np.where(np.isnan(means), means[-1], means)
        return self._means[name]


def _combinations(columns: Sequence[Column], rows: int) -> tuple[list[Any], Indices]:
    """The distinct rows as tuples, in which a number has one spelling, and each row's place."""
    kind, first = np.zeros(rows, np.int64), np.zeros(1, np.intp)
    for column in columns:
        keys = kind * len(column.cells) + column.codes
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    meanings = [np.array([_key(value) for value in c.values()], object) for c in columns]
    cells = (known[column.codes[first]] for known, column in zip(meanings, columns, strict=True))
    return list(zip(*cells, strict=True)), kind.astype(np.int32)


def _key(value: Value | None) -> object:
    return value and (value.meaning.size if isinstance(value.meaning, Number) else value.text)


def _size(name: str, column: Column, code: int, value: Value | None) -> float:
    if value is None:
        return np.nan
    if not isinstance(value.meaning, Number):
        raise InputError(
            f"impressions, row {column.first_row(code)}: {name} is {value.text[:60]!r}, which is"
            " not a number"
        )
    return value.meaning.size
