"""The loop of `balloc pace --every`."""

from __future__ import annotations

import math
import re
import sys
import time
from collections.abc import Callable
from contextlib import closing, nullcontext
from pathlib import Path

from balloc._base.errors import BallocError, InputError, StoreError
from balloc._cli import common
from balloc._delivery.simulation.simulation import duration
from balloc._delivery.stores import open_store
from balloc._delivery.stores.interface import Store
from balloc._io.values.clock import TICKS_PER_SECOND

_SECONDS = re.compile(r"(\d*\.?\d+) ?(s|secs?|seconds?)")
_LOOK_SECONDS = 0.5  # between two looks at the tables and the store
_RETRY_SECONDS = 5.0
_TABLES = ("supply", "contracts")

_Stamps = list[tuple[Path, int, int]]


def seconds_in(text: str) -> float:
    """A length of time as for `simulate`, or in seconds."""
    found = _SECONDS.fullmatch(text.strip().lower())
    if found and 0 < float(found[1]) < math.inf:
        return float(found[1])
    try:
        return duration("--every", text) / TICKS_PER_SECOND
    except InputError:
        raise InputError(f"--every is {text!r}, but must be like '30s', '5min' or '1h'") from None


def repeat(step: Callable[[], object], seconds: float, tables: str, address: str | None) -> None:
    """Take a step every so often, and sooner if a table changes or the store has lost its plan.

    A first step that fails for any reason but the store ends the loop. Later ones are told.
    """
    with closing(open_store(address)) if address else nullcontext() as store:
        is_first = True
        while True:
            began, seen, pause = time.monotonic(), _stamps(Path(tables)), seconds
            try:
                step()
            except (BallocError, OSError) as error:
                if is_first and not isinstance(error, StoreError):
                    raise
                common.tell(f"error: {error}; the last plan stays in use")
                pause = min(seconds, _RETRY_SECONDS)
            sys.stdout.flush()
            is_first = False
            _wait(began + pause, Path(tables), seen, store if pause == seconds else None)


def _wait(until: float, tables: Path, seen: _Stamps, store: Store | None) -> None:
    latest = seen
    while (left := until - time.monotonic()) > 0:
        time.sleep(min(left, _LOOK_SECONDS))
        # A table that is still being written would be read as a shorter book.
        before, latest = latest, _stamps(tables)
        if before == latest != seen or _lacks_plan(store):
            return


def _stamps(tables: Path) -> _Stamps:
    """What changes when a table does. The state and the store may be in the same folder."""
    try:
        paths = [tables]
        if tables.is_dir():
            paths = [path for path in tables.iterdir() if path.name.lower().startswith(_TABLES)]
            paths += [part for path in paths if path.is_dir() for part in path.rglob("*")]
        return sorted((path, (found := path.stat()).st_mtime_ns, found.st_size) for path in paths)
    except OSError:
        return []


def _lacks_plan(store: Store | None) -> bool:
    try:
        return store is not None and not store.tallies(0, 1)[0].version
    except StoreError:
        return False
