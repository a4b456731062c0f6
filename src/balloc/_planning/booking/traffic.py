"""Traffic: what can be drawn from and counted, whether or not it can be listed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.errors import InputError
from balloc._base.graph import Graph, eligibility
from balloc._base.labelled import Axis
from balloc._base.validate import (
    Floats,
    Indices,
    Offsets,
    amounts,
    number,
    positions,
    require,
    require_not_huge,
    seed_of,
    whole,
)
from balloc._io.matrices import matrix_of
from balloc._io.values import Reading
from balloc._model.book.terms import warn_of_ignored
from balloc._model.problem import Problem, checked_ids, labelled_axis, model_of, require_problem
from balloc._model.rules import Rule, check_rules, parse
from balloc._planning.booking.bayes import BayesianNetwork
from balloc._planning.booking.sources import (
    BATCH,
    CONFIDENCE,
    Kinds,
    Networks,
    Sampler,
    Source,
    reached,
)
from balloc._serving import Labels


class Count(NamedTuple):
    """A number of impressions, as `Traffic.count` returns it. ``float(count)`` is its value.

    Attributes
    ----------
    value : float
        The number, exact or estimated.
    error : float
        0 if it is exact. Otherwise the true number is this close, with a probability of 0.999.

    Examples
    --------
    >>> float(Traffic([60, 40], [[1, 0]]).count([0]))
    60.0
    """

    value: float
    error: float  # 0 if the count is exact

    def __float__(self) -> float:
        return self.value


class Traffic:
    """Impressions that can be drawn at random and counted, even if they are too many to list.

    An impression is known only by the contracts that accept it. The constructor takes a list of
    nodes, and the class methods take a problem, a log, a Bayesian network or a function.

    Parameters
    ----------
    supply : array_like, one per node
        The impressions of each node.
    eligible : matrix, contracts x nodes
        As for `Problem`.
    contract_ids : sequence of str, optional
        Distinct names for the contracts.

    Attributes
    ----------
    total : float
        The number of impressions.
    contracts : int
        The number of contracts.

    Raises
    ------
    InputError
        If a supply is out of range, or shapes or labels disagree.

    Examples
    --------
    >>> Traffic([60, 40], [[1, 0], [1, 1]]).count([0])
    Count(value=60.0, error=0.0)
    """

    _source: Source

    def __init__(
        self, supply: ArrayLike, eligible: Any, *, contract_ids: Iterable[object] | None = None
    ) -> None:
        (ids, contracts), nodes = labelled_axis("contract", contract_ids), Axis("node")
        weight = amounts("supply", nodes.align("supply", supply))
        eligible = matrix_of("eligible", eligible, contracts, nodes, (None, len(weight)))
        graph = eligibility("eligible", eligible)
        require_not_huge("supply", weight)
        if graph.columns != len(weight):
            raise InputError(
                f"eligible must have a column for each of the {len(weight)} nodes, but has shape"
                f" {graph.shape}"
            )
        kinds = Kinds(graph.transposed(), weight)
        self._set(kinds, float(weight.sum()), _labels(graph.rows, ids), contracts)

    @classmethod
    def from_problem(cls, problem: Problem) -> Traffic:
        """Take a problem's supply and edges, with its ids and rules.

        Parameters
        ----------
        problem : Problem
            Its demands play no part. Nor do the terms of line items, which get a warning.

        Returns
        -------
        Traffic
            Its counts are exact.

        Raises
        ------
        InputError
            If the problem was given frequency caps as an argument.

        Examples
        --------
        >>> Traffic.from_problem(read_problem("examples/three-nodes")).count(["trainers"]).value
        20000.0
        """
        require_problem(problem)
        model = model_of(problem)
        model.yields.refusing(["frequency_cap"], "cannot be kept by a Traffic, which has no users")
        if model.terms is not None:
            warn_of_ignored(model.terms, model.terms.in_use, "a Traffic")
        kinds = Kinds(model.graph.transposed(), problem.supply)
        labels, total = Labels.of(problem).without_nodes(), float(problem.supply.sum())
        return cls.__new__(cls)._set(kinds, total, labels, model.axes[0])

    @classmethod
    def from_log(
        cls,
        log: Any,
        targeting: Sequence[str],
        *,
        total: float | None = None,
        contract_ids: Iterable[object] | None = None,
    ) -> Traffic:
        """Take a log of impressions, and a targeting rule per contract.

        Parameters
        ----------
        log : table, or the path of one
            A row of attributes per impression. A row stands for ``count`` impressions, if there is
            such a column and no rule tests it. A file is read in batches.
        targeting : sequence of str
            Each contract's rule.
        total : float, optional
            The impressions that are expected, to which the log is scaled. By default, its own.
        contract_ids : sequence of str, optional
            Distinct names for the contracts.

        Returns
        -------
        Traffic
            Its counts are exact for the log.

        Raises
        ------
        InputError
            If the log is empty, or a rule is wrong.

        Examples
        --------
        >>> log = {"device": ["phone", "tv", "phone", "phone"]}
        >>> Traffic.from_log(log, ["device = tv"], total=1000).count([0]).value
        250.0
        """
        from balloc._planning.booking.logs import log_kinds

        ids, contracts = labelled_axis("contract", contract_ids)
        texts, rules = _parsed(contracts.align("targeting", targeting))
        kinds, readings = log_kinds(log, rules)
        if not (logged := float(kinds.weight.sum())):
            raise InputError("the log has no impression")
        total = logged if total is None else number("total", total)
        scaled = Kinds(kinds.sets, kinds.weight * (total / logged))
        labels = _labels(len(rules), ids, texts, readings)
        return cls.__new__(cls)._set(scaled, total, labels, contracts)

    @classmethod
    def from_sampler(
        cls,
        sampler: Callable[[int, np.random.Generator], Any],
        contracts: int,
        total: float,
        *,
        contract_ids: Iterable[object] | None = None,
    ) -> Traffic:
        """Take a function that draws impressions. Such traffic cannot be counted.

        Parameters
        ----------
        sampler : callable
            ``sampler(size, generator)`` returns `size` independent impressions: as a matrix of
            contracts x impressions, or as a tuple ``(indptr, contracts)`` like the arguments of
            `Server.choose`.
        contracts : int
            The number of contracts.
        total : float
            The number of impressions that are expected.
        contract_ids : sequence of str, optional
            Distinct names for the contracts.

        Returns
        -------
        Traffic
            It calls the function whenever it needs impressions.

        Raises
        ------
        InputError
            If `sampler` is no function, or a number is out of range.

        Examples
        --------
        One contract accepts 30% of a million impressions:

        >>> traffic = Traffic.from_sampler(lambda size, rng: rng.random((1, size)) < 0.3, 1, 1e6)
        >>> can_deliver(traffic, [250_000], seed=0).feasible
        True
        """
        if not callable(sampler):
            raise InputError(f"sampler must be a function, not {sampler!r}")
        size, (ids, axis) = whole("contracts", contracts), labelled_axis("contract", contract_ids)
        source = Sampler(sampler, size, axis)
        return cls.__new__(cls)._set(source, number("total", total), _labels(size, ids), axis)

    @classmethod
    def from_network(
        cls,
        network: BayesianNetwork | Sequence[BayesianNetwork],
        targeting: Sequence[str],
        total: ArrayLike,
        *,
        flights: ArrayLike | None = None,
        contract_ids: Iterable[object] | None = None,
    ) -> Traffic:
        """Take a Bayesian network and a rule per contract. The combinations are never all listed.

        Parameters
        ----------
        network : BayesianNetwork, or one per period
            The distribution of the attributes.
        targeting : sequence of str
            Each contract's rule.
        total : float, or one per period
            The number of impressions in each period.
        flights : array_like, contracts x 2, optional
            The first and the last period in which each contract runs, counted from 0.
        contract_ids : sequence of str, optional
            Distinct names for the contracts.

        Returns
        -------
        Traffic
            Its counts are exact where the rules tell few enough kinds of impression apart, and
            are otherwise estimated.

        Raises
        ------
        InputError
            If a rule tests an unknown attribute, or a flight lies outside the periods.

        Examples
        --------
        >>> network = BayesianNetwork({"device": ["phone", "tv"]}, {"device": [0.75, 0.25]})
        >>> Traffic.from_network(network, ["device = tv"], total=1000).count([0]).value
        250.0
        """
        networks = list(network) if isinstance(network, Sequence) else [network] * np.size(total)
        if not networks or not all(
            isinstance(period, BayesianNetwork) and period.values for period in networks
        ):
            raise InputError(
                "network must be a BayesianNetwork with attributes, or a list of one per period"
            )
        totals = amounts("total", total, len(networks), broadcast=True)
        number("the sum of total", float(totals.sum()))
        ids, contracts = labelled_axis("contract", contract_ids)
        texts, rules = _parsed(contracts.align("targeting", targeting))
        readings: dict[str, Reading] = {}
        for period in networks:
            place, is_first = "targeting[{}]".format, period is networks[0]
            found = check_rules(rules, place, period._columns, "value {}".format, is_first)
            readings = found | readings
        active = _active(contracts.align("flights", flights), len(networks), len(rules))
        # A rule alone would also serve a contract outside its flight.
        by_rule = active.all()
        labels = _labels(len(rules), ids, texts if by_rule else None, readings if by_rule else None)
        source = Networks(networks, totals, rules, readings, active)
        return cls.__new__(cls)._set(source, float(totals.sum()), labels, contracts)

    def draw(self, size: int, seed: int | None = None) -> tuple[Offsets, Indices]:
        """Draw impressions at random.

        Parameters
        ----------
        size : int
            How many.
        seed : int, optional
            The same seed gives the same impressions.

        Returns
        -------
        tuple of ndarray
            ``(indptr, contracts)``: the contracts that accept each, as `Server.choose` takes them.

        Raises
        ------
        InputError
            If the traffic has no impressions.

        Examples
        --------
        >>> indptr, contracts = Traffic([60], [[1], [1]]).draw(2)
        >>> indptr.tolist(), contracts.tolist()
        ([0, 2, 4], [0, 1, 0, 1])
        """
        if self.total == 0:
            raise InputError("this traffic has no impression to draw")
        sets, drawn = self._source.draw(whole("size", size), np.random.default_rng(seed_of(seed)))
        degrees = np.diff(sets.indptr)[drawn]
        indptr = np.append(0, np.cumsum(degrees))
        return (
            indptr,
            sets.indices[
                np.repeat(sets.indptr[drawn] - indptr[:-1], degrees) + np.arange(indptr[-1])
            ],
        )

    def count(self, contracts: ArrayLike, *, samples: int = 200_000, seed: int | None = 0) -> Count:
        """Count the impressions that at least one of some contracts can use.

        Parameters
        ----------
        contracts : array_like
            Positions or ids.
        samples, seed : int, optional
            If an exact count is out of reach, it is estimated from this many impressions, drawn
            with this seed.

        Returns
        -------
        Count
            The number, and how far it may be off.

        Raises
        ------
        InputError
            If a contract is unknown, or the traffic comes from a sampler.
        """
        wanted, samples = (
            self._labels.contract_positions("contracts", contracts).ravel(),
            whole("samples", samples, 1),
        )
        if (kinds := self._source.exact(wanted)) is not None:
            return Count(float(kinds.weight[reached(kinds.sets, wanted)].sum()), 0.0)
        hits = sum(
            int(reached(sets, wanted)[drawn].sum())
            for sets, drawn in self._batches(samples, seed_of(seed))
        )
        return Count(self.total * hits / samples, self._error(samples, 0))

    def __repr__(self) -> str:
        return f"<Traffic: {self.total:,.12g} impressions, {self.contracts:,} contracts>"

    def _set(self, source: Source, total: float, labels: Labels, contracts: Axis) -> Traffic:
        self._source, self.total, self.contracts = source, total, labels.contracts
        self._labels, self._axis = labels, contracts
        return self

    def _demand(self, demand: ArrayLike) -> Floats:
        """A caller's demands, checked and in the order of these contracts."""
        return amounts("demand", self._axis.copy().align("demand", demand), self.contracts)

    def _batches(self, samples: int, seed: int) -> Iterator[tuple[Graph, Indices]]:
        random = np.random.default_rng(seed)
        for first in range(0, samples, BATCH):
            yield self._source.draw(min(BATCH, samples - first), random)

    def _error(self, samples: int, contracts: int) -> float:
        """Hoeffding's bound, for all sets of this many contracts at once."""
        return self.total * math.sqrt(
            (math.log(2 / (1 - CONFIDENCE)) + contracts * math.log(2)) / (2 * samples)
        )


