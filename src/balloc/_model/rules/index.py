"""Many rules, compiled once. csrc/serving/rules says how they are matched."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from balloc._base.validate import Indices
from balloc._io.values import Reading, header_key
from balloc._io.values.cells import is_list, members_of
from balloc._io.values.value import PLAIN
from balloc._model.rules.flights import Sets
from balloc._model.rules.matcher import Matcher
from balloc._serve import matching

_SIZED_SINGLES = str, bytes, set, frozenset, Mapping  # these have a length, but are no columns


class RuleIndex:
    """Matches rows against rules. `readings` are those that `check_rules` returned for them.

    Without `spelled_lists`, text such as [a, b] is only text in a column that has no reading.
    `place` names a rule that is not valid.
    """

    def __init__(
        self,
        rules: Sequence[str],
        readings: Mapping[str, Reading] | None = None,
        spelled_lists: bool = True,
        place: Callable[[int], str] = "rule {}".format,
    ) -> None:
        self._rules, self._readings = tuple(rules), dict(readings or {})
        self._spelled_lists = spelled_lists
        stored = json.dumps({name: vars(reading) for name, reading in self._readings.items()})
        self.core = matching.Index(self._rules, place, stored, spelled_lists)
        attributes = self.core.attributes()
        self._attributes = {name: self._readings.get(name, PLAIN) for name, _, _ in attributes}
        # The columns in which a rule needs the size of a number.
        self.sized = frozenset(name for name, compares_sizes, _ in attributes if compares_sizes)
        # Whether a rule names a time of day of the column ``time``.
        self.tests_hours = any(name == "time" and hours for name, _, hours in attributes)

    def __len__(self) -> int:
        return len(self._rules)

    def __reduce__(self) -> tuple[Any, ...]:
        return RuleIndex, (self._rules, self._readings, self._spelled_lists)

    @property
    def columns(self) -> list[str]:
        """The header keys that the rules test. A weekday that comes of the time counts as that."""
        names = ("time" if how.weekday else name for name, how in self._attributes.items())
        return list(dict.fromkeys(names))

    def is_one_row(self, given: Mapping[Any, Any]) -> bool:
        """Whether a dict is one impression, and not a table of columns."""
        for value in given.values():
            if not hasattr(value, "__len__") or isinstance(value, _SIZED_SINGLES):
                return True
        if not given:
            return True
        # With nothing but lists in it, it is one impression if its attributes' values are lists.
        tested = [
            (self._attributes[header_key(name)], cells)
            for name, cells in given.items()
            if header_key(name) in self._attributes
        ]
        return bool(tested) and all(
            reading.lists and _is_flat_list(cells) for reading, cells in tested
        )

    def classes(self, column: str, cells: Any) -> Indices:
        """Number a tested column's rows, equally where no rule tells them apart."""
        return self._matcher.classes(column, cells)

    def matches(self, row: Mapping[Any, Any]) -> Indices:
        """The rules that one row meets."""
        return self._matcher.matches(row)

    def sets(self, table: Any, rows: int | None = None) -> Sets:
        """The distinct sets of rules that rows meet, in compressed rows, and each row's set.

        `rows` is the length of a table that may have no column.
        """
        return self._matcher.sets(table, rows)

    def audiences(self, table: Any, rows: int | None = None) -> Any:
        """A boolean CSR matrix of rules x rows."""
        return self._matcher.matrix(self.sets(table, rows)).T.tocsr()

    @cached_property
    def _matcher(self) -> Matcher:
        return Matcher(self)


def _is_flat_list(cells: Any) -> bool:
    """Whether this is the value of a list-valued attribute, and not a column of such values."""
    return isinstance(cells, list | tuple | np.ndarray) and not any(
        cell is None or is_list(cell) or (isinstance(cell, str) and members_of(cell) is not None)
        for cell in cells
    )
