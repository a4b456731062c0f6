"""An impression log through a plan, in batches.

A contract's imbalance is the L1 distance between the mix that its shares give it and the mix of
its audience: 0 for a perfectly fair mix, and 2 at most. That needs its overall rate, so the log is
read twice.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from balloc._base.atomic import StrPath
from balloc._base.errors import InputError, listing, warn
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices, Offsets, seed_of
from balloc._io.files.reading import Options
from balloc._io.logs import Currencies, Layout, LogTable, file_tables, log_file
from balloc._io.tables import Attributes, missing_column
from balloc._io.tables.counts import whole_counts
from balloc._io.tables.totals import counted
from balloc._model.book.terms import warn_of_ignored
from balloc._model.problem import Problem, model_of
from balloc._model.problem.ids import as_arrow
from balloc._planning.allocate.starts import matching
from balloc._planning.assess.log_terms import LogTerms
from balloc._serving import Plan, PricePlan
from balloc._serving._query import draw
from balloc._serving.yields import Offer

_DRAWS = 1 << 20  # impressions served at a time
_FEWEST_ROWS = 1024  # matched at a time, to spread the cost of a call
_PAIRS = 1 << 26  # rows times contracts matched at a time


def replay(
    plan: Plan, path: StrPath, problem: Problem | None, options: Options, seed: int, run: Run
) -> tuple[int, Any]:
    """Return the number of impressions, and an Arrow table with a row per contract."""
    if isinstance(plan, PricePlan) and plan._terms is not None:
        warn_of_ignored(plan._terms.terms, ("category", "daily_cap", "user_cap"), "replay")
    log, size = _Log(plan, path, problem, options), plan._labels.contracts
    random, server = np.random.default_rng(seed_of(seed)), plan.server()
    audience, expected, distance = np.zeros((3, size))
    delivered, impressions = np.zeros(size + 1, np.int64), 0
    for indptr, contracts, which, counts, offer in log:
        shares = _shares(plan, indptr, contracts, offer)
        times = np.repeat(np.bincount(which, counts, len(indptr) - 1), np.diff(indptr))
        audience += np.bincount(contracts, times, size)
        expected += np.bincount(contracts, times * shares, size)
        ends: Any = np.cumsum(counts)
        for first in range(0, int(ends[-1]), _DRAWS):
            repeats: Any = np.diff(np.clip(ends, first, first + _DRAWS), prepend=first)
            rows = np.repeat(which, repeats), seed_of(random)
            if offer is None:
                chosen = server._choose(indptr, contracts, *rows)
            else:
                chosen = draw(indptr, contracts, shares, *rows)
            delivered += np.bincount(chosen + 1, minlength=size + 1)
        impressions += int(ends[-1])
        run.report(f"{impressions:,} served", 0.0)
    rate, done = expected / np.maximum(audience, 1), 0
    for indptr, contracts, which, counts, offer in log:
        shares = _shares(plan, indptr, contracts, offer)
        times = np.repeat(np.bincount(which, counts, len(indptr) - 1), np.diff(indptr))
        distance += np.bincount(contracts, times * abs(shares - rate[contracts]), size)
        done += int(counts.sum())
        run.report("balance", done / max(impressions, 1))
    return impressions, pa.table(
        {
            "contract": [plan._labels.contract_name(c) for c in range(size)],
            "audience": audience.astype(np.int64),
            "expected": expected,
            "delivered": delivered[1:],
            "imbalance": distance / np.where(expected > 0, expected, 1),
        }
    )


def _shares(plan: Plan, indptr: Offsets, contracts: Indices, offer: Offer | None) -> Floats:
    if offer is None:
        return plan._shares(indptr, contracts)
    return plan._offered_shares(indptr, contracts, offer)


class _Log:
    """Yields sets of contracts in compressed rows, each row's set and count, and any terms."""

    def __init__(
        self, plan: Plan, path: StrPath, problem: Problem | None, options: Options
    ) -> None:
        self._plan, self._problem = plan, problem
        if problem is None and plan.targeting is None:
            raise InputError(
                "this plan has no targeting rules; pass --problem FOLDER and a log with a node"
                " column"
            )
        tested = plan._labels.columns if problem is None else []
        used = tested if problem is None else ["node"]
        file = log_file(path, options, used)
        if file is None:
            raise InputError(f"{path}: it is empty")
        self._file, self._layout, self._checked = file, Layout.of(file, used), False
        needed = (
            ["node"]
            if problem is not None
            else [self._layout.time] * (plan._labels.flights is not None)
        )
        for name in needed:
            if name not in file:
                raise missing_column(file.name, name, file.header)
        self._terms = LogTerms(plan, self._file, problem) if plan._yields else None
        if problem is not None:
            new, old = matching(
                "contract",
                problem.contract_ids,
                plan.contract_ids,
                len(problem.demand),
                plan._labels.contracts,
            )
            # Each entry is its edge's number, counted from 1 so that none is dropped as a zero.
            model = model_of(problem)
            edges = model.graph.matrix(np.arange(1, model.spans.edges + 1))
            self._by_node = edges[new].T.tocsr()
            self._position = np.arange(plan._labels.contracts, dtype=np.int32)[old]
            self._node_ids = as_arrow(model.node_ids or ())
            return
        absent = [
            name for name in tested if (self._layout.time if name == "time" else name) not in file
        ]
        if absent and absent == tested:
            raise InputError(
                f"{self._file.name}: it has none of the columns that the rules test:"
                f" {listing(tested, len(tested))}"
            )
        if absent:
            warn(
                f"{self._file.name} has no column {listing(absent, len(absent))}, so no condition"
                " on that is met"
            )

    def __iter__(self) -> Iterator[tuple[Offsets, Indices, Indices, Offsets, Offer | None]]:
        labels = self._plan._labels
        step = max(_PAIRS // max(labels.contracts, 1), _FEWEST_ROWS)
        for log, counts in self._batches():
            batch = log.table
            if self._problem is None:
                columns: dict[str, Any] = Attributes(batch).only(labels.rules.columns)
                if "time" in labels.rules.columns and (times := log.times_for_rules()) is not None:
                    columns["time"] = times
                if labels.flights is not None:
                    instants = labels.flights.clock.read(log.times)
            else:
                nodes = batch.positions("node", self._node_ids, "the problem")
            given = {} if self._terms is None else self._terms.read(log)
            for first in range(0, len(batch), step):
                part, known = slice(first, first + step), Offer()
                if self._problem is None:
                    some = {name: cells[part] for name, cells in columns.items()}
                    sets = labels.rules.sets(some, len(counts[part]))
                    if labels.flights is not None:
                        sets = labels.flights.restrict(sets, instants[part])
                else:
                    distinct, which = np.unique(nodes[part], return_inverse=True)
                    rows = self._by_node[distinct]
                    sets = (
                        rows.indptr.astype(np.int64),
                        self._position[rows.indices],
                        which.astype(np.int32),
                    )
                    if self._terms is not None:
                        known = self._terms.of_nodes(distinct, rows.data - 1)
                offer = None
                if self._terms is not None:
                    cells_of_part = {name: cells[part] for name, cells in given.items()}
                    sets, offer = self._terms.offered(sets, known, cells_of_part)
                yield *sets, counts[part].astype(np.int64), offer

    def _batches(self) -> Iterator[tuple[LogTable, Floats]]:
        """Only the first pass looks for a totals row."""
        layout, currencies = self._layout, Currencies()
        name = layout.count or "count"
        tables = (log.table for log in file_tables(self._file, layout, currencies))
        read = partial(whole_counts, name=name)
        pairs = (
            ((table, read(table)) for table in tables)
            if self._checked
            else counted(tables, name, read)
        )
        self._checked = True
        return ((LogTable(table, layout, currencies), counts) for table, counts in pairs)
