"""The main problem: supplies, demands, and which contracts may use which nodes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import InputError
from balloc._base.graph import Graph, eligibility
from balloc._base.immutable import Immutable
from balloc._base.labelled import Axis
from balloc._base.validate import Floats, amounts, numeric, require_in_range
from balloc._io.matrices import matrix_of
from balloc._model.problem.ids import ArrowIds
from balloc._model.problem.model import Model
from balloc._model.problem.spans import Spans
from balloc._model.problem.yields import COLUMNS, Yields

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from balloc._model.problem.tables import Assembly


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem(Immutable):
    """Contracts to deliver, and the nodes of supply that each may use.

    The problem keeps read-only copies of its inputs, as attributes of the same names. Inputs with
    pandas labels are matched by label. Contracts and nodes are then in the order of `contract_ids`
    and `node_ids`, or without those in the order of `demand` and `supply`.

    Parameters
    ----------
    supply : array_like, one per node
        The impressions that each node is forecast to have.
    demand : array_like, one per contract
        The impressions that each contract has bought.
    eligible : sparse matrix or array_like, contracts x nodes
        Not zero where the contract may use the node. A pair that is stored twice counts once. It
        may also be a table of edges, with the columns ``contract`` and ``node``.
    weight : array_like or float, optional
        Each contract's importance, 1 by default. A unit of penalty costs ``weight / demand``.
    shortfall_cost : array_like or float, optional
        The cost of each impression left undelivered. The default, infinity, makes a demand hard:
        it must be met in full.
    contract_ids, node_ids : sequence of str, optional
        Distinct names for messages, files and re-planning.
    spot_price : array_like or float, one per node, optional
        What an impression earns if no contract takes it.
    value : sparse matrix or array_like, contracts x nodes, optional
        What an impression is worth to a contract. It needs a smooth penalty, such as ``"chi2"``.
    users : array_like or float, one per node, optional
        How many people a node's impressions reach.
    frequency_cap : array_like or float, one per contract, optional
        The most impressions for each person of a node, on average; infinity for no cap. It needs
        `users` and a smooth penalty.

    Raises
    ------
    InputError
        If an amount is negative, NaN or out of range, an id repeats, or shapes or labels disagree.

    Examples
    --------
    >>> Problem([60, 40], [30, 50], [[1, 0], [1, 1]])
    <Problem: 2 contracts, 2 nodes, 3 edges; demand 80 of supply 100>
    """

    supply: Floats
    demand: Floats
    weight: Floats
    shortfall_cost: Floats
    _model: Model

    def __init__(
        self,
        supply: ArrayLike,
        demand: ArrayLike,
        eligible: Any,
        *,
        weight: ArrayLike | None = None,
        shortfall_cost: ArrayLike | None = None,
        contract_ids: Iterable[object] | None = None,
        node_ids: Iterable[object] | None = None,
        spot_price: ArrayLike | None = None,
        value: Any = None,
        users: ArrayLike | None = None,
        frequency_cap: ArrayLike | None = None,
    ) -> None:
        contract_ids, rows = labelled_axis("contract", contract_ids)
        node_ids, columns = labelled_axis("node", node_ids)
        supply, demand = columns.align("supply", supply), rows.align("demand", demand)
        if not isinstance(supply, np.ndarray):
            supply = numeric("supply", supply)
        if not isinstance(demand, np.ndarray):
            demand = numeric("demand", demand)
        single = _is_single(supply) or _is_single(demand)
        supply, demand = amounts("supply", supply), amounts("demand", demand)
        contracts, nodes = len(demand), len(supply)
        shape = contracts, nodes
        if not isinstance(eligible, Graph | Spans):
            eligible = matrix_of("eligible", eligible, rows, columns, shape)
            eligible = eligibility("eligible", eligible, shape)
        spans = eligible if isinstance(eligible, Spans) else Spans.of_matrix(eligible)
        if spans.shape != shape:
            raise InputError(f"eligible must have shape {shape}, but has shape {spans.shape}")
        weight = _weights(1.0 if weight is None else rows.align("weight", weight), contracts)
        require_in_range("supply", supply)
        require_in_range("demand", demand)
        cost = np.inf if shortfall_cost is None else rows.align("shortfall_cost", shortfall_cost)
        cost = _shortfall_costs(cost, contracts)
        contract_ids = checked_ids("contract_ids", contract_ids, contracts)
        node_ids = checked_ids("node_ids", node_ids, nodes)
        yields = Yields().changed(spans, (rows, columns), spot_price, value, users, frequency_cap)
        model = Model(spans, yields, (rows, columns), contract_ids, node_ids, single)
        vars(self).update(
            supply=supply, demand=demand, weight=weight, shortfall_cost=cost, _model=model
        )

    @classmethod
    def from_tables(cls, supply: Any, contracts: Any, edges: Any = None) -> Problem:
        """Build a problem from pandas, Polars or Arrow tables, or from dicts of columns.

        Parameters
        ----------
        supply : table
            Columns ``id`` and ``supply``, then any attributes. An optional ``time`` is the
            start of the period in which a node's impressions come. ``spot_price`` and ``users`` are
            optional too.
        contracts : table
            Columns ``id`` and ``demand``; optionally ``weight``, ``shortfall_cost``, ``targeting``,
            ``frequency_cap``, and a flight from ``start`` to ``end``. A contract may use the
            periods that start in it.
        edges : table, optional
            Columns ``contract`` and ``node``, for contracts without a targeting rule, and
            optionally ``impression_value``.

        Returns
        -------
        Problem
            With contracts and nodes in the order of their rows.

        Raises
        ------
        InputError
            If a column is missing, or a cell or a targeting rule is wrong. It names the row.

        Examples
        --------
        >>> supply = {"id": ["a", "b"], "supply": [60, 40], "device": ["phone", "tv"]}
        >>> contracts = {"id": ["app"], "demand": [50], "targeting": ["device = phone"]}
        >>> Problem.from_tables(supply, contracts).eligible.toarray().tolist()
        [[True, False]]
        """
        from balloc._model.problem.tables import assemble_frames

        return cls._assembled(assemble_frames(supply, contracts, edges))

    @classmethod
    def _assembled(cls, parts: Assembly) -> Problem:
        from balloc._model.problem.tables import yield_columns

        nodes, contracts = parts.nodes, parts.contracts
        problem = Problem(
            nodes.supply,
            contracts.demand,
            parts.spans,
            weight=contracts.weight,
            shortfall_cost=contracts.shortfall_cost,
            contract_ids=contracts.ids.to_pylist(),
            value=parts.value,
            **yield_columns(nodes.table, contracts.table),
        )
        model, node_ids, timing = problem._model, ArrowIds(nodes.ids), parts.timing
        vars(problem)["_model"] = replace(
            model,
            yields=replace(model.yields, from_columns=frozenset(COLUMNS)),
            axes=(model.axes[0], Axis("node", node_ids)),
            node_ids=node_ids,
            single_precision=parts.single_precision,
            terms=contracts.terms,
            targeting=None if parts.targeting is None else tuple(parts.targeting),
            readings=parts.readings,
            flights=timing and timing.flights,
            periods=timing and timing.periods,
            attributes=nodes.attributes.detached(),
        )
        return problem

    @property
    def contract_ids(self) -> tuple[str, ...] | None:
        """The contracts' names, or None if they have none."""
        return self._model.contract_ids

    @property
    def node_ids(self) -> tuple[str, ...] | None:
        """The nodes' names, or None if they have none."""
        ids = self._model.node_ids
        return ids.texts if isinstance(ids, ArrowIds) else None if ids is None else tuple(ids)

    @property
    def eligible(self) -> csr_array[np.bool_, tuple[int, int]]:
        """The edges, as a new boolean matrix of contracts x nodes.

        A problem from targeting rules lists them only now, and raises `InputError` if they cannot
        fit in memory.
        """
        spans = self._model.spans
        if not spans.is_compact:
            return spans.graph.matrix(np.ones(spans.edges, dtype=bool))
        graph = spans.listed("problem.eligible", more_bytes=1)
        return graph.matrix(np.ones(graph.edges, dtype=bool), copy=False)

    @property
    def spot_price(self) -> Floats | None:
        """Each node's spot price, or None if the problem has none."""
        return self._model.yields.spot_price

    @property
    def value(self) -> csr_array[np.float64, tuple[int, int]] | None:
        """The value of each edge, as a new matrix of contracts x nodes, or None."""
        values = self._model.yields.value
        return None if values is None else self._model.graph.matrix(values.copy())

    @property
    def users(self) -> Floats | None:
        """The number of people that each node reaches, or None if it was not given."""
        return self._model.yields.users

    @property
    def frequency_cap(self) -> Floats | None:
        """Each contract's frequency cap, or None if the problem has none."""
        return self._model.yields.frequency_cap

    def replace(
        self,
        *,
        supply: ArrayLike | None = None,
        demand: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        shortfall_cost: ArrayLike | None = None,
        spot_price: ArrayLike | None = None,
        value: Any = None,
        users: ArrayLike | None = None,
        frequency_cap: ArrayLike | None = None,
    ) -> Problem:
        """Return the same contracts, nodes and edges with other numbers.

        Parameters
        ----------
        supply, demand, weight, shortfall_cost, spot_price, value, users, frequency_cap
            As for `Problem`. Whatever is left out stays as it is.

        Returns
        -------
        Problem
            It shares the edges with this one, so it takes little time and memory.

        Raises
        ------
        InputError
            If a new array has another length, or breaks a rule of `Problem`.

        Examples
        --------
        >>> problem = Problem([60, 40], [50], [[1, 1]])
        >>> problem.replace(demand=1.5 * problem.demand)
        <Problem: 1 contracts, 2 nodes, 2 edges; demand 75 of supply 100>
        """
        model, numbers = self._model, dict(vars(self))
        rows, columns = model.copied_axes()
        single = model.single_precision and (supply is None or demand is None)
        for name, values, axis in (("supply", supply, columns), ("demand", demand, rows)):
            if values is None:
                continue
            array = numeric(name, axis.strip(name, values))
            single |= _is_single(array)
            numbers[name] = amounts(name, array, len(numbers[name]))
            require_in_range(name, numbers[name])
        if weight is not None:
            numbers["weight"] = _weights(rows.strip("weight", weight), len(self.demand))
        if shortfall_cost is not None:
            cost = rows.strip("shortfall_cost", shortfall_cost)
            numbers["shortfall_cost"] = _shortfall_costs(cost, len(self.demand))
        terms = spot_price, value, users, frequency_cap
        yields = model.yields.changed(model.spans, (rows, columns), *terms)
        changed = Problem.__new__(Problem)
        vars(changed).update(numbers, _model=replace(model, yields=yields, single_precision=single))
        return changed

    def __repr__(self) -> str:
        spans = self._model.spans
        return (
            f"<Problem: {spans.contracts:,} contracts, {spans.nodes:,} nodes,"
            f" {spans.edges:,} edges; demand {self.demand.sum():,.12g} of supply"
            f" {self.supply.sum():,.12g}>"
        )

    # Only tests read these two; the package goes through `model_of`.
    @property
    def _graph(self) -> Graph:
        return self._model.graph

    @property
    def _targeting(self) -> tuple[str, ...] | None:
        return self._model.targeting


