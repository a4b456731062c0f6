"""Whether demands can be met, from samples of the traffic."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.errors import InputError, listing, warn
from balloc._base.immutable import Immutable, Stats
from balloc._base.run import ProgressOption, Run
from balloc._base.tabular import Tabular
from balloc._base.validate import TINY, Floats, choice, number, seed_of, whole
from balloc._core.booking import WaterLevel
from balloc._planning.booking.sources import Sampler
from balloc._planning.booking.traffic import Traffic, require_traffic

MAX_SAMPLES = 2_000_000_000  # without being asked for more
_SUGGESTED_SAMPLES = 100_000_000  # a few seconds' worth
_COUNTABLE_SAMPLES = 2**53  # which a float still counts exactly
_FINEST_EPS = 1e-9
_SMALLEST_SHARE = 1e-200  # of the traffic, which keeps the number of samples finite
_OPEN, _YES, _NO = range(3)


@dataclass(frozen=True, eq=False, repr=False)
class DeliveryVerdict(Immutable, Tabular):
    """The answer of `can_deliver`, which is wrong with a probability of `delta` at most.

    In an ``if`` it counts as true for a yes. Its table is ``"contracts"``.

    Attributes
    ----------
    feasible : bool
        Yes: the demands can be met once each is cut by its `contract_eps`. No: they cannot be met
        as they are.
    samples : int
        How many impressions were drawn.
    required_samples : int
        The most that the test may need for the `eps` that was asked for.
    short : ndarray of int
        After a no, the positions of the contracts that fell behind, the worst first.
    eps : float
        The largest of `contract_eps`: no more than was asked for, unless the run was capped.
    contract_eps : ndarray, one per contract
        The share of its demand that a yes does not vouch for.
    delta : float
        The largest probability that the verdict is wrong.
    status : str
        ``"decided"``; ``"capped"`` if `max_samples` was below `required_samples`; or
        ``"time_limit"`` or ``"stopped"``, which prove nothing.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> verdict = can_deliver(Traffic([60, 40], [[1, 0], [1, 1]]), [70, 20], seed=1)
    >>> bool(verdict), verdict.status
    (False, 'decided')
    """

    feasible: bool
    samples: int
    required_samples: int
    short: NDArray[np.int64]
    eps: float
    contract_eps: Floats
    delta: float
    status: str
    stats: Stats
    _ids: tuple[str, ...] | None

    def __bool__(self) -> bool:
        return self.feasible

    def _tables(self) -> dict[str, Any]:
        each = np.arange(len(self.contract_eps))
        return {
            "contracts": lambda: {
                "contract": self._names(self._ids, each),
                "short": np.isin(each, self.short),
                "eps": self.contract_eps,
            }
        }

    def __repr__(self) -> str:
        names = listing((self._ids[c] if self._ids else c for c in self.short), len(self.short))
        answer = f"yes, within {self.eps:.3g}" if self.feasible else f"no, short: {names}"
        return f"<DeliveryVerdict: {answer}; {self.status} after {self.samples:,} samples>"


def can_deliver(
    traffic: Traffic,
    demand: ArrayLike,
    *,
    eps: float = 0.03,
    delta: float = 1e-3,
    seed: int | None = None,
    rule: str = "potential",
    max_samples: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> DeliveryVerdict:
    """Decide by sampling whether the traffic can meet every demand.

    With a probability of ``1 - delta``, the answer is yes if the demands can be met, and no if even
    ``1 - eps`` times them cannot. That takes at most ``8 ln(2 n / delta) / (p eps^2)`` samples, for
    n contracts of which the smallest asks for the share p of the traffic.

    Parameters
    ----------
    traffic : Traffic
        The impressions to draw from.
    demand : array_like, one per contract
        The impressions that each has bought.
    eps : float, optional
        The margin within which either answer is allowed, as a share of the demands.
    delta : float, optional
        The largest probability of a wrong answer.
    seed : int, optional
        The same seed gives the same verdict.
    rule : {"potential", "largest_share"}, optional
        How a sample is given to a contract. ``"largest_share"`` gives it to the one with the
        largest part of its target left. Under that simpler rule a yes holds, but a no is not
        proven.
    max_samples : int, optional
        The most samples to draw. If that is too few, the verdict states the larger `eps` that it
        still proves.
    time_limit, progress
        As for `solve`.

    Returns
    -------
    DeliveryVerdict
        Yes or no, and after a no the contracts that fell behind.

    Raises
    ------
    InputError
        Before any sampling, if the guarantee takes over two billion samples and there is no
        `max_samples`.

    Examples
    --------
    >>> traffic = Traffic([60, 40], [[1, 0], [1, 1]])
    >>> can_deliver(traffic, [40, 50], seed=1).feasible
    True
    >>> can_deliver(traffic, [70, 20], seed=1).short.tolist()
    [0]
    """
    require_traffic(traffic)
    demand = traffic._demand(demand)
    eps, delta = number("eps", eps, _FINEST_EPS, 1.0), number("delta", delta, TINY, 1.0)
    seed = seed_of(seed)
    simple = choice("rule", rule, ("potential", "largest_share")) != "potential"
    cap = None if max_samples is None else whole("max_samples", max_samples, 1)
    with Run(1, time_limit, progress) as run:
        share, active = np.minimum(demand, 2 * traffic.total) / (traffic.total or 1), demand > 0
        spread = 8 * math.log(2 * max(active.sum(), 1) / delta)
        smallest = (
            max(float(share.min(where=active, initial=1)), _SMALLEST_SHARE)
            if traffic.total
            else 1.0
        )
        required = math.ceil(spread / (smallest * eps**2)) if active.any() else 0
        if cap is None and required > MAX_SAMPLES:
            tiny = traffic._labels.contract_name(int(np.argmin(np.where(active, share, np.inf))))
            covered = spread / (_SUGGESTED_SAMPLES * eps**2)
            raise InputError(
                f"eps={eps:g} takes {required:.3g} samples, because contract {tiny} asks for only"
                f" {smallest:.3g} of the traffic; with max_samples={_SUGGESTED_SAMPLES:_} the"
                f" guarantee would still hold for every contract above {covered:.3g} of it, and be"
                " weaker for the rest"
            )
        budget = min(required, cap or required, _COUNTABLE_SAMPLES)
        expected = budget * share
        target = expected - np.sqrt(2 * expected * math.log(max(active.sum(), 1) / delta))
        test = WaterLevel(share, target, budget, simple)
        _sample(test, traffic, budget, seed, run)
        verdict = _NO if active.any() and not traffic.total else test.verdict()
        proven = np.where(active, np.sqrt(spread / np.maximum(expected, spread)), 0.0)
        status = (
            run.cut_short() if verdict == _OPEN else "capped" if budget < required else "decided"
        )
        if status == "capped":
            warn(
                f"{budget:,} of {required:,} samples prove only eps={proven.max():.3g}; see"
                " contract_eps"
            )
        # A contract is behind if it still needs more than its part of the samples that are left.
        behind = test.needs() / np.maximum(target, TINY) - (1 - test.used() / max(budget, 1))
        behind = np.where(target > 0, behind, 0.0) if traffic.total else demand
        short = np.argsort(-behind, kind="stable")[
            : 0 if verdict == _YES else max((behind > 0).sum(), 1)
        ]
        return DeliveryVerdict(
            feasible=verdict == _YES,
            samples=test.used(),
            required_samples=required,
            short=short.astype(np.int64),
            eps=float(proven.max(initial=0)),
            contract_eps=proven,
            delta=delta,
            status=status,
            stats=Stats(rule=rule, seconds=run.seconds),
            _ids=traffic._labels.contract_ids,
        )


def _sample(test: WaterLevel, traffic: Traffic, budget: int, seed: int, run: Run) -> None:
    if test.verdict() != _OPEN:
        return
    kinds = None if isinstance(traffic._source, Sampler) else traffic._source.exact()
    if kinds is not None:
        test.draw(kinds.sets, kinds.weight, seed, run)
        return
    for sets, drawn in traffic._batches(budget, seed):
        test.feed(sets, drawn, run)
        if (
            test.verdict() != _OPEN
            or run.report("sampling", test.used() / budget)
            or run.seconds_left <= 0
        ):
            return
