"""The arguments of `serve`, in the form that the core takes for the rows of a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from balloc._base.errors import InputError
from balloc._base.graph import Graph, weighted
from balloc._base.labelled import Axis, is_pandas
from balloc._base.validate import Floats, Indices, Offsets
from balloc._io.matrices import matrix_of
from balloc._io.values import Value, column_of, header_key, table_columns
from balloc._io.values.numbers import Number
from balloc._serving.labels import Labels
from balloc._serving.yields import Offer, PlanYields, checked_money, one_for_each


class Requests(NamedTuple):
    """A call of `serve`, as it was made. A single impression has become a table of one row."""

    table: Any
    is_one: bool
    exclude: Any
    value: Any
    spot_price: Any
    users_per_impression: Any

    @property
    def rows(self) -> int | None:
        """The length of the table, if it may have no column to show it."""
        return 1 if self.is_one else None


@dataclass
class RowOptions:
    """BatchOptions of csrc/serving/server.hpp. An empty array says nothing."""

    excluded_starts: Offsets
    excluded: Indices
    value_starts: Offsets
    valued: Indices
    value: Floats
    spot_price: Floats
    users_per_impression: Floats


def row_options(
    requests: Requests, size: int, labels: Labels, yields: PlanYields
) -> tuple[RowOptions, Offer]:
    """The checked options for so many rows, and the same as an offer for the plan to check."""
    rows = Axis("impression")
    if not requests.is_one:
        rows.align("impressions", requests.table)

    def by_row(name: str, is_read: bool) -> Floats | None:
        given = getattr(requests, name)
        found = (
            _attribute(name, requests.table)
            if given is None and is_read
            else rows.align(name, given)
        )
        return one_for_each(name, found, size, "impression")

    spot_price = by_row("spot_price", yields.has_spot_price)
    sets, value = Graph(np.zeros(0, np.int64), np.zeros(0, np.int32), 0), None
    if requests.value is not None:
        indptr, members, which = labels.accepting(requests.table, requests.rows)
        sets = Graph(indptr, members, labels.contracts).take(which)
        value = entry_values(requests.value, sets, rows, Axis("contract", labels.contract_ids))
        value = checked_money("value", value)
    offer = Offer(
        value, spot_price, by_row("users_per_impression", yields.frequency_cap is not None)
    )
    starts, excluded = labels.exclusions(requests.exclude, size)
    starts = np.zeros(0, np.int64) if starts is None else starts
    money = (np.zeros(0) if amounts is None else amounts for amounts in offer)
    return RowOptions(starts, excluded, sets.indptr, sets.indices, *money), offer


def _attribute(wanted: str, impressions: Any) -> Any:
    """A column of numbers, or None. It is read as in any table, where an empty spot price is 0."""
    columns = table_columns(impressions, "impressions")[0]
    if (cells := columns.get(header_key(wanted))) is None:
        return None
    found = np.asarray(cells) if hasattr(cells, "__array__") else None
    if found is None or found.dtype.kind not in "iuf":
        column = column_of(wanted, cells)
        found = np.array([_size_of(wanted, value) for value in column.values()])[column.codes]
    return np.where(np.isnan(found), 0.0, found) if wanted == "spot_price" else found


def _size_of(name: str, value: Value | None) -> float:
    if value is None:
        return np.nan
    if not isinstance(value.meaning, Number):
        raise InputError(f"an impression's {name} is {value.text[:60]!r}, which is not a number")
    return value.meaning.size


def entry_values(value: Any, sets: Graph, impressions: Axis, contracts: Axis) -> Floats:
    """A value for each entry of the sets, from a number, a vector or a matrix."""
    value = contracts.align("value", value) if is_series(value) else value
    value = matrix_of("value", value, impressions, contracts, sets.shape, ["value"])
    is_sparse = hasattr(value, "tocsr")
    if is_sparse and value.shape == sets.shape:
        pattern, data = weighted("value", value)
        return np.append(data, 0.0)[pattern.find(sets)]
    found = value if is_sparse else checked_money("value", value)
    if is_sparse or found.shape not in ((), (sets.columns,), sets.shape):
        raise InputError(
            f"value must have an entry for each of the plan's {sets.columns:,} contracts, or the"
            f" shape {sets.shape}, but has shape {found.shape}"
        )
    return np.asarray(np.broadcast_to(found, sets.shape)[sets.edge_rows(), sets.indices])


def is_series(impressions: Any) -> bool:
    """Whether this is one row of a pandas table."""
    return is_pandas(impressions) and impressions.ndim == 1
