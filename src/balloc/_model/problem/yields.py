"""What a problem says about revenue and reach: spot prices, values and frequency caps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import InputError, warn
from balloc._base.graph import Graph, on_edges, require_edges, weighted
from balloc._base.immutable import Immutable
from balloc._base.labelled import Axis
from balloc._base.validate import LARGEST_AMOUNT, Floats, amounts, require
from balloc._io.matrices import matrix_of
from balloc._model.problem.spans import Spans

COLUMNS = {
    "spot_price": "spot_price",
    "value": "impression_value",
    "frequency_cap": "frequency_cap",
}
SMOOTH_ONLY = ("value", "frequency_cap")
NEEDS_SMOOTH = "needs a smooth penalty, such as chi2, kl or l2"


@dataclass(frozen=True, eq=False)
class Yields(Immutable):
    """Each term is None if it was not given."""

    spot_price: Floats | None = None
    value: Floats | None = None  # by edge
    users: Floats | None = None
    frequency_cap: Floats | None = None
    from_columns: frozenset[str] = frozenset()  # the terms that came from tables

    def changed(
        self,
        spans: Spans,
        axes: tuple[Axis, Axis],
        spot_price: ArrayLike | None,
        value: Any,
        users: ArrayLike | None,
        frequency_cap: ArrayLike | None,
    ) -> Yields:
        """These terms, with those arguments that are not None checked and put in their place."""
        contracts, nodes = axes
        given: dict[str, Any] = {}
        for name, values, axis, size in (
            ("spot_price", spot_price, nodes, spans.nodes),
            ("users", users, nodes, spans.nodes),
            ("frequency_cap", frequency_cap, contracts, spans.contracts),
        ):
            if values is not None:
                given[name] = checked_vector(name, axis.align(name, values), size)
        if value is not None:
            given["value"] = _edge_values(value, spans.graph, axes)
        found = replace(self, **given, from_columns=self.from_columns - set(given))
        if found.frequency_cap is not None and found.users is None:
            raise InputError("frequency_cap needs users: how many people each node reaches")
        return found

    def in_effect(self) -> Yields:
        """Without the terms that change nothing, so that the solvers keep their faster paths."""
        capped = self.frequency_cap is not None and bool((self.frequency_cap < np.inf).any())
        return Yields(
            self.spot_price if self.spot_price is not None and self.spot_price.any() else None,
            self.value if self.value is not None and self.value.any() else None,
            self.users if capped else None,
            self.frequency_cap if capped else None,
            self.from_columns,
        )

    @property
    def names(self) -> list[str]:
        """Those of the terms that are present. Users count only through the caps."""
        return [name for name in COLUMNS if getattr(self, name) is not None]

    def without(self, names: Iterable[str]) -> Yields:
        dropped: dict[str, Any] = dict.fromkeys(names)
        return replace(self, **dropped).in_effect()

    def refusing(self, names: Iterable[str], reason: str) -> Yields:
        """The terms in effect but these, which are an error as arguments and a warning as columns.

        `reason` completes a sentence that starts with a term's name.
        """
        present = self.in_effect().names
        refused = [name for name in names if name in present]
        report_refused(refused, self.from_columns, reason)
        return self.without(refused)


def report_refused(names: Iterable[str], from_columns: frozenset[str], reason: str) -> None:
    for name in sorted(names, key=from_columns.__contains__):
        if name not in from_columns:
            raise InputError(f"{name} {reason}")
        warn(f"the column {COLUMNS[name]!r} is ignored: it {reason}")


def checked_vector(name: str, values: Any, size: int) -> Floats:
    """Only a cap may be infinite. One number stands for all."""
    found = amounts(name, values, size, broadcast=True, infinite=name == "frequency_cap")
    in_range = (found <= LARGEST_AMOUNT) | (found == np.inf)
    require(name, found, in_range, f"must be at most {LARGEST_AMOUNT:g}")
    return found


def edge_limits(graph: Graph, frequency_cap: Floats, users: Floats) -> Floats:
    """The most that each edge may carry."""
    cap = np.repeat(frequency_cap, np.diff(graph.indptr))
    return np.multiply(cap, users[graph.indices], out=cap, where=cap < np.inf)


def _edge_values(value: Any, graph: Graph, axes: tuple[Axis, Axis]) -> Floats:
    matrix = matrix_of("value", value, *axes, graph.shape, [COLUMNS["value"], "value"])
    pattern, data = weighted("value", matrix, graph.shape)
    rule = f"must be at most {LARGEST_AMOUNT:g} in size"
    require_edges("value", pattern, data, abs(data) <= LARGEST_AMOUNT, rule)
    if graph.same_edges(pattern):
        return data.copy()
    return on_edges("value", pattern.matrix(data), graph, "eligible")
