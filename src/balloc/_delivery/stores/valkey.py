"""A store for many machines: a Valkey or Redis server, on which our Lua scripts are atomic."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from balloc._base.errors import InputError, StoreError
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
    UnusableStoreError,
)

try:
    import redis
    from redis.backoff import NoBackoff
    from redis.retry import Retry
except ImportError:
    raise InputError(
        "a Valkey or Redis store needs the package redis: pip install 'balloc[redis]'"
    ) from None

_SECONDS_PER_USER = 50e-6  # a table of requests may wait this much longer for each of its users


def _script(*names: str) -> str:
    folder = files("balloc._delivery.stores") / "lua"
    return "".join((folder / f"{name}.lua").read_text(encoding="utf-8") for name in names)


# These two are sent whole each time: a server that had forgotten them would cost a second trip.
_HOLD, _RELEASE = _script("hold"), _script("release")


@dataclass
class _Line:
    """A connection for the calls that requests wait for. One thread uses it at a time."""

    connection: Any
    unread: int = 0  # replies that nobody waited for


class ValkeyStore(Store):
    def __init__(self, url: str, timeout: float) -> None:
        self._timeout = timeout
        self.name, self._secrets = _name_and_secrets(url)
        try:
            # A call is never repeated here: the caller knows whether that is safe.
            self._client: Any = redis.Redis.from_url(
                url,
                socket_timeout=PATIENCE_SECONDS,
                socket_connect_timeout=PATIENCE_SECONDS,
                retry=Retry(NoBackoff(), 0),
                protocol=2,
            )
            self._idle = [self._new_line(timeout)]
        except (TypeError, ValueError, redis.RedisError) as error:
            raise InputError(f"{self.name}: the URL is not valid: {self._told(error)}") from None
        self._exchange = self._client.register_script(_script("common", "exchange"))
        self._planner = self._client.register_script(_script("common", "planner"))

    def exchange(self, report: Report) -> Reply:
        parcels = [
            {"sequence": parcel.sequence, "requests": parcel.requests, "spent": parcel.spent}
            for parcel in report.parcels
        ]
        given = vars(report) | {
            "parcels": parcels,
            "lifetime": round(report.lifetime * 1e6),
            "until": str(report.until),
            "remembered": str(REMEMBERED_SECONDS),
        }
        with self._translating():
            contents = [parcel.content for parcel in report.parcels]
            header, found = self._run(self._exchange, given, *contents)
            is_accepted, sequence, workers, granted, scarce = found
            accounts = [account.decode() for account in scarce]
            return Reply(header, bool(is_accepted), sequence, workers, granted, accounts)

    def plan(self) -> tuple[str, bytes]:
        with self._translating():
            both = self._client.pipeline().hgetall("balloc:header").get("balloc:plan")
            header, content = both.execute()
            return self._header(header).version, content or b""

    def books(self) -> Books:
        with self._translating():
            header, (spent, workers) = self._run(self._planner, {"call": "books"})
            amounts = {account.decode(): int(n) for account, n in _paired(spent).items()}
            return Books(header, amounts, workers)

    def tallies(self, after: int, most: int) -> tuple[Header, list[Entry]]:
        with self._translating():
            both = self._client.pipeline().hgetall("balloc:header")
            header, rows = both.xrange("balloc:tallies", after + 1, count=most).execute()
            return self._header(header), [_entry(*row) for row in rows]

    def publish(
        self, seen: Header, new: Header, plan: bytes, limits: Mapping[str, int], closed: list[str]
    ) -> bool:
        given = {"call": "publish", "epoch": seen.epoch, "planner": seen.planner}
        given |= {"new_planner": new.planner, "version": new.version, "made": str(new.made)}
        with self._translating():
            _, (done,) = self._run(
                self._planner, {**given, "limits": limits, "closed": closed}, plan
            )
            return bool(done)

    def settle(self, seen: Header, read: int, saved: int) -> None:
        given = {"call": "settle", "epoch": seen.epoch, "planner": seen.planner}
        with self._translating():
            self._run(self._planner, {**given, "read": read, "saved": saved})

    def hold_users(self, worker: str, users: Sequence[int], seconds: float) -> list[bytes | None]:
        keys, milliseconds = map(_user_key, users), math.ceil(1000 * seconds)
        with self._line() as line:
            line.connection.send_command("EVAL", _HOLD, len(users), *keys, worker, milliseconds)
            line.unread += 1
            found: list[bytes | None] = self._last_reply(line, _SECONDS_PER_USER * len(users))
            return found

    def release_users(
        self, worker: str, stamp: int, users: Sequence[tuple[int, bytes, int]]
    ) -> None:
        keys = [_user_key(user) for user, _, _ in users]
        rest = [part for _, counts, seconds in users for part in (counts, seconds)]
        with self._line() as line:
            line.connection.send_command("EVAL", _RELEASE, len(keys), *keys, worker, stamp, *rest)
            line.unread += 1

    def tend_users(self) -> None:
        """Keep a connection open, so that no request pays for the handshake."""
        with self._line() as line:
            line.connection.send_command("PING")
            line.unread += 1
            self._last_reply(line, PATIENCE_SECONDS)

    def close(self) -> None:
        while self._idle:
            line = self._idle.pop()
            try:  # a socket that is closed with replies unread is reset, and loses what it sent
                self._last_reply(line, PATIENCE_SECONDS)
            except (redis.RedisError, OSError):
                pass
            finally:
                line.connection.disconnect()
        self._client.connection_pool.disconnect()

    def _run(self, script: Any, given: dict[str, Any], *binary: bytes) -> tuple[Header, list[Any]]:
        given = given | {"format": str(FORMAT), "new_epoch": os.urandom(8).hex()}
        header, *rest = script(args=[json.dumps(given, separators=(",", ":")), *binary])
        return self._header(_paired(header)), rest

    def _header(self, stored: dict[bytes, bytes]) -> Header:
        return Header.of(self.name, {key.decode(): text.decode() for key, text in stored.items()})

    def _new_line(self, timeout: float) -> _Line:
        pool = self._client.connection_pool
        timeouts = {"socket_timeout": timeout, "socket_connect_timeout": timeout}
        return _Line(pool.connection_class(**pool.connection_kwargs | timeouts))

    @contextmanager
    def _line(self) -> Iterator[_Line]:
        """The connection that was used last, so that a thread's calls arrive in their order."""
        try:
            line = self._idle.pop()
        except IndexError:
            line = self._new_line(self._timeout)
        with self._translating():
            try:
                yield line
            except BaseException:
                line.connection.disconnect()
                raise
        self._idle.append(line)

    def _last_reply(self, line: _Line, longer: float) -> Any:
        reply = None
        while line.unread:
            if not line.connection.can_read(self._timeout + longer):
                raise redis.TimeoutError("it did not answer in time")
            reply = line.connection.read_response()
            line.unread -= 1
        return reply

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except (redis.RedisError, OSError, ValueError, KeyError) as error:
            is_lasting = isinstance(error, redis.AuthenticationError)
            kind = UnusableStoreError if is_lasting else StoreError
            raise kind(f"{self.name}: the store cannot be used: {self._told(error)}") from None

    def _told(self, error: Exception) -> str:
        text = str(error)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def _name_and_secrets(url: str) -> tuple[str, list[str]]:
    """The URL without its user, password and options, and the passwords in it."""
    try:
        parts = urlsplit(url)
        is_valid = parts.hostname and parts.port != 0 and not parts.fragment
        is_valid = is_valid and (parts.path.strip("/") or "0").isdecimal()
        # Such a sign in a password ends the host early, and the rest would pass for an option.
        is_valid = is_valid and ("@" not in parts.query or "password=" in parts.query)
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InputError(
            "a store's URL must look like redis://USER:PASSWORD@HOST:PORT/DATABASE, with signs such"
            " as /, ? and # in the password percent-encoded"
        )
    secrets = [parts.password, unquote(parts.password or "")]
    for option, values in parse_qs(parts.query).items():
        secrets += values if "password" in option else []
    name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    return name, [secret for secret in secrets if secret]


def _paired(flat: list[bytes]) -> dict[bytes, bytes]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


def _entry(name: bytes, fields: dict[bytes, bytes]) -> Entry:
    position = int(name.partition(b"-")[0])
    return Entry(position, fields[b"worker"].decode(), int(fields[b"sequence"]), fields[b"content"])


def _user_key(user: int) -> str:
    return f"balloc:user:{user:016x}"
