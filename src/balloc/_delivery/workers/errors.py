"""A worker's errors, which it reports and never raises: serving must go on."""

from __future__ import annotations

import logging
import threading

_log = logging.getLogger("balloc")


class Errors:
    def __init__(self) -> None:
        self.count = 0
        self.last: str | None = None
        self._lock = threading.Lock()
        self._logged: dict[str, str] = {}

    def note(self, task: str, message: str) -> None:
        """An error is logged once, until the task succeeds or fails in another way."""
        with self._lock:
            self.count, self.last = self.count + 1, message
            is_new, self._logged[task] = self._logged.get(task) != message, message
        if is_new:
            _log.warning("%s", message)

    def clear(self, task: str) -> None:
        self._logged.pop(task, None)
