"""Rules against a table of nodes: what they may name, and what they may compare."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from balloc._base.errors import InputError, listing, suggestion, warn
from balloc._io.values import Column, Reading, Value, column_of, header_key
from balloc._io.values.clock import Clock
from balloc._io.values.comparing import (
    Scale,
    is_like,
    keys_of,
    operand_keys,
    position,
    possible_keys,
    scale_of,
)
from balloc._io.values.numbers import COMMA, EITHER, Number
from balloc._io.values.timeline import ambiguous_date
from balloc._io.values.times import Moment, UndecidedDate
from balloc._io.values.value import PLAIN, Version, operand_of
from balloc._model.rules.codes import doubtful_code
from balloc._model.rules.dayparts import NO_HOURS, WEEKDAY, Timeline, as_table, shown_on
from balloc._model.rules.parser import ORDERS, Condition, Rule, conditions
from balloc._model.rules.readings import TENTH_MINOR, settle_reading

_MOST_WARNINGS = 10
_MANY_LISTS = 100  # fewer distinct cells are read quickly as they are
_MOST_SUGGESTED = 20_000  # values that a misspelt one is compared with, to keep that quick
# What a spreadsheet leaves in a text file where a formula failed.
_SHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"}


def check_rules(
    rules: Sequence[Rule],
    place: Callable[[int], str],
    attributes: Mapping[str, Any],
    node_place: Callable[[int], str] = "node {}".format,
    every_value: bool = True,
    *,
    clock: Clock | None = None,
    spreads_days: bool = False,
) -> dict[str, Reading]:
    """Refuse an unknown column or an order that makes no sense, and warn of a likely slip.

    Returns the readings that are not plain, by header key, for the rules' `RuleIndex`.
    `every_value` says that the table has every value, so that any other in a rule is a slip.
    Times are read on `clock`, or else in the zone of the column ``time``. `spreads_days` says that
    the caller gives a rule on the time of day its part of a whole day.
    """
    readings, slips = {}, []
    timeline = Timeline(attributes, clock)
    for name, tests in _tests_by_column(rules, place, list(attributes), timeline).items():
        if name not in attributes:
            readings[WEEKDAY] = timeline.weekday_reading(
                tests, place, every_value and not spreads_days
            )
            continue
        cells, is_time = column_of(name, attributes[name]), header_key(name) == "time"
        on_clock = timeline.clock_for(tests) if is_time else None
        column = _CheckedColumn(name, cells, list(tests), node_place, on_clock)
        for test, rule in tests.items():
            if fault := column.fault(test):
                raise InputError(f"{place(rule)} {fault}")
        lacking = timeline.hours_lacking(tests) if is_time else {}
        if lacking and not spreads_days:
            warn(f"{place(min(lacking.values()))} {NO_HOURS}")
        suspects = ((test, rule) for test, rule in tests.items() if test not in lacking)
        slips += [(column, test, rule) for test, rule in suspects if column.is_slip(test)]
        column.warn_of_sheet_errors()
        if column.reading != PLAIN:
            readings[header_key(name)] = column.reading
    slips = [slip for slip in slips if every_value or slip[1].operator in ORDERS]
    for column, test, rule in slips[:_MOST_WARNINGS]:
        warn(f"{place(rule)} {column.slip(test)}")
    if len(slips) > _MOST_WARNINGS:
        warn(f"the rules name {len(slips) - _MOST_WARNINGS:,} more values that look like slips")
    return readings


def _tests_by_column(
    rules: Sequence[Rule], place: Callable[[int], str], names: list[str], timeline: Timeline
) -> dict[str, dict[Condition, int]]:
    """Each column's distinct conditions, with the first rule that has each."""
    name_of = {header_key(name): name for name in names}
    tests: dict[str, dict[Condition, int]] = defaultdict(dict)
    for test, at in conditions(rules).items():
        name = name_of.get(key := header_key(test.column))
        if name is None and key == WEEKDAY and timeline.times is not None:
            name = WEEKDAY
        if name is None:
            hint = suggestion(test.column, names) or f"; there are {listing(names, len(names), 8)}"
            raise InputError(
                f"{place(at)} names the column {test.column!r}, which the nodes do not have{hint}"
            )
        tests[name].setdefault(test._replace(column=name), at)
    return tests


