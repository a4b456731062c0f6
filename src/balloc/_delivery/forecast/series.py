"""A robust forecast for many daily series of counts at once.

A series' count on a day is taken to be its rate for that weekday times the day's exposure. For the
total, the exposure is 1. For a part of the traffic it is that day's total, so that the rate is a
share, and whatever moves all traffic leaves it alone. Days with the exposure 0 are unknown.

The steps are: leave out brief outliers, find the latest lasting change, fit a trend to the days
since, and average each weekday. The trend is damped (Gardner and McKenzie, 1985).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from balloc._base.validate import Floats

WEEK = 7
CHANCE = 10.0  # impressions that may come or fail to come without a cause

_HALF_LIFE = 28.0  # days, after which a day counts half in a part's share
# An outlier is this many robust standard deviations off, and at least this share. Square roots are
# compared, which evens out the variance.
_ODD_DEVIATIONS, _ODD_SHARE = 5.0, 0.1
_DEVIATIONS_PER_MEDIAN = 1.4826  # of a normal distribution
_IRREGULAR = 0.15  # a series with a larger share of outliers is like that, and keeps them
# A step is lasting once it is this old, and its F statistic this high. Days are not independent and
# every day is tried, so that is far above the textbook's bound.
_LASTING_TOTAL, _LASTING_PART, _STEP_EVIDENCE = 7, 5, 20.0
_BEFORE_STEP = 0.25  # the weight of earlier days, which still show the pattern of the week
_TREND_DAYS, _TREND_EVIDENCE = 20, 25.0  # the same two for a trend
_STEEPEST = 0.03  # a day
_DAMPING = 0.97  # of the trend from one day to the next, so that it adds up to 32 days' worth
_POOLING = 1.5  # weekdays count as different once they vary this many times as much as weeks do
_BLOCK = 2048  # series at a time, which then fit in the cache


class Fit(NamedTuple):
    rate: Floats  # series x weekdays, at the level of the last day. Weekday 0 is the first day's.
    growth: Floats  # the factor by which the trend will change each series in the end
    is_odd: NDArray[np.bool_]  # series x days
    error: Floats  # the relative standard error of each series' level

    def ahead(self, days: Any) -> Floats:
        """Series x days: the rates for these days, of which the first after the history is 0."""
        trend = 1 + np.outer(self.growth - 1, trend_so_far(days))
        return np.asarray(self.rate[:, days % WEEK] * trend)


def trend_so_far(days: Any) -> Any:
    """The share of a trend's whole effect that these days have."""
    return 1 - _DAMPING ** np.maximum(days + 1, 0)


def recency(days: int) -> Floats:
    return np.asarray(0.5 ** (np.arange(days)[::-1] / _HALF_LIFE))


def ratio(above: Any, below: Any, otherwise: Any = 0.0) -> Any:
    """A quotient, or `otherwise` where nothing is below."""
    is_known = below > 0
    return np.where(is_known, above / np.where(is_known, below, 1.0), otherwise)


def fit(counts: Floats, exposure: Floats, *, is_total: bool = False) -> Fit:
    """From series x days, in whole weeks."""
    blocks = np.split(counts, range(_BLOCK, len(counts), _BLOCK))
    fits = [_fit(block * (exposure > 0), exposure, is_total) for block in blocks]
    return Fit._make(map(np.concatenate, zip(*fits, strict=True)))


def weekday_means(counts: Floats, is_known: Any) -> Floats:
    """Series x weekdays: the plain mean of the last four weeks, as a yardstick."""
    counts, is_known = counts[:, -4 * WEEK :], is_known[None, -4 * WEEK :]
    return np.asarray(ratio(_by_weekday(counts * is_known), _by_weekday(is_known)))


def _fit(counts: Floats, exposure: Floats, is_total: bool) -> Fit:
    is_odd = _outliers(counts, exposure)
    counts, exposures = counts * ~is_odd, exposure * ~is_odd
    is_since, scale = _since_last_step(counts, exposures, is_total)
    exposures = exposures * np.where(is_since, 1.0, scale)
    weight = np.where(is_since, 1.0, _BEFORE_STEP) * (exposures > 0)
    weight *= 1.0 if is_total else recency(len(exposure))
    slope = _slope(counts * is_since, exposures * is_since)
    age = np.minimum(np.arange(len(exposure))[::-1], is_since.sum(axis=1, keepdims=True))
    rate, error = _rates(counts, exposures * np.exp(-slope[:, None] * age), weight, is_total)
    rise = slope * _DAMPING / (1 - _DAMPING)
    return Fit(rate, np.where(rise > 0, 1 + rise, np.exp(rise)), is_odd, error)