def require_traffic(traffic: object) -> None:
    if not isinstance(traffic, Traffic):
        raise InputError(f"traffic must be a balloc.Traffic, not {type(traffic).__name__}")


def _labels(
    contracts: int,
    ids: tuple[str, ...] | None,
    targeting: Sequence[str] | None = None,
    readings: Mapping[str, Reading] | None = None,
) -> Labels:
    ids = checked_ids("contract_ids", ids, contracts)
    return Labels(contracts, 0, ids, None, targeting, readings)


def _parsed(targeting: Sequence[str]) -> tuple[list[str], list[Rule]]:
    if isinstance(targeting, str | Mapping) or not isinstance(targeting, Iterable):
        raise InputError("targeting must be a list with a rule per contract")
    texts = list(targeting)
    return texts, [parse(text, f"targeting[{c}]") for c, text in enumerate(texts)]


def _active(flights: ArrayLike | None, periods: int, contracts: int) -> NDArray[np.bool_]:
    """Whether each contract runs in each period, as periods x contracts."""
    if flights is None:
        return np.ones((periods, contracts), bool)
    spans = positions("flights", flights, periods)
    if spans.shape != (contracts, 2):
        raise InputError(f"flights must have shape {(contracts, 2)}, but has shape {spans.shape}")
    require("flights", spans, spans >= spans[:, :1], "must not be before the flight's first period")
    period = np.arange(periods)[:, None]
    return (spans[:, 0] <= period) & (period <= spans[:, 1])
