"""Finding the priorities, on any backend.

With prices u = -entropy * ln(priority) >= 0 on the contracts, the shares are the best answer to u
under an entropy term, so each round also gives a bound. Rewards without entropy are solved through
ever smaller entropies, and judged by the bound of the linear program. So is the unweighted problem,
whose bound is the best cut among the contracts in order of priority.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from balloc._base.validate import TINY, Floats
from balloc._model.penalties.curves import BUILT_IN
from balloc._shards.backends import Backend
from balloc._shards.dual import Checkpoint, RemoteSystem, best_cut
from balloc._shards.worker import Model

# The stages. The entropy starts where shares are still spread, and ends in a float's rounding.
_FIRST_ENTROPY = 1 / 8  # of the largest reward
_ENTROPY_FALL = 3.0  # from one stage to the next; the last stage's priorities are then still close
_LAST_STAGE = 26
_PROOF_MARGIN = 1e-3  # of eps, so that the proof survives the final rounding down of the amounts

# The paper's rule.
_STEP_FALL = 1.5  # from one stage to the next
_SPARE_ROUNDS = 4  # times the rounds that a priority needs to cross its whole range
_STEPS_PER_CUT = 16  # a cut costs a round of its own
_STEPS_PER_CHECKPOINT = 64
_MOST_STEPS = 1e18  # which keeps their count finite

# Scaling, whose rounds are cheap but slow to finish, and then Newton steps.
_SCALING_ROUNDS = 24  # from a cold start, or where they may be enough by themselves
_WARM_SCALING_ROUNDS = 3
_EPS_FOR_SCALING = 1e-4  # below this, scaling alone is never enough
_SCALINGS_PER_CUT = 4
_LARGEST_JUMP = 30  # in a logarithm; a share of exp(-30) is nothing
_FIRST_TOLERANCE = 0.1  # of Newton steps; it falls with the square of the entropy
_TOLERANCE_PER_EPS = 1 / 4
_FINEST_TOLERANCE = 1e-13  # which rounding still allows


@dataclass(frozen=True, eq=False)
class Priorities:
    log_priority: Floats
    entropy: float  # of the shares; 0 if they are plainly proportional
    kept: Floats  # the part of its offers that each contract has room for
    load: Floats  # before that cut
    value: float


class _Sums(NamedTuple):
    """A round's sums besides the loads, with entropy. See csrc/solvers/sharded/proportional.hpp."""

    reward: Floats  # of each contract's offers
    node_price: Floats  # on each contract's offers, in units of the entropy
    supply_worth: float  # at those prices
    best_gain: float  # of all supply, if each node went to its best edge at the contracts' prices


class _FinishedError(Exception):
    """Leaves the dual solver as soon as there is a proof."""


