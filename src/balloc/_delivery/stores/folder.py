"""A store for the processes of one machine: two SQLite databases in a folder.

Users have a database of their own, so that no request waits while a plan is written.
"""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from sqlite3 import Connection

from balloc._base.errors import StoreError
from balloc._delivery.stores.database import Database
from balloc._delivery.stores.interface import (
    FORMAT,
    PATIENCE_SECONDS,
    REMEMBERED_SECONDS,
    Books,
    Entry,
    Header,
    Reply,
    Report,
    Store,
    any_day,
    grant,
)

_SCHEMA = """
CREATE TABLE IF NOT EXISTS header (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS plan (content BLOB);
CREATE TABLE IF NOT EXISTS limits (account TEXT PRIMARY KEY, amount INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS spent (account TEXT PRIMARY KEY, amount INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS scarce (account TEXT PRIMARY KEY, worker TEXT) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS leases (
    account TEXT, worker TEXT, amount INTEGER, PRIMARY KEY (account, worker)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS workers (
    worker TEXT PRIMARY KEY, expires INTEGER, until INTEGER, grace INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS sequences (
    worker TEXT PRIMARY KEY, sequence INTEGER, expires INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS tallies (
    position INTEGER PRIMARY KEY, worker TEXT, sequence INTEGER, content BLOB);
"""
_USERS_SCHEMA = """
CREATE TABLE IF NOT EXISTS users (
    user INTEGER PRIMARY KEY, counts BLOB, expires INTEGER,
    holder TEXT, holds INTEGER, until INTEGER, stamp INTEGER);
"""
_ACCOUNT = """
SELECT
    coalesce((SELECT amount FROM limits WHERE account = :account),
             (SELECT amount FROM limits WHERE account = :any_day), 0)
    - coalesce((SELECT amount FROM spent WHERE account = :account), 0),
    (SELECT coalesce(sum(amount), 0) FROM leases WHERE account = :account AND worker != :worker),
    (SELECT worker FROM scarce WHERE account = :account)
"""
_FORGET_FINISHED = """
DELETE FROM scarce WHERE account NOT IN (
    SELECT account FROM limits LEFT JOIN spent USING (account)
    WHERE limits.amount > coalesce(spent.amount, 0))
"""
_RECALL_EXCESS = """
INSERT OR IGNORE INTO scarce SELECT account, '' FROM leases GROUP BY account HAVING sum(amount) >
    coalesce((SELECT amount FROM limits WHERE account = leases.account),
             (SELECT amount FROM limits WHERE account = substr(leases.account, 1, 17)), 0)
    - coalesce((SELECT amount FROM spent WHERE account = leases.account), 0)
"""
_SWEPT_USERS = 1000  # in one transaction, which requests may have to wait for
_LOWEST_USER = -(2**63)


