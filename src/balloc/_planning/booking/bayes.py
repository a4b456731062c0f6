"""A Bayesian network over the attributes of an impression."""

from __future__ import annotations

import graphlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.errors import InputError, suggestion
from balloc._base.labelled import Axis, is_pandas
from balloc._base.validate import (
    NEGLIGIBLE,
    Floats,
    Indices,
    amounts,
    frozen,
    number,
    numeric,
    require,
    seed_of,
    whole,
)
from balloc._io.values import Column, column_of, header_key, table_columns, text_of

MAX_TABLE = 10_000_000  # entries of one attribute's probabilities
MAX_AXES = 30  # of one factor; NumPy 1 allows 32
_MAX_FACTOR = 2_000_000  # entries that an exact count may hold at a time


class BayesianNetwork:
    """The distribution of an impression's attributes, each of which depends on a few parents.

    Parameters
    ----------
    values : mapping
        Each attribute's possible values.
    probabilities : mapping
        For each attribute, an array with an axis per parent and a last one for its own values.
    parents : mapping, optional
        The names of each attribute's parents. An attribute that is left out has none.

    Raises
    ------
    InputError
        If the parents form a cycle, or an array has the wrong shape or does not add up to 1.

    Examples
    --------
    >>> BayesianNetwork(
    ...     {"age": [20, 40], "device": ["phone", "tv"]},
    ...     {"age": [0.5, 0.5], "device": [[0.9, 0.1], [0.4, 0.6]]},
    ...     parents={"device": ["age"]},
    ... )
    <BayesianNetwork: 2 attributes, 4 combinations>
    """

    def __init__(
        self,
        values: Mapping[str, Sequence[Any]],
        probabilities: Mapping[str, ArrayLike],
        parents: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        if not isinstance(values, Mapping) or not isinstance(probabilities, Mapping):
            raise InputError("values and probabilities must be dicts by attribute")
        self._columns = {name: _values(name, given) for name, given in values.items()}
        self.values = {
            name: list(map(text_of, column.cells)) for name, column in self._columns.items()
        }
        self.parents = _parents(parents, list(self.values))
        if set(probabilities) != set(values):
            odd = next(iter(set(probabilities) ^ set(values)))
            raise InputError(f"{odd!r} must have both values and probabilities")
        try:
            self._order = list(graphlib.TopologicalSorter(self.parents).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"the network has a cycle: {' -> '.join(error.args[1])}") from None
        self.probabilities = {name: self._checked(name, probabilities[name]) for name in values}

    @classmethod
    def fit(
        cls,
        table: Any,
        attributes: Sequence[str] | None = None,
        *,
        weight: str | ArrayLike | None = None,
        parents: Mapping[str, Sequence[str]] | None = None,
        smoothing: float = 0.0,
    ) -> BayesianNetwork:
        """Estimate a network from a table with a row per impression, or per kind of impression.

        Parameters
        ----------
        table : table
            A pandas, Polars or Arrow table, or a dict of columns.
        attributes : sequence of str, optional
            The columns to model. By default every column but ``id`` and the weight.
        weight : str or array_like, optional
            The column, or the numbers, that say how many impressions each row stands for.
        parents : mapping, optional
            The names of each attribute's parents. By default, the tree that fits best (Chow and
            Liu, 1968).
        smoothing : float, optional
            A weight that is added to every combination of an attribute and its parents.

        Returns
        -------
        BayesianNetwork
            With the weighted frequencies of the table as its probabilities.

        Raises
        ------
        InputError
            If a column is missing, or an attribute and its parents have over ten million
            combinations.

        Examples
        --------
        >>> network = BayesianNetwork.fit({"device": ["phone", "tv"], "n": [3, 1]}, weight="n")
        >>> network.probabilities["device"].tolist()
        [0.75, 0.25]
        """
        columns, rows = table_columns(table, "table")
        smoothing = number("smoothing", smoothing, closed=True)
        skipped = {"id", header_key(weight)} if isinstance(weight, str) else {"id"}
        names = (
            [key for key in columns if key not in skipped]
            if attributes is None
            else list(attributes)
        )
        for name in [*names, *([weight] if isinstance(weight, str) else [])]:
            if header_key(name) not in columns:
                raise InputError(f"table has no column {name!r}{suggestion(name, list(columns))}")
        given = columns[header_key(weight)] if isinstance(weight, str) else weight
        given = Axis("row", given=table).align("weight", given)
        weights = amounts("weight", 1.0 if given is None else given, rows, broadcast=True)
        if not weights.any():
            raise InputError("table must have a row of positive weight")
        values: dict[str, Any] = {}
        codes = {}
        for name in names:
            column = column_of(name, columns[header_key(name)])
            spelled = column_of(name, list(map(text_of, column.cells)))
            first = np.unique(spelled.codes, return_index=True)[1]
            cells = [column.cells[k] for k in first]
            values[name] = replace(column, codes=np.arange(len(cells), dtype=np.int32), cells=cells)
            codes[name] = spelled.codes[column.codes]

        def joint(*family: str) -> Floats:
            shape = [len(values[name]) for name in family]
            if math.prod(shape) > MAX_TABLE:
                raise InputError(
                    f"{' and '.join(family)} have more than {MAX_TABLE:,} combinations; group their"
                    " values"
                )
            cells = np.ravel_multi_index([codes[name] for name in family], shape)
            return np.bincount(cells, weights, math.prod(shape)).reshape(shape).astype(np.float64)

        if parents is None:
            parents = _best_tree(
                names,
                {pair: _information(joint(*pair)) for pair in itertools.combinations(names, 2)},
            )
        structure, tables = _parents(parents, names), {}
        for name in names:
            counts = joint(*structure[name], name) + smoothing
            counts = np.where(counts.sum(axis=-1, keepdims=True) > 0, counts, joint(name))
            tables[name] = counts / counts.sum(axis=-1, keepdims=True)
        return cls(values, tables, structure)

    def sample(self, size: int, seed: int | None = None) -> dict[str, NDArray[np.object_]]:
        """Draw impressions at random.

        Parameters
        ----------
        size : int
            How many.
        seed : int, optional
            The same seed gives the same impressions.

        Returns
        -------
        dict of ndarray
            A column for each attribute. Values are text, or None where they are missing.

        Raises
        ------
        InputError
            If `size` is negative or not whole.

        Examples
        --------
        >>> network = BayesianNetwork({"age": [20, 40]}, {"age": [0, 1]})
        >>> network.sample(2)["age"].tolist()
        ['40', '40']
        """
        drawn = self._draw(whole("size", size), np.random.default_rng(seed_of(seed)))
        return {
            name: np.array(self.values[name], dtype=object)[column.codes]
            for name, column in drawn.items()
        }

    def __repr__(self) -> str:
        combinations = math.prod(map(len, self.values.values()))
        return f"<BayesianNetwork: {len(self.values)} attributes, {combinations:,} combinations>"

    def _draw(self, size: int, random: np.random.Generator) -> dict[str, Column]:
        codes: dict[str, Indices] = {}
        for name in self._order:
            table = self.probabilities[name]
            width, parents = table.shape[-1], [codes[parent] for parent in self.parents[name]]
            row = np.ravel_multi_index(parents, table.shape[:-1]) if parents else 0
            ends = np.minimum(np.cumsum(table.reshape(-1, width), axis=1), 1)
            ends += np.arange(len(ends))[:, None]
            found = (
                np.searchsorted(ends.ravel(), row + random.random(size), side="right") - row * width
            )
            codes[name] = np.minimum(found, width - 1).astype(np.int32)
        return {name: replace(column, codes=codes[name]) for name, column in self._columns.items()}

    def _marginal(self, classes: Mapping[str, Indices]) -> Floats | None:
        """The probabilities of these classes of values, an axis each, by variable elimination.

        None if that would take too much memory.
        """
        needed = set(classes)
        for name in reversed(self._order):
            needed.update(self.parents[name] if name in needed else ())
        factors: list[tuple[tuple[Any, ...], Floats]] = [
            ((*self.parents[name], name), self.probabilities[name])
            for name in self._order
            if name in needed
        ]
        if any(len(numbers) * (numbers.max() + 1) > _MAX_FACTOR for numbers in classes.values()):
            return None
        factors += [
            ((name, (name,)), np.eye(numbers.max() + 1)[numbers])
            for name, numbers in classes.items()
        ]
        sizes = {
            axis: n for axes, table in factors for axis, n in zip(axes, table.shape, strict=True)
        }

        def around(name: str) -> list[Any]:
            return list(dict.fromkeys(axis for axes, _ in factors if name in axes for axis in axes))

        def product(parts: list[Any], axes: list[Any], kept: list[Any]) -> Floats:
            total = np.ones([1] * len(axes))
            for its_axes, table in parts:
                order = np.argsort([axes.index(axis) for axis in its_axes])
                total = total * table.transpose(order).reshape(
                    [sizes[a] if a in its_axes else 1 for a in axes]
                )
            return np.asarray(
                total.sum(axis=tuple(k for k, axis in enumerate(axes) if axis not in kept))
            )

        left = [name for name in self._order if name in needed]
        while left:
            name = min(left, key=lambda name: math.prod(sizes[axis] for axis in around(name)))
            axes = around(name)
            if len(axes) > MAX_AXES or math.prod(sizes[axis] for axis in axes) > _MAX_FACTOR:
                return None
            kept = [axis for axis in axes if axis != name]
            merged = product([factor for factor in factors if name in factor[0]], axes, kept)
            factors = [
                *(factor for factor in factors if name not in factor[0]),
                (tuple(kept), merged),
            ]
            left.remove(name)
        wanted = [(name,) for name in classes]
        return product(factors, wanted, wanted)

    def _aligned(self, label: str, name: str, given: Any) -> Any:
        """A Series is labelled by the attribute's values; a frame's rows by its parents' too."""
        if not is_pandas(given):
            return given
        axis = Axis("value", list(map(str, self._columns[name].cells)))
        if given.ndim == 1:
            return axis.align(label, given)
        if len(self.parents[name]) == 1:
            parent = self._columns[self.parents[name][0]]
            given = Axis("value", list(map(str, parent.cells))).align(label, given)
        return axis.align(f"{label}'s columns", given.T).T

    def _checked(self, name: str, given: ArrayLike) -> Floats:
        label = f"probabilities[{name!r}]"
        table = numeric(label, self._aligned(label, name, given)).astype(np.float64)
        shape = tuple(len(self.values[member]) for member in (*self.parents[name], name))
        if table.shape != shape:
            raise InputError(f"{label} must have shape {shape}, but has shape {table.shape}")
        require(label, table, (table >= 0) & (table <= 1 + NEGLIGIBLE), "must lie between 0 and 1")
        totals = table.sum(axis=-1)
        require(f"the sum of {label}", totals, abs(totals - 1) <= NEGLIGIBLE, "must be 1")
        return frozen(np.asarray(table / totals[..., None]))


def _values(name: str, values: Any) -> Column:
    """A column with a row and a cell for each value."""
    if not isinstance(name, str) or isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"values[{name!r}] must be a list, under a name that is text")
    column = column_of(name, values)
    cells = [column.cells[code] for code in column.codes]
    if not cells or len(set(map(text_of, cells))) < len(cells):
        raise InputError(f"values[{name!r}] must hold one or more distinct values")
    return replace(column, codes=np.arange(len(cells), dtype=np.int32), cells=cells)