def model_of(problem: Problem) -> Model:
    """The one way for other folders to what a problem holds besides its public attributes."""
    return problem._model


def with_model(problem: Problem, model: Model) -> Problem:
    """The same numbers with a model of the same shape."""
    changed = Problem.__new__(Problem)
    vars(changed).update(vars(problem), _model=model)
    return changed


def _is_single(array: Any) -> bool:
    return bool(array.dtype.kind == "f" and array.itemsize < 8)


def _weights(values: Any, contracts: int) -> Floats:
    weight = amounts("weight", values, contracts, broadcast=True, positive=True)
    require_in_range("weight", weight)
    return weight


def _shortfall_costs(values: Any, contracts: int) -> Floats:
    return amounts("shortfall_cost", values, contracts, broadcast=True, infinite=True)


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a balloc.Problem, not {type(problem).__name__}")


def labelled_axis(noun: str, ids: Iterable[object] | None) -> tuple[tuple[str, ...] | None, Axis]:
    """A caller's ids as text, and the axis that they label."""
    if ids is None:
        return None, Axis(noun)
    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        raise InputError(f"{noun}_ids must be a sequence of ids, not {ids!r}")
    texts = tuple(map(str, ids))
    return texts, Axis(noun, texts, ids)


def checked_ids(name: str, ids: tuple[str, ...] | None, length: int) -> tuple[str, ...] | None:
    if ids is None:
        return None
    if len(ids) != length:
        raise InputError(f"{name} must have length {length}, but has length {len(ids)}")
    if len(set(ids)) != length:
        repeated = next(text for text, times in Counter(ids).items() if times > 1)
        first = ids.index(repeated)
        second = ids.index(repeated, first + 1)
        raise InputError(f"{name}[{second}] repeats the id {repeated!r} of position {first}")
    return ids
