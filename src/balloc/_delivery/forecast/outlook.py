"""From a census to a forecast: the total, each audience's share of it, and the back-test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats
from balloc._delivery.forecast.census import Census
from balloc._delivery.forecast.days import HOURS, History
from balloc._delivery.forecast.margins import MOST_VALUES, DailyCounts
from balloc._delivery.forecast.raking import Raking
from balloc._delivery.forecast.sample import chances, drawn
from balloc._delivery.forecast.series import (
    WEEK,
    Fit,
    fit,
    ratio,
    recency,
    trend_so_far,
    weekday_means,
)
from balloc._io.logs.hashes import cell_hashes

_VALUE_SLACK, _RULE_SLACK = 0.01, 0.0005  # see Raking; a contract's audience matters most
# An audience gets a pattern of its own if it is among the largest, and has this many times the
# count that a single row of the sample stands for.
_FEW_AUDIENCES, _MOST_MODELLED, _MODELLED_ROWS = 4096, 30_000, 20
_BAD_TOTAL, _BAD_RULES = 0.2, 0.3  # errors of the back-test that are warned of
_FEWEST_DRAWS = 3  # that a value can expect, for the sample to be raked to it
_STRATA = 3  # attributes by which the sample is ordered


@dataclass(frozen=True, eq=False)
class Outlook:
    """Days count from the first after the history."""

    history: History
    total: Fit
    exposure: Floats  # the total of each ordinary day of the history, and otherwise 0
    kept: NDArray[np.intp]  # the audiences of the census that are forecast
    is_drawn: NDArray[np.bool_]  # whether each was kept by chance
    shares: Floats  # weekdays x audiences
    final_shares: Floats  # the same, once all trends have run out
    errors: dict[str, float]

    @classmethod
    def of(cls, census: Census, history: History, factors: Floats, most: int | None) -> Outlook:
        """`factors` are those of the history's special days."""
        total, exposure = _total(history.totals, history.covered * factors)
        if not exposure.any():
            raise InputError("the log has traffic only on special days with the factor 0")
        rate, growth = _own_shares(census, history, exposure)
        kept, chance = _chosen(census, rate.mean(axis=1), most)
        members, counts, is_rule = _margins(census, history, kept)
        weights, margins = rate[kept].T / chance, fit(counts, exposure)
        # A value that the sample may well have missed must not bind the few rows that do have it.
        largest_drawn = (weights * (chance < 1)).mean(axis=0).max(initial=0)
        draws = ratio(margins.rate.mean(axis=1), largest_drawn, np.inf)
        used = np.flatnonzero(is_rule | (draws >= _FEWEST_DRAWS) | (draws == 0))
        loose = _VALUE_SLACK + 1 / np.maximum(draws, _FEWEST_DRAWS) ** 2
        slack = np.where(is_rule, _RULE_SLACK, loose) + margins.error
        raking = Raking(members[:, used], slack[used])
        now = final = _raked(raking, weights, margins.rate[used])
        if (growth[kept] != 1).any() or (margins.growth[used] != 1).any():
            targets = margins.rate * margins.growth[:, None]
            final = _raked(raking, weights * growth[kept], targets[used])
        of_rules = bool(is_rule[1:].any())
        tested = counts[1:][is_rule[1:]] if of_rules else counts[1:]
        errors = _backtest(history, factors, exposure, tested, of_rules)
        return cls(history, total, exposure, kept, chance < 1, now, final, errors)

    def on(self, day: int) -> Floats:
        """Each audience's traffic."""
        now, final = self.shares[day % WEEK], self.final_shares[day % WEEK]
        total = self.total.ahead(np.array([day]))[0, 0]
        return np.asarray(total * (now + trend_so_far(day) * (final - now)))


def counts_by_day(census: Census, history: History) -> Any:
    """A sparse matrix of audiences x days of the history."""
    audiences = census.audiences
    day = audiences.period // HOURS if census.by_hour else audiences.period
    at = np.searchsorted(history.logged[:-1], day)
    cells = audiences.amounts[0] * (history.logged[at] == day), (audiences.audience, at)
    return csr_array(cells, (len(audiences), len(history.logged))) @ csr_array(history.spread)


def _total(totals: Floats, covered: Floats) -> tuple[Fit, Floats]:
    total = fit(totals[None], covered, is_total=True)
    return total, totals * (covered > 0) * ~total.is_odd[0]


def _own_shares(census: Census, history: History, exposure: Floats) -> tuple[Floats, Floats]:
    """Each audience's share by weekday, and its growth. A small one has one share for all days."""
    counts, weight = counts_by_day(census, history), recency(len(history)) * (exposure > 0)
    sizes = counts @ (exposure > 0).astype(float)
    rate = np.repeat(ratio(counts @ weight, exposure @ weight)[:, None], WEEK, axis=1)
    modelled = np.arange(len(sizes))
    if len(sizes) > _FEW_AUDIENCES:
        modelled = np.flatnonzero(sizes >= _MODELLED_ROWS * max(census.audiences.threshold, 1))
        modelled = modelled[np.argsort(-sizes[modelled])[:_MOST_MODELLED]]
    growth = np.ones(len(sizes))
    if len(modelled):
        rate[modelled], growth[modelled] = fit(counts[modelled].toarray(), exposure)[:2]
    return rate, growth


