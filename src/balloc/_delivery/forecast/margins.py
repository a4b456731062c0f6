"""Exact daily counts for each value of an attribute, and for each contract's audience."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from balloc._base.errors import InputError, listing, warn
from balloc._base.validate import Floats, Indices
from balloc._core.logs import count_values
from balloc._delivery.forecast.series import ratio
from balloc._io.logs.hashes import CellHashes, Hashes, mixed, numbered
from balloc._io.tables import Table
from balloc._io.values import header_key
from balloc._model.rules import Rule, RuleIndex, check_rules, conditions, parse

MOST_VALUES = 4096  # of one attribute; any later ones are left to the sample
_CHECKED_ROWS = 1024  # that show how the rules should read each column
_MATCHED_PAIRS = 1 << 27  # rows times rules at a time


class DailyCounts:
    """Series that are numbered from 0, and may grow in number."""

    def __init__(self) -> None:
        self.by_day: dict[int, Floats] = {}

    def add(self, days: Sequence[int], counts: Floats) -> None:
        """From days x series."""
        for day, new in zip(days, counts, strict=True):
            old = self.by_day.get(day, new[:0])
            self.by_day[day] = np.append(old + new[: len(old)], new[len(old) :])

    def forget(self, before: int) -> None:
        self.by_day = {day: counts for day, counts in self.by_day.items() if day >= before}

    def matrix(self, series: int, days: Any) -> Floats:
        """Series x days."""
        counts = np.zeros((len(days), series))
        for row, day in zip(counts, days.tolist(), strict=True):
            known = self.by_day.get(day, row[:0])
            row[: len(known)] = known
        return counts.T


class Values:
    """The values of one attribute. Each member of a list is one."""

    def __init__(self) -> None:
        self.counts, self._known = DailyCounts(), np.zeros(0, np.uint64)

    def __len__(self) -> int:
        return len(self._known)

    def add(self, hashes: CellHashes, day: Any, days: Sequence[int], count: Floats) -> None:
        """Row i is of ``days[day[i]]``."""
        lengths = np.zeros(0, np.int64) if hashes.lengths is None else hashes.lengths
        cells, self._known = count_values(
            hashes.member, lengths, day, count, len(days), self._known, MOST_VALUES
        )
        self.counts.add(days, cells.reshape(len(self), len(days)).T)

    def members(self, hashes: CellHashes) -> Any:
        """Rows x values."""
        rows = len(hashes.cell)
        starts = (
            np.arange(rows + 1)
            if hashes.lengths is None
            else np.append(0, np.cumsum(hashes.lengths))
        )
        entries = np.ones(len(hashes.member)), self._numbers(hashes.member), starts
        return csr_array(entries, (rows, len(self) + 1))[:, : len(self)]

    def _numbers(self, hashes: Hashes) -> Any:
        """``len(self)`` for a value that is not known."""
        return np.minimum(
            numbered(np.append(self._known, hashes))[0][len(self) :], len(self)
        ).astype(np.intp)


class Rules:
    """The contracts' distinct rules. Those that test the time say nothing of an audience."""

    def __init__(self, contracts: Table) -> None:
        self._table = contracts
        texts = contracts.texts("targeting").to_pylist()
        self._rows = list({text: row for row, text in reversed(list(enumerate(texts)))}.values())[
            ::-1
        ]
        self._rules = [_parsed(texts[row], contracts, row) for row in self._rows]
        self.counts, self.sets = DailyCounts(), Values()
        self._index: RuleIndex | None = None
        self._totals, self._total = np.zeros(0), 0.0

    def __len__(self) -> int:
        return len(self._rules)

    @property
    def columns(self) -> list[str]:
        names = (test.column for test in conditions(self._rules))
        return [name for name in dict.fromkeys(names) if header_key(name) != "time"]

    def prepare(self, attributes: Mapping[str, Any]) -> None:
        """With the log's first rows."""
        known = set(map(header_key, attributes))
        if absent := [name for name in self.columns if header_key(name) not in {*known, "weekday"}]:
            warn(f"the log has no column {listing(absent, len(absent))}, which the contracts test")
        kept = [
            k
            for k, rule in enumerate(self._rules)
            if all(header_key(t.column) in known for t in conditions([rule]))
        ]
        self._rules, self._rows = [self._rules[k] for k in kept], [self._rows[k] for k in kept]
        some = {name: cells[:_CHECKED_ROWS] for name, cells in attributes.items()}
        readings = check_rules(
            self._rules,
            lambda k: f"{self._table.place(self._rows[k])}: the rule",
            some,
            "log, row {}".format,
            every_value=False,
        )
        self._index, self._totals = RuleIndex(self._rules, readings), np.zeros(len(self))

    def add(
        self, attributes: Mapping[str, Any], day: Indices, days: Sequence[int], count: Floats
    ) -> Floats:
        """Count a batch, and return each row's `importance`."""
        step, importance = max(_MATCHED_PAIRS // max(len(self), 1), 1), []
        for first in range(0, len(count), step):
            rows = slice(first, first + step)
            sets, kind = self._match({n: c[rows] for n, c in attributes.items()}, len(count[rows]))
            by_kind = csr_array((count[rows], (day[rows], kind)), (len(days), sets.shape[0]))
            counts = (by_kind @ sets).toarray()
            self.counts.add(days, counts)
            self._totals, self._total = (
                self._totals + counts.sum(axis=0),
                self._total + count[rows].sum(),
            )
            if len(self.sets) < MOST_VALUES:
                self.sets.add(_hashes(sets, kind), day[rows], days, count[rows])
            importance.append(self.importance(sets)[kind])
        return np.concatenate(importance)

    def members(self, attributes: Mapping[str, Any], rows: int) -> tuple[Any, CellHashes]:
        """Rows x rules, and the hash of each row's set of rules."""
        sets, kind = self._match(attributes, rows)
        return sets[kind], _hashes(sets, kind)

    def importance(self, members: Any) -> Floats:
        """A factor on each row's chance, by which half of a sample goes evenly to the rules."""
        return np.asarray(1 + members @ ratio(self._total, len(self) * self._totals))

    def _match(self, attributes: Mapping[str, Any], rows: int) -> tuple[Any, Indices]:
        assert self._index is not None
        tested = {n: c for n, c in attributes.items() if header_key(n) in self._index.columns}
        starts, rules, kind = self._index.sets(tested, rows)
        return csr_array((np.ones(len(rules)), rules, starts), (len(starts) - 1, len(self))), kind


def _parsed(text: str, contracts: Table, row: int) -> Rule:
    try:
        return parse(text)
    except InputError:  # finding a line is slow, so it waits until there is a fault
        return parse(text, f"{contracts.place(row)}: the rule")


def _hashes(sets: Any, kind: Indices) -> CellHashes:
    sums = np.cumsum(np.append(np.uint64(0), mixed(np.arange(sets.shape[1]))[sets.indices]))
    hashes = np.diff(sums[sets.indptr])[kind]
    return CellHashes(hashes, hashes)
