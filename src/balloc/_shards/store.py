"""A folder of shards. docs/cluster.md describes it."""

from __future__ import annotations

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from balloc._base.errors import InputError
from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices, Offsets
from balloc._model.problem.yields import COLUMNS
from balloc._model.rules import Flights
from balloc._serving import Labels
from balloc._serving.readings import readings_from_json

FORMAT = 2  # the newest; shards are written in the oldest format that can hold them
MANIFEST = "shards.json"
CONTRACT_NUMBERS = ("demand", "weight", "shortfall_cost")
AUDIENCE = "reach"  # the column of each contract's eligible supply
CAPPED_AUDIENCE = "capped_reach"  # and of what its frequency cap allows of that
_NODES_PER_BATCH = 1 << 13  # so that decoding a shard takes little memory beyond the shard
_ROWS_PER_BATCH = 1 << 20  # of plain columns


class ShardYields(NamedTuple):
    """Which of the terms of revenue and reach the shards hold."""

    spot_price: bool = False
    largest_value: float = 0.0  # in size
    frequency_cap: bool = False
    mean_supply: float = 1.0  # over the edges
    from_columns: Sequence[str] = ()  # the terms that came from tables, and not as arguments

    @property
    def names(self) -> list[str]:
        held = self.spot_price, self.largest_value > 0, self.frequency_cap
        return [name for name, is_held in zip(COLUMNS, held, strict=True) if is_held]


def _absent() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class ShardData:
    """See csrc/solvers/sharded/shard.hpp. The columns are only the contracts that the shard has."""

    graph: Graph
    supply: Floats
    reward: Floats
    contracts: Indices | slice  # each column's position in the whole problem
    spot_price: Floats = field(default_factory=_absent)
    users: Floats = field(default_factory=_absent)
    value: Floats = field(default_factory=_absent)


