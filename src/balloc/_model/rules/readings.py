"""Settling how a column is read, from its cells and from the conditions on it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from balloc._io.values import Column, Reading, Value
from balloc._io.values.cells import is_list, members_of
from balloc._io.values.columns import shown_notation
from balloc._io.values.comparing import spelling
from balloc._io.values.numbers import POINT, Number
from balloc._io.values.times import Moment, UndecidedDate
from balloc._io.values.value import Members, Version, may_be_code, scalar_of, version_of
from balloc._model.rules.codes import are_codes
from balloc._model.rules.parser import ORDERS, Condition

TENTH_MINOR = re.compile(r"([1-9][0-9]*)\.10")  # 0.10 is far more often a rate than a version


def settle_reading(
    column: Column, values: Sequence[Value | None], tests: Sequence[Condition]
) -> Reading:
    """The reading of a column with these values. It has only what the conditions depend on."""
    compared = [test for test in tests if test.operator in ("=", *ORDERS)]
    operands = [scalar_of(test.value) for test in compared]
    meanings = {type(operand.meaning) for operand in operands}
    present = [value for value in values if value is not None]
    ordered = [test.value for test in compared if test.operator in ORDERS]
    bracketed_words = _has_bracketed_words(column, present, ordered)
    if bracketed_words:
        present = [Value(v.text) if isinstance(v.meaning, Members) else v for v in present]
    members = [member for value in present for member in value.members]
    levels = _levels(column) if ordered else ()
    lists = bool(present) and all(isinstance(value.meaning, Members) for value in present)
    is_typed = bool(meanings - {type(None)})
    if (is_typed or ordered) and not levels and are_codes(members, compared):
        exact = _told_apart(members, compared)
        return Reading(exact=exact, lists=lists, bracketed_words=bracketed_words, codes=True)
    shown = column.notation(present)
    # v2 is text by itself, but is a version to a column of versions.
    words = [text for text in ordered if scalar_of(text).meaning is None]
    names_version = any(map(version_of, words)) and all(version_of(v.text) for v in members)
    versions = (bool(meanings & {Number, Moment}) or names_version) and _are_versions(members)
    return Reading(
        decimal=shown.decimal if Number in meanings and not versions else POINT,
        date_order=(
            shown.date_order or shown_notation(operands)[1]
            if meanings & {Moment, UndecidedDate}
            else None
        ),
        versions=versions,
        exact=() if versions else _told_apart(members, compared),
        levels=levels,
        lists=lists,
        bracketed_words=bracketed_words,
        codes=False if any(v.meaning and may_be_code(v.text) for v in operands) else None,
    )


def _has_bracketed_words(column: Column, values: Sequence[Value], ordered: list[str]) -> bool:
    """Whether cells in brackets are text.

    They are if an order names such a text, or if they stand among single values as [none] may,
    with no other sign of a list.
    """
    lengths = [len(value.members) for value in values if isinstance(value.meaning, Members)]
    named = any(members_of(text) is not None for text in ordered)
    are_words = named or (set(lengths) == {1} and len(lengths) < len(values))
    return are_words and not any(map(is_list, column.cells))


def _are_versions(values: Sequence[Value]) -> bool:
    """Whether dotted values are versions.

    A value of three parts shows it, and so does 10.10 beside 10.1 or 10.9. A number that can be no
    version, such as -1.5 or 1,200, shows the opposite.
    """
    texts = {value.text for value in values}
    if any(isinstance(v.meaning, Number) and not version_of(v.text) for v in values):
        return False
    if any(isinstance(value.meaning, Version) for value in values):
        return True
    majors = (found[1] for text in texts if (found := TENTH_MINOR.fullmatch(text)))
    return any(f"{major}.1" in texts or f"{major}.9" in texts for major in majors)


def _told_apart(values: Sequence[Value], tests: Sequence[Condition]) -> tuple[str, ...]:
    """The quoted numbers that the column has both in that spelling and in another."""
    quoted = [scalar_of(test.value) for test in tests if test.quoted and test.operator == "="]
    sizes = {text: meaning.size for text, meaning in quoted if isinstance(meaning, Number)}
    spellings: dict[float, set[str]] = defaultdict(set)
    for text, meaning in values if sizes else ():
        if isinstance(meaning, Number) and not meaning.is_code:
            spellings[meaning.size].add(spelling(text))
    return tuple(text for text, size in sizes.items() if spellings[size] > {spelling(text)})


def _levels(column: Column) -> tuple[str, ...]:
    """Categories that are all numbers, or all dates, need no order of their own."""
    kinds = {type(scalar_of(level).meaning) for level in column.levels}
    return () if kinds in ({Number}, {Moment}) else column.levels