def _outliers(counts: Floats, exposure: Floats) -> NDArray[np.bool_]:
    """The days that are far from both their neighbours and their weekday (a Hampel filter)."""
    if np.count_nonzero(exposure) <= WEEK:
        return np.zeros(counts.shape, bool)
    rate = ratio(counts, exposure, np.nan)
    weeks = ratio(rate, _running_median(rate), np.nan).reshape(len(counts), -1, WEEK)
    # The middle week that is nearer to an ordinary day, so that two weeks can tell an outage.
    low, high = _middle(weeks.swapaxes(1, 2))
    pattern = np.tile(np.where(1 - low <= high - 1, low, high), weeks.shape[1])
    level = _running_median(ratio(rate, pattern, np.nan))
    expected = np.where(level > 0, level * pattern * exposure, np.nan)
    deviation = np.sqrt(counts) - np.sqrt(expected)
    # A day may be its own weekday's median, so the spread is taken from week to week.
    known = np.where(exposure > 0, deviation, np.nan)
    spread = _median(abs(known[:, WEEK:] - known[:, :-WEEK]))[:, None] / np.sqrt(2)
    is_odd = (abs(deviation) > _ODD_DEVIATIONS * _DEVIATIONS_PER_MEDIAN * spread) & (
        abs(counts - expected) > _ODD_SHARE * expected + CHANCE
    )
    is_regular = is_odd.sum(axis=1) <= _IRREGULAR * np.count_nonzero(exposure)
    return np.asarray(is_odd & is_regular[:, None])


