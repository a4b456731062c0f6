"""What a worker does with its shards.

A worker's memory is only a cache. The driver's `context` says which model, prices and free columns
hold now, each under a number that changes with it, and a shard that is behind catches up by itself.
So any worker can take over any shard at any time.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from balloc._base.errors import InputError
from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._core import sharded as core
from balloc._model.problem.yields import edge_limits
from balloc._shards.store import ShardData, ShardFile

PART_DIGITS = 12  # of the first node in the name of a part of the allocation, so that names sort
_NOTHING = np.zeros(0)
# What a shard takes in memory, with its part of the Hessian and the solver's vectors.
_BYTES_PER_EDGE, _BYTES_PER_VERTEX = 7, 100
_NAMED_NODES = 5  # that each shard offers for a message


class Model(NamedTuple):
    """How each edge responds to prices. See csrc/solvers/sharded/shard.hpp."""

    curve: Any
    ideal_share: Floats  # of its audience, for each contract
    unit: Floats
    entropy: float = 0.0
    supply_factor: float = 1.0  # a little room keeps prices finite where supply is just used up
    frequency_cap: Floats | None = None
    takes_values: bool = False
    money_scale: float = 1.0  # what spot prices and values are divided by


class Worker:
    def __init__(self, contracts: int, cache_bytes: int) -> None:
        self.contracts, self._room = contracts, cache_bytes
        self.context: dict[str, tuple[int, Any]] = {}
        self.lock = threading.Lock()
        self._held: dict[ShardFile | ShardData, _Held] = {}

    def call(
        self, shards: Sequence[ShardFile | ShardData], name: str, argument: Any, run: Run
    ) -> list[Any]:
        """Run the method of this name on each shard, and return the totals."""
        for gone in self._held.keys() - set(shards):
            self._room += self._held.pop(gone).size
        totals: list[Any] = []
        for shard in shards:
            held = self._held.get(shard) or _Held(shard, self)
            # Shards come round in a cycle, so keeping the first that fit beats keeping the latest.
            if shard not in self._held and (held.size <= self._room or not self._held):
                self._held[shard], self._room = held, self._room - held.size
            getattr(held, name)(totals, argument, run)
        return totals


def combined(name: str, parts: Sequence[list[Any]]) -> list[Any]:
    """The totals of several workers."""
    totals = parts[0]
    for part in parts[1:]:
        join: Callable[[Any, Any], Any] = np.minimum if name == "cheapest" else lambda a, b: a + b
        totals = [join(a, b) for a, b in zip(totals, part, strict=True)]
    return totals


class _Held:
    """One shard. Each public method adds its part to a list of totals, which starts empty."""

    def __init__(self, shard: ShardFile | ShardData, worker: Worker) -> None:
        self._file, self._context, self._contracts = shard, worker.context, worker.contracts
        self.data = shard.load() if isinstance(shard, ShardFile) else shard
        self._columns = self.data.contracts
        graph = self.data.graph
        self.size = self.data.reward.nbytes + self.data.value.nbytes + _BYTES_PER_EDGE * graph.edges
        self.size += _BYTES_PER_VERTEX * (graph.rows + graph.columns)
        self._versions: dict[str, int] = {}

    def evaluate(self, totals: list[Any], _: None, run: Run) -> None:
        self._add(totals, self._evaluated(run))

    def linearise(self, totals: list[Any], _: None, run: Run) -> None:
        self._add(totals, self._linearised(run))

    def multiply(self, totals: list[Any], x: Floats, run: Run) -> None:
        if not all(map(self._is_current, ("model", "prices", "freedom"))):
            self._linearised(run)
        self._add(totals, self._core.multiply(x[self._columns], run))

    def score(self, totals: list[Any], _: None, run: Run) -> None:
        self._add(totals, *self._current(run).score(_NOTHING, run))

    def cheapest(self, totals: list[Any], _: None, run: Run) -> None:
        totals[:] = totals or [np.full(self._contracts, np.inf)]
        totals[0][self._columns] = np.minimum(
            totals[0][self._columns], self._current(run).cheapest()
        )

    def l1_dual(self, totals: list[Any], price: Floats, run: Run) -> None:
        self._add(totals, self._current(run).l1_dual(price[self._columns]))

    def round(self, totals: list[Any], argument: tuple[Floats, float], run: Run) -> None:
        found = core.proportional_round(
            self.data, argument[0][self._columns], argument[1], _NOTHING, run
        )
        self._add(totals, *(found if argument[1] else found[:1]))

    def offered(self, totals: list[Any], rank: Any, run: Run) -> None:
        """What each contract can use and none of a lower rank can."""
        self._add(
            totals, core.offered(self.data, np.argsort(rank[self._columns]).astype(np.int32), run)
        )

    def capped_offers(self, totals: list[Any], argument: tuple[Any, Floats], run: Run) -> None:
        """As `offered`, for these ranks and within these frequency caps."""
        rank, caps = argument[0][self._columns], argument[1][self._columns]
        self._require_users()
        self._add(totals, core.capped_offers(self.data, rank, caps, run))

    def reached(self, totals: list[Any], wanted: Any, run: Run) -> None:
        """The positions of the nodes that these contracts can use, and a few of their ids."""
        edges = self.data.graph.matrix(np.ones(self.data.graph.edges, bool))
        self._add_nodes(totals, np.flatnonzero(edges @ wanted[self._columns]))

    def filled(self, totals: list[Any], caps: Floats, run: Run) -> None:
        """The same for the nodes that contracts with these caps could use up."""
        graph = self.data.graph.transposed()
        limits = edge_limits(graph, caps[self._columns], self.data.users)
        allowed = np.bincount(graph.indices, limits, graph.columns)
        self._add_nodes(totals, np.flatnonzero(allowed > self.data.supply))

    def _add_nodes(self, totals: list[Any], nodes: Any) -> None:
        assert isinstance(self._file, ShardFile)
        self._add(
            totals,
            [nodes + self._file.first_node],
            self._file.column("node").take(nodes[:_NAMED_NODES]).to_pylist(),
        )

    def write(self, totals: list[Any], argument: Mapping[str, Any], run: Run) -> None:
        """Write this shard's part of the allocation."""
        import pyarrow as pa

        from balloc._io.files.writing import write_table

        assert isinstance(self._file, ShardFile)
        graph, amounts = self.data.graph, np.zeros(self.data.graph.edges)
        if "log_priority" in argument:
            core.proportional_round(
                self.data,
                argument["log_priority"][self._columns],
                argument["entropy"],
                amounts,
                run,
            )
            amounts *= argument["kept"][self._columns][graph.indices]
        else:
            self._current(run).score(amounts, run)
        sold = amounts > 0
        names = (
            argument["contracts"].column("id").take(self._columns).combine_chunks(),
            self._file.column("node").combine_chunks(),
        )
        columns = [
            pa.DictionaryArray.from_arrays(at[sold], ids)
            for at, ids in zip((graph.indices, graph.edge_rows()), names, strict=True)
        ]
        path = Path(argument["folder"], f"part-{self._file.first_node:0{PART_DIGITS}}.parquet")
        write_table(pa.table([*columns, amounts[sold]], ["contract", "node", "amount"]), path)
        self._add(totals, [path.name])

    def _require_users(self) -> None:
        if len(self.data.users) != self.data.graph.rows:
            raise InputError("a shard is damaged: it has no users for the frequency caps")

    def _is_current(self, name: str) -> bool:
        return name in self._context and self._versions.get(name) == self._context[name][0]

    def _take(self, name: str) -> Any:
        self._versions[name], value = self._context[name]
        return value

    def _evaluated(self, run: Run) -> Floats:
        if not self._is_current("model"):
            self._versions.clear()
            model: Model = self._take("model")
            data, columns, caps = self.data, self._columns, model.frequency_cap
            if (scale := model.money_scale) != 1:
                data = replace(data, spot_price=data.spot_price / scale, value=data.value / scale)
            if caps is not None:
                self._require_users()
            self._core = core.Shard(
                data,
                model.curve,
                model.ideal_share[columns],
                model.unit[columns],
                model.entropy,
                model.supply_factor,
                _NOTHING if caps is None else caps[columns],
                model.takes_values,
            )
        return self._core.evaluate(self._take("prices")[self._columns], run)

    def _current(self, run: Run) -> core.Shard:
        if not (self._is_current("model") and self._is_current("prices")):
            self._evaluated(run)
        return self._core

    def _linearised(self, run: Run) -> Floats:
        shard, (dampings, damping) = self._current(run), self._take("freedom")
        return shard.linearise(dampings[self._columns], damping, run)

    def _add(self, totals: list[Any], *parts: Any) -> None:
        if not totals:
            totals += [
                np.zeros(self._contracts) if isinstance(part, np.ndarray) else type(part)()
                for part in parts
            ]
        for k, part in enumerate(parts):
            if isinstance(part, np.ndarray):
                totals[k][self._columns] += part
            else:
                totals[k] += part
