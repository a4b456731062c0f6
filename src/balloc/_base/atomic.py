"""Writing a file so that readers see all of the old one or all of the new one."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

StrPath: TypeAlias = str | os.PathLike[str]


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only if the block ends without an error."""
    given = Path(path)
    if given.exists() and not given.is_file():  # a pipe or a device cannot be replaced
        with given.open("wb") as stream:
            yield stream
        return
    target = given.resolve()  # a link keeps pointing at the new file
    draft = target.with_name(f".{target.name[:64]}.{os.urandom(6).hex()}.tmp")
    try:
        file = draft.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(given)) from None
    try:
        with file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def exclusive(path: StrPath) -> Iterator[None]:
    """Wait for any other process that is reading `path` in order to replace it.

    The lock is on an empty file beside it, and ends with the process. Windows has no such lock.
    """
    if sys.platform == "win32":
        yield
        return
    import fcntl

    target = Path(path).resolve()
    with target.with_name(f".{target.name[:64]}.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
