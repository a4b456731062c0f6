"""The one matcher: from a request, or a table of them, to the contracts that accept each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from balloc._base.errors import InputError
from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Indices
from balloc._io.values import Column, table_columns
from balloc._io.values.clock import ZONELESS, Clock
from balloc._io.values.numbers import COMMA, POINT
from balloc._io.values.times import DAY_FIRST, MONTH_FIRST
from balloc._model.rules.columns import core_column
from balloc._model.rules.flights import Flights, Sets
from balloc._model.rules.names import ContractNames
from balloc._serve import matching

if TYPE_CHECKING:
    from balloc._model.rules.index import RuleIndex

# In the order of DecimalMark and DateOrder in csrc/serving/values.
_MARKS, _ORDERS = (None, POINT, COMMA), (None, DAY_FIRST, MONTH_FIRST)


class Matcher:
    """Rules and flights. It is cheap to make, since it shares the index.

    `reads` names more fields for the core to read, such as ``user_id``. A time without a zone is
    on `clock`, or else on that of the flights. `ids` lets `exclude` name contracts.
    """

    def __init__(
        self,
        index: RuleIndex,
        flights: Flights | None = None,
        reads: Sequence[str] = (),
        clock: Clock | None = None,
        ids: Sequence[str] | None = None,
    ) -> None:
        self._contracts, self._sized = len(index), index.sized
        self.names = ContractNames(len(index), ids)
        clock = clock or (ZONELESS if flights is None else flights.clock)
        self.core = matching.Reader(index.core, flights, clock, list(reads), self.names)
        self._fields = self.core.fields()

    def matches(self, row: Mapping[Any, Any], exclude: Any = None) -> Indices:
        """The contracts that accept one request."""
        return self.core.match(row if type(row) is dict else dict(row.items()), exclude)

    def batch(self, table: Any, rows: int | None = None) -> matching.Batch:
        """A table as the core reads it. `rows` is the length of one that may have no column."""
        columns, size = table_columns(table, "impressions")
        size = size if rows is None else rows
        if size >= 2**31:
            raise InputError("a table of impressions must have fewer than 2^31 rows")
        batch, run = matching.Batch(size), Run()
        for field, name in enumerate(self._fields):
            if name not in columns:
                continue
            cells = columns[name]
            mark = order = None
            if isinstance(cells, Column):
                mark, order = cells.decimal, cells.date_order
                if cells.report_ambiguity and name in self._sized:
                    cells.report_ambiguity()
            column = core_column(name, cells)
            batch.add(self.core, field, column, _MARKS.index(mark), _ORDERS.index(order), run)
        return batch

    def sets(self, table: Any, rows: int | None = None, exclude: Any = None) -> Sets:
        """The sets of contracts that accept the rows, in compressed rows, and each row's set.

        With nothing to exclude, the sets all differ.
        """
        sets = self.core.sets(self.batch(table, rows), Run())
        return sets if exclude is None else self._without(sets, exclude)

    def classes(self, name: str, cells: Any) -> Indices:
        """Number a column's rows, equally where no rule tells them apart."""
        if isinstance(cells, Column) and len(cells) > len(cells.cells):
            each = replace(cells, codes=np.arange(len(cells.cells), dtype=np.int32))
            return self.classes(name, each)[cells.codes]
        return self.core.classes(self.batch({name: cells}), Run())

    def matrix(self, sets: Sets) -> Any:
        """A boolean CSR matrix of rows x contracts."""
        from scipy.sparse import csr_array

        indptr, contracts, which = sets
        narrow = indptr.astype(np.int32) if len(contracts) < 2**31 else indptr
        shape = len(indptr) - 1, self._contracts
        return csr_array((np.ones(len(contracts), bool), contracts, narrow), shape=shape)[which]

    def _without(self, sets: Sets, exclude: Any) -> Sets:
        indptr, contracts, which = sets
        starts, excluded = self.names.exclusions(exclude, len(which))
        graph = Graph(indptr, contracts, self._contracts)
        if starts is None:
            graph = graph.keep(~np.isin(contracts, excluded))
            return graph.indptr, graph.indices, which
        graph = graph.take(which)
        graph = graph.keep(Graph(starts, excluded, self._contracts).find(graph) < 0)
        return graph.indptr, graph.indices, np.arange(len(which), dtype=np.int32)
