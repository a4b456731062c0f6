"""A rule's text and its conditions. The grammar is in csrc/serving/rules/parser.hpp."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple, NewType

from balloc._base.errors import InputError
from balloc._serve import matching

ORDERS = ("<", "<=", ">", ">=")

_NEWER_WORDS = re.compile("like|missing", re.IGNORECASE)

Rule = NewType("Rule", str)  # a text that `parse` has accepted


class Condition(NamedTuple):
    """A test of one column, which a rule may also negate."""

    column: str
    operator: str  # "=", "like", "missing", or one of ORDERS
    value: str = ""
    quoted: bool = False


def parse(text: str, place: str = "the rule") -> Rule:
    """Refuse a text that is no rule. An empty one always holds."""
    if not isinstance(text, str):
        raise InputError(f"{place} must be text, not {text!r}")
    matching.check((text,), lambda _: place)
    return Rule(text)


def conditions(rules: Iterable[str]) -> dict[Condition, int]:
    """The distinct conditions of some rules, each with the position of the first that has it."""
    found = matching.tests(tuple(rules), "rule {}".format)
    return {Condition(*test[:-1]): test[-1] for test in found}


def needs_format_2(rules: Iterable[str]) -> bool:
    """Whether a rule has a test that came with the second format of plans."""
    suspects = filter(_NEWER_WORDS.search, rules)
    return any(test.operator in ("like", "missing") for test in conditions(suspects))
