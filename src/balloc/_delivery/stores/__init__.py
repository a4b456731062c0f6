"""Where a planner and its workers meet: a folder, or a Valkey or Redis server."""

from __future__ import annotations

import os
import re

from balloc._base.atomic import StrPath
from balloc._base.errors import InputError
from balloc._delivery.stores.interface import Store

# A mistyped URL must not become a folder, least of all one with a password in its name.
_LIKE_A_URL = re.compile(r"\s*(\w[\w+.-]+(?=:/)|rediss?(?=:|//)|valkeys?(?=:|//))", re.IGNORECASE)


def open_store(address: StrPath, *, timeout: float = 1.0) -> Store:
    """Nothing is connected yet. `timeout` is for the calls that a request waits for."""
    name = os.fspath(address) if isinstance(address, str | os.PathLike) else None
    if not isinstance(name, str) or not name:
        raise InputError("store must be the name of a folder, or a redis:// or rediss:// URL")
    if name.startswith(("redis://", "rediss://")):
        from balloc._delivery.stores.valkey import ValkeyStore

        return ValkeyStore(name, timeout)
    if scheme := _LIKE_A_URL.match(name):
        raise InputError(
            f"a store's URL must be text that starts with redis:// or rediss://, also for Valkey;"
            f" this one starts with {scheme[1]!r}"
        )
    from balloc._delivery.stores.folder import FolderStore

    return FolderStore(name, timeout)
