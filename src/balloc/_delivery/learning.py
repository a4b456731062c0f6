"""Correcting a forecast by the traffic of the last days.

The model is multiplicative. A segment's traffic in an hour is its forecast for the day, times a
factor that all segments share on that day, times the segment's level, times its shape over the day.
Where nothing was forecast for a segment, a daily rate of its own replaces the first three.

A small segment shows too little traffic to go by. So each ratio of traffic to forecast is shrunk
towards what the contracts' audiences suggest for it, which is found by generalised iterative
scaling (Darroch and Ratcliff, 1972).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from balloc._base.validate import Floats
from balloc._delivery.hourly import HOURS

MEMORY_DAYS = 14
_HALF_LIFE_DAYS = 4.0  # shorter follows a change sooner, and longer averages out more noise

# A day whose total is this far from the median of the last few, as the logarithm of their ratio, is
# an outage or a spike and hardly counts. A change that lasts three days moves that median.
_ODD_DAY = 0.2
_MEDIAN_DAYS = 5
_ODD_DAY_WEIGHT = 0.02

# How much traffic counts as much as the prior, as a share of a day's total. Shapes differ far more
# between segments than levels do, so their prior is weaker.
_LEVEL_PRIOR = 0.005
_SHAPE_PRIOR = 0.0005
_AUDIENCE_PRIOR = 0.002
_LEAST_PRIOR = 20.0  # impressions, whose count varies by about a fifth

# Traffic that was not forecast may be a single event, so its rate counts this long without any.
QUIET_PRIOR_DAYS = 0.25

# Rounds of scaling. Stopping early keeps the factors of audiences that overlap from drifting apart.
_LEVEL_ROUNDS = 30
_SHAPE_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class PastDay:
    age: int  # in days; yesterday's is 0
    observed: Floats  # hours x segments
    forecast: Floats
    watched: Floats  # the share of each hour in which traffic was being counted
    comparable: Floats  # and in which the forecast was the present one


@dataclass(frozen=True, eq=False)
class Correction:
    level: Floats  # by segment, a factor
    unforecast: Floats  # by segment, impressions on a day for which it has no forecast
    shape: Floats  # hours x segments, a factor
    knows_shape: bool

    @classmethod
    def none(cls, segments: int) -> Correction:
        return cls(np.ones(segments), np.zeros(segments), np.ones((HOURS, segments)), False)

    def applied(self, forecast: Floats) -> Floats:
        """A day's expected traffic, as hours x segments."""
        total = forecast.sum(axis=0)
        return _spread(forecast, self.shape) * np.where(
            total > 0, total * self.level, self.unforecast
        )


def fit(days: Sequence[PastDay], audiences: Any) -> Correction:
    """`days` had some traffic, and rise in time. `audiences` is contracts x segments."""
    if not days:
        return Correction.none(audiences.shape[1])
    daily = float(np.median([day.observed.sum() for day in days]))
    shape = _shape(days, audiences, daily)
    return Correction(*_level(days, shape, audiences, daily), shape, True)


def ratio(top: Any, bottom: Any, otherwise: Any = 0.0) -> Floats:
    """`top` over `bottom` where that is positive."""
    return np.asarray(np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise))


def _shape(days: Sequence[PastDay], audiences: Any, daily: float) -> Floats:
    totals = np.array([day.observed.sum() for day in days])
    forecast = np.array([day.forecast.sum(axis=1) @ day.watched for day in days])
    observed, expected = np.zeros((2, *days[0].observed.shape))
    for day, weight in zip(days, _weights(days, ratio(totals, forecast, 1.0)), strict=True):
        shares = _spread(day.forecast, 1.0) * day.watched[:, None]
        observed += weight * day.observed
        expected += weight * shares * ratio(day.observed.sum(axis=0), shares.sum(axis=0))
    least = _LEAST_PRIOR / HOURS
    common = (observed.sum(axis=1) + least) / (expected.sum(axis=1) + least)
    audience_prior = (_AUDIENCE_PRIOR * daily + _LEAST_PRIOR) / HOURS
    prior = common * _scaling(
        observed.T, expected.T * common, audiences, audience_prior, _SHAPE_ROUNDS
    )
    evidence = expected.sum(axis=0)
    return _shrunk(observed, expected, prior.T, evidence, _SHAPE_PRIOR * daily + _LEAST_PRIOR)


def _level(
    days: Sequence[PastDay], shape: Floats, audiences: Any, daily: float
) -> tuple[Floats, Floats]:
    """Each segment's level, and its daily traffic when it has no forecast."""
    days = [day for day in days if day.comparable.any()]
    if not days:
        return np.ones(shape.shape[1]), np.zeros(shape.shape[1])
    totals = np.array([day.forecast.sum(axis=0) for day in days])
    exposure = np.array([day.comparable @ _spread(day.forecast, shape) for day in days])
    seen = np.array([ratio(day.comparable, day.watched) @ day.observed for day in days])
    observed, expected = seen * (totals > 0), totals * exposure
    day_factor = (observed.sum(axis=1) + 1) / (expected.sum(axis=1) + 1)
    weight = _weights(days, day_factor)
    common = (weight @ observed.sum(axis=1) + 1) / (weight @ expected.sum(axis=1) + 1)
    found, foreseen = weight @ observed, (weight * day_factor) @ expected
    audience_prior = _AUDIENCE_PRIOR * daily + _LEAST_PRIOR
    prior = _scaling(found[:, None], foreseen[:, None], audiences, audience_prior, _LEVEL_ROUNDS)
    level = _shrunk(found, foreseen, prior[:, 0], foreseen, _LEVEL_PRIOR * daily + _LEAST_PRIOR)
    unforeseen_days = weight @ (exposure * (totals == 0))
    return common * level, weight @ (seen - observed) / (unforeseen_days + QUIET_PRIOR_DAYS)


def _weights(days: Sequence[PastDay], day_factor: Floats) -> Floats:
    """How much each day counts, from its age and from its ratio of traffic to forecast."""
    recency = 0.5 ** (np.array([day.age - days[-1].age for day in days]) / _HALF_LIFE_DAYS)
    is_odd = abs(np.log(day_factor / np.median(day_factor[-_MEDIAN_DAYS:]))) > _ODD_DAY
    return np.asarray(recency * np.where(is_odd & ~is_odd.all(), _ODD_DAY_WEIGHT, 1.0))


def _scaling(
    observed: Floats, expected: Floats, audiences: Any, prior: float, rounds: int
) -> Floats:
    """Factors that bring each audience's expected traffic towards what was observed.

    The rows are segments, and each column is scaled on its own.
    """
    by_segment = audiences.T
    memberships = np.maximum(audiences.sum(axis=0), 1)[:, None]
    target, factor = audiences @ observed + prior, np.ones(expected.shape)
    for _ in range(rounds):
        error = np.log(target / (audiences @ (expected * factor) + prior))
        factor *= np.exp(by_segment @ error / memberships)
    return factor


def _shrunk(
    observed: Floats, expected: Floats, prior: Floats, evidence: Floats, strength: float
) -> Floats:
    """The ratio of observed to expected, which gives way to the prior where evidence is scant."""
    trust = evidence / (evidence + strength)
    return trust * ratio(observed, expected, prior) + (1 - trust) * prior


def _spread(forecast: Floats, shape: Floats | float) -> Floats:
    """The share of each segment's day that falls in each hour."""
    hourly = np.where(forecast.any(axis=0), forecast, 1.0) * shape
    return ratio(hourly, hourly.sum(axis=0))
