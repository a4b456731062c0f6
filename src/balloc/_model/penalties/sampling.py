"""A convex function, sampled until straight lines between the samples are as good as it.

A chord's sag is how far the function lies below it at its middle. By convexity the function is
nowhere more than twice that below it, which is what makes a bound from samples a proof.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import InputError
from balloc._base.validate import Floats, numeric
from balloc._model.penalties.curves import MAX_PIECES, Curve, linear_curve

_SAG = 4e-8  # of the function's height above its tangent at 1
_ROUNDING = 2.0**-49
_MOST_SAMPLES = 4_000_000


@dataclass(frozen=True, eq=False)
class Samples:
    function: Callable[[Floats], ArrayLike]
    ratios: Floats
    values: Floats
    sags: Floats  # by chord

    def __call__(self, ratios: Floats) -> Floats:
        return _call(self.function, np.maximum(ratios, self.ratios[0]))

    @cached_property
    def slopes(self) -> Floats:
        """By chord, made to rise. A short chord's slope, which may be noise, gives way."""
        raw = np.diff(self.values) / np.diff(self.ratios)
        blur = _noise(self.ratios, self.values)[1:] / np.diff(self.ratios)
        highest = np.minimum.accumulate((raw + blur)[::-1])[::-1]
        kept = np.minimum(np.maximum(raw, np.maximum.accumulate(raw - blur)), highest)
        return np.maximum.accumulate(kept)

    def tabulated(self) -> Samples:
        kept = np.append(np.arange(0, len(self.ratios) - 1, 16), len(self.ratios) - 1)
        ratios, values = self.ratios[kept], self.values[kept]
        return Samples(
            partial(np.interp, xp=ratios, fp=values), ratios, values, self.sags[kept[:-1]]
        )

    def least(self, gain: Floats, most: Floats) -> Floats:
        """A lower bound on f(r) - gain * r for r up to `most`."""
        k = np.minimum(np.searchsorted(self.slopes, gain), np.searchsorted(self.ratios[:-1], most))
        sags = np.maximum(np.append(self.sags, 0), np.append(0, self.sags))
        return np.asarray(self.values[k] - 2 * sags[k] - gain * self.ratios[k])

    def curve(self) -> Curve:
        at_ideal, least = (
            float(self(np.ones(1))[0]),
            float((self.values[:-1] - 2 * self.sags).min()),
        )
        if pieces := self._pieces():
            return linear_curve("convex", *pieces, at_ideal)
        ratios, gains = self._thinned()
        spread = np.interp(2.0, ratios, gains) - np.interp(0.5, ratios, gains)
        size = float(spread if spread > 0 else np.diff(gains)[np.diff(gains) > 0][0])
        least = least if self.slopes[-1] >= 0 else -np.inf
        return Curve("convex", "table", gains, ratios, at_ideal, least, size, self)

    def _pieces(self) -> tuple[Floats, Floats] | None:
        """The corners and slopes of a function that is made of a few straight lines."""
        width, noise = np.diff(self.ratios), _noise(self.ratios, self.values)[1:]
        long = np.flatnonzero(width > 1e-6 * np.maximum(self.ratios[1:], 1))
        if (self.sags[long] > noise[long]).any():
            return None
        blur = 4 * noise[long] / width[long]
        turns = np.flatnonzero(np.diff(self.slopes[long]) > blur[1:] + blur[:-1])
        left, right = long[np.append(0, turns + 1)], long[np.append(turns, -1)] + 1
        xs, ys = self.ratios, self.values
        if len(left) > MAX_PIECES or (xs[left[1:]] - xs[right[:-1]] > 1e-4 * xs[left[1:]]).any():
            return None
        slopes = np.maximum.accumulate((ys[right] - ys[left]) / (xs[right] - xs[left]))
        start, end = right[:-1], left[1:]
        rise = ys[end] - ys[start] - slopes[1:] * (xs[end] - xs[start])
        corners = xs[start] + rise / np.minimum(-np.diff(slopes), -1e-300)
        corners = np.clip(corners, xs[start], xs[end])
        straight = xs[left[0]] < 1e-4 and right[-1] == len(xs) - 1
        return (corners, slopes) if straight else None

    def _thinned(self) -> tuple[Floats, Floats]:
        """Points of the slope's graph, so few that the lines between them only just do."""
        ratios = np.concatenate([[0], (self.ratios[1:] + self.ratios[:-1]) / 2, self.ratios[-1:]])
        first = self.slopes[0] - (self.slopes[1] - self.slopes[0]) / 2
        gains = np.concatenate([[first], self.slopes, self.slopes[-1:]])
        height = _height(self.ratios, self.values) * _SAG + _noise(self.ratios, self.values)
        allowed = np.interp(ratios, self.ratios, height)
        kept = np.unique(np.searchsorted(ratios[:-1], [0, 0.5, 1, *(1 + 4.0 ** np.arange(22))]))
        kept = np.union1d(kept, [len(ratios) - 1])
        while True:
            chord = np.minimum(
                np.searchsorted(kept, np.arange(len(ratios)), "right"), len(kept) - 1
            )
            left, right = kept[chord - 1], kept[chord]
            run, rise = ratios[right] - ratios[left], gains[right] - gains[left]
            off = (ratios - ratios[left]) / run - (gains - gains[left]) / np.where(rise, rise, 1)
            area = off**2 * run * rise  # what an edge at the wrong ratio would lose
            failing = np.flatnonzero(np.maximum.reduceat(area / allowed, kept[:-1]) > 1) + 1
            if not len(failing):
                return ratios[kept], gains[kept]
            worst = area == np.maximum.reduceat(area, kept[:-1])[chord - 1]
            kept = np.union1d(kept, np.flatnonzero(worst & np.isin(chord, failing)))


