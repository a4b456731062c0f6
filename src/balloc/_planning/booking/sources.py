"""Where traffic comes from. Each source draws kinds of impression, and most can be counted."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._base.graph import Graph, eligibility
from balloc._base.labelled import Axis
from balloc._base.validate import Floats, Indices, offsets, positions
from balloc._io.values import Reading, header_key
from balloc._model.rules import Rule, RuleIndex
from balloc._planning.booking.bayes import MAX_AXES, BayesianNetwork

BATCH = 1 << 14  # impressions drawn at a time
_MOST_KINDS = 100_000  # that an exact count lists
_MOST_PAIRS = 8_000_000  # of a kind and a rule that may have to be held
CONFIDENCE = 0.999


class Source(Protocol):
    def draw(self, size: int, random: np.random.Generator) -> tuple[Graph, Indices]:
        """Sets of contracts, a row each, and the set of each impression."""

    def exact(self, contracts: Indices | None = None) -> Kinds | None:
        """The traffic as a table, as far as these contracts see it, if that is tractable."""


@dataclass(frozen=True, eq=False)
class Kinds:
    """Explicit traffic: each kind of impression's contracts, and how many of it there are."""

    sets: Graph
    weight: Floats

    def draw(self, size: int, random: np.random.Generator) -> tuple[Graph, Indices]:
        ends = np.cumsum(self.weight)
        drawn = np.searchsorted(ends[:-1], random.random(size) * ends[-1], side="right")
        return self.sets, drawn.astype(np.int32)

    def exact(self, contracts: Indices | None = None) -> Kinds:
        return self

    @classmethod
    def joined(cls, parts: Sequence[Kinds], contracts: int) -> Kinds:
        degrees = np.concatenate([[0], *(np.diff(part.sets.indptr) for part in parts)])
        members = np.concatenate([np.zeros(0, np.int32), *(part.sets.indices for part in parts)])
        weight = np.concatenate([np.zeros(0), *(part.weight for part in parts)])
        return cls(Graph(np.cumsum(degrees), members, contracts), weight)


def matched(index: RuleIndex, table: Any, weight: Floats) -> Kinds:
    """The kinds of a table's rows, each of which has a weight."""
    indptr, members, which = index.sets(table, len(weight))
    return Kinds(
        Graph(indptr, members, len(index)),
        np.bincount(which, weight, len(indptr) - 1).astype(np.float64),
    )


def reached(sets: Graph, contracts: Indices) -> NDArray[np.bool_]:
    """Whether each set holds any of these contracts."""
    wanted = np.zeros(sets.columns, bool)
    wanted[contracts] = True
    return np.diff(np.append(0, np.cumsum(wanted[sets.indices]))[sets.indptr]) > 0


@dataclass(frozen=True, eq=False)
class Sampler:
    function: Callable[[int, np.random.Generator], Any]
    contracts: int
    axis: Axis  # their labels

    def draw(self, size: int, random: np.random.Generator) -> tuple[Graph, Indices]:
        try:
            batch = self.function(size, random)
        except Exception as error:
            raise InputError(f"the sampler raised {type(error).__name__}: {error}") from error
        if isinstance(batch, tuple) and len(batch) == 2:
            members = positions("the sampler's contracts", batch[1], self.contracts).ravel()
            sets = Graph(
                offsets("the sampler's indptr", batch[0], len(members)), members, self.contracts
            )
            if sets.rows != size:
                raise InputError(
                    f"the sampler returned {sets.rows} impressions, but was asked for {size}"
                )
        else:
            batch = self.axis.copy().align("the sampler's batch", batch)
            sets = eligibility("the sampler's batch", batch, (self.contracts, size)).transposed()
        return sets, np.arange(size, dtype=np.int32)

    def exact(self, contracts: Indices | None = None) -> None:
        raise InputError("traffic from a sampler can only be drawn, not counted")


@dataclass(frozen=True, eq=False)
class Networks:
    """A network and a total for each period. `active` is periods x rules."""

    networks: Sequence[BayesianNetwork]
    totals: Floats
    rules: Sequence[Rule]
    readings: Mapping[str, Reading]
    active: NDArray[np.bool_]

    def draw(self, size: int, random: np.random.Generator) -> tuple[Graph, Indices]:
        parts, drawn, kinds = [], [], 0
        for period, count in enumerate(random.multinomial(size, self.totals / self.totals.sum())):
            indptr, members, which = self._indexes[period].sets(
                self.networks[period]._draw(count, random)
            )
            members = np.flatnonzero(self.active[period]).astype(np.int32)[members]
            parts.append(Kinds(Graph(indptr, members, len(self.rules)), np.zeros(len(indptr) - 1)))
            drawn.append(which + kinds)
            kinds += len(indptr) - 1
        return Kinds.joined(parts, len(self.rules)).sets, random.permutation(np.concatenate(drawn))

    def exact(self, contracts: Indices | None = None) -> Kinds | None:
        return (
            self._whole
            if contracts is None
            else self._listed(np.isin(np.arange(len(self.rules)), contracts))
        )

    @cached_property
    def _indexes(self) -> list[RuleIndex]:
        return [self._index_of(np.flatnonzero(active)) for active in self.active]

    def _index_of(self, contracts: NDArray[np.integer]) -> RuleIndex:
        return RuleIndex([self.rules[c] for c in contracts.tolist()], self.readings)

    @cached_property
    def _whole(self) -> Kinds | None:
        return self._listed(np.ones(len(self.rules), bool))

    def _listed(self, wanted: NDArray[np.bool_]) -> Kinds | None:
        """Lists only the classes of values that these rules tell apart."""
        parts, room = [], min(_MOST_KINDS, 2 * _MOST_PAIRS // max(int(wanted.sum()), 1))
        for network, total, active in zip(self.networks, self.totals, self.active, strict=True):
            contracts = np.flatnonzero(wanted & active).astype(np.int32)
            index = self._index_of(contracts)
            tested = {
                name: column
                for name, column in network._columns.items()
                if header_key(name) in index.columns
            }
            classes = {
                name: index.classes(header_key(name), column) for name, column in tested.items()
            }
            room -= math.prod(int(numbers.max()) + 1 for numbers in classes.values())
            if room < 0 or len(classes) > MAX_AXES or (joint := network._marginal(classes)) is None:
                return None
            cells = np.nonzero(np.atleast_1d(joint))
            table = {
                name: tested[name][np.unique(numbers, return_index=True)[1][cell]]
                for (name, numbers), cell in zip(classes.items(), cells, strict=False)
            }
            part = matched(index, table, total * np.atleast_1d(joint)[cells])
            parts.append(
                Kinds(
                    Graph(part.sets.indptr, contracts[part.sets.indices], len(wanted)), part.weight
                )
            )
        return Kinds.joined(parts, len(wanted))
