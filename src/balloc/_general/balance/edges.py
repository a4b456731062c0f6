"""Edges that can be read again and again, a batch at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from balloc._base.errors import InputError
from balloc._base.graph import MAX_VERTICES, Graph
from balloc._base.labelled import Axis
from balloc._base.validate import Indices, positions
from balloc._core import balance as core

Batch: TypeAlias = tuple[Indices, Indices]  # servers, clients
_BATCH = 1 << 18  # edges at a time: 2 MiB, which stays in the cache
SPARE_VERTICES = 10_000_000  # that a source may number beyond one per edge


class Edges:
    """The first pass finds the sizes and ids. Each later one must bring the same edges."""

    def __init__(
        self, batches: Callable[[], Iterable[Any]], shape: tuple[int, int] | None = None
    ) -> None:
        self._batches, self._fixed = batches, shape is not None
        self.servers, self.clients = shape or (0, 0)
        self.server_ids: tuple[str, ...] | None = None
        self.client_ids: tuple[str, ...] | None = None
        self.passes = self.count = self._fingerprint = 0

    def __iter__(self) -> Iterator[Batch]:
        count = fingerprint = 0
        for batch in self._batches():
            servers, clients = self._checked(batch)
            for first in range(0, len(servers), _BATCH):
                part = servers[first : first + _BATCH], clients[first : first + _BATCH]
                count, fingerprint = (
                    count + len(part[0]),
                    (fingerprint + core.fingerprint(*part)) % 2**64,
                )
                yield part
        if self.passes and (count, fingerprint) != (self.count, self._fingerprint):
            fault = "is exhausted" if count == 0 else "has changed"
            raise InputError(
                f"the source of edges {fault}: pass {self.passes + 1} brought {count:,} edges and"
                " the first"
                f" {self.count:,}{', but not the same ones' if count == self.count else ''}; pass a"
                " list, a file, or a function that starts again"
            )
        if max(self.servers, self.clients) > SPARE_VERTICES + count:
            raise InputError(
                f"the edges number more than the limit of {SPARE_VERTICES:,} servers or clients"
                " that they do not use"
            )
        self.passes, self.count, self._fingerprint, self._fixed = (
            self.passes + 1,
            count,
            fingerprint,
            True,
        )

    def _checked(self, batch: Any) -> Batch:
        try:
            servers, clients = batch
        except (TypeError, ValueError):
            raise InputError("each batch of edges must be a pair (servers, clients)") from None
        pairs = Axis("edge")
        servers, clients = pairs.align("servers", servers), pairs.align("clients", clients)
        changed = " (the source has changed)" if self.passes else ""
        servers = positions(
            f"a batch's servers{changed}",
            servers,
            self.servers if self._fixed else MAX_VERTICES // 2,
        )
        clients = positions(
            f"a batch's clients{changed}",
            clients,
            self.clients if self._fixed else MAX_VERTICES // 2,
        )
        if servers.ndim != 1 or servers.shape != clients.shape:
            raise InputError("a batch's servers and clients must be vectors of one length")
        self.servers = max(self.servers, int(servers.max(initial=-1)) + 1)
        self.clients = max(self.clients, int(clients.max(initial=-1)) + 1)
        return servers, clients


def graph_edges(graph: Graph) -> Edges:
    def batches() -> Iterator[Batch]:
        for first in range(0, graph.edges, _BATCH):
            edges = np.arange(first, min(first + _BATCH, graph.edges))
            yield (
                (np.searchsorted(graph.indptr, edges, side="right") - 1).astype(np.int32),
                graph.indices[edges],
            )

    return Edges(batches, graph.shape)


def is_stream(eligible: Any) -> bool:
    """A list of tuples of two arrays is batches. Any other list is a matrix."""
    if isinstance(eligible, list | tuple):
        return len(eligible) > 0 and all(
            isinstance(b, tuple) and len(b) == 2 and np.ndim(b[0]) == 1 for b in eligible
        )
    matrix = hasattr(eligible, "shape") or hasattr(eligible, "__array__")
    return not matrix and (isinstance(eligible, str | os.PathLike | Iterable) or callable(eligible))


def batch_edges(source: Any) -> Edges:
    return Edges(source if callable(source) else lambda: source)
