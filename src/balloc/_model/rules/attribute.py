"""All the conditions on one column, and the classes of values that they tell apart.

A class says which operands a value matches, and where it ranks among the limits of the order
conditions. A list matches whatever a member does, and has the ranks of its least and its greatest.
"""

from __future__ import annotations

import datetime
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate, chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._base.validate import Indices, Offsets
from balloc._io.values import Column, Reading, Value, text_of, value_of
from balloc._io.values.comparing import (
    Bound,
    Scale,
    bound_of,
    is_like,
    keys_of,
    operand_keys,
    position,
    possible_keys,
)
from balloc._io.values.numbers import COMMA, EITHER, Number
from balloc._io.values.timeline import ambiguous_date
from balloc._io.values.times import SECOND, Moment, UndecidedDate
from balloc._io.values.value import Members, operand_of
from balloc._model.rules.grouping import (
    Groups,
    as_marks,
    number_gap,
    number_groups,
    time_gap,
    time_groups,
    word_gap,
    word_groups,
)
from balloc._model.rules.parser import ORDERS, Condition

Bits: TypeAlias = NDArray[np.uint64]
# The operands that are matched, and the least and the greatest rank on each scale.
ValueClass: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
_GroupsOf: TypeAlias = Callable[[Sequence[Any]], Groups | None]
_GapOf: TypeAlias = Callable[[Any], Hashable | None]

_MISSING = 0  # the operand of "is missing"
_NO_RANK = -1  # of a value that has no place on a scale; it is below every range of ranks
_TOP_RANK = 2**31 - 1
_SCALES_OF_TEXT = {Scale.TEXT, Scale.VERSION, Scale.LEVEL}  # a spelling gives the place on these
# Two cells of one of these types have the same class if they are equal.
_CACHED_TYPES = frozenset(
    {str, int, float, bool, type(None), datetime.date, np.str_, np.int64, np.float64}
)
_WORTH_GROUPING = 100  # distinct cells, which take as long to read as setting up the groups does
_CACHED_VALUES = 4096  # of single impressions, for each attribute


@dataclass(frozen=True, eq=False)
class Classes:
    """Classes as arrays: their operands in compressed rows, and their ranks in a column each."""

    indptr: Offsets
    operands: Indices
    ranks: Indices

    def __len__(self) -> int:
        return len(self.indptr) - 1