class Search:
    """`reward` is the largest reward, or None for the unweighted problem."""

    def __init__(
        self,
        backend: Backend,
        capacity: Floats,
        reward: float | None,
        entropy: float | None,
        eps: float,
        checkpoint: Checkpoint,
    ) -> None:
        self._backend, self._checkpoint = backend, checkpoint
        self._capacity, self._eps = capacity, eps
        self._reward, self._entropy = 1.0 if reward is None else reward, entropy
        self._plain = reward is None and entropy is None
        self.best: Priorities | None = None
        self.bound = math.inf

    @property
    def proven(self) -> bool:
        enough = (1 - self._eps) * self.bound * (1 + _PROOF_MARGIN * self._eps)
        return self.best is not None and self.best.value >= enough

    def run(self, paper: bool) -> Priorities:
        first, log_priority = self._checkpoint.load(self._capacity.shape)
        log_priority[self._capacity == 0] = -np.inf
        with suppress(_FinishedError):
            for stage in range(first, _LAST_STAGE + 1):
                self._stage = stage
                self._checkpoint.save(stage, log_priority)
                log_priority = (self._by_steps if paper else self._by_scaling)(log_priority)
                if not self._plain or not paper:  # the prices stay as the entropy falls
                    fall = self._entropy_of(stage, paper) / self._entropy_of(stage + 1, paper)
                    log_priority = log_priority * fall
        assert self.best is not None
        return self.best

    def _entropy_of(self, stage: int, paper: bool = False) -> float:
        if self._entropy is not None and paper:
            return self._entropy
        first = (self._reward or self._entropy or 1.0) * _FIRST_ENTROPY
        return max(first / _ENTROPY_FALL**stage, self._entropy or 0.0)

    def _round(self, log_priority: Floats, entropy: float, cut: bool = True) -> Priorities:
        """Keeps the best answer and bound so far, and ends the search when it may."""
        capacity, run = self._capacity, self._backend.run
        used_entropy = 0.0 if self._plain else entropy
        load, *sums = self._backend.call("round", (log_priority, used_entropy))
        kept = np.divide(capacity, load, out=np.ones_like(load), where=load > capacity)
        if self._plain:
            value, bound = self._matched(log_priority, load, kept, cut)
        else:
            value, bound = self._rewarded(log_priority, entropy, load, kept, _Sums(*sums))
        found = Priorities(log_priority, used_entropy, kept, load, value)
        self.bound = min(self.bound, bound)
        # Only at the entropy that was asked for do the priorities give the documented shares.
        if self._entropy in (None, entropy) or run.seconds_left <= 0:
            self.best = found if self.best is None or value > self.best.value else self.best
        gap = 1 - value / self.bound if self.bound > 0 else 0.0
        stopped = run.report("priorities", math.log(max(gap, TINY)) / math.log(self._eps))
        if self.proven or ((stopped or run.seconds_left <= 0) and self.best):
            raise _FinishedError
        return found

    def _matched(
        self, log_priority: Floats, load: Floats, kept: Floats, cut: bool
    ) -> tuple[float, float]:
        """The value and a bound of the unweighted problem. `cut` may spend a round on it."""
        value, offered = float((kept * load).sum()), float(load.sum())
        bound = min(offered, float(self._capacity.sum()))
        if cut and value < (1 - self._eps) * min(bound, self.bound):
            wanted = np.minimum(self._capacity, offered)
            _, deficit = best_cut(self._backend, np.lexsort((-kept, -log_priority)), wanted)
            bound = min(bound, float(wanted.sum()) - deficit)
        return value, bound

    def _rewarded(
        self, log_priority: Floats, entropy: float, load: Floats, kept: Floats, sums: _Sums
    ) -> tuple[float, float]:
        """The value and a bound of the problem with rewards or an entropy term."""
        price = np.where(self._capacity > 0, -entropy * log_priority, 0.0)
        capacity_worth = float((price[price > 0] * self._capacity[price > 0]).sum())
        if self._entropy is None:
            return float((kept * sums.reward).sum()), capacity_worth + sums.best_gain
        # With x = ln(supply / amount), reward + entropy * x is the prices plus the entropy.
        spread = ((entropy + price) * load + entropy * sums.node_price - sums.reward) / entropy
        spread -= load * np.log(np.maximum(kept, TINY))
        value = float((kept * (sums.reward + self._entropy * spread)).sum())
        # This also bounds the problem with any smaller entropy.
        return value, capacity_worth + entropy * float(load.sum() + sums.supply_worth)

    def _by_steps(self, log_priority: Floats) -> Floats:
        """The paper's rule: a priority moves by a fixed factor while its load is that far off."""
        entropy = self._entropy_of(self._stage, paper=True)
        step = math.log1p(self._eps / _STEP_FALL**self._stage)
        span = math.log(len(log_priority) + 2) + self._reward / entropy * (not self._plain)
        for done in range(int(min(_SPARE_ROUNDS * (span / step), _MOST_STEPS))):
            load = self._round(log_priority, entropy, cut=done % _STEPS_PER_CUT == 0).load
            has_room = load * math.exp(step) <= self._capacity
            is_overfull = load >= math.exp(step) * self._capacity
            moved = log_priority + step * (has_room * 1.0 - is_overfull)
            moved = moved if self._plain else np.minimum(moved, 0)
            if (moved == log_priority).all():
                break
            log_priority = moved
            if (done + 1) % _STEPS_PER_CHECKPOINT == 0:
                self._checkpoint.save(self._stage, log_priority)
        self._round(log_priority, entropy)
        return log_priority

    def _by_scaling(self, log_priority: Floats) -> Floats:
        """Each priority jumps to where its own load would fit, and then Newton steps follow."""
        entropy, live = self._entropy_of(self._stage), self._capacity > 0
        is_last = entropy == self._entropy
        is_long = self._stage == 0 or (is_last and self._eps > _EPS_FOR_SCALING)
        for done in range(_SCALING_ROUNDS if is_long else _WARM_SCALING_ROUNDS):
            load = self._round(log_priority, entropy, cut=(done + 1) % _SCALINGS_PER_CUT == 0).load
            with np.errstate(divide="ignore", over="ignore"):
                jump = np.log(np.divide(self._capacity, load, out=np.ones_like(load), where=live))
            log_priority = np.minimum(log_priority + np.minimum(jump, _LARGEST_JUMP), 0)
        log_priority = self._by_newton(log_priority, entropy, self._tolerance(is_last))
        self._round(log_priority, entropy)
        return log_priority

    def _tolerance(self, is_last: bool) -> float:
        """Before the last entropy, the entropy itself costs more than a rough answer does."""
        if is_last:
            return max(self._eps * _TOLERANCE_PER_EPS ** (1 + self._stage), _FINEST_TOLERANCE)
        rough = _FIRST_TOLERANCE / (_ENTROPY_FALL**2) ** self._stage
        return max(self._eps * _TOLERANCE_PER_EPS, rough, _FINEST_TOLERANCE)

    def _by_newton(self, log_priority: Floats, entropy: float, tolerance: float) -> Floats:
        live = self._capacity > 0
        zeros = np.zeros(len(live))

        def priorities(prices: Floats) -> Floats:
            return np.where(live, -prices[:, 0], -np.inf)

        def each_step(prices: Floats, _: Floats) -> None:
            self._checkpoint.save(self._stage, priorities(prices))
            self._round(priorities(prices), entropy)

        self._backend.set(
            "model", Model(BUILT_IN["kl"], live.astype(np.float64), np.ones(len(live)), entropy)
        )
        highest = self._reward / entropy + _LARGEST_JUMP
        start = np.column_stack([np.clip(-log_priority, 0, highest) * live, zeros])
        target = np.where(live, self._capacity, np.inf)
        system = RemoteSystem(self._backend, each_step)
        return priorities(system.solve(target, zeros, start, tolerance))
