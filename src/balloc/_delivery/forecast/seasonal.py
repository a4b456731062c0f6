"""A robust weekly forecast for many series of counts.

A series' forecast for a slot of the week, such as Monday or Monday at nine, is its weighted mean
over past weeks, without the outliers. Those are periods in which all traffic failed or surged, and
cells in which one series did. The mean may be shrunk towards the series' own level times the weekly
profile of all traffic, which helps where counts are small. How far, and how soon old weeks fade, is
chosen by forecasting the last week from those before it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats
from balloc._delivery.hourly import WEEK
from balloc._delivery.learning import ratio

# A period's total is an outlier if it is this many robust standard deviations from its slot's
# median, and at least this share away. Square roots are compared, which evens out the variance.
_ODD_DEVIATIONS = 4.0
_ODD_SHARE = 0.1
_DEVIATIONS_PER_MEDIAN = 1.4826  # for a normal distribution
# A cell is an outlier if it is off its series' usual count by this factor, and by more than chance.
_ODD_FACTOR = 3.0
_CHANCE = 10.0  # impressions
_RARE = (
    0.1  # a series that fails in a larger share of its periods is irregular, and not out of order
)

_HALF_LIVES = np.inf, 3.0, 1.5  # in weeks
_POOLINGS = 0.0, 0.3, 0.7, 1.0
_BLOCK_CELLS = 1 << 21  # that are held in dense form at a time


class Setting(NamedTuple):
    half_life: float
    pooling: float


class Backtest(NamedTuple):
    """Sums of absolute errors over all cells of the last week, as shares of its traffic."""

    error: float
    weekday_mean_error: float  # of the plain mean over up to four weeks


@dataclass(frozen=True, eq=False)
class Weeks:
    """Counts as a sparse matrix of series x periods, in whole weeks that end with the log."""

    counts: Any
    covered: NDArray[np.bool_]  # weeks x slots: whether the log reaches the period

    def earlier(self) -> Weeks:
        """Without the last week."""
        return Weeks(self.counts[:, : self.covered[:-1].size], self.covered[:-1])

    def blocks(self, series: int) -> Iterator[Floats]:
        """So many series at a time, as series x weeks x slots."""
        for first in range(0, self.counts.shape[0], series):
            yield self.counts[first : first + series].toarray().reshape(-1, *self.covered.shape)

    @property
    def totals(self) -> Floats:
        return np.asarray(self.counts.sum(axis=0)).reshape(self.covered.shape)


def next_week(weeks: Weeks) -> tuple[Iterator[Floats], Backtest | None]:
    """Blocks of series x slots, and the back-test if the log has two weeks for one."""
    series = max(_BLOCK_CELLS // weeks.covered.size, 1)
    setting, backtest = Setting(np.inf, 0.0), None
    if len(weeks.covered) > 1 and weeks.covered[-2].all():
        setting, backtest = _best_setting(weeks, series)
    model = _Model(weeks)
    blocks = (model.forecasts(block, [setting])[0] for block in weeks.blocks(series))
    return blocks, backtest


def _best_setting(weeks: Weeks, series: int) -> tuple[Setting, Backtest]:
    settings = [Setting(*pair) for pair in product(_HALF_LIVES, _POOLINGS)]
    earlier = weeks.earlier()
    model, recent = _Model(earlier), earlier.covered[-4:]
    errors = np.zeros((len(settings) + 1, weeks.covered.shape[1]))
    for block in weeks.blocks(series):
        plain = ratio(block[:, :-1][:, -4:].sum(axis=1), recent.sum(axis=0))
        forecasts = [*model.forecasts(block[:, :-1], settings), plain]
        errors += [abs(predicted - block[:, -1]).sum(axis=0) for predicted in forecasts]
    best = int(np.argmin(errors[:-1] @ _ordinary_periods(weeks)[-1]))
    shares = ratio(errors.sum(axis=1), weeks.totals[-1].sum())
    return settings[best], Backtest(float(shares[best]), float(shares[-1]))


class _Model:
    """What all series share: which periods are ordinary, and the profile of the week."""

    def __init__(self, weeks: Weeks) -> None:
        self._ordinary = ordinary = _ordinary_periods(weeks)
        profile = ratio((weeks.totals * ordinary).sum(axis=0), ordinary.sum(axis=0))
        self._profile = _filled(profile, ordinary.sum(axis=0) > 0)

    def forecasts(self, counts: Floats, settings: list[Setting]) -> list[Floats]:
        """Series x slots under each setting, from series x weeks x slots."""
        kept = self._ordinary & ~_odd_cells(counts, self._ordinary)
        age = np.arange(counts.shape[1])[::-1, None]
        means = {}
        for half_life in {setting.half_life for setting in settings}:
            weight = kept * 0.5 ** (age / half_life)
            sums, weights = (counts * weight).sum(axis=1), weight.sum(axis=1)
            pooled = np.outer(ratio(sums.sum(axis=1), weights @ self._profile), self._profile)
            means[half_life] = ratio(sums, weights, pooled), pooled
        return [
            (1 - pooling) * means[half_life][0] + pooling * means[half_life][1]
            for half_life, pooling in settings
        ]


def _ordinary_periods(weeks: Weeks) -> NDArray[np.bool_]:
    """Weeks x slots: the periods that are covered, and whose totals are no outliers."""
    totals, covered = weeks.totals, weeks.covered
    usual = _usual(totals[None], covered)[0]
    deviation = abs(np.sqrt(totals) - np.sqrt(usual))
    # Each slot's median is one of its own weeks, whose deviation of 0 says nothing of the spread.
    others = np.sort(np.where(covered & (usual > 0), deviation, np.inf), axis=0)[1:]
    typical = np.median(others[others < np.inf]) if (others < np.inf).any() else 0.0
    is_odd = (deviation > _ODD_DEVIATIONS * _DEVIATIONS_PER_MEDIAN * typical) & (
        abs(totals - usual) > _ODD_SHARE * usual + _CHANCE
    )
    return np.asarray(covered & ~is_odd)


def _odd_cells(counts: Floats, ordinary: NDArray[np.bool_]) -> NDArray[np.bool_]:
    usual = _usual(counts, ordinary)[:, None]
    flat = (counts * ordinary).reshape(len(counts), -1)
    when_active = _median(flat, flat > 0)[:, None, None]
    surges = counts > _ODD_FACTOR * np.maximum(usual, when_active) + _CHANCE
    fails = ordinary & (counts < usual / _ODD_FACTOR - _CHANCE)
    expected = (ordinary & (usual > 0)).sum(axis=(1, 2))
    is_regular = fails.sum(axis=(1, 2)) <= _RARE * expected
    return np.asarray(surges | (fails & is_regular[:, None, None]))


def _usual(counts: Floats, valid: NDArray[np.bool_]) -> Floats:
    """Series x slots: the median over the weeks.

    Of two middle values it takes the one nearer to the series' count at that time on other days, so
    that two weeks are enough to tell an outage from the rule.
    """
    by_day = len(counts), counts.shape[1] * WEEK, -1
    valid = np.broadcast_to(valid, counts.shape)
    low, high = _middle(counts.swapaxes(1, 2), valid.swapaxes(1, 2))
    any_day = _median(counts.reshape(by_day).swapaxes(1, 2), valid.reshape(by_day).swapaxes(1, 2))
    any_day = np.tile(any_day, WEEK)
    return np.where(any_day - low <= high - any_day, low, high)


def _middle(values: Floats, valid: Any) -> tuple[Floats, Floats]:
    """The two middle ones of the valid values along the last axis, or 0 if there are none."""
    count = valid.sum(axis=-1, keepdims=True)
    rising = np.sort(np.where(valid | (count == 0), values * valid, np.inf), axis=-1)
    low, high = (
        np.take_along_axis(rising, at, -1) for at in (np.maximum(count - 1, 0) // 2, count // 2)
    )
    return low[..., 0], high[..., 0]


def _median(values: Floats, valid: Any) -> Floats:
    low, high = _middle(values, valid)
    return (low + high) / 2


def _filled(profile: Floats, known: NDArray[np.bool_]) -> Floats:
    """A slot that the log never reaches takes the mean of that time on other days, or of all."""
    by_day, known = profile.reshape(WEEK, -1), known.reshape(WEEK, -1)
    any_day = ratio(by_day.sum(axis=0), known.sum(axis=0), profile.sum() / max(known.sum(), 1))
    return np.where(known, by_day, any_day).ravel()
