"""What a `Problem` holds besides its numbers, as the other folders may read it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from balloc._base.graph import Graph
from balloc._base.labelled import Axis
from balloc._model.problem.spans import Spans
from balloc._model.problem.yields import Yields

if TYPE_CHECKING:
    from balloc._io.tables import Attributes
    from balloc._io.values import Reading
    from balloc._model.book.terms import Terms
    from balloc._model.problem.flights import Periods
    from balloc._model.rules import Flights


@dataclass(frozen=True, eq=False)
class Model:
    """Get it from `model_of`. Problems that differ only in their numbers share its parts."""

    spans: Spans  # who may use which node
    yields: Yields
    axes: tuple[Axis, Axis]  # the labels of the contracts and of the nodes
    contract_ids: tuple[str, ...] | None = None
    node_ids: Sequence[str] | None = None
    single_precision: bool = False  # the amounts came as float32, and carry its rounding
    # The rest is known only of a problem that came as tables.
    terms: Terms | None = None
    targeting: tuple[str, ...] | None = None  # each contract's rule, if rules gave all the edges
    readings: Mapping[str, Reading] = field(default_factory=dict)  # of attributes, where not plain
    flights: Flights | None = None  # if any contract has one; the spans already obey them
    periods: Periods | None = None  # if there are flights: the spans' periods, rising
    attributes: Attributes | None = None  # the nodes' columns, by name

    @property
    def graph(self) -> Graph:
        """The list of the edges, which is made on first use and may not fit. Prefer `spans`."""
        return self.spans.graph

    def copied_axes(self) -> tuple[Axis, Axis]:
        """The contracts and the nodes, for matching the labels of one more call."""
        return self.axes[0].copy(), self.axes[1].copy()

    def contract_name(self, position: int) -> str:
        return str(position) if self.contract_ids is None else self.contract_ids[position]

    def node_name(self, position: int) -> str:
        return str(position) if self.node_ids is None else self.node_ids[position]
