"""The readings of attributes, as JSON in a plan file or a manifest of shards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from balloc._io.values import Reading
from balloc._io.values.clock import Clock
from balloc._io.values.numbers import COMMA, POINT
from balloc._io.values.times import DAY_FIRST, MONTH_FIRST

_NEWER_FIELDS = "clock", "weekday"


def readings_as_json(readings: Mapping[str, Reading]) -> dict[str, Any]:
    return {name: _fields(reading) for name, reading in sorted(readings.items())}


def needs_format_3(readings: Mapping[str, Reading]) -> bool:
    """Whether a reading has a field that came with the third format of plans."""
    return any(reading.clock or reading.weekday for reading in readings.values())


def readings_from_json(stored: Any) -> dict[str, Reading]:
    """Raises ValueError for anything that `readings_as_json` cannot have written."""
    try:
        readings = {name: _reading(fields) for name, fields in stored.items()}
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(error) from None
    for reading in readings.values():
        codes = False if reading.codes is None else reading.codes
        switches = reading.versions, reading.lists, reading.bracketed_words, reading.weekday, codes
        flags = all(type(switch) is bool for switch in switches)
        order = reading.date_order in (None, DAY_FIRST, MONTH_FIRST)
        if not (flags and order and reading.decimal in (POINT, COMMA)):
            raise ValueError(reading)
    return readings


def _fields(reading: Reading) -> dict[str, Any]:
    """The newer fields are left out where they are not set, so that older releases can read it."""
    fields = asdict(reading)
    return {name: value for name, value in fields.items() if value or name not in _NEWER_FIELDS}


def _reading(fields: Any) -> Reading:
    texts = {name: _texts(fields[name]) for name in ("exact", "levels")}
    clock = fields.get("clock")
    if clock is not None:
        changes, offsets = clock
        Clock.from_json({"changes": changes, "offsets": offsets, "zoned": True})
        clock = tuple(changes), tuple(offsets)
    return Reading(**{**fields, **texts, "clock": clock})


def _texts(stored: Any) -> tuple[str, ...]:
    if not isinstance(stored, list) or not all(isinstance(text, str) for text in stored):
        raise ValueError(stored)
    return tuple(stored)
