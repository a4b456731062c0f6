"""Writing a file so that readers see all of the old one or all of the new one."""

from __future__ import annotations

import os
import re
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from balloc._base.errors import warn

if sys.platform != "win32":
    import fcntl

StrPath: TypeAlias = str | os.PathLike[str]

_NAME_BYTES = 200  # of a file's name in its draft's, since most systems allow 255 in all
_NAME_CHARACTERS = 64  # the same, as earlier releases count it, whose locks must still exclude
_DRAFT = re.compile(r"\.(.*)\.[0-9a-f]{12}\.tmp", re.DOTALL)
_ABANDONED_SECONDS = 24 * 3600  # since its last write, for a draft whose lock cannot be tried
_MOST_LINKS = 40  # that Linux follows in one path


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only if the block ends without an error.

    It keeps the owner, group and permissions of the old file, and is on disk when the block ends.
    Drafts of `path` that a killed writer left are removed. A pipe, a device or an open descriptor
    such as /dev/stdout cannot be replaced, and is written to.
    """
    given = Path(path)
    if (descriptor := _descriptor_named(given)) is not None:
        writing = _through_descriptor(descriptor)
    elif given.exists() and not given.is_file():
        with given.open("wb") as stream:
            yield stream
        return
    else:
        writing = _through_draft(given)
    with writing as file:
        yield file


@contextmanager
def exclusive(path: StrPath) -> Iterator[None]:
    """Wait for any other process that is reading `path` in order to replace it.

    The lock is on an empty file beside it, and ends with the process. Any account that may replace
    `path` can take it. Windows has no such lock.
    """
    if sys.platform == "win32":
        yield
        return
    target = Path(path).resolve()
    lock = target.with_name(f".{_short_name(target)}.lock")
    try:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
    except PermissionError:
        if not lock.exists():
            raise
        descriptor = os.open(lock, os.O_RDONLY | os.O_NOFOLLOW)  # enough to lock, except on NFS
    try:
        with suppress(OSError):  # only its owner may undo the umask
            os.fchmod(descriptor, 0o644 | (target.parent.stat().st_mode & 0o022))
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def remove_abandoned_drafts(folder: Path, names: str) -> None:
    """Remove the drafts that no one is writing, of the files whose names match this expression."""
    with suppress(OSError):
        for name in os.listdir(folder):  # noqa: PTH208 (a folder may hold thousands of shards)
            if (draft := _DRAFT.fullmatch(name)) and re.fullmatch(names, draft[1]):
                with suppress(OSError):
                    _remove_if_abandoned(folder / name)


def _remove_if_abandoned(draft: Path) -> None:
    if sys.platform != "win32":
        try:
            with os.fdopen(os.open(draft, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                draft.unlink()
                return
        except BlockingIOError:
            return
        except OSError:  # it is another account's secret, or this file system has no locks
            pass
    if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
        draft.unlink()


@contextmanager
def _through_draft(given: Path) -> Iterator[BinaryIO]:
    target = given.resolve()  # a link keeps pointing at the new file
    remove_abandoned_drafts(target.parent, re.escape(_short_name(target)))
    try:
        draft, file = _new_draft(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(given)) from None
    try:
        with file:
            with suppress(FileNotFoundError):
                _copy_access(target, draft)
            # The caller may close its file, and the lock must last until the draft is renamed.
            with open(file.fileno(), "wb", closefd=False) as lent:
                yield lent
            os.fsync(file.fileno())
            if sys.platform == "win32":  # which cannot rename an open file
                file.close()
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _new_draft(target: Path) -> tuple[Path, BinaryIO]:
    """An empty file beside `target`. Its lock tells others that its writer is alive."""
    mode = 0o600 if target.exists() else 0o666  # private until it has the old file's permissions
    while True:
        draft = target.with_name(f".{_short_name(target)}.{os.urandom(6).hex()}.tmp")
        file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        if sys.platform != "win32":
            with suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_EX)
        if draft.exists():  # before it was locked, another writer could take it for abandoned
            return draft, file
        file.close()


def _short_name(target: Path) -> str:
    return os.fsencode(target.name[:_NAME_CHARACTERS])[:_NAME_BYTES].decode(errors="ignore")


def _copy_access(old: Path, new: Path) -> None:
    """Give `new` the owner, group, mode and access control list of `old`, as far as we may."""
    wanted = old.stat()
    if sys.platform != "win32":
        for owner in wanted.st_uid, -1:  # only root may give a file away
            with suppress(OSError):
                os.chown(new, owner, wanted.st_gid)
                break
        group_matters = (wanted.st_mode >> 3 ^ wanted.st_mode) & stat.S_IROTH
        if new.stat().st_gid != wanted.st_gid and group_matters:
            warn(
                f"{old}: it loses its group {wanted.st_gid}, which this account does not belong to"
            )
    if sys.platform == "linux":
        with suppress(OSError):
            acl = "system.posix_acl_access"
            os.setxattr(new, acl, os.getxattr(old, acl))
    new.chmod(stat.S_IMODE(wanted.st_mode))


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut. Windows and some network file systems refuse to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _descriptor_named(path: Path) -> int | None:
    """The open descriptor of this process that a path such as /dev/stdout leads to."""
    for _ in range(_MOST_LINKS):
        if path.name.isdigit() and path.exists():
            folder = path.parent.resolve()
            if folder in (Path("/dev/fd").resolve(), Path("/proc/self/fd").resolve()):
                return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def _through_descriptor(descriptor: int) -> Iterator[BinaryIO]:
    """Write on from where the descriptor stands. Opening its path anew would erase its file."""
    for printed in sys.stdout, sys.stderr:
        if printed is not None:
            printed.flush()
    with open(descriptor, "wb", closefd=False) as stream:
        if not stream.seekable():
            yield stream
            return
        import tempfile

        # A writer may seek back to fill in a header, which a file in append mode would ignore.
        with tempfile.TemporaryFile() as whole:
            with open(whole.fileno(), "wb", closefd=False) as lent:
                yield lent
            whole.seek(0)
            shutil.copyfileobj(whole, stream)
