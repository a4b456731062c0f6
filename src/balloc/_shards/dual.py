"""The dual solver's view of the shards, and the checkpoint of its prices."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from balloc._base.atomic import StrPath, atomic_write
from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats
from balloc._core import sharded as core
from balloc._shards.backends import Backend


class RemoteSystem:
    """Prices here are the contracts', negated, with a row of (high, low) each."""

    load: Floats  # at the prices last evaluated

    def __init__(self, backend: Backend, each_step: Callable[[Floats, Floats], None]) -> None:
        self._backend, self._each_step = backend, each_step

    def solve(self, target: Floats, floor: Floats, start: Floats, tolerance: float) -> Floats:
        scale = np.where((target > 0) & (target < np.inf), target, 1.0)
        return core.newton(self, target, floor, scale, start, tolerance, self._backend.run)

    def evaluate(self, prices: Floats) -> Floats:
        self._backend.set("prices", prices)
        load: Floats = self._backend.call("evaluate")[0]
        self._prices, self.load = prices, load
        return load

    def linearise(self, dampings: Any, damping: float) -> Floats:
        self._each_step(self._prices, self.load)
        self._backend.set("freedom", (dampings, damping))
        diagonal: Floats = self._backend.call("linearise")[0]
        return diagonal

    def multiply(self, x: Floats) -> Floats:
        product: Floats = self._backend.call("multiply", x)[0]
        return product


class Checkpoint:
    """Prices, and the stage of the solve that they belong to. Without a path it keeps nothing."""

    def __init__(self, path: StrPath | None, *identity: Any) -> None:
        self._path = None if path is None else Path(path)
        parts = (p.tobytes() if isinstance(p, np.ndarray) else repr(p).encode() for p in identity)
        self._identity = zlib.crc32(b"".join(parts))

    def load(self, shape: tuple[int, ...]) -> tuple[int, Floats]:
        if self._path is None or not self._path.exists():
            return 0, np.zeros(shape)
        try:
            with self._path.open("rb") as stream, np.load(stream) as file:
                (identity, stage), prices = file["balloc_checkpoint"], file["prices"]
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            AttributeError,
            zipfile.BadZipFile,
        ):
            raise InputError(
                f"{self._path}: this is no checkpoint, or is damaged; remove it or name another"
            ) from None
        if identity == self._identity and prices.shape == shape:
            return int(stage), np.array(prices, np.float64)
        warn(f"{self._path} is the checkpoint of another problem, so this run starts afresh")
        return 0, np.zeros(shape)

    def save(self, stage: int, prices: Floats) -> None:
        if self._path is not None:
            with atomic_write(self._path) as file:
                np.savez(file, balloc_checkpoint=[self._identity, stage], prices=prices)


def best_cut(
    backend: Backend, order: Any, demand: Floats, frequency_cap: Floats | None = None
) -> tuple[int, float]:
    """The length of the prefix of `order` that most exceeds its nodes, and by how much."""
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    if frequency_cap is None:
        offered = backend.call("offered", rank)[0]
    else:
        offered = backend.call("capped_offers", (rank, frequency_cap))[0]
    excess = np.append(0.0, np.cumsum((demand - offered)[order]))
    return int(np.argmax(excess)), float(excess.max())