@dataclass(frozen=True)
class ShardFile:
    path: str
    checksum: int
    first_node: int = 0
    nodes: int = 0
    edges: int = 0
    contracts: int = 0  # of the whole problem

    def batches(self, columns: list[str] | None, rows: int = _ROWS_PER_BATCH) -> Any:
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            content = Path(self.path).read_bytes()
        except OSError as error:
            raise InputError(
                f"{self.path}: the shard is missing or cannot be read: {error.strerror}"
            ) from None
        if zlib.crc32(content) != self.checksum:
            raise InputError(f"{self.path}: the shard is damaged: its checksum does not match")
        try:
            file = pq.ParquetFile(pa.BufferReader(content))
            names = [
                name
                for name in columns or file.schema_arrow.names
                if name in file.schema_arrow.names
            ]
            yield from file.iter_batches(rows, columns=names, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path}: the shard is damaged: {error}") from None

    def load(self) -> ShardData:
        try:
            supply, degree, members, reward, spot_price, users, value = self._arrays()
            valid = (
                (len(supply), len(members), degree.sum()) == (self.nodes, self.edges, self.edges)
                and members.dtype == np.int32
                and members.min(initial=0) >= 0
                and members.max(initial=-1) < self.contracts
                and all(
                    len(array) in (0, len(members)) and np.isfinite(array).all()
                    for array in (reward, value)
                )
                and all(
                    len(array) in (0, len(supply)) and ((array >= 0) & (array < np.inf)).all()
                    for array in (supply, spot_price, users)
                )
            )
        except InputError:
            raise
        except (KeyError, AttributeError, TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(
                f"{self.path}: the shard is damaged: it does not hold what {MANIFEST} says"
            )
        used = np.zeros(self.contracts, bool)
        used[members] = True
        graph = Graph(
            np.cumsum(degree), (np.cumsum(used, dtype=np.int32) - 1)[members], int(used.sum())
        )
        return ShardData(
            graph, supply, reward, np.flatnonzero(used).astype(np.int32), spot_price, users, value
        )

    def _arrays(self) -> tuple[Floats, Offsets, Indices, Floats, Floats, Floats, Floats]:
        """The supplies, a 0 and then each node's degree, and each edge's contract and reward.

        The spot prices, users and values follow. What the shard lacks is empty.
        """
        supply, degree, reward = [np.zeros(0)], [np.zeros(1, np.int64)], [np.zeros(0)]
        members = [np.zeros(0, np.int32)]
        terms = {name: [np.zeros(0)] for name in ("spot_price", "users", "impression_value")}
        for batch in self.batches(["supply", "contracts", "reward", *terms], _NODES_PER_BATCH):
            for name in terms.keys() & batch.schema.names:
                cells = batch[name].flatten() if name == "impression_value" else batch[name]
                terms[name].append(np.array(cells, np.float64))
            supply.append(np.array(batch["supply"], np.float64))
            degree.append(np.array(batch["contracts"].value_lengths(), np.int64))
            members.append(np.array(batch["contracts"].flatten().to_numpy()))
            if "reward" in batch.schema.names:
                reward.append(np.array(batch["reward"].flatten().to_numpy()))
        join = np.concatenate
        spot_price, users, value = (join(parts) for parts in terms.values())
        return join(supply), join(degree), join(members), join(reward), spot_price, users, value

    def column(self, name: str) -> Any:
        import pyarrow as pa

        return pa.chunked_array(
            [batch[name].cast(pa.large_string()) for batch in self.batches([name])],
            pa.large_string(),
        )


class Store:
    """The manifest and the contracts. The shards stay on disk."""

    demand: Floats
    weight: Floats
    shortfall_cost: Floats
    audience: Floats  # each contract's eligible supply

    def __init__(self, folder: object) -> None:
        from balloc._io.files.source import existing

        root = existing(folder, "folder").resolve()
        if not (root / MANIFEST).is_file():
            raise InputError(
                f"{folder}: there is no {MANIFEST}; write the shards with `balloc shard` or"
                " write_shards"
            )
        text = (root / MANIFEST).read_bytes()
        try:
            size = self._read_manifest(root, json.loads(text))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(f"{root / MANIFEST}: the file is damaged") from None
        self.identity = zlib.crc32(text)
        batches = list(
            self.table.batches([*CONTRACT_NUMBERS, AUDIENCE, "frequency_cap", CAPPED_AUDIENCE])
        )

        def numbers(name: str) -> Floats:
            parts = (batch[name] for batch in batches if name in batch.schema.names)
            values = np.concatenate([[], *(np.array(part, np.float64) for part in parts)])
            if len(values) != size or not (values >= 0).all():
                raise InputError(f"{self.table.path}: the column {name!r} is damaged")
            return values

        self.demand, self.weight, self.shortfall_cost = map(numbers, CONTRACT_NUMBERS)
        self.audience = numbers(AUDIENCE)
        capped = self.yields.frequency_cap
        self.frequency_cap = numbers("frequency_cap") if capped else None
        self.capped_audience = numbers(CAPPED_AUDIENCE) if capped else self.audience

    def _read_manifest(self, root: Path, manifest: Any) -> int:
        """Returns the number of contracts."""

        def file_of(entry: Any, *sizes: int) -> ShardFile:
            return ShardFile(str(root / Path(entry["file"]).name), int(entry["checksum"]), *sizes)

        if not 1 <= (version := int(manifest["balloc_shards"])) <= FORMAT:
            raise InputError(
                f"{root / MANIFEST}: this release does not read shards of format {version}"
            )
        size, flights = int(manifest["contracts"]), manifest.get("flights")
        self.reward = None if manifest["reward"] is None else float(manifest["reward"])
        terms = ShardYields(**manifest.get("yields", {}))
        self.yields = ShardYields(
            bool(terms.spot_price),
            float(terms.largest_value),
            bool(terms.frequency_cap),
            float(terms.mean_supply),
            [str(name) for name in terms.from_columns],
        )
        if not all(
            0 <= figure < np.inf for figure in (self.yields.largest_value, self.yields.mean_supply)
        ):
            raise ValueError
        self._has_rules = bool(manifest.get("targeting"))
        self._spelled_lists = "lists" in manifest or version > 1
        self._readings = readings_from_json(manifest.get("readings", {}))
        self._flights = None if flights is None else Flights.from_json(flights, size)
        self.table = file_of(manifest)
        self.shards: list[ShardFile] = []
        self.nodes = self.edges = 0
        for entry in manifest["shards"]:
            nodes, edges = int(entry["nodes"]), int(entry["edges"])
            self.shards.append(file_of(entry, self.nodes, nodes, edges, size))
            self.nodes, self.edges = self.nodes + nodes, self.edges + edges
        return size

    def labels(self) -> Labels:
        """Those of a compact plan."""
        ids = self.table.column("id").to_pylist()
        rules = self.table.column("targeting").to_pylist() if self._has_rules else None
        reading = self._readings, self._flights, self._spelled_lists
        return Labels(len(self.demand), 0, ids, None, rules, *reading)
