"""The options that every solver shares: threads, a time limit and progress."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from balloc._base.cores import usable_cores
from balloc._base.errors import InputError, warn
from balloc._base.validate import number, whole

_MAX_THREADS = 256  # more only cost memory, on any machine of today
_QUIET_SECONDS = 0.5  # a shorter run draws no bar


@dataclass(frozen=True)
class Progress:
    """What a solver passes to a ``progress`` function, about 20 times a second.

    The function may return True to stop the run, which then has the status ``"stopped"``.

    Attributes
    ----------
    phase : str
        The work in hand. The names may change between releases.
    done : float
        An estimate of the share of this phase that is done, from 0 to 1.
    seconds : float
        Time since the run began.

    Examples
    --------
    >>> def give_up_after_a_minute(progress: Progress) -> bool:
    ...     return progress.seconds > 60
    >>> solve(Problem([60], [50], [[1]]), progress=give_up_after_a_minute).status
    'optimal'
    """

    phase: str
    done: float
    seconds: float


ProgressOption: TypeAlias = bool | Callable[[Progress], bool | None]


class Run:
    """One call of a solver, as a context manager. The bindings' `without_gil` reads it."""

    def __init__(
        self,
        threads: int | None = None,
        time_limit: float | None = None,
        progress: ProgressOption = False,
    ) -> None:
        wanted = usable_cores() if threads is None else whole("threads", threads, 1)
        self.threads = min(wanted, _MAX_THREADS)
        if time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf):
            self._limit = math.inf
        else:
            self._limit = number("time_limit", time_limit, closed=True)
        if not isinstance(progress, bool) and not callable(progress):
            raise InputError(f"progress must be True, False or a function, not {progress!r}")
        self._progress = progress
        self._began = time.perf_counter()
        self._asked_to_stop = False
        self._bar: Any = None

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return 0.0 if self._asked_to_stop else self._limit - self.seconds

    def report(self, phase: str, done: float) -> bool:
        """Show progress, and return whether the caller has asked to stop."""
        done = min(done, 1.0) if done > 0 else 0.0
        if callable(self._progress):
            self._asked_to_stop |= bool(self._progress(Progress(phase, done, self.seconds)))
        elif self._progress and self.seconds > _QUIET_SECONDS:
            self._draw(phase, done)
        return self._asked_to_stop

    def cut_short(self, detail: str = "") -> str:
        """Warn that the run ended before its proof, and return the status that says why."""
        if self._asked_to_stop:
            status, cause = "stopped", "was stopped by its progress callback"
        elif self.seconds_left <= 0:
            status, cause = "time_limit", f"reached its time limit of {self._limit:g} s"
        else:
            status, cause = "inaccurate", "reached the limit of floating-point accuracy"
        message = f"the solver {cause} before it could prove its answer"
        warn(f"{message}: {detail}" if detail else message)
        return status

    def _draw(self, phase: str, done: float) -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc:<14} {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, file=sys.stderr)
        self._bar.n = done
        self._bar.set_description_str(phase)