class FolderStore(Store):
    def __init__(self, folder: str, timeout: float) -> None:
        self.name, self._timeout = folder, timeout
        self._folder = Path(folder).absolute()
        if self._folder.exists() and not self._folder.is_dir():
            raise StoreError(f"{folder}: a store must be a folder, and this is a file")
        self._make_folder()
        self._main = Database(self._folder / "store.sqlite", _SCHEMA)
        self._users = Database(self._folder / "users.sqlite", _USERS_SCHEMA)
        self._swept = _LOWEST_USER

    def exchange(self, report: Report) -> Reply:
        with self._main.transaction(PATIENCE_SECONDS) as db:
            header, now, worker = self._header(db, create=True), _now(), report.worker
            _expire(db, header, now, worker)
            found = db.execute("SELECT sequence FROM sequences WHERE worker = ?", [worker])
            sequence = (found.fetchone() or [0])[0]
            others = db.execute("SELECT count(*) FROM workers WHERE worker != ?", [worker])
            workers = others.fetchone()[0] + 1
            is_known = db.execute("SELECT 1 FROM workers WHERE worker = ?", [worker]).fetchone()
            if sequence < report.after or not (is_known or report.is_whole):
                return Reply(header, False, sequence, workers)
            header, sequence = _take_tallies(db, report, header, sequence, now)
            if report.is_whole or report.is_leaving:
                _dismiss(db, worker)
            if report.is_leaving:
                return Reply(header, True, sequence, workers)
            lifetime = round(report.lifetime * 1e6)
            row = worker, now + lifetime, report.until, lifetime // 3
            db.execute("REPLACE INTO workers VALUES (?, ?, ?, ?)", row)
            granted = _lease(db, report, workers)
            scarce = [account for (account,) in db.execute("SELECT account FROM scarce")]
            return Reply(header, True, sequence, workers, granted, scarce)

    def plan(self) -> tuple[str, bytes]:
        with self._main.transaction(PATIENCE_SECONDS, writes=False) as db:
            found = db.execute("SELECT CAST(content AS BLOB) FROM plan").fetchone()
            return self._header(db).version, (found and found[0]) or b""

    def books(self) -> Books:
        self._make_folder()
        with self._main.transaction(PATIENCE_SECONDS) as db:
            header = self._header(db, create=True)
            live = db.execute(
                "SELECT count(*) FROM workers WHERE expires >= ? AND grace > 0", [_now()]
            ).fetchone()[0]
            spent = db.execute("SELECT account, CAST(amount AS INTEGER) FROM spent")
            return Books(header, dict(spent), live)

    def tallies(self, after: int, most: int) -> tuple[Header, list[Entry]]:
        with self._main.transaction(PATIENCE_SECONDS, writes=False) as db:
            rows = db.execute(
                "SELECT position, worker, sequence, CAST(content AS BLOB) FROM tallies"
                " WHERE position > ? ORDER BY position LIMIT ?",
                [after, most],
            )
            return self._header(db), [Entry(p, str(w), int(s), c or b"") for p, w, s, c in rows]

    def publish(
        self, seen: Header, new: Header, plan: bytes, limits: Mapping[str, int], closed: list[str]
    ) -> bool:
        with self._main.transaction(PATIENCE_SECONDS) as db:
            header = self._header(db)
            if (header.epoch, header.planner) != (seen.epoch, seen.planner):
                return False
            if new.planner != header.planner:
                db.execute("DELETE FROM tallies WHERE position <= ?", [header.read])
                _set(db, planner=new.planner, read=0, deleted=0)
            if new.made != header.made:
                _set(db, made=new.made, made_before=min(header.made, new.made))
            _set(db, version=new.version, published=_now())
            for table in "plan", "limits":
                db.execute(f"DELETE FROM {table}")
            db.execute("INSERT INTO plan VALUES (?)", [plan])
            db.executemany("INSERT INTO limits VALUES (?, ?)", limits.items())
            db.executemany("DELETE FROM spent WHERE account = ?", zip(closed))
            db.execute(_FORGET_FINISHED)
            db.execute(_RECALL_EXCESS)
            db.execute("DELETE FROM sequences WHERE expires < ?", [_now()])
            return True

    def settle(self, seen: Header, read: int, saved: int) -> None:
        with self._main.transaction(PATIENCE_SECONDS) as db:
            header = self._header(db)
            if (header.epoch, header.planner) == (seen.epoch, seen.planner):
                db.execute("DELETE FROM tallies WHERE position <= ?", [saved])
                _set(db, read=max(header.read, read), deleted=max(header.deleted, saved))

    def hold_users(self, worker: str, users: Sequence[int], seconds: float) -> list[bytes | None]:
        found: list[bytes | None] = []
        with self._users.transaction(self._timeout) as db:
            now = _now()
            for user in map(_signed, users):
                row = db.execute(
                    "SELECT CAST(counts AS BLOB), expires, holder, holds, until, stamp FROM users"
                    " WHERE user = ? AND expires > ?",
                    [user, now],
                ).fetchone()
                counts, expires, holder, holds, until, stamp = row or (b"", 0, worker, 0, 0, 0)
                holds = holds if until > now else 0
                if holds and holder != worker:
                    found.append(None)
                    continue
                until, stamp = max(until, now + round(seconds * 1e6)), stamp * (holder == worker)
                db.execute(
                    "REPLACE INTO users VALUES (?, ?, ?, ?, ?, ?, ?)",
                    [user, counts, max(expires, until), worker, holds + 1, until, stamp],
                )
                found.append(counts or b"")
        return found

    def release_users(
        self, worker: str, stamp: int, users: Sequence[tuple[int, bytes, int]]
    ) -> None:
        with self._users.transaction(self._timeout) as db:
            now = _now()
            for user, counts, seconds in users:
                mine = _signed(user), worker
                db.execute(
                    "UPDATE users SET counts = ?, expires = max(expires, ?), stamp = ?"
                    " WHERE stamp < ? AND user = ? AND holder = ?",
                    [counts, now + seconds * 10**6, stamp, stamp, *mine],
                )
                db.execute(
                    "UPDATE users SET holds = max(holds - 1, 0) WHERE user = ? AND holder = ?", mine
                )

    def tend_users(self) -> None:
        """Delete the expired among the next few users."""
        with self._users.transaction(PATIENCE_SECONDS) as db:
            last = db.execute(
                "SELECT user FROM users WHERE user >= ? ORDER BY user LIMIT 1 OFFSET ?",
                [self._swept, _SWEPT_USERS],
            ).fetchone()
            db.execute(
                "DELETE FROM users WHERE user BETWEEN ? AND ? AND expires < ?",
                [self._swept, last[0] if last else -_LOWEST_USER - 1, _now()],
            )
            self._swept = last[0] if last else _LOWEST_USER

    def close(self) -> None:
        self._main.close()
        self._users.close()

    def _make_folder(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StoreError(f"{self.name}: the store cannot be made: {error.strerror}") from None

    def _header(self, db: Connection, create: bool = False) -> Header:
        stored = dict(db.execute("SELECT name, value FROM header"))
        if create and not stored:
            stored = {"format": FORMAT, "epoch": os.urandom(8).hex()}
            _set(db, **stored)
        return Header.of(self.name, stored)


def _now() -> int:
    return time.time_ns() // 1000


def _signed(user: int) -> int:
    return user - 2**64 * (user >= 2**63)


def _set(db: Connection, **fields: object) -> None:
    db.executemany("REPLACE INTO header VALUES (?, ?)", fields.items())


def _dismiss(db: Connection, worker: str) -> None:
    db.execute("DELETE FROM leases WHERE worker = ?", [worker])
    db.execute("DELETE FROM workers WHERE worker = ?", [worker])


def _expire(db: Connection, header: Header, now: int, caller: str) -> None:
    """A worker that is overdue first gets some grace, as it may be the store that was away."""
    overdue = db.execute(
        "SELECT worker, until, grace FROM workers WHERE (expires < ? OR until < ?) AND worker != ?",
        [now, header.made_before, caller],
    )
    for worker, until, grace in overdue.fetchall():
        if grace and until >= header.made_before:
            row = now + grace, worker
            db.execute("UPDATE workers SET expires = ?, grace = 0 WHERE worker = ?", row)
        else:
            _dismiss(db, worker)


def _take_tallies(
    db: Connection, report: Report, header: Header, sequence: int, now: int
) -> tuple[Header, int]:
    """Queue the tallies that are new, and move what they delivered from leased to spent."""
    position, requests, worker = header.position, header.requests, report.worker
    for parcel in report.parcels:
        if parcel.sequence <= sequence:
            continue
        position, sequence = max(position + 1, now), parcel.sequence
        requests += parcel.requests
        row = position, worker, sequence, parcel.content
        db.execute("INSERT INTO tallies VALUES (?, ?, ?, ?)", row)
        db.executemany(
            "INSERT INTO spent VALUES (?, ?)"
            " ON CONFLICT (account) DO UPDATE SET amount = amount + excluded.amount",
            parcel.spent.items(),
        )
        db.executemany(
            "UPDATE leases SET amount = max(amount - ?, 0) WHERE account = ? AND worker = ?",
            [(amount, account, worker) for account, amount in parcel.spent.items()],
        )
    _set(db, position=position, requests=requests)
    forgotten = now + REMEMBERED_SECONDS * 10**6
    db.execute("REPLACE INTO sequences VALUES (?, ?, ?)", [worker, sequence, forgotten])
    return replace(header, position=position, requests=requests), sequence


def _lease(db: Connection, report: Report, workers: int) -> list[int]:
    granted, worker = [], report.worker
    for ask in report.asks:
        names = {"account": ask.account, "any_day": any_day(ask.account), "worker": worker}
        unspent, elsewhere, claimant = db.execute(_ACCOUNT, names).fetchone()
        must_yield = claimant not in (None, worker)
        amount = grant(ask, unspent - elsewhere - ask.used, workers, must_yield)
        granted.append(amount)
        mine = ask.account, worker
        if held := max(ask.keep, ask.used + amount):
            db.execute("REPLACE INTO leases VALUES (?, ?, ?)", [*mine, held])
        else:
            db.execute("DELETE FROM leases WHERE account = ? AND worker = ?", mine)
        if amount < ask.need:
            db.execute("REPLACE INTO scarce VALUES (?, ?)", mine)
        elif claimant is not None and amount and (ask.need or claimant == worker):
            db.execute("DELETE FROM scarce WHERE account = ?", [ask.account])
    return granted
