"""The readings of attributes, as JSON in a plan file or a manifest of shards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from balloc._io.values import Reading
from balloc._io.values.numbers import COMMA, POINT
from balloc._io.values.times import DAY_FIRST, MONTH_FIRST


def readings_as_json(readings: Mapping[str, Reading]) -> dict[str, Any]:
    return {name: asdict(reading) for name, reading in sorted(readings.items())}


def readings_from_json(stored: Any) -> dict[str, Reading]:
    """Raises ValueError for anything that `readings_as_json` cannot have written."""
    try:
        readings = {
            name: Reading(
                **{**fields, "exact": _texts(fields["exact"]), "levels": _texts(fields["levels"])}
            )
            for name, fields in stored.items()
        }
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(error) from None
    for reading in readings.values():
        codes = False if reading.codes is None else reading.codes
        switches = reading.versions, reading.lists, reading.bracketed_words, codes
        flags = all(type(switch) is bool for switch in switches)
        order = reading.date_order in (None, DAY_FIRST, MONTH_FIRST)
        if not (flags and order and reading.decimal in (POINT, COMMA)):
            raise ValueError(reading)
    return readings


def _texts(stored: Any) -> tuple[str, ...]:
    if not isinstance(stored, list) or not all(isinstance(text, str) for text in stored):
        raise ValueError(stored)
    return tuple(stored)
