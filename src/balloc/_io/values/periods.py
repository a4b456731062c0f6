"""The periods of pandas as Arrow stores them: a count of periods since 1970, and a frequency."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from balloc._base.errors import InputError

PERIOD = "pandas.period"  # the name of the extension type

# A multiple, as in 15min, does not change the count. An anchor, as in W-SUN, names the last day.
_FREQUENCY = re.compile(r"\d*([A-Za-z]+)(?:-([A-Z]{3}))?")
# The capitals are the spellings of pandas before 2.2.
_NUMPY_UNITS = {"M": "M", "D": "D", "h": "h", "min": "m", "s": "s", "ms": "ms", "us": "us"}
_NUMPY_UNITS |= {"ns": "ns", "H": "h", "T": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_FIRST_SUNDAY = np.datetime64("1969-12-28")  # ends week 0 of the frequency W-SUN
_DAY = np.timedelta64(1, "D")
_FIRST_YEAR = 1970


def period_texts(counts: Any, description: bytes) -> Any:
    """Each period as pandas prints it, which is how a frame's own periods are read."""
    coded = counts.dictionary_encode()
    try:
        frequency = json.loads(description)["freq"]
        texts = _texts(coded.dictionary.to_numpy(), frequency)
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"periods of the kind {description[:40].decode(errors='replace')} cannot be read;"
            " convert them with to_timestamp()"
        ) from None
    return pa.array(texts, pa.large_string()).take(coded.indices)


def _texts(counts: NDArray[np.int64], frequency: str) -> list[str]:
    if not (parts := _FREQUENCY.fullmatch(frequency)):
        raise ValueError
    unit, anchor = parts.groups()
    if unit in ("Y", "A"):
        return [str(_FIRST_YEAR + count) for count in counts.tolist()]
    if unit == "Q":
        return [f"{_FIRST_YEAR + count // 4}Q{count % 4 + 1}" for count in counts.tolist()]
    if unit == "W":
        ends = _FIRST_SUNDAY + (7 * counts + _WEEKDAYS.index(anchor or "SUN")) * _DAY
        return [f"{end - 6 * _DAY}/{end}" for end in ends]
    if unit == "B":
        return [str(day) for day in np.busday_offset(np.zeros(len(counts), "M8[D]"), counts)]
    starts = counts.astype(f"datetime64[{_NUMPY_UNITS[unit]}]")
    if _NUMPY_UNITS[unit] == "h":
        starts = starts.astype("datetime64[m]")
    return [str(start).replace("T", " ") for start in starts]
