"""From the matches of single windows to the one shift, or affine map, on which they agree.

This is the second step of co-registration, after `correlation`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array, Floats
from .correlation import REACH, Match

# The ratio of the peak to its best rival. Images of different places reach about 1.4.
CLEAR = 1.8
# A peak's rivals lie at least this many pixels from it.
_APART = 5
# A window agrees with a map to within this many pixels.
_AGREES = 3.0
# An affine map has more freedom to fit chance, so its peak must be this much higher.
_AFFINE_GAIN = 1.15
_TRIALS = 4000
_LEAST_SUPPORT = 4
_TURNS = 1j * np.radians([-3, -2.25, -1.5, -0.75, 0.75, 1.5, 2.25, 3])
_MOST_SLOPE = 0.12
# A window's own peak is sure at this ratio to its rivals. It is outliers this far from the map.
_SURE = 1.7
_OUTLIER = 6.0
_MOST_OUTLIERS = 0.3


class Consensus(NamedTuple):
    """Where the second image shows the ground of the first.

    Attributes
    ----------
    terms
        The displacement in (y, x) of a pixel is ``[1, y, x] @ terms``.
    quality
        The peak of the summed correlation, over its best rival.
    residual
        The median distance in pixels of the sure windows from the map.
    unanimous
        Whether far more windows agree than chance allows. Among regular fields they may,
        though the rivals are high.
    outliers
        The share of the sure windows that lie far from it.
    uncertainty
        How far off in pixels the map may be, if only reduced images matched.
    """

    terms: Floats
    quality: float
    residual: float
    unanimous: bool
    outliers: float
    uncertainty: float = 0.0

    @property
    def is_affine(self) -> bool:
        """Whether the map is more than a shift."""
        return bool(self.terms[1:].any())

    @property
    def clear(self) -> bool:
        return self.quality >= CLEAR or self.unanimous

    @property
    def scattered(self) -> bool:
        """Whether no one map suits the windows, as with relief or shores that moved."""
        return self.outliers > _MOST_OUTLIERS


def consensus(found: Sequence[Match]) -> Consensus:
    """Try one shift for all windows, and then an affine map."""
    design = np.array([(1, *match.centre) for match in found])
    peaks = [_peak(match.surface) for match in found]
    shifts, ratios = (np.array([peak[i] for peak in peaks]) for i in (0, 2))
    shift, height, quality = _peak(np.sum([match.surface for match in found], axis=0))
    terms = np.vstack([shift, np.zeros((2, 2))])
    if (fitted := _affine(design, shifts)) is not None:
        left, aligned, ratio = _peak(_summed(found, design @ fitted))
        if aligned > _AFFINE_GAIN * height and np.hypot(*left) < _AGREES:
            terms, quality = fitted, ratio
    errors = np.hypot(*(shifts - design @ terms).T)
    unanimous = (errors < _AGREES).sum() >= max(6, 0.4 * len(found))
    errors = errors[ratios > _SURE]
    outliers = float((errors > _OUTLIER).mean()) if (errors > _OUTLIER).sum() >= 3 else 0.0
    residual = float(np.median(errors)) if len(errors) else 0.0
    return Consensus(terms, quality, residual, bool(unanimous), outliers)


def likeliest_turn(found: Sequence[Match]) -> Floats:
    """Search small turns for the highest joint peak, where no window is sure enough to vote."""
    design = np.array([(1, *match.centre) for match in found])
    middle = complex(*design[:, 1:].mean(axis=0))
    turns = _as_terms(-middle * _TURNS, _TURNS)
    peaks = [_peak(_summed(found, design @ turn)) for turn in turns]
    best = int(np.argmax([height for _, height, _ in peaks]))
    return np.asarray(turns[best] + np.vstack([peaks[best][0], np.zeros((2, 2))]))


def _summed(found: Sequence[Match], steps: Floats) -> Floats:
    """Add up the surfaces, each counted from its window's expected shift."""
    pairs = zip(found, np.round(steps), strict=True)
    return np.asarray(sum(ndimage.shift(match.surface, -step, order=0) for match, step in pairs))


def _peak(surface: Floats) -> tuple[Floats, float, float]:
    """Return the best shift to a fraction of a pixel, its height, and its ratio to its rivals."""
    y, x = (
        int(i) + 1 for i in np.unravel_index(surface[1:-1, 1:-1].argmax(), (2 * REACH - 1,) * 2)
    )
    rivals = np.where(ndimage.maximum_filter(surface, 3) == surface, surface, 0)
    rivals[max(y - _APART + 1, 0) : y + _APART, max(x - _APART + 1, 0) : x + _APART] = 0
    fractions = [
        np.clip((low - high) / min(2 * (low + high - 2 * middle), -1e-9), -0.5, 0.5)
        for low, middle, high in (surface[y - 1 : y + 2, x], surface[y, x - 1 : x + 2])
    ]
    height = float(surface[y, x])
    return (
        np.add((y - REACH, x - REACH), fractions),
        height,
        height / max(float(rivals.max()), 1e-3),
    )


def _affine(design: Floats, shifts: Floats) -> Floats | None:
    """Fit the map that most windows agree with: a turn and a scale, or with more support any."""
    if len(design) < _LEAST_SUPPORT:
        return None
    places, steps = design[:, 1] + 1j * design[:, 2], shifts[:, 0] + 1j * shifts[:, 1]
    first, second = np.triu_indices(len(places), 1)
    slope = (steps[first] - steps[second]) / (places[first] - places[second])
    turns = _as_terms(steps[first] - slope * places[first], slope)
    triples = np.random.default_rng(0).integers(len(places), size=(_TRIALS, 3))
    triples = triples[np.abs(np.linalg.det(design[triples])) > 1]
    trials = np.concatenate([turns, np.linalg.solve(design[triples], shifts[triples])])
    error = np.linalg.norm(design @ trials - shifts, axis=2)
    support = np.maximum(1 - (error / _AGREES) ** 2, 0).sum(axis=1)
    # A third window agrees with its own trial for nothing.
    support[len(turns) :] -= 2
    best = np.where(np.abs(trials[:, 1:]).max(axis=(1, 2)) < _MOST_SLOPE, support, 0).argmax()
    agree = error[best] < _AGREES
    for _ in range(3):
        if agree.sum() < max(_LEAST_SUPPORT, len(places) / 8):
            return None
        if (agree.sum() >= 10 or best >= len(turns)) and np.linalg.matrix_rank(design[agree]) == 3:
            terms = np.linalg.lstsq(design[agree], shifts[agree])[0]
        else:
            terms = _as_terms(*np.linalg.lstsq(np.c_[design[:, 0], places][agree], steps[agree])[0])
        agree = np.hypot(*(shifts - design @ terms).T) < _AGREES
    return terms


def _as_terms(offset: Array, slope: Array) -> Floats:
    """Spell out the displacement ``offset + slope * (y + ix)``."""
    terms = np.stack([offset, slope, 1j * slope], axis=-1)
    return np.stack([terms.real, terms.imag], axis=-1)