def _since_last_step(counts: Floats, exposures: Floats, is_total: bool) -> tuple[Any, Floats]:
    """The days since each series' latest lasting change, and the level before over that after."""
    known = exposures > 0
    level = ratio(_window(counts).sum(axis=-1), _window(exposures).sum(axis=-1))
    own = ratio(_by_weekday(counts), _by_weekday(level * exposures), 1.0)
    # A sparse series shows no pattern of its own.
    seen = _by_weekday(counts > 0).sum(axis=1, keepdims=True)
    pattern = np.where(seen >= 2 * WEEK, own, 1.0) if not is_total else own
    expected = exposures * np.tile(pattern, counts.shape[1] // WEEK)
    is_since, days = np.ones(counts.shape, bool), np.arange(counts.shape[1])
    lasting = _LASTING_TOTAL if is_total else _LASTING_PART
    for _ in range(2):  # the largest step may not be the latest
        step = _step(counts * is_since, expected * is_since, known & is_since, lasting)
        is_since &= days >= step[:, None]
        if not step.any():
            break
    before, after = (
        ratio((counts * part).sum(axis=1), (expected * part).sum(axis=1))
        for part in (~is_since, is_since)
    )
    return is_since, ratio(before, after)[:, None]


def _step(counts: Floats, expected: Floats, known: Any, lasting: int) -> Any:
    """The first day of the later of two levels, or 0 if one level or a line fits as well."""
    residual = counts - expected * ratio(counts.sum(axis=1), expected.sum(axis=1))[:, None]
    size, days = expected.sum(axis=1, keepdims=True), known.sum(axis=1, keepdims=True)
    excess, size_before, days_before = (np.cumsum(a, axis=1) for a in (residual, expected, known))
    is_valid = (days_before >= lasting) & (days - days_before >= lasting)
    gains = ratio(excess**2 * size, size_before * (size - size_before) * is_valid)
    time = np.arange(counts.shape[1])
    time = time - ratio(expected @ time, size[:, 0])[:, None]
    line = ratio((residual * time).sum(axis=1) ** 2, (expected * time**2).sum(axis=1))
    gain, left = gains.max(axis=1), ratio(residual**2, expected).sum(axis=1)
    variance = (left - gain) / np.maximum(days[:, 0] - WEEK, 1)
    is_step = (gain > _STEP_EVIDENCE * variance) & (gain > line) & _is_real(gain, counts, expected)
    return np.where(is_step, gains.argmax(axis=1) + 1, 0)


def _slope(counts: Floats, exposures: Floats) -> Floats:
    """The daily growth of the logarithm, within weekdays, less what chance would explain."""
    slope, weeks = np.zeros(len(counts)), counts.shape[1] // WEEK
    days = np.count_nonzero(exposures, axis=1)
    if days.max(initial=0) < _TREND_DAYS:
        return slope
    time = np.arange(counts.shape[1], dtype=float)
    for _ in range(2):  # Newton's method for a Poisson regression
        shaped = exposures * np.exp(slope[:, None] * time)
        expected = shaped * np.tile(ratio(_by_weekday(counts), _by_weekday(shaped)), weeks)
        centred = time - np.tile(ratio(_by_weekday(expected * time), _by_weekday(expected)), weeks)
        information = (expected * centred**2).sum(axis=1)
        step = ratio((counts * centred).sum(axis=1), information)
        slope = np.clip(slope + step, -_STEEPEST, _STEEPEST)
    variance = ratio((counts - expected) ** 2, expected).sum(axis=1) / np.maximum(
        days - WEEK - 1, 1
    )
    trusted = 1 - ratio(_TREND_EVIDENCE * variance, slope**2 * information, 1.0)
    return np.asarray(slope * np.maximum(trusted, 0) * (days >= _TREND_DAYS))


def _rates(
    counts: Floats, exposures: Floats, weight: Floats, is_total: bool
) -> tuple[Floats, Floats]:
    """Each weekday's mean, and the relative standard error of the mean of all days.

    A part's weekdays are shrunk towards that mean (James and Stein, 1961).
    """
    sums, sizes = _by_weekday(weight * counts), _by_weekday(weight * exposures)
    pooled = ratio(sums.sum(axis=1), sizes.sum(axis=1))
    own = ratio(sums, sizes, pooled[:, None])
    expected = exposures * np.tile(own, counts.shape[1] // WEEK)
    freedom = (_by_weekday(weight) - ratio(_by_weekday(weight**2), _by_weekday(weight))).sum(axis=1)
    squares = (weight * ratio((counts - expected) ** 2, exposures)).sum(axis=1)
    within = ratio(squares, freedom * (freedom >= 1))
    error = ratio(np.sqrt(within * sizes.sum(axis=1)), sums.sum(axis=1))
    if is_total:
        return own, error
    # With a single week, the counts are taken to vary as Poisson's do.
    within = np.where(freedom >= 1, within, pooled)
    apart = own - pooled[:, None]
    between = (ratio(sizes**2, _by_weekday(weight**2 * exposures)) * apart**2).sum(axis=1)
    between /= np.maximum(np.count_nonzero(sizes, axis=1) - 1, 1)
    shrinking = np.minimum(ratio(_POOLING * within, between, 1.0), 1)
    return own - shrinking[:, None] * apart, error


def _is_real(gain: Floats, counts: Floats, expected: Floats) -> Any:
    """Whether a gain in fit is more than rounding error."""
    return gain > 1e-12 * ratio(counts**2, expected).sum(axis=1)


def _by_weekday(values: Any) -> Any:
    return values.reshape(len(values), values.shape[1] // WEEK, WEEK).sum(axis=1)


def _window(values: Floats) -> Floats:
    """Series x days x the week around each day, or the nearest whole week."""
    starts = np.clip(np.arange(values.shape[1]) - WEEK // 2, 0, values.shape[1] - WEEK)
    return sliding_window_view(values, WEEK, axis=1)[:, starts]


def _running_median(values: Floats) -> Floats:
    return _median(_window(values))


def _middle(values: Floats) -> tuple[Floats, Floats]:
    """The two middle values along the last axis, without the NaNs unless there is nothing else."""
    rising, count = np.sort(values, axis=-1), (values == values).sum(axis=-1, keepdims=True)
    low, high = (
        np.take_along_axis(rising, at, -1) for at in (np.maximum(count - 1, 0) // 2, count // 2)
    )
    return low[..., 0], high[..., 0]


def _median(values: Floats) -> Floats:
    low, high = _middle(values)
    return (low + high) / 2
