"""`solve_shards`: checks the options, runs the driver and presents the answer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.atomic import StrPath
from balloc._base.immutable import Immutable, Stats
from balloc._base.labelled import Axis
from balloc._base.run import ProgressOption, Run
from balloc._base.tabular import Tabular
from balloc._base.validate import Floats, amounts, choice, number, whole
from balloc._model.penalties.curves import BUILT_IN
from balloc._planning.allocate.parts import ObjectiveParts
from balloc._planning.allocate_shards.driver import L1_GAP, Driver
from balloc._serving import Plan
from balloc._shards.backends import CACHE_BYTES, backend_for
from balloc._shards.dual import Checkpoint
from balloc._shards.store import Store


@dataclass(frozen=True, eq=False, repr=False)
class ShardedResult(Immutable, Tabular):
    """The answer of `solve_shards`. It is a `Result` without the numbers for nodes and edges.

    Under l1, ``"optimal"`` means that the objective is proven to be within 1% of the optimum, and
    not within the tolerance of `solve`. Its table is ``"contracts"``.

    Attributes
    ----------
    objective, bound : float
        The quantity that was minimised, and a value that no allocation gets below.
    parts : ObjectiveParts
        The objective, split into its terms.
    penalty : str
        The name of the penalty.
    contract_price : ndarray, one per contract
        The rise in the objective per extra impression delivered.
    delivered, shortfall : ndarray, one per contract
        The impressions that it gets, and those that it misses.
    status : str
        ``"optimal"``, or why the run ended before its proof.
    rounds : int
        The number of passes over the shards.
    plan : Plan
        A compact plan: it serves impressions, but has no `Plan.amount`.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> count = write_shards("examples/three-nodes", "shards")
    >>> result = solve_shards("shards", "l1")
    >>> result.status, result.gap <= 0.01
    ('optimal', True)
    """

    objective: float
    bound: float
    contract_price: Floats
    delivered: Floats
    shortfall: Floats
    status: str
    rounds: int
    plan: Plan
    stats: Stats
    penalty: str
    parts: ObjectiveParts

    @property
    def gap(self) -> float:
        """``objective - bound``, as a share of the objective. It is up to 0.01 under l1."""
        size = self.parts._size
        return (self.objective - self.bound) / size if size else 0.0

    @property
    def _verdict(self) -> str:
        """The status, with what it is worth under l1."""
        is_loose = self.status == "optimal" and self.penalty == "l1"
        return f"optimal within {L1_GAP:.0%} (gap {self.gap:.2%})" if is_loose else self.status

    def _tables(self) -> dict[str, Any]:
        ids = self._names(self.plan.contract_ids, np.arange(len(self.delivered)))
        return {
            "contracts": lambda: {
                "contract": ids,
                "delivered": self.delivered,
                "shortfall": self.shortfall,
                "price": self.contract_price,
            }
        }

    def __repr__(self) -> str:
        return (
            f"<ShardedResult: {self._verdict}, objective {self.objective:.8g}, bound"
            f" {self.bound:.8g}; {len(self.delivered):,} contracts, {self.rounds:,} rounds>"
        )


def solve_shards(
    folder: StrPath,
    penalty: str = "l1",
    *,
    shortfall_cost: ArrayLike | None = None,
    tol: float = 1e-8,
    client: Any = None,
    checkpoint: StrPath | None = None,
    allocation: StrPath | None = None,
    cache_bytes: int = CACHE_BYTES,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> ShardedResult:
    """Solve the problem of `solve` from a folder of shards, which need not fit in memory.

    Parameters
    ----------
    folder : str or path
        A folder that `write_shards` wrote. Every worker must see it under the same name.
    penalty : {"l1", "l2", "chi2", "kl"}
        l1 is solved to a proven gap of 1%, and the others to `tol`.
    shortfall_cost : array_like or float, optional
        As for `Problem`, in place of the costs that the shards hold.
    client : distributed.Client or str, optional
        A Dask client, a scheduler's address, or ``"local"`` for a cluster on this machine. By
        default the shards stream through this process.
    checkpoint : str or path, optional
        A file to which the prices are saved after each step. A run that finds it resumes from it.
    allocation : str or path, optional
        A folder to write the allocation to, as a Parquet file per shard.
    cache_bytes : int, optional
        About how much of its shards each process keeps in memory. The rest is read in every round.
    tol, threads, time_limit, progress
        As for `solve`.

    Returns
    -------
    ShardedResult
        The objective, its bound, each contract's delivery, and the plan.

    Raises
    ------
    InfeasibleError
        If the hard demands cannot be met. Its deficit differs from the least total shortfall by at
        most a millionth of all hard demand. Under frequency caps the deficit is only a lower bound.
    InputError
        If a shard is missing or damaged.

    Examples
    --------
    >>> count = write_shards("examples/three-nodes", "shards")
    >>> solve_shards("shards", "chi2").delivered.round().tolist()
    [16000.0, 50000.0]
    """
    penalty, tol = choice("penalty", penalty, list(BUILT_IN)), number("tol", tol, 0.0, 1.0)
    store = Store(folder)
    size, cost = len(store.demand), store.shortfall_cost
    if shortfall_cost is not None:
        contracts = Axis("contract", store.labels().contract_ids)
        given = contracts.align("shortfall_cost", shortfall_cost)
        cost = amounts("shortfall_cost", given, size, broadcast=True, infinite=True)
    saved = Checkpoint(checkpoint, store.identity, penalty, cost)
    with (
        Run(threads, time_limit, progress) as run,
        backend_for(store.shards, size, client, whole("cache_bytes", cache_bytes), run) as backend,
    ):
        driver = Driver(store, backend, penalty, cost, saved)
        answer, proven = driver.solve(tol)
        if allocation is not None and proven:
            backend.write_allocation(store, allocation)
        plan = driver.plan(answer)
        detail = f"objective {answer.objective:.8g}, bound {answer.bound:.8g}"
        detail += f", breach {answer.breach:.1e}"
        if driver.may_hide_conflict and answer.breach > tol:
            detail += "; frequency caps may put the hard demands out of reach: try a shortfall_cost"
        return ShardedResult(
            parts=answer.parts,
            objective=answer.objective,
            bound=min(answer.bound, answer.objective),
            contract_price=answer.price,
            delivered=answer.delivered,
            shortfall=answer.shortfall,
            status="optimal" if proven else run.cut_short(detail),
            rounds=backend.rounds,
            plan=plan,
            stats=Stats(
                seconds=run.seconds,
                loading_seconds=driver.loading_seconds,
                bytes_sent=backend.bytes_sent,
                breach=answer.breach,
                nodes=store.nodes,
                edges=store.edges,
            ),
            penalty=penalty,
        )
