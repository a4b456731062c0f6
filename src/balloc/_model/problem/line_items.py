"""A problem's sponsorships, house ads and pauses, and the plain problem that they leave."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._model.book import tiers
from balloc._model.book.terms import HOUSE, PLANNED, SPONSOR, Terms, warn_of_ignored
from balloc._model.book.tiers import Tiers
from balloc._model.problem.problem import Problem, model_of, with_model
from balloc._model.problem.spans import Spans

NEED_COUNTS = ("pacing", "daily_cap", "delivered", "user_cap", "goal")
_ROUNDING = 1e-12  # shares that add up to within this of 100% leave nothing


@dataclass(frozen=True, eq=False)
class Sponsorships:
    """What they take of a problem's supply."""

    amounts: Floats  # by contract
    left: Floats  # by node
    tier: Floats  # by node, as in `Tiers`
    rate: Floats

    @classmethod
    def of(cls, problem: Problem, terms: Terms) -> Sponsorships:
        spans, supply = model_of(problem).spans, problem.supply
        amounts, left = np.zeros(len(terms)), np.ones(len(supply))
        tier, rate = np.full(len(supply), tiers.NO_TIER), np.zeros(len(supply))
        for priority, members in _tiers(terms, SPONSOR):
            asked = _sums(spans, members, terms.share)
            is_cut = asked > left
            scale = np.divide(left, asked, out=np.ones(len(supply)), where=is_cut)
            amounts += members * terms.share * spans.by_contract(scale * supply)
            is_last = is_cut & (tier == tiers.NO_TIER)
            tier[is_last], rate[is_last] = priority, (scale * supply)[is_last]
            left = np.where(left - asked > _ROUNDING, left - asked, 0.0)
        return cls(amounts, left * supply, tier, rate)


def planned_part(problem: Problem, terms: Terms, sponsorships: Sponsorships) -> Problem:
    """The contracts that have a demand and are not paused, on what the sponsorships leave."""
    demand = np.where(terms.roles == PLANNED, problem.demand, 0.0)
    part = problem.replace(supply=sponsorships.left, demand=demand)
    return with_model(part, replace(model_of(part), terms=None))


def plain_problem(problem: Problem, caller: str, *ignored: str) -> Problem:
    """`planned_part` of any problem. It warns that `caller` ignores the terms that need counts.

    It also warns of any `ignored` fields of `Terms`.
    """
    terms = model_of(problem).terms
    if terms is None:
        return problem
    warn_of_ignored(terms, ignored + NEED_COUNTS, caller)
    if (terms.roles == PLANNED).all():
        return problem
    return planned_part(problem, terms, Sponsorships.of(problem, terms))


def with_house_ads(
    problem: Problem, terms: Terms, sponsorships: Sponsorships, load: Floats
) -> tuple[Tiers, Floats, Floats]:
    """Give the house ads what a load leaves. Also returns their amounts by contract and by node."""
    spans, room = model_of(problem).spans, np.maximum(sponsorships.left - load, 0.0)
    amounts = np.zeros(len(terms))
    tier, rate = np.full(len(room), tiers.NO_TIER), np.zeros(len(room))
    for priority, members in _tiers(terms, HOUSE):
        weight = _sums(spans, members, problem.weight)
        is_first = (weight > 0) & (tier == tiers.NO_TIER)
        its_rate = np.divide(room, weight, out=np.zeros(len(room)), where=is_first)
        amounts += members * problem.weight * spans.by_contract(its_rate)
        tier[is_first], rate[is_first] = priority, its_rate[is_first]
    table = np.column_stack([problem.supply, sponsorships.tier, sponsorships.rate, tier, rate])
    return Tiers(table), amounts, np.where(tier == tiers.NO_TIER, 0.0, room)


def _tiers(terms: Terms, role: int) -> list[tuple[int, NDArray[np.bool_]]]:
    """Each priority of the contracts in a role, rising, and who has it."""
    in_role = terms.roles == role
    priorities = np.unique(terms.priority[in_role]).tolist()
    return [(priority, in_role & (terms.priority == priority)) for priority in priorities]


def _sums(spans: Spans, members: NDArray[np.bool_], portions: Floats) -> Floats:
    """By node. Sums over flights leave rounding behind, so an exact count says where any runs."""
    has_any = spans.by_node(members.astype(np.float64)) > 0
    sums = spans.by_node(np.where(members, portions, 0.0))
    return np.where(has_any, np.maximum(sums, portions[members].min()), 0.0)
