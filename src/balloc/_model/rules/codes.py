"""Telling a column of codes from a column of numbers or dates with a stray cell.

Some codes are spelled as typed values are: the seat 2B as two billion, and the season 2011-12 as a
month. What shows that they are codes is other text of their shape that has no such meaning, as 2A
and 2012-13 have none. A cell such as n/a, <5% or 2km shows nothing of the kind.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from balloc._io.values import Value
from balloc._io.values.comparing import position, scale_of
from balloc._io.values.numbers import is_bare_number
from balloc._io.values.value import PLAIN, may_be_code, scalar_of
from balloc._model.rules.parser import ORDERS, Condition

_MOST_PLACEHOLDERS = 5  # a typed column may have this many ways to say "unknown"
_SEASON = re.compile(r"[0-9]{2}([0-9]{2})-([0-9]{2})")
_DIGITS_AS_NINES = str.maketrans("012345678", "9" * 9)
_RUNS = re.compile("([0-9]+)|([a-z]+)|([A-Z]+)")
# An amount in a unit that rules do not know, or a placeholder such as 0000-00-00.
_IS_STRAY = re.compile(
    r"[0-9.,]+ ?(?:[bdghstwyGTWY]|[A-Za-z][a-z]+|[KMGT]B|MM|MN|BN)|[-/.:0]{4,}|[-/.:9]{4,}"
).fullmatch
_SORTS_AS_TEXT = re.compile(r"[0-9]{4}-[0-9]{2}(?:-[0-9]{2})?|[0-9]{2}:[0-9]{2}").fullmatch
_HAS_HALF_DAY = re.compile(r"[0-9] ?[ap]\.?m\b", re.IGNORECASE).search


def are_codes(values: Sequence[Value], tests: Sequence[Condition]) -> bool:
    """Whether a column is text, though some of its values or operands read as another kind."""
    orders = [test for test in tests if test.operator in ORDERS]
    operands = [scalar_of(test.value) for test in orders]
    typed, texts = _split([*values, *operands])
    if not typed:
        return False
    if all(map(_is_season, [*(value.text for value in typed), *texts])):
        return True
    if not texts:
        return False
    # A postcode such as 011 001 is no number. At one width, text order is also the order by size.
    forms = {text.translate(_DIGITS_AS_NINES) for text in (*(v.text for v in typed), *texts)}
    if len(forms) == 1 and set(forms.pop()) == {"9", " "}:
        return True
    if orders and all(_compares_beginnings(test, values) for test in orders):
        return True
    codes = [text for text in texts if not _IS_STRAY(text)]
    shapes = {_shape(value.text) for value in typed}
    alike = sum(_shape(code) in shapes for code in codes)
    if not all(may_be_code(value.text) for value in typed):
        # A whole date or a percentage is seldom an accident, so it takes more to outweigh one.
        return alike > len(typed)
    if alike:
        return True
    mixed = sum(code.isalnum() and not code.isalpha() for code in codes)
    bare = len({value.text for value in values if is_bare_number(value.text)})
    return mixed >= len(typed) + bare or len(codes) > len(typed) + bare + _MOST_PLACEHOLDERS


def doubtful_code(values: Sequence[Value]) -> str | None:
    """A code that may be a slip among amounts, if they would then have another order."""
    typed, texts = _split(values)
    if not texts or len(texts) >= len(typed):
        return None
    scale = scale_of(typed[0], PLAIN)
    places = [position(value, scale, PLAIN) for value in typed]
    in_order = None not in places and all(low <= high for low, high in pairwise(places))
    return None if in_order else texts[0]


def _split(values: Sequence[Value]) -> tuple[list[Value], list[str]]:
    """The distinct typed values and plain texts, in text order. Bare numbers are neither."""
    typed = {v.text: v for v in values if v.meaning is not None and not is_bare_number(v.text)}
    texts = {value.text for value in values if value.meaning is None} if typed else ()
    return [typed[text] for text in sorted(typed)], sorted(texts)


def _shape(text: str) -> str:
    """9A for 12C, and 9-9 for 2012-13."""
    return _RUNS.sub(lambda run: "9" if run[1] else "a" if run[2] else "A", text)


def _is_season(text: str) -> bool:
    found = _SEASON.fullmatch(text)
    return found is not None and (int(found[1]) + 1) % 100 == int(found[2])


def _compares_beginnings(test: Condition, values: Sequence[Value]) -> bool:
    """Whether text order rightly compares a time with labels that begin with one, as 09:00-12:00.

    It does not for <= and >, since a label comes after the time that it begins with.
    """
    if test.operator not in (">=", "<") or not _SORTS_AS_TEXT(test.value):
        return False
    kind, length = type(scalar_of(test.value).meaning), len(test.value)
    return all(
        meaning is None
        and _SORTS_AS_TEXT(text[:length])
        and type(scalar_of(text[:length]).meaning) is kind
        and not (":" in test.value and _HAS_HALF_DAY(text))
        for text, meaning in values
    )
