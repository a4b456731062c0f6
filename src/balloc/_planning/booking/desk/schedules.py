"""The booked contracts, fitted into the forecast as near to their schedules as it allows.

Each period first gets a maximum flow of its own, for what the schedules ask of it. If that leaves
something over, contracts may run early or late: first within their bands, and then by any amount,
since falling short is worse than straying. csrc/solvers/booking/schedule_flow.hpp has the method.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._core import availability as core
from balloc._planning.booking.desk.bookable import ROUNDING
from balloc._planning.booking.desk.lines import Lines


@dataclass(eq=False)
class Claims:
    """What each contract may take. csrc/bindings/availability.cpp reads these fields."""

    graphs: list[Graph]
    source: Indices  # by contract: the graph that has its rows
    row: Indices  # periods x contracts; -1 outside its flight
    share: Floats
    frequency: Floats
    supply: Floats  # periods x nodes
    users: Floats

    @property
    def nodes(self) -> int:
        return int(self.supply.shape[1])

    def numbers(self, periods: slice = slice(None)) -> Indices:
        return np.arange(len(self.supply), dtype=np.int32)[periods]

    def audiences(self) -> Floats:
        """Periods x contracts: the supply of each contract's nodes."""
        return core.audiences(self, self.numbers(), self.supply, Run()).reshape(self.row.shape)


class Fit(NamedTuple):
    """A flow, which never changes. The next one shares the periods that it leaves alone."""

    claims: Claims
    holdings: list[core.Holdings]  # by period
    amounts: Floats  # periods x contracts
    short: Floats  # by contract: what was asked for and fits nowhere
    cut: Indices  # the contracts that hold what those lack

    def room(self, periods: slice, limits: Floats) -> Floats:
        """The most that one more contract can get in each period, within limits on each node."""
        numbers, holdings = self.claims.numbers(periods), self.holdings[periods]
        return core.room_in_each(self.claims, numbers, holdings, limits, Run())

    def takings(self, periods: slice, part: Floats) -> Floats:
        """What each contract takes of this part of each node, if all take even shares."""
        amounts = self.amounts[periods]
        taken = core.takings(self.claims, self.claims.numbers(periods), amounts, part, Run())
        return np.asarray(taken.reshape(amounts.shape).sum(axis=0))


def fitted(
    claims: Claims,
    lines: Lines,
    wanted: Floats,
    earlier: Fit | None = None,
    changed: int | None = None,
) -> Fit:
    """Give each contract what is `wanted` in each period, or else as much in all.

    It starts from an `earlier` flow on the same grid, since which one contract may have `changed`.
    """
    allowed = np.minimum(wanted, lines.most)
    holdings, amounts = _starting_flow(claims, allowed, earlier, changed)
    lacking = np.flatnonzero((allowed > amounts).any(axis=1)).astype(np.int32)
    for period in lacking:
        if earlier is not None and holdings[period] is earlier.holdings[period]:
            holdings[period] = holdings[period].copy()
    asked = (allowed - amounts)[lacking]
    left = core.fill_each(claims, lacking, [holdings[p] for p in lacking], asked, Run())
    amounts[lacking] = allowed[lacking] - left.reshape(asked.shape)
    excess = wanted - amounts
    excess[excess <= ROUNDING * wanted] = 0
    fit = Fit(claims, holdings, amounts, excess.sum(axis=0), np.zeros(0, np.int32))
    return _shifted(fit, lines, excess) if excess.any() else fit


def _starting_flow(
    claims: Claims, allowed: Floats, earlier: Fit | None, changed: int | None
) -> tuple[list[core.Holdings], Floats]:
    """What can be kept of an earlier flow: the holdings, and their amounts."""
    amounts = np.zeros(allowed.shape)
    if earlier is None:
        return [core.Holdings(supply) for supply in claims.supply], amounts
    amounts[:, : earlier.amounts.shape[1]] = earlier.amounts
    kept = np.minimum(amounts, allowed)
    if changed is not None:
        kept[:, changed] = 0
    holdings, before = list(earlier.holdings), earlier.claims.supply
    for period, supply in enumerate(claims.supply):
        if before is not claims.supply and not np.array_equal(before[period], supply):
            holdings[period], kept[period] = core.Holdings(supply), 0
        elif (is_less := kept[period] < amounts[period]).any():
            holdings[period] = holdings[period].copy()
            holdings[period].keep(np.where(is_less, kept[period], np.inf))
    return holdings, kept


def _shifted(fit: Fit, lines: Lines, excess: Floats) -> Fit:
    """Move the excess to other periods, along a path of hubs for each contract.

    A contract's hub in a period has an arc to its vertex there, which carries its amount, and an
    arc to its next hub, which carries what it puts off. Without any bands, one hub serves for all
    its periods, which keeps the paths short.
    """
    periods, contracts = excess.shape
    running = fit.claims.row >= 0
    vertex = np.flatnonzero(running)
    hub = np.zeros(excess.size, np.int32)
    has_bands = bool(np.isfinite(lines.band).any())
    own = np.arange(len(vertex)) if has_bands else vertex % contracts
    hub[vertex] = excess.size + own
    going_on = np.flatnonzero(running[:-1] & running[1:] & has_bands)
    heads = np.concatenate(
        [np.c_[vertex, hub[vertex]], np.c_[hub[going_on + contracts], hub[going_on]]]
    ).astype(np.int32)
    lead = np.cumsum(fit.amounts + excess, axis=0) - lines.due
    late, early = lines.band + lead, np.where(lines.is_asap, np.inf, lines.band - lead)
    capacities = np.concatenate(
        [
            np.c_[(lines.most - fit.amounts).flat[vertex], fit.amounts.flat[vertex]],
            np.c_[late.flat[going_on], early.flat[going_on]],
        ]
    ).clip(0)
    wanted: Floats = np.append(np.zeros(excess.size), np.bincount(own, excess.flat[vertex]))
    claims, holdings = fit.claims, [period.copy() for period in fit.holdings]
    for _ in "within the bands", "beyond them":
        wanted, residual, cut = core.fill_linked(
            claims, claims.numbers(), holdings, wanted, heads, capacities, Run()
        )
        capacities = residual.reshape(-1, 2)
        if not wanted.any() or np.isinf(capacities[len(vertex) :]).all():
            break
        capacities[len(vertex) :] = np.inf
    amounts = np.zeros((periods, contracts))
    amounts.flat[vertex] = capacities[: len(vertex), 1]
    owner = vertex % contracts if has_bands else np.arange(len(wanted) - excess.size)
    short = np.bincount(owner, wanted[excess.size :], contracts).astype(float)
    return Fit(claims, holdings, amounts, short, np.unique(cut[cut < excess.size] % contracts))