class Attribute:
    """The conditions on one column, by the wires that carry them."""

    def __init__(self, name: str, wires: Mapping[Condition, int], reading: Reading) -> None:
        self._name, self.reading = name, reading
        self._by_key: dict[Hashable, list[int]] = defaultdict(list)
        self._patterns: list[tuple[int, list[str]]] = []
        self._compares_sizes = False
        self._meanings: list[Any] = []  # of all operands
        self._index_matches({c: wire for c, wire in wires.items() if c.operator not in ORDERS})
        self._index_orders({c: wire for c, wire in wires.items() if c.operator in ORDERS})
        # Whether a single value's spelling decides every condition, whatever else it may mean.
        self._needs_only_text = (
            set(self._limits) <= _SCALES_OF_TEXT
            and all(type(key) is str for key in self._by_key)
            and not (self._by_key and (reading.versions or reading.exact))
        )
        self._groups_of, self._gap_of = self._shortcuts()
        self._class_of_gap: dict[Hashable, ValueClass] = {}
        self._missing: ValueClass = (_MISSING,), (_NO_RANK,) * (2 * len(self._limits))
        self._cached_class = lru_cache(_CACHED_VALUES, typed=True)(self._class_of_cell)

    def class_of(self, cell: Any) -> ValueClass:
        """The class of a single impression's value."""
        if type(cell) in _CACHED_TYPES:
            return self._cached_class(cell)
        return self._class_of_cell(cell)

    def classes(self, column: Column) -> tuple[Classes, Indices]:
        """The classes that occur in a column, and each row's class."""
        if column.report_ambiguity and self._compares_sizes:
            column.report_ambiguity()
        has_commas = column.decimal == COMMA and not self._needs_only_text
        may_group = len(column.cells) >= _WORTH_GROUPING and not has_commas
        if may_group and self._groups_of and (groups := self._groups_of(column.cells)) is not None:
            column = column.grouped(groups)
        if not (self._needs_only_text or column.is_plain):
            found = map(self._classify, column.values(self.reading))
        elif len(column.cells) < _WORTH_GROUPING:
            found = map(self.class_of, column.cells)  # the next batch is likely to have them too
        else:
            found = map(self._class_of_cell, column.cells)
        numbered: dict[ValueClass, int] = {}
        number = [numbered.setdefault(value_class, len(numbered)) for value_class in found]
        return self.table(list(numbered)), np.array(number, np.int32)[column.codes]

    def table(self, classes: Sequence[ValueClass]) -> Classes:
        matched = [operands for operands, _ in classes]
        ranks = np.array([ranks for _, ranks in classes], np.int32)
        return Classes(
            np.array([0, *accumulate(map(len, matched))], np.int64),
            np.fromiter(chain.from_iterable(matched), np.int32),
            ranks.reshape(len(classes), 2 * len(self._limits)).T,
        )

    def fill(self, wires: Bits, classes: Classes, codes: Indices) -> None:
        """Set this attribute's wires, for rows of these classes."""
        if self._matches_any:
            self._fill_matches(wires, classes, codes)
        if self._limits:
            wire, end, low, high = self._ranges
            ranks = classes.ranks[:, codes][end]
            wires[wire] = packed((ranks >= low[:, None]) & (ranks <= high[:, None]))

    def _fill_matches(self, wires: Bits, classes: Classes, codes: Indices) -> None:
        starts = classes.indptr[codes]
        counts = classes.indptr[codes + 1] - starts
        rows = np.arange(len(codes)).repeat(counts)
        entries = np.arange(len(rows)) + (starts + counts - counts.cumsum())[rows]
        matched = np.zeros((self._operands, wires.shape[1]), np.uint64)
        bit = np.uint64(1) << (rows & 63).astype(np.uint64)
        np.bitwise_or.at(matched, (classes.operands[entries], rows >> 6), bit)
        wires[self._plain[0]] = matched[self._plain[1]]
        wires[self._negated[0]] = ~(matched[self._negated[1]] | matched[_MISSING])

    def _index_matches(self, wires: Mapping[Condition, int]) -> None:
        """Numbers the operands of =, like and is missing."""
        numbered = {("missing", "", False): _MISSING}
        pairs: dict[bool, list[tuple[int, int]]] = {False: [], True: []}
        for test, wire in wires.items():
            key = test.operator, test.value, test.quoted
            if key not in numbered:
                numbered[key] = len(numbered)
                self._add_operand(test, numbered[key])
            pairs[test.negated].append((wire, numbered[key]))
        self._operands, self._matches_any = len(numbered), bool(wires)
        self._plain, self._negated = (
            np.array(pairs[negated], np.intp).reshape(-1, 2).T for negated in (False, True)
        )

    def _add_operand(self, test: Condition, number: int) -> None:
        if test.operator == "like":
            self._patterns.append((number, test.value.split("*")))
            return
        operand = operand_of(test.value, self.reading)
        for key in operand_keys(operand, test.quoted, self.reading):
            self._by_key[key].append(number)
        # An operand that reads both ways is matched by its spelling, so nothing need be decided.
        self._meanings.append(meaning := operand.meaning)
        self._compares_sizes |= isinstance(meaning, Number) and meaning.mark != EITHER

    def _index_orders(self, wires: Mapping[Condition, int]) -> None:
        """Turns each order condition into a range of ranks among the limits on its scale."""
        operands = {test: operand_of(test.value, self.reading) for test in wires}
        bounds = {
            test: bound_of(test.operator, operand, self.reading)
            for test, operand in operands.items()
        }
        self._meanings += [operand.meaning for operand in operands.values()]
        limits: dict[Scale, set[Any]] = defaultdict(set)
        for test, bound in bounds.items():
            if bound.limit is None:
                self._refuse_undecided(operands[test], "a rule's value for ")
            limits[bound.scale].add(bound.limit)
        self._limits = {scale: sorted(marks) for scale, marks in limits.items()}
        ranges = [
            (wires[test], *self._range(bound, test.negated)) for test, bound in bounds.items()
        ]
        self._ranges = np.array(ranges, np.int32).reshape(-1, 4).T
        self._compares_sizes |= Scale.NUMBER in limits and not self.reading.versions
        self._orders_dates = Scale.LOCAL_TIME in limits or Scale.INSTANT in limits

    def _range(self, bound: Bound, negated: bool) -> tuple[int, int, int]:
        """Which of a class's ranks decides a condition, and the range that it must lie in."""
        rank = _rank(self._limits[bound.scale], bound.limit)
        first_above = rank + (bound.operator in (">", "<="))
        # Some member is above a limit if the greatest is, and below it if the least is.
        wants_above = bound.operator in (">", ">=")
        end = 2 * list(self._limits).index(bound.scale) + wants_above
        return (
            (end, first_above, _TOP_RANK) if wants_above != negated else (end, 0, first_above - 1)
        )

    def _shortcuts(self) -> tuple[_GroupsOf | None, _GapOf | None]:
        """What groups a column's cells, and a single cell, if the conditions are simple."""
        kinds, scales = set(map(type, self._meanings)) - {type(None)}, set(self._limits)
        if self._patterns:
            return None, None
        if self._needs_only_text and scales <= {Scale.TEXT}:
            named, limits = self._by_key, self._limits.get(Scale.TEXT, [])
            return partial(word_groups, named=named, limits=limits), partial(
                word_gap, named, limits
            )
        if kinds == {Number} and scales <= {Scale.NUMBER}:
            if self.reading.versions or self.reading.exact or self.reading.decimal == COMMA:
                return None, None
            marks = as_marks(number.size for number in self._meanings if number)
            return partial(number_groups, marks=marks), partial(number_gap, marks)
        if kinds == {Moment} and scales <= {Scale.LOCAL_TIME, Scale.INSTANT}:
            ends = ((time.instant, time.instant + time.span) for time in self._meanings if time)
            marks = as_marks(end / SECOND for end in chain.from_iterable(ends))
            return partial(time_groups, marks=marks), partial(time_gap, marks)
        return None, None

    def _class_of_cell(self, cell: Any) -> ValueClass:
        """The first cell in a gap between operands is read in full, and stands for the others."""
        gap = self._gap_of(cell) if self._gap_of else None
        if found := self._class_of_gap.get(gap):
            return found
        if self._needs_only_text and (text := text_of(cell)) and text[0] != "[":
            found = self._classify(Value(text))
        else:
            found = self._classify(value_of(cell, self.reading))
        if gap is not None:
            self._class_of_gap[gap] = found
        return found

    def _classify(self, value: Value | None) -> ValueClass:
        if value is None:
            return self._missing
        if type(value.meaning) is Members:
            return self._classify_list(value)
        ranks: tuple[int, ...] = ()
        for scale, limits in self._limits.items():
            place = position(value, scale, self.reading)
            rank = _NO_RANK if place is None else _rank(limits, place)
            ranks += rank, rank
        return tuple(self._matched(value)), ranks

    def _classify_list(self, value: Value) -> ValueClass:
        """A list's own spelling counts too, so that a text such as "[not set]" can be named."""
        members = list(map(self._classify, value.members))
        operands = {*self._matched(value), *(operand for found, _ in members for operand in found)}
        ranks: tuple[int, ...] = ()
        for end in range(0, 2 * len(self._limits), 2):
            found = [ends[end] for _, ends in members if ends[end] != _NO_RANK] or [_NO_RANK]
            ranks += min(found), max(found)
        return tuple(sorted(operands)), ranks

    def _matched(self, value: Value) -> list[int]:
        if type(value.meaning) is UndecidedDate and self._depends_on_order(value.meaning):
            self._refuse_undecided(value)
        found: list[int] = []
        if self._by_key:
            for key in keys_of(value, self.reading):
                found += self._by_key.get(key, ())
        for number, pieces in self._patterns:
            if is_like(value.text, pieces):
                found.append(number)
        return found

    def _depends_on_order(self, date: UndecidedDate) -> bool:
        """Whether it matters to a condition which comes first, the day or the month."""
        keys = possible_keys(date, self.reading)
        return self._orders_dates or not self._by_key.keys().isdisjoint(keys)

    def _refuse_undecided(self, value: Value, whose: str = "") -> None:
        if isinstance(value.meaning, UndecidedDate):
            fault = ambiguous_date(value.meaning)
            raise InputError(f"{whose}{self._name} is {value.text!r}, {fault}")


def packed(truth: NDArray[np.bool_]) -> Bits:
    """The last axis as bits, filled up with zeros to whole words."""
    words = np.zeros((*truth.shape[:-1], 8 * -(-truth.shape[-1] // 64)), np.uint8)
    words[..., : -(-truth.shape[-1] // 8)] = np.packbits(truth, axis=-1, bitorder="little")
    return words.view(np.uint64)


def _rank(limits: Sequence[Any], place: Any) -> int:
    """2k + 1 at limit k, and 2k just below it."""
    return bisect_left(limits, place) + bisect_right(limits, place)
