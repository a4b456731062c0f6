"""A log's counts by audience and period, from one pass that keeps only the last weeks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats, Indices
from balloc._delivery.forecast.seasonal import Weeks
from balloc._delivery.hourly import WEEK
from balloc._delivery.learning import ratio
from balloc._delivery.rates import RATE_COLUMNS
from balloc._io.tables import Table
from balloc._io.tables.columns import text_array
from balloc._io.values import Column, column_of, header_key, text_of
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, Ticks
from balloc._model.rules.index import distinct_kinds

HISTORY_WEEKS = 8
_LEAST_MERGE = 1 << 18  # cells that wait before they are added up
# A column with this many values, most of them in a single row, is an id and no attribute.
_MANY_VALUES = 1000


class _Values:
    """The distinct values of one column, over all batches."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._number: dict[str | None, int] = {}
        self._typed: list[Any] | None = []  # the same as Arrow arrays, while they have one type

    def __len__(self) -> int:
        return len(self._number)

    def numbers(self, table: Table) -> Indices:
        cells = table.column(self.name)
        column, before = column_of(self.name, cells), len(self._number)
        known = [self._number.setdefault(text_of(cell), len(self._number)) for cell in column.cells]
        numbers = np.array(known, np.int32)[column.codes]
        if (
            self._typed is None
            or isinstance(cells, Column)
            or cells.type != (self._typed or [cells])[0].type
        ):
            self._typed = None
        elif len(self._number) > before:
            distinct, first = np.unique(numbers, return_index=True)
            self._typed.append(cells.take(first[distinct >= before]))
        return numbers

    def array(self) -> Any:
        if self._typed and sum(map(len, self._typed)) == len(self):
            return pa.chunked_array(self._typed).combine_chunks()
        return text_array(list(self._number))


class Census:
    """An audience is one combination of values. Periods are numbered on the clock from 1970."""

    def __init__(self, by: Sequence[str], period: int) -> None:
        self._values, self._period = [_Values(name) for name in by], period
        self._slots = WEEK * TICKS_PER_DAY // period
        self._audiences: dict[tuple[int, ...], int] = {}
        self._cells: list[tuple[Any, Any, Floats]] = []  # audience, period, count
        self._merged = self.rows = 0
        self._rate_names = [
            rate for rate in RATE_COLUMNS if header_key(rate) not in map(header_key, by)
        ]
        # By such a column, four rows: audiences, weeks, their counts, and counts times rates.
        self._rates: dict[str, Floats] = {}
        self._first, self._last = FOREVER, -FOREVER

    def add(self, table: Table, local: Ticks, counts: Floats, kept: Any) -> None:
        """Count the marked rows of a batch."""
        if not kept.any():
            return
        period = local[kept] // self._period
        self._first, self._last = (
            min(self._first, int(period.min())),
            max(self._last, int(period.max())),
        )
        self.rows += len(period)
        audience = self._audience_of(table, kept)
        self._cells.append((audience, period, counts[kept]))
        for name in self._rate_names:
            if name in table:
                table.notation.declare_rates(name)
                rate = table.numbers(name, 0.0 if name == "spot_price" else np.nan)[kept]
                known = np.where(np.isnan(rate), 0.0, counts[kept])
                rows = [audience, period // self._slots, known, known * np.nan_to_num(rate)]
                earlier = self._rates.get(name, np.zeros((4, 0)))
                self._rates[name] = _added_up(np.hstack([earlier, rows]))
        if sum(len(cells[0]) for cells in self._cells) > 2 * self._merged + _LEAST_MERGE:
            self._merge()

    def weeks(self) -> tuple[Weeks, int]:
        """The counts, and the number of their first period, which starts a day."""
        counts, first = self._matrix()
        periods = first + np.arange(counts.shape[1])
        # The hours of the first and the last day that have no row may be quiet, or not logged.
        per_day = self._slots // WEEK
        covered = periods >= self._first // per_day * per_day
        return Weeks(counts, covered.reshape(-1, self._slots)), first

    def attributes(self, audiences: Indices) -> dict[str, Any]:
        """The columns of these audiences."""
        numbers = np.array(list(self._audiences), np.int32).reshape(len(self._audiences), -1)
        return {
            seen.name: seen.array().take(numbers[audiences, k])
            for k, seen in enumerate(self._values)
        }

    def mean_rates(self, audiences: Indices) -> dict[str, Floats]:
        """By column of the log: each audience's mean over the last weeks, or else that of all."""
        found = {}
        for name, (audience, week, *sums) in self._rates.items():
            is_recent = week >= self._last // self._slots - HISTORY_WEEKS
            count, total = (
                np.bincount(audience.astype(np.intp), weights * is_recent, len(self._audiences))
                for weights in sums
            )
            found[name] = ratio(total, count, ratio(total.sum(), count.sum()))[audiences]
        return found

    def warn_of_ids(self) -> None:
        for seen in self._values:
            if len(seen) > max(_MANY_VALUES, self.rows / 2):
                warn(
                    f"the column {seen.name!r} has {len(seen):,} values in {self.rows:,} rows,"
                    " which is too many to forecast by; name the attributes with by= or --by"
                )

    def _audience_of(self, table: Table, kept: Any) -> Indices:
        columns = [seen.numbers(table)[kept] for seen in self._values]
        sample, kind = np.zeros(1, np.intp), np.zeros(np.count_nonzero(kept), np.int32)
        for seen, numbers in zip(self._values, columns, strict=True):
            sample, kind = distinct_kinds(
                kind.astype(np.int64) * len(seen) + numbers, len(sample) * len(seen)
            )
        rows = (
            zip(*(numbers[sample].tolist() for numbers in columns), strict=True)
            if columns
            else [()]
        )
        known = [self._audiences.setdefault(row, len(self._audiences)) for row in rows]
        return np.array(known, np.int32)[kind]

    def _matrix(self) -> tuple[Any, int]:
        """Audiences x periods, in whole weeks that end with the last day."""
        if not self._cells:
            raise InputError("the log has no row from before the start of the forecast")
        per_day = self._slots // WEEK
        end = (self._last // per_day + 1) * per_day
        weeks = min(-(-(end - self._first) // self._slots), HISTORY_WEEKS)
        first = end - weeks * self._slots
        audience, period, count = map(np.concatenate, zip(*self._cells, strict=True))
        recent = period >= first
        cells = count[recent], (audience[recent], period[recent] - first)
        return csr_array(cells, (len(self._audiences), end - first)), first

    def _merge(self) -> None:
        counts, first = self._matrix()
        cells = counts.tocoo()
        self._cells, self._merged = (
            [(cells.row, cells.col.astype(np.int64) + first, cells.data)],
            cells.nnz,
        )


def _added_up(cells: Floats) -> Floats:
    """One column for each pair of the first two rows, with the sums of the others."""
    audience, week = cells[:2].astype(np.int64)
    _, first, pair = np.unique(week << 32 | audience, return_index=True, return_inverse=True)
    return np.vstack([cells[:2, first], *(np.bincount(pair, weights) for weights in cells[2:])])
