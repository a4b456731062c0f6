"""A plain parser of rules, by regular expressions, to hold the compiled one to."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from balloc._base.errors import InputError
from balloc._io.values import text_of

MAX_LENGTH = 1_000_000
MAX_DEPTH = 100
ORDERS = ("<", "<=", ">", ">=")

_OPENING = "\u2018\u201c\u201e"  # the quotes that word processors and spreadsheets type
_WORD = r"(?:[^\s,()=<>!]|!(?!=))"
_TOKEN = re.compile(
    r"""\s*(?:(?P<sign><=|>=|!=|<>|==|[=<>(),])"""
    r"""|'(?P<single>[^']*(?:''[^']*)*)'|"(?P<double>[^"]*(?:""[^"]*)*)\""""
    # A closing typed quote is also the apostrophe, so it closes only its own kind, at a word's end.
    r"""|\u201c(?P<typed_double>[^\u201c\u201d]*)\u201d"""
    r"""|\u2018(?P<typed_single>[^\u2018]*?)\u2019(?=[\s,()=<>!]|\Z)"""
    r"""|\u201e(?P<typed_low>[^\u201c\u201d]*)[\u201c\u201d]"""
    r"""|[\u2018\u201c](?P<typed_mixed>[^\u2019\u201d]*)[\u2019\u201d]"""
    rf"""|(?P<word>(?!['"{_OPENING}]){_WORD}+)|(?P<end>\Z))"""
)
_MORE_DIGITS = re.compile(rf"(?:,[0-9]{_WORD}*)+")  # the rest of a bare 1,200.5
_SPELLING = {"==": "=", "<>": "!="}


class Condition(NamedTuple):
    """A test of one column. A missing value fails it, negated or not, unless it tests for that."""

    column: str
    operator: str  # "=", "like", "missing", or one of ORDERS
    value: str = ""
    negated: bool = False
    quoted: bool = False


class Junction(NamedTuple):
    every: bool  # whether all parts must hold, or any
    parts: tuple[Rule, ...]


Rule: TypeAlias = Condition | Junction


def parse(text: str, place: str = "the rule") -> Rule:
    """An empty rule is a junction of no parts, which always holds."""
    if not isinstance(text, str):
        raise InputError(f"{place} must be text, not {text!r}")
    if len(text) > MAX_LENGTH:
        raise InputError(f"{place} is longer than the limit of {MAX_LENGTH:,} characters")
    return _Parser(text, place).whole() if text.strip() else Junction(True, ())


def conditions(rule: Rule) -> Iterator[Condition]:
    if isinstance(rule, Condition):
        yield rule
    else:
        for part in rule.parts:
            yield from conditions(part)


class _Parser:
    def __init__(self, text: str, place: str) -> None:
        self._text, self._place, self._next = text, place, 0
        self._advance()

    def whole(self) -> Rule:
        rule = self._junction("or", False, 0)
        if self._kind != "end":
            raise self._error("'and', 'or' or the end")
        return rule

    def _advance(self) -> None:
        found = _TOKEN.match(self._text, self._next)
        if found is None:
            self._at = len(self._text) - len(self._text[self._next :].lstrip())
            raise self._fault("a quote is never closed")
        kind = found.lastgroup or "end"
        self._kind, self._token = kind, found[kind]
        self._at, self._next = found.start(kind), found.end()
        if kind in ("single", "double"):
            mark = "'" if kind == "single" else '"'
            self._token = self._token.replace(mark * 2, mark)

    def _take(self, wanted: str) -> bool:
        found = self._kind in ("sign", "word") and self._token.lower() == wanted
        if found:
            self._advance()
        return found

    def _expect(self, wanted: str, described: str = "") -> None:
        if not self._take(wanted):
            raise self._error(described or repr(wanted))

    def _name(self, what: str) -> str:
        if self._kind in ("sign", "end"):
            raise self._error(what)
        name = self._token
        self._advance()
        return name

    def _junction(self, word: str, negated: bool, depth: int) -> Rule:
        parts: list[Rule] = []
        while not parts or self._take(word):
            inner = (
                self._junction("and", negated, depth) if word == "or" else self._one(negated, depth)
            )
            parts.append(inner)
        return _joined((word == "and") != negated, parts)

    def _one(self, negated: bool, depth: int) -> Rule:
        while self._take("not"):
            negated = not negated
        if self._take("("):
            if depth == MAX_DEPTH:
                raise self._fault(f"brackets nest deeper than the limit of {MAX_DEPTH}")
            inner = self._junction("or", negated, depth + 1)
            self._expect(")", "'and', 'or' or ')'")
            return inner
        return self._test(self._name("a column"), negated)

    def _test(self, column: str, negated: bool) -> Rule:
        operator = _SPELLING.get(self._token, self._token)
        if self._kind == "sign" and operator in ("=", "!=", *ORDERS):
            self._advance()
            self._join_digits()
            if operator == "!=":
                return self._condition(column, "=", not negated)
            return self._condition(column, operator, negated)
        if self._take("is"):
            negated ^= self._take("not")
            self._expect("missing")
            return Condition(column, "missing", negated=negated)
        negated ^= self._take("not")
        if self._take("like"):
            return self._condition(column, "like", negated)
        self._expect("in", f"an operator such as '=', 'in', 'like' or 'is' after {column!r}")
        self._expect("(")
        tests: list[Rule] = []
        while not tests or self._take(","):
            tests.append(self._condition(column, "=", negated))
        self._expect(")", "',' or ')'")
        return _joined(negated, tests)

    def _join_digits(self) -> None:
        """Outside a list of values, a comma between digits is part of the number."""
        ends_in_digit = self._kind == "word" and self._token[-1].isdigit()
        if ends_in_digit and (more := _MORE_DIGITS.match(self._text, self._next)):
            self._token, self._next = self._token + more[0], more.end()

    def _condition(self, column: str, operator: str, negated: bool) -> Condition:
        quoted = self._kind != "word"
        return Condition(column, operator, text_of(self._name("a value")) or "", negated, quoted)

    def _error(self, wanted: str) -> InputError:
        found = "the end" if self._kind == "end" else repr(self._token[:40])
        return self._fault(f"expected {wanted}, but found {found}")

    def _fault(self, fault: str) -> InputError:
        near = self._text[max(self._at - 40, 0) : self._at + 40]
        return InputError(f"{self._place}: {fault}, at character {self._at + 1} of {near!r}")


def _joined(every: bool, parts: list[Rule]) -> Rule:
    return parts[0] if len(parts) == 1 else Junction(every, tuple(parts))
