"""Whether a row meets a rule, one condition at a time. The compiled matcher is held to this."""

import operator

from balloc._io.values import Reading, header_key, value_of
from balloc._io.values.comparing import (
    Scale,
    is_like,
    keys_of,
    operand_keys,
    position,
    possible_keys,
    scale_of,
)
from balloc._io.values.times import Moment, UndecidedDate
from balloc._io.values.value import Members, operand_of
from tests.rules.plain_parser import Condition

SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Ambiguous(Exception):
    """The answer depends on whether a date has its day or its month first."""


def meets(rule, row, readings):
    """Every condition is looked at, so that any ambiguity shows."""
    if not isinstance(rule, Condition):
        parts = [meets(part, row, readings) for part in rule.parts]
        return all(parts) if rule.every else any(parts)
    key = header_key(rule.column)
    reading = readings.get(key, Reading())
    value = value_of({header_key(name): cell for name, cell in row.items()}.get(key), reading)
    if rule.operator == "missing":
        return (value is None) != rule.negated
    truth = None if value is None else _holds(rule, value, reading)
    return truth is not None and truth != rule.negated


def _holds(test, value, reading):
    """None if the value has no place in the order that the test asks for."""
    is_list = isinstance(value.meaning, Members)
    texts = [member.text for member in value.members] + [value.text] * is_list
    if test.operator == "like":
        return any(is_like(text, test.value.split("*")) for text in texts)
    operand = operand_of(test.value, reading)
    undecided = [m.meaning for m in value.members if isinstance(m.meaning, UndecidedDate)]
    if test.operator == "=":
        wanted = set(operand_keys(operand, test.quoted, reading))
        if any(wanted.intersection(possible_keys(date, reading)) for date in undecided):
            raise Ambiguous
        keys = [key for member in value.members for key in keys_of(member, reading)]
        return not wanted.isdisjoint([*keys, *texts])
    scale, sign = scale_of(operand, reading), test.operator
    limit = position(operand, scale, reading)
    if limit is None or (undecided and scale in (Scale.LOCAL_TIME, Scale.INSTANT)):
        raise Ambiguous
    if scale is Scale.LOCAL_TIME and isinstance(operand.meaning, Moment) and operand.meaning.span:
        limit += (operand.meaning.span - 1) * (sign in ("<=", ">"))  # its last nanosecond
    places = [position(member, scale, reading) for member in value.members]
    known = [place for place in places if place is not None]
    return any(SIGNS[sign](place, limit) for place in known) if known else None
