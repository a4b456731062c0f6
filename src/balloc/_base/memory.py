"""Refusing at once what the machine has no memory for."""

from __future__ import annotations

import math
import mmap
import os
import re
from contextlib import suppress
from pathlib import Path

from balloc._base.errors import InputError

_ALWAYS_FITS = 1 << 28  # bytes, for which it is not worth asking the system
_USABLE = 0.8  # of the free memory, which leaves some for temporary arrays and for other programs
_CGROUP = Path("/sys/fs/cgroup")
_CGROUP_FILES = (  # a container's limit and its statistics, in versions 2 and 1
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


class TooLargeError(InputError, MemoryError):
    """What was asked for cannot fit in memory."""


def require_memory(size: int, what: str, advice: str) -> None:
    """Raise unless so many bytes are free. To try might succeed, and kill the process later."""
    if size > _ALWAYS_FITS and size > _USABLE * (free := free_memory()):
        raise TooLargeError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, but only {free / 1e9:,.1f} GB is free;"
            f" {advice}"
        )


def free_memory() -> float:
    """The least that the machine, the container and the process's own limit leave, in bytes."""
    free = [math.inf]
    with suppress(OSError, ValueError, AttributeError):
        free.append(os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE)
    with suppress(OSError, ValueError):
        free.append(1024 * _figure(Path("/proc/meminfo"), "MemAvailable:"))
    for limit, statistics, used in _CGROUP_FILES:
        with suppress(OSError, ValueError):
            free.append(int((_CGROUP / limit).read_text()) - _figure(_CGROUP / statistics, used))
    with suppress(OSError, ValueError, ImportError):
        import resource

        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free.append(most - 1024 * _figure(Path("/proc/self/status"), "VmSize:"))
    return max(min(free), 0)


def _figure(path: Path, name: str) -> int:
    found = re.search(rf"^{name}\s+(\d+)", path.read_text(errors="replace"), re.MULTILINE)
    if found is None:
        raise ValueError(name)
    return int(found[1])
