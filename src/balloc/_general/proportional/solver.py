"""Proportional allocation, in memory and on shards."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.atomic import StrPath
from balloc._base.graph import Graph, eligibility, on_edges, require_edges
from balloc._base.immutable import Immutable, Stats
from balloc._base.labelled import Axis
from balloc._base.run import ProgressOption, Run
from balloc._base.tabular import Tabular
from balloc._base.validate import (
    LARGEST_AMOUNT,
    Floats,
    amounts,
    choice,
    number,
    require_not_huge,
    whole,
)
from balloc._core import sharded as core
from balloc._general.proportional.plan import ProportionalPlan
from balloc._general.proportional.rounds import Priorities, Search
from balloc._io.matrices import lists_edges_with, matrix_of
from balloc._model.problem.yields import report_refused
from balloc._serving import Labels, Plan
from balloc._shards.backends import CACHE_BYTES, Backend, backend_for
from balloc._shards.dual import Checkpoint
from balloc._shards.store import ShardData, Store

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Keeps sums of amounts within their limits, in whatever order they are added.
_SAFETY = 1 - 2.0**-40
_FINEST_EPS = 1e-10  # well above what that margin and rounding cost
_REWARD_PER_ENTROPY = 1e12  # beyond this, an exponent has too few digits left for the shares


class Options(NamedTuple):
    entropy: float | None
    eps: float
    paper: bool

    @classmethod
    def checked(cls, entropy: object, eps: object, method: object) -> Options:
        given = 0.0 if entropy is None else entropy
        return cls(
            number("entropy", given, 0.0, LARGEST_AMOUNT, closed=True) or None,
            number("eps", eps, _FINEST_EPS, 1.0, closed=True),
            choice("method", method, ("auto", "paper")) == "paper",
        )


@dataclass(frozen=True, eq=False, repr=False)
class ProportionalResult(Immutable, Tabular):
    """An allocation within every capacity, and the priorities that give it.

    Its tables are ``"allocation"``, if it has one, and ``"contracts"``.

    Attributes
    ----------
    allocation : csr_array, contracts x nodes
        What each contract gets of each node. It is None from `match_shards`.
    value : float
        The amount matched, or its reward, plus the entropy term if there is one.
    bound : float
        No allocation has a larger value.
    priority, log_priority : ndarray, one per contract
        The priority is at most 1. Use its logarithm where it is too small for a float.
    delivered : ndarray, one per contract
        What each contract gets in all.
    rounds : int
        The number of passes over the edges.
    status : str
        ``"optimal"`` if ``value >= (1 - eps) * bound``; otherwise why the run ended before that.
    plan : Plan
        The priorities, in the form that an ad server loads.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> match = proportional_allocation([60, 40], [50, 50], [[1, 0], [1, 1]], eps=1e-6)
    >>> match.delivered.round(2).tolist(), match.priority.round(3).tolist()
    ([50.0, 50.0], [1.0, 0.2])
    """

    allocation: csr_array[Any, tuple[int, int]] | None
    value: float
    bound: float
    priority: Floats
    log_priority: Floats
    delivered: Floats
    rounds: int
    status: str
    plan: Plan
    stats: Stats

    def _tables(self) -> dict[str, Any]:
        ids, each = self.plan.contract_ids, np.arange(len(self.priority))
        edges = {
            "allocation": lambda: self._edge_columns(
                self.allocation, ("contract", ids), ("node", None)
            )
        }
        return {
            **({} if self.allocation is None else edges),
            "contracts": lambda: {
                "contract": self._names(ids, each),
                "priority": self.priority,
                "delivered": self.delivered,
            },
        }

    def __repr__(self) -> str:
        return (
            f"<ProportionalResult: {self.status}, value {self.value:,.8g}, bound {self.bound:,.8g};"
            f" {len(self.priority):,} contracts, {self.rounds:,} rounds>"
        )


def proportional_allocation(
    supply: ArrayLike,
    capacity: ArrayLike,
    eligible: Any,
    *,
    reward: Any = None,
    entropy: float | None = None,
    eps: float = 0.01,
    method: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> ProportionalResult:
    """Share out each node in proportion to one priority per contract.

    It maximises the amount matched, or with `reward` or `entropy` the sum over the edges of
    ``reward * amount + entropy * amount * ln(supply / amount)``. If a contract is offered more than
    its capacity in all, each of its amounts is scaled down to fit.

    Parameters
    ----------
    supply : array_like, one per node
        The units that each node has.
    capacity : array_like, one per contract
        The most that each contract takes. It may be infinite.
    eligible : matrix, contracts x nodes
        As for `Problem`. A table of edges may also have a column ``reward``.
    reward : matrix or float, optional
        What a unit earns, 1 by default. A pair that a sparse matrix leaves out earns nothing.
    entropy : float, optional
        The weight of the entropy term, which spreads the allocation. By default there is none.
    eps : float, optional
        The answer has ``value >= (1 - eps) * bound``.
    method : {"auto", "paper"}, optional
        ``"paper"`` moves each priority by a factor of at most ``1 + eps`` in each round, and so
        takes far more rounds than ``"auto"``.
    threads, time_limit, progress
        As for `solve`.

    Returns
    -------
    ProportionalResult
        The allocation, the priorities, and a bound on the value of any allocation.

    Raises
    ------
    InputError
        If a number is out of range, or shapes or labels disagree.

    Examples
    --------
    >>> result = proportional_allocation([60, 40], [50, 50], [[1, 0], [1, 1]], eps=1e-6)
    >>> result.allocation.toarray().round(2).tolist()
    [[50.0, 0.0], [10.0, 40.0]]
    """
    contracts, nodes = Axis("contract"), Axis("node")
    supply = amounts("supply", nodes.align("supply", supply))
    capacity = amounts("capacity", contracts.align("capacity", capacity), infinite=True)
    require_not_huge("supply", supply)
    shape = len(capacity), len(supply)
    if reward is None and lists_edges_with(eligible, "reward"):
        reward = eligible
    graph = eligibility("eligible", matrix_of("eligible", eligible, contracts, nodes, shape), shape)
    reward = matrix_of("reward", reward, contracts, nodes, shape, ["reward"])
    options = Options.checked(entropy, eps, method)
    with Run(threads, time_limit, progress) as run:
        return in_memory(supply, capacity, graph, reward, options, Labels(graph.rows, 0), run)


def in_memory(
    supply: Floats,
    capacity: Floats,
    graph: Graph,
    reward: Any,
    options: Options,
    labels: Labels,
    run: Run,
) -> ProportionalResult:
    """The whole problem is one shard. Only `reward` has yet to be checked."""
    from scipy.sparse import csr_array

    rewards = np.zeros(0) if reward is None else _rewards_by_node(reward, graph, options.entropy)
    data = ShardData(graph.transposed(), supply, rewards, slice(None))
    backend = Backend([data], graph.rows, 0, run)
    top = None if reward is None else rewards.max(initial=0)
    search = Search(backend, capacity, top, options.entropy, options.eps, Checkpoint(None))
    found, sold = search.run(options.paper), np.zeros(graph.edges)
    core.proportional_round(data, found.log_priority, found.entropy, sold, run)
    sold *= (found.kept * _SAFETY)[data.graph.indices]
    allocation = csr_array(data.graph.matrix(sold).T)
    return _result(search, found, allocation, labels, reward is not None, backend)


def _rewards_by_node(reward: Any, graph: Graph, entropy: float | None) -> Floats:
    rewards = on_edges("reward", reward, graph, "eligible")
    most = min(LARGEST_AMOUNT, _REWARD_PER_ENTROPY * (entropy or np.inf))
    rule = f"must be at most {LARGEST_AMOUNT:g}, and {_REWARD_PER_ENTROPY:g} times the entropy"
    require_edges("reward", graph, rewards, abs(rewards) <= most, rule)
    return np.asarray(graph.matrix(rewards).T.tocsr().data)


def match_shards(
    folder: StrPath,
    *,
    entropy: float | None = None,
    eps: float = 0.01,
    method: str = "auto",
    client: Any = None,
    checkpoint: StrPath | None = None,
    allocation: StrPath | None = None,
    cache_bytes: int = CACHE_BYTES,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> ProportionalResult:
    """Run `proportional_allocation` on a folder of shards, with the demands as capacities.

    Parameters
    ----------
    folder : str or path
        A folder that `write_shards` wrote.
    entropy, eps, method
        As for `proportional_allocation`.
    client, checkpoint, allocation, cache_bytes, threads, time_limit, progress
        As for `solve_shards`.

    Returns
    -------
    ProportionalResult
        Its `allocation` is None. To get the amounts, name a folder for them as `allocation`.

    Raises
    ------
    InputError
        If a shard is missing or damaged, or the problem was given spot prices, values or caps.

    Examples
    --------
    >>> count = write_shards("examples/three-nodes", "shards")
    >>> round(match_shards("shards", eps=1e-6).value)
    66000
    """
    options, store = Options.checked(entropy, eps, method), Store(folder)
    reason = "has no part in proportional allocation"
    report_refused(store.yields.names, frozenset(store.yields.from_columns), reason)
    saved = Checkpoint(checkpoint, store.identity, "match", options.entropy, options.paper)
    size, cache_bytes = len(store.demand), whole("cache_bytes", cache_bytes)
    with (
        Run(threads, time_limit, progress) as run,
        backend_for(store.shards, size, client, cache_bytes, run) as backend,
    ):
        search = Search(backend, store.demand, store.reward, options.entropy, options.eps, saved)
        found = search.run(options.paper)
        if allocation is not None:
            rule = {"log_priority": found.log_priority, "entropy": found.entropy}
            backend.write_allocation(store, allocation, **rule, kept=found.kept * _SAFETY)
        return _result(search, found, None, store.labels(), store.reward is not None, backend)


def _result(
    search: Search,
    found: Priorities,
    allocation: Any,
    labels: Labels,
    rewarded: bool,
    backend: Backend,
) -> ProportionalResult:
    run, top = backend.run, found.log_priority.max(initial=-np.inf)
    log_priority = found.log_priority - (top if found.entropy == 0 and top > -np.inf else 0)
    value = found.value * _SAFETY
    return ProportionalResult(
        allocation=allocation,
        value=value,
        bound=max(search.bound, value),
        priority=np.exp(log_priority),
        log_priority=log_priority,
        delivered=found.load * found.kept * _SAFETY,
        rounds=backend.rounds,
        status=(
            "optimal"
            if search.proven
            else run.cut_short(f"value {value:.8g}, bound {search.bound:.8g}")
        ),
        plan=ProportionalPlan(labels, log_priority, found.kept, found.entropy, rewarded),
        stats=Stats(seconds=run.seconds, bytes_sent=backend.bytes_sent),
    )
