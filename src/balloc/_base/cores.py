"""How many cores this process may keep busy."""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath

_REREAD_SECONDS = 10  # a quota can change under a running server, but is too slow to read each call


def usable_cores() -> int:
    """Those that the affinity allows, but no more than the container's CPU quota, rounded up."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, _recent_quota(time.monotonic() // _REREAD_SECONDS)))


@lru_cache(maxsize=1)
def _recent_quota(_period: float) -> float:
    return cpu_quota(Path("/proc/self"))


def cpu_quota(process: Path) -> float:
    """The tightest quota, in cores, on the process that has this folder in /proc."""
    try:
        return min(map(_quota_of, _control_groups(process)), default=math.inf)
    except (OSError, ValueError):  # this is not Linux
        return math.inf


def _control_groups(process: Path) -> Iterator[Path]:
    """The folders of the process's CPU groups, and of those above them that it can see."""
    groups = {}  # by the type of their file system
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(group)
        elif "cpu" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        mount, _, system = line.partition(" - ")
        kind, *_, options = system.split(" ")
        if kind in groups and (kind == "cgroup2" or "cpu" in options.split(",")):
            # A container's mount shows only the part of the hierarchy from `root` down.
            root, folder = map(_unescaped, mount.split(" ")[3:5])
            if groups[kind].is_relative_to(root):
                below = groups[kind].relative_to(root)
                yield from (Path(folder, step) for step in (below, *below.parents))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _quota_of(group: Path) -> float:
    """Version 2 keeps both numbers in one file. No limit is "max" there, and -1 in version 1."""
    for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
        with suppress(OSError, ValueError):
            quota, period = map(int, b" ".join((group / n).read_bytes() for n in names).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
