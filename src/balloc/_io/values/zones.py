"""The names of time zones from zoneinfo, pytz and dateutil."""

from __future__ import annotations

import datetime
from typing import Any

_MINUTE = datetime.timedelta(minutes=1)


def zone_name(zone: datetime.tzinfo) -> str | None:
    """A name such as "Europe/Paris" or "+05:30", or None for a zone that is only a rule."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, then pytz
        return str(name)
    # dateutil keeps only the path of the zone's file, which is relative if the file is its own.
    path = str(getattr(zone, "_filename", "")).replace("\\", "/").rpartition("zoneinfo/")[2]
    if path[:1].isalpha() and ":" not in path:
        return path
    try:
        offset = zone.utcoffset(None)
    except (AttributeError, TypeError):  # it needs a time, so it is no fixed offset
        return None
    if offset is None or offset % _MINUTE:
        return None
    hours, minutes = divmod(abs(offset) // _MINUTE, 60)
    return f"{'-' if offset.days < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def with_named_zone(cells: Any) -> Any:
    """A pandas column in a zone of dateutil's, made safe for Arrow. Any other passes as it is.

    Arrow keeps only a zone's name, and fails or guesses where there is none. Such a column becomes
    one of objects, which each know their own offset.
    """
    zone = getattr(getattr(cells, "dtype", None), "tz", None)
    if zone is None or not type(zone).__module__.startswith("dateutil"):
        return cells
    name = zone_name(zone)
    return getattr(cells, "dt", cells).tz_convert(name) if name else cells.astype(object)