def _chosen(census: Census, weight: Floats, most: int | None) -> tuple[NDArray[np.intp], Floats]:
    """The audiences that are kept, and the chance that each had."""
    if most is None or np.count_nonzero(weight) <= most:
        kept = np.flatnonzero(weight)
        return kept, np.ones(len(kept))
    columns, rules = census.audiences.columns(), census.rules
    fewest = sorted(columns, key=lambda name: len(census.values[name]))[:_STRATA]
    strata = [cell_hashes(columns[name]).cell for name in fewest]
    if rules:
        members, sets = rules.members(columns, len(weight))
        weight = weight * rules.importance(members)
        strata = [sets.cell, *strata] if len(rules.sets) < MOST_VALUES else strata
    chance = chances(weight, most)
    kept = drawn(chance, strata)
    return kept, chance[kept]


def _margins(census: Census, history: History, kept: NDArray[np.intp]) -> tuple[Any, Floats, Any]:
    """Audiences x margins, margins x days, and whether each is a rule. The first is "everyone"."""
    columns = {name: cells.take(kept) for name, cells in census.audiences.columns().items()}
    parts: list[tuple[Any, DailyCounts, bool]] = [
        (values.members(cell_hashes(columns[name])), values.counts, False)
        for name, values in census.values.items()
    ]
    if rules := census.rules:
        members, sets = rules.members(columns, len(kept))
        parts.append((members, rules.counts, True))
        if len(rules.sets) < MOST_VALUES:
            parts.append((rules.sets.members(sets), rules.sets.counts, False))
    counts = [history.daily(days.matrix(each.shape[1], history.logged)) for each, days, _ in parts]
    return (
        hstack([csr_array(np.ones((len(kept), 1))), *(each for each, _, _ in parts)], "csr"),
        np.vstack([history.totals, *counts]),
        np.concatenate([[True], *(np.full(each.shape[1], is_rule) for each, _, is_rule in parts)]),
    )


def _raked(raking: Raking, weights: Floats, targets: Floats) -> Floats:
    """Weekdays x audiences, as shares of each weekday. `targets` are margins x weekdays."""
    whole_week = raking(weights.mean(axis=0), targets.mean(axis=1))
    raked = np.array([raking(*pair) for pair in zip(weights, targets.T, strict=True)])
    fallback = whole_week if whole_week.any() else weights.mean(axis=0)
    raked = np.where(raked.any(axis=1, keepdims=True), raked, fallback)
    return np.asarray(ratio(raked, raked.sum(axis=1, keepdims=True)))


def _backtest(
    history: History, factors: Floats, exposure: Floats, counts: Floats, of_rules: bool
) -> dict[str, float]:
    """The errors in forecasting the last week from those before, as shares of its traffic."""
    covered, last = (history.covered * factors)[:-WEEK], (history.covered == 1)[-WEEK:]
    if len(history) == WEEK or not covered.reshape(-1, WEEK).any(axis=0).all() or not last.any():
        return {}
    total, earlier = _total(history.totals[:-WEEK], covered)
    days, totals = np.arange(WEEK), history.totals[None]
    predicted_total = total.ahead(days) * factors[-WEEK:]
    counts = counts if len(counts) else totals
    predicted = fit(counts[:, :-WEEK], earlier).ahead(days) * predicted_total
    plain = weekday_means(counts[:, :-WEEK], history.covered[:-WEEK] == 1)

    def error(forecast: Floats, came: Floats, days: Any, deviations: float = 0) -> float:
        missed = abs(forecast - came[:, -WEEK:]) - deviations * np.sqrt(forecast + came[:, -WEEK:])
        return float(ratio(np.maximum(missed, 0)[:, days].sum(), came[:, -WEEK:][:, days].sum()))

    # Outliers and the chance in small counts say nothing against the forecast.
    ordinary = last & (exposure[-WEEK:] > 0)
    tests = [("the daily totals", predicted_total, totals, _BAD_TOTAL)]
    tests += [("the contracts' audiences", predicted, counts, _BAD_RULES)] * int(of_rules)
    for subject, forecast, came, bad in tests:
        if error(forecast, came, ordinary) > bad and error(forecast, came, ordinary, 1) > bad / 2:
            warn(
                f"the forecast is uncertain: in a back-test on the log's last week, it missed"
                f" {subject} by {error(forecast, came, last):.0%}"
            )
            break
    return {
        "backtest_error": error(predicted, counts, last),
        "weekday_mean_error": error(plain, counts, last),
        "backtest_total_error": error(predicted_total, totals, last),
    }