def _parents(parents: Any, names: list[str]) -> dict[str, tuple[str, ...]]:
    if not isinstance(parents, Mapping | None):
        raise InputError("parents must be a dict by attribute")
    known = {header_key(name): name for name in names}

    def checked(name: str) -> str:
        if header_key(name) not in known:
            raise InputError(
                f"parents names {name!r}, which is no attribute{suggestion(str(name), names)}"
            )
        return known[header_key(name)]

    found: dict[str, tuple[str, ...]] = dict.fromkeys(names, ())
    for name, named in (parents or {}).items():
        family = found[checked(name)] = tuple(
            map(checked, [named] if isinstance(named, str) else named)
        )
        if len(set(family)) < len(family):
            raise InputError(f"parents[{name!r}] repeats a parent")
    return found


def _information(joint: Floats) -> float:
    joint = joint / joint.sum()
    apart = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    return float((joint[joint > 0] * np.log(joint[joint > 0] / apart[joint > 0])).sum())


def _best_tree(
    names: list[str], information: Mapping[tuple[str, str], float]
) -> dict[str, list[str]]:
    tree: dict[str, list[str]] = {name: [] for name in names[:1]}
    while len(tree) < len(names):
        crossing = [pair for pair in information if (pair[0] in tree) != (pair[1] in tree)]
        child, parent = sorted(max(crossing, key=information.__getitem__), key=tree.__contains__)
        tree[child] = [parent]
    return tree