class _CheckedColumn:
    def __init__(
        self,
        name: str,
        column: Column,
        tests: list[Condition],
        place: Callable[[int], str],
        clock: Clock | None,
    ) -> None:
        self._name, self._column, self._tests, self._place = name, column, tests, place
        self._checked = column = _by_member(column, tests)
        self._values = column.values()
        self.reading = settle_reading(column, self._values, tests)
        self._doubtful: str | None = None
        if self.reading.codes:
            self._doubtful = doubtful_code([value for _, value in self._members()])
        if self.reading.date_order or self.reading.codes or self.reading.bracketed_words:
            self._values = column.values(self.reading)
        if clock is not None:
            self.reading = replace(self.reading, clock=as_table(clock))
            self._values = [value and shown_on(clock, value) for value in self._values]
        self._strays: dict[Scale, tuple[int, Value] | None] = {}

    def fault(self, test: Condition) -> str | None:
        """Why a condition has no meaning on this column, if it has none."""
        if test.operator not in ("=", *ORDERS):
            return None
        operand = operand_of(test.value, self.reading)
        ordered, dated = test.operator in ORDERS, isinstance(operand.meaning, Moment)
        if isinstance(operand.meaning, UndecidedDate) and (
            ordered or (self.is_slip(test) and self._may_have(operand.meaning))
        ):
            return f"has the date {test.value!r}, {ambiguous_date(operand.meaning)}"
        if dated and (undecided := self._undecided_for(test, operand)):
            code, text, date = undecided
            where = self._where(code)
            return f"tests {self._name}, but at {where} it is {text!r}, {ambiguous_date(date)}"
        return self._order_fault(operand) if ordered else None

    def is_slip(self, test: Condition) -> bool:
        """Whether a condition is valid, but probably not what was meant."""
        if test.operator == "like":
            pieces = test.value.split("*")
            return not any(is_like(text, pieces) for text in self._texts)
        operand = operand_of(test.value, self.reading)
        if test.operator == "=":
            return self._keys.isdisjoint(operand_keys(operand, test.quoted, self.reading))
        if not isinstance(operand.meaning, Number):
            return self._doubtful is not None
        if self.reading.versions:
            return self._may_be_numbers and self._differs_by_size(operand)
        return operand.meaning.mark == EITHER and self.reading.decimal == COMMA

    def slip(self, test: Condition) -> str:
        if test.operator == "like":
            hint = "; * stands for any run of characters" if "*" not in test.value else ""
            return f"has the pattern {test.value!r}, which matches no node's {self._name}{hint}"
        if test.operator == "=":
            hint = suggestion(test.value, sorted(self._texts)[:_MOST_SUGGESTED])
            return f"names the value {test.value!r}, which no node has as its {self._name}{hint}"
        if self._doubtful:
            return (
                f"orders {self._name} as text, since {self._doubtful!r} looks like a code, though"
                " most of its values read as amounts; if that is what they are, mend that value"
            )
        if self.reading.versions:
            return (
                f"orders {self._name} as versions, so that x.10 comes after x.9, though they may be"
                f" numbers; write {test.value}.0 in the rule for versions, or drop the cells'"
                " trailing zeros for numbers"
            )
        return (
            f"has {test.value!r}, which is read with a decimal point as in every rule, though"
            f" {self._name} has decimal commas; write it without a thousands mark to be clear"
        )

    def warn_of_sheet_errors(self) -> None:
        errors = (self._texts & _SHEET_ERRORS) - {test.value for test in self._tests}
        if errors and (found := self._first(lambda value: value.text in errors)):
            code, value = found
            warn(
                f"{self._where(code)}: {self._name} is {value.text!r}, which is a spreadsheet's"
                " error, but is read as text; mend the cell, or empty it"
            )

    def _order_fault(self, operand: Value) -> str | None:
        scale = scale_of(operand, self.reading)
        if scale is Scale.TEXT:
            return self._text_order_fault(operand)
        if scale not in self._strays:
            self._strays[scale] = self._first(lambda value: self._is_stray(value, scale))
        if stray := self._strays[scale]:
            code, value = stray
            return (
                f"compares {self._name} with a {scale.value}, but it is {value.text!r} at"
                f" {self._where(code)}"
            )
        if isinstance(operand.meaning, Number) and scale is Scale.NUMBER:
            used = sorted({*self._currencies, operand.meaning.currency} - {""})
            if len(used) > 1:
                return f"compares amounts of {self._name} in {used[0]} and in {used[1]}"
        return None

    def _undecided_for(
        self, test: Condition, operand: Value
    ) -> tuple[int, str, UndecidedDate] | None:
        """A date that reads both ways, if the answer of a condition may depend on the way."""
        if test.operator in ORDERS:
            return next(iter(self._undecided.values()), None)
        keys = operand_keys(operand, test.quoted, self.reading)
        return next(filter(None, map(self._undecided.get, keys)), None)

    def _may_have(self, date: UndecidedDate) -> bool:
        """Whether some value may equal a date under one of its orders."""
        keys = (operand_keys(Value("", moment), False, self.reading) for moment in date)
        return any(
            key in self._keys or key in self._undecided for spellings in keys for key in spellings
        )

    def _is_stray(self, value: Value, scale: Scale) -> bool:
        """Among numbers that are no versions, 1.2.3 is a typing error."""
        is_typo = scale is Scale.NUMBER and isinstance(value.meaning, Version)
        return is_typo or position(value, scale, self.reading) is None

    def _text_order_fault(self, operand: Value) -> str | None:
        """Values that have an order of their own are never ordered as text."""
        levels, name = self.reading.levels, self._name
        if levels:
            known = listing(levels, len(levels), 8)
            return (
                f"compares {name} with {operand.text!r}, which is not among its categories {known}"
            )
        if self.reading.codes or self._own_scale is None:
            return None
        kind = self._own_scale.value
        return f"compares {name}, which holds a {kind}, with {operand.text!r}, which is no {kind}"

    def _differs_by_size(self, operand: Value) -> bool:
        """Whether some value lies on another side of the operand as a number than as a version."""

        def side(value: Value, scale: Scale) -> int:
            place, limit = (position(v, scale, self.reading) for v in (value, operand))
            return 0 if place is None or limit is None else (place > limit) - (place < limit)

        return bool(self._first(lambda v: side(v, Scale.NUMBER) != side(v, Scale.VERSION)))

    @cached_property
    def _may_be_numbers(self) -> bool:
        """Whether no cell of three parts, and no x.10 in a rule, shows that it has versions."""
        named = any(TENTH_MINOR.fullmatch(test.value) for test in self._tests)
        return not named and not self._first(lambda value: isinstance(value.meaning, Version))

    @cached_property
    def _own_scale(self) -> Scale | None:
        """The scale of the first value, if no value is plain text."""
        scales = [scale_of(value, PLAIN) for _, value in self._members()]
        return scales[0] if scales and Scale.TEXT not in scales else None

    @cached_property
    def _undecided(self) -> dict[Hashable, tuple[int, str, UndecidedDate]]:
        """The first date that reads both ways, for each key that such a date may have."""
        found: dict[Hashable, tuple[int, str, UndecidedDate]] = {}
        for code, (text, meaning) in self._members():
            if isinstance(meaning, UndecidedDate):
                for key in possible_keys(meaning, self.reading):
                    found.setdefault(key, (code, text, meaning))
        return found

    @cached_property
    def _currencies(self) -> set[str]:
        return {v.meaning.currency for _, v in self._members() if isinstance(v.meaning, Number)}

    @cached_property
    def _texts(self) -> set[str]:
        whole = (value.text for value in self._values if value)
        return {*whole, *(value.text for _, value in self._members())}

    @cached_property
    def _keys(self) -> set[Hashable]:
        keys = (key for _, value in self._members() for key in keys_of(value, self.reading))
        return {*self._texts, *keys}

    def _members(self) -> Iterator[tuple[int, Value]]:
        """Every single value, with the code of its cell."""
        for code, value in enumerate(self._values):
            for member in value.members if value else ():
                yield code, member

    def _first(self, wanted: Callable[[Value], bool]) -> tuple[int, Value] | None:
        return next((found for found in self._members() if wanted(found[1])), None)

    def _where(self, code: int) -> str:
        if self._checked is not self._column:
            (member,), cells = self._checked.cells[code], self._column.cells
            code = next(k for k, cell in enumerate(cells) if member in (cell or ()))
        return self._place(self._column.first_row(code))


def _by_member(column: Column, tests: list[Condition]) -> Column:
    """A column of lists of text as one list for each distinct member, which checks the same.

    Lists hardly ever repeat, but their members do, so this is far quicker to read.
    """
    cells = column.cells
    names_a_list = any("[" in test.value or "," in test.value for test in tests)
    if len(cells) < _MANY_LISTS or names_a_list:
        return column
    if not set(map(type, cells)) <= {list, tuple, type(None)}:
        return column
    members = list(chain.from_iterable(filter(None, cells)))
    if set(map(type, members)) != {str}:
        return column
    distinct = [[member] for member in dict.fromkeys(members)]
    return replace(column, codes=np.arange(len(distinct), dtype=np.int32), cells=distinct)
