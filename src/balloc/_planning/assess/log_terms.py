"""The spot prices, values and users that a replay passes to a plan which was made with them."""

from __future__ import annotations

import numpy as np

from balloc._base.errors import warn
from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._io.files.reading import TableFile
from balloc._io.logs import LogTable
from balloc._model.problem import Problem, model_of
from balloc._model.problem.yields import Yields
from balloc._model.rules import Sets
from balloc._serving import Plan
from balloc._serving.yields import Offer, checked_money


class LogTerms:
    """They come from the log's columns, or else from the problem's node that a row names."""

    def __init__(self, plan: Plan, log: TableFile, problem: Problem | None) -> None:
        made = plan._yields
        held = Yields() if problem is None else model_of(problem).yields
        users = None
        if problem is not None and held.users is not None:
            supply = problem.supply
            users = np.divide(held.users, supply, np.zeros(len(supply)), where=supply > 0)
        is_wanted = made.has_value, made.has_spot_price, made.frequency_cap is not None
        terms = held.value, held.spot_price, users
        self._of_problem = Offer(
            *(term if used else None for term, used in zip(terms, is_wanted, strict=True))
        )
        wanted = [name for name, used in zip(Offer._fields, is_wanted, strict=True) if used]
        self._columns = [name for name in wanted if name != "value" and name in log]
        for name in wanted:
            if name not in self._columns and getattr(self._of_problem, name) is None:
                source = "" if name == "value" else f"a column {name!r} in the log, or from "
                warn(
                    f"this plan needs {name} to deliver what was planned, and is served without;"
                    f" it can come from {source}the tables of --problem"
                )

    def read(self, log: LogTable) -> dict[str, Floats]:
        """The log's own columns. An empty spot price is no bid, and so 0."""
        log.table.notation.declare_rates(*self._columns)
        rates = {
            name: log.rates(name) if name == "spot_price" else log.table.numbers(name)
            for name in self._columns
        }
        return {name: checked_money(name, np.asarray(cells)) for name, cells in rates.items()}

    def of_nodes(self, nodes: Indices, edges: Indices) -> Offer:
        """The problem's terms for sets that are these nodes, and whose entries are these edges."""
        pairs = zip(self._of_problem, (edges, nodes, nodes), strict=True)
        return Offer(*(None if term is None else term[at] for term, at in pairs))

    def offered(self, sets: Sets, known: Offer, by_row: dict[str, Floats]) -> tuple[Sets, Offer]:
        """Where rows have terms of their own, each gets a set of its own."""
        if not by_row:
            return sets, known
        indptr, contracts, which = sets
        entries = Graph(indptr, np.arange(len(contracts), dtype=np.int32), len(contracts)).take(
            which
        )
        pairs = zip(known, (entries.indices, which, which), strict=True)
        offer = Offer(*(None if term is None else term[at] for term, at in pairs))._replace(
            **by_row
        )
        return (
            entries.indptr,
            contracts[entries.indices],
            np.arange(len(which), dtype=np.int32),
        ), offer