def stiffened(curve: Curve, curvature: float) -> Curve:
    """A table whose gains rise strictly. Where f is straight, it gets this share of its size."""
    bend = np.where(curve.ys < 2, curve.ys - 1, 1 + np.log(np.maximum(curve.ys - 1, 1)))
    gains = curve.xs + curvature * curve.size * bend
    rises = np.append(True, np.diff(gains) > 0)
    return replace(curve, xs=gains[rises], ys=curve.ys[rises])


def trimmed(curve: Curve, most: float) -> Curve:
    """A table without the points beyond the ratio `most`, which keeps the plan small."""
    kept = np.searchsorted(curve.ys, most) + 2
    return replace(curve, xs=curve.xs[:kept], ys=curve.ys[:kept])


def is_flat_somewhere(curve: Curve) -> bool:
    bend = np.diff(curve.xs) / np.diff(np.log1p(curve.ys))
    return bool((bend < 1e-3 * curve.size).any())


def sample(function: Callable[[Floats], ArrayLike]) -> Samples:
    near = 2.0 ** np.arange(-16, -6)
    ratios = np.unique(
        np.concatenate(
            [
                np.arange(513) / 128,
                1 - near,
                1 + near,
                2.0 ** np.arange(-40, -7),
                2 ** (np.arange(9, 161) / 4),
            ]
        )
    )
    values = _call(function, ratios)
    usable = np.isfinite(values) & (abs(values) < 1e100)
    bad = np.flatnonzero(~usable[1:]) + 1
    if len(bad) and (ratios[bad[0]] <= 4 or np.isnan(values[bad[0]])):
        raise InputError(
            f"the penalty is {values[bad[0]]} at ratio {ratios[bad[0]]:g}, but must be finite"
        )
    span = slice(0 if usable[0] else 1, bad[0] if len(bad) else None)
    ratios, values = ratios[span], values[span]
    _require_convex(ratios, values)
    sags = np.full(len(ratios) - 1, np.inf)
    while len(chords := np.flatnonzero(sags == np.inf)):
        if len(ratios) > _MOST_SAMPLES:
            raise InputError("the penalty is too rough to sample; is it computed in float64?")
        middles = (ratios[chords] + ratios[chords + 1]) / 2
        found = _call(function, middles)
        if not np.isfinite(found).all():
            at = np.argmin(np.isfinite(found))
            raise InputError(
                f"the penalty is {found[at]} at ratio {middles[at]:g}, but must be finite"
            )
        sag = (values[chords] + values[chords + 1]) / 2 - found
        noise = _noise(ratios, values)
        noise = np.maximum(noise[chords], noise[chords + 1])
        if (sag < -64 * noise).any():
            raise _not_convex(middles[np.argmax(sag < -64 * noise)])
        height = _height(ratios, values)
        # Huge penalties and nearly empty edges weigh little in any optimum.
        allowed = _SAG * np.minimum(height[chords], height[chords + 1]) + noise
        allowed *= np.clip(abs(found) / (1e12 * _scale(ratios, values)), 1, 1e4)
        split = (sag > allowed) & (middles - ratios[chords] > 2.0**-48 * np.maximum(middles, 1))
        sags[chords[~split]] = np.maximum(sag[~split], 0)
        places = chords[split] + 1
        ratios, values = (
            np.insert(ratios, places, middles[split]),
            np.insert(values, places, found[split]),
        )
        sags = np.insert(sags, places, np.inf)
    _require_convex(ratios, values)
    return Samples(function, ratios, values, sags)


def _call(function: Callable[[Floats], ArrayLike], ratios: Floats) -> Floats:
    try:
        with np.errstate(all="ignore"):
            returned = function(ratios.copy())
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the penalty must take an array of ratios, but raised: {error}"
        ) from error
    values = numeric("the penalty's result", returned)
    if values.shape != ratios.shape:
        raise InputError(
            f"the penalty must return a value per ratio, but gave shape {values.shape} "
            f"for shape {ratios.shape}"
        )
    return values.astype(np.float64)


def _scale(ratios: Floats, values: Floats) -> float:
    return float(abs(np.interp([0.5, 1, 2], ratios, values)).max()) or 1e-30


def _noise(ratios: Floats, values: Floats) -> Floats:
    """How far rounding, of the argument too, may move each value."""
    near = np.interp([ratios * 0.999, ratios * 1.001], ratios, values)
    return np.asarray(
        _ROUNDING * (abs(values) + 500 * abs(near[1] - near[0]) + _scale(ratios, values))
    )


def _height(ratios: Floats, values: Floats) -> Floats:
    below, at, above = np.interp([1 - 2.0**-16, 1, 1 + 2.0**-16], ratios, values)
    return np.asarray(np.maximum(values - at - (above - below) * 2.0**15 * (ratios - 1), 0))


def _require_convex(ratios: Floats, values: Floats) -> None:
    share = (ratios[1:-1] - ratios[:-2]) / (ratios[2:] - ratios[:-2])
    bulge = values[1:-1] - (values[:-2] + share * (values[2:] - values[:-2]))
    noise = _noise(ratios, values)
    failing = np.flatnonzero(bulge > 64 * np.maximum(noise[:-2], noise[2:])) + 1
    if len(failing):
        raise _not_convex(ratios[failing[np.argmin(abs(ratios[failing] - 1))]])


def _not_convex(ratio: float) -> InputError:
    return InputError(f"the penalty is not convex at ratio {ratio:.6g}: its slope falls there")
