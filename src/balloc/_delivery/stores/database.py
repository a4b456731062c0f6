"""An SQLite database that threads share, and that outlasts a fork and its own deletion."""

from __future__ import annotations

import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from balloc._base.errors import StoreError

# SQLite's own waits grow to 100 ms, in which busier processes would always come first.
_RETRY_SECONDS = 0.0002
_SETTINGS = """
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 4194304;
PRAGMA trusted_schema = OFF;
"""

_databases: weakref.WeakSet[Database] = weakref.WeakSet()
_databases_lock = threading.Lock()
_closed_for_fork: list[Database] = []


class Database:
    def __init__(self, path: Path, schema: str) -> None:
        self._path, self._schema = path, schema
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._inode: int | None = None
        with _databases_lock:
            _databases.add(self)

    @contextmanager
    def transaction(self, timeout: float, *, writes: bool = True) -> Iterator[sqlite3.Connection]:
        deadline = time.monotonic() + timeout
        if not self._lock.acquire(timeout=timeout):
            raise StoreError(f"{self._path}: the store is busy")
        try:
            connection = self._begun("BEGIN IMMEDIATE" if writes else "BEGIN", deadline)
            with connection:
                yield connection
        except (sqlite3.Error, TypeError, OverflowError) as error:  # the last two from odd cells
            self._disconnect()
            raise StoreError(f"{self._path}: the store cannot be used: {error}") from None
        finally:
            self._lock.release()

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    def _begun(self, statement: str, deadline: float) -> sqlite3.Connection:
        while True:
            try:
                connection = self._connected()
                if not connection.in_transaction:
                    connection.execute(statement)
                connection.execute("PRAGMA schema_version").fetchall()  # a reader's lock comes here
                return connection
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
            time.sleep(_RETRY_SECONDS)

    def _connected(self) -> sqlite3.Connection:
        if self._connection is not None and self._inode == self._present_inode():
            return self._connection
        self._disconnect()
        connection = sqlite3.connect(
            self._path, timeout=0, isolation_level=None, check_same_thread=False
        )
        try:
            self._inode = self._present_inode()
            connection.executescript(_SETTINGS + self._schema)
            connection.set_authorizer(_refuse_stored_code)
        except BaseException:
            connection.close()
            raise
        self._connection = connection
        return connection

    def _present_inode(self) -> int | None:
        try:
            return self._path.stat().st_ino
        except OSError:
            return None

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None


def _refuse_stored_code(*call: object) -> int:
    """SQLite's last argument names the trigger or view that a statement comes from."""
    return sqlite3.SQLITE_OK if call[-1] is None else sqlite3.SQLITE_DENY


def _before_fork() -> None:
    """A child that inherits a connection believes that it has its parent's locks on the file."""
    _databases_lock.acquire()
    for database in list(_databases):
        database._lock.acquire()
        _closed_for_fork.append(database)
        database._disconnect()


def _after_fork() -> None:
    while _closed_for_fork:
        _closed_for_fork.pop()._lock.release()
    _databases_lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
