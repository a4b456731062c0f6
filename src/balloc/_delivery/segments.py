"""Segments: the kinds of impression that the contracts' rules tell apart."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from balloc._base.graph import Graph
from balloc._base.validate import Indices


class Segments:
    """Numbers the distinct sets of contracts, in the order in which they turn up.

    A segment is all the impressions that meet just one set of rules. Traffic is learnt and planned
    by segment, so the work does not grow with attributes that no rule tells apart.
    """

    def __init__(self, contracts: int) -> None:
        self._contracts = contracts
        self._number: dict[bytes, int] = {}
        self._by_contract: Graph | None = None
        self._matrix: Any = None

    def __len__(self) -> int:
        return len(self._number)

    def numbers(self, sets: Graph, most: float = np.inf) -> Indices:
        """Each set's segment. A new set gets a new one, or -1 if there are `most` already."""
        found = np.empty(sets.rows, np.int32)
        members = sets.indices.tobytes()
        for row, (first, end) in enumerate(
            pairwise((sets.indptr * sets.indices.itemsize).tolist())
        ):
            key = members[first:end]
            if key not in self._number and len(self._number) < most:
                self._number[key] = len(self._number)
                self._by_contract = self._matrix = None
            found[row] = self._number.get(key, -1)
        return found

    @property
    def sets(self) -> Graph:
        """A row of contracts for each segment."""
        members = np.frombuffer(b"".join(self._number), np.int32)
        ends = np.cumsum([0, *map(len, self._number)], dtype=np.int64) // members.itemsize
        return Graph(ends, members, self._contracts)

    @property
    def by_contract(self) -> Graph:
        """A row of segments for each contract: its audience."""
        if self._by_contract is None:
            self._by_contract = self.sets.transposed()
        return self._by_contract

    @property
    def matrix(self) -> Any:
        """The same as a sparse matrix of ones, which adds up audiences."""
        if self._matrix is None:
            self._matrix = self.by_contract.matrix(np.ones(self.by_contract.edges))
        return self._matrix
