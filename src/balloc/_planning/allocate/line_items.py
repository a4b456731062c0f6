"""The answer for a whole book, from the answer for its contracts that have a demand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import warn
from balloc._model.book.terms import HOUSE, SPONSOR, Terms, warn_of_ignored
from balloc._model.problem import Problem, model_of
from balloc._model.problem.line_items import NEED_COUNTS, with_house_ads
from balloc._model.problem.yields import Yields
from balloc._planning.allocate.priorities import Ranked
from balloc._planning.allocate.result import Result
from balloc._serving import PricePlan

_EXACT_ONLY = ("priority", "share", "house", "category")


def kept_terms(problem: Problem, yields: Yields, heuristic: str | None) -> Terms | None:
    """The terms that a solve honours, with a warning of the others. None if there are none."""
    terms = model_of(problem).terms
    if terms is None or not terms.in_use:
        return None
    if heuristic is not None:
        warn_of_ignored(terms, _EXACT_ONLY + NEED_COUNTS, f"the method {heuristic!r}")
        return replace(Terms.plain(len(terms)), paused=terms.paused)
    warn_of_ignored(terms, NEED_COUNTS, "solve")
    caps = yields.frequency_cap
    if caps is not None and (caps[_has_tier(terms)] < np.inf).any():
        warn("solve ignores the frequency_cap of a sponsorship or a house ad; see 'user_cap'")
    return terms


def whole_book(problem: Problem, ranked: Ranked, planned: Result) -> Result:
    """Add the sponsorships, and give the house ads what is left."""
    terms, sponsorships, plan = ranked.terms, ranked.sponsorships, planned.plan
    result = replace(planned, problem=problem, _planned=planned)
    if not isinstance(plan, PricePlan):
        return result
    if not _has_tier(terms).any():
        return replace(result, plan=plan._with_terms(terms, problem.weight))
    tiers, house, house_load = with_house_ads(problem, terms, sponsorships, planned._load)
    plan, listed = plan._with_terms(terms, problem.weight, tiers), planned._amounts.listed
    if listed is not None:
        graph = model_of(problem).graph
        listed = listed + tiers.amounts(terms, problem.weight, graph.edge_rows(), graph.indices)
    parts = planned.parts
    if problem.spot_price is not None:
        unsold = np.maximum(sponsorships.left - planned._load - house_load, 0.0)
        parts = parts._replace(spot_revenue=float(problem.spot_price @ unsold))
    return replace(
        result,
        plan=plan,
        parts=parts,
        _amounts=replace(planned._amounts, plan=plan, listed=listed),
        _delivered=planned._delivered + sponsorships.amounts + house,
        _load=planned._load + (problem.supply - sponsorships.left) + house_load,
    )


def _has_tier(terms: Terms) -> NDArray[np.bool_]:
    return np.isin(terms.roles, (SPONSOR, HOUSE))
