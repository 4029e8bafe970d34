"""Each image predicted from the other, by a fit that a large change cannot bend."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arithmetic import divisor, product, squared_distance
from ...core.arrays import Array, Floats, Mask
from ...core.graphs.regression import Coded, Regression, neighbourhoods
from ...decisions.thresholds import otsu
from .view import Lexicon

# The share of the sample that counts as look-alikes.
NEIGHBOURHOOD = 0.05
# A superpixel counts half in the fit at this many times the median residual.
OUTLYING = 3.0
# Bright radar returns have a long tail on unchanged ground, so such a residual counts this much.
GLARE = 0.5
# How far a cover's own spread is drawn toward the mean of all.
POOLING = 0.2
# Otsu's split explains 0.64 of the variance of one Gaussian, and 0.75 of a flat distribution.
_TWO_LOOKS = 0.75
# Residuals of under this share of the stretch are too faint to be two looks.
_FAINT = 0.1
_ROUNDS = 3
LEAST_TRUST = 0.02


def trust(squared: Floats) -> Floats:
    """Weigh superpixels by their squared residual: near 1 if it is usual, near 0 if not."""
    ratio = squared / (OUTLYING**2 * divisor(float(np.median(squared))))
    return np.asarray(LEAST_TRUST + 1 / (1 + ratio * ratio * ratio))


@dataclass(frozen=True)
class Direction:
    """The sample as one image predicts the other."""

    source: Coded
    target: Coded
    lexicon: Lexicon
    neighbours: Array

    @classmethod
    def both(cls, coded: list[Coded], lexicons: list[Lexicon]) -> list[Self]:
        """Return the forward direction, from before to after, and the backward one."""
        reach = [
            neighbourhoods(lexicon.codes, image.members, NEIGHBOURHOOD)
            for lexicon, image in zip(lexicons, coded, strict=True)
        ]
        return list(map(cls, coded, coded[::-1], lexicons[::-1], reach))

    def fit(self, weights: Floats, pooling: float = POOLING) -> Regression:
        return Regression.fit(self.source, self.target.features, weights, self.neighbours, pooling)

    def residual(self, line: Regression) -> Floats:
        return line.residual(self.source, self.target.features)

    def rarer_look(self) -> Mask:
        """Where covers clearly have two looks, as in a wide flood, mark the rarer of them."""
        plain = self.fit(np.ones(len(self.source.members)))
        residual = product(self.residual(plain), self.lexicon.brighter)
        upper = residual > otsu(residual)
        if upper.any() and not upper.all() and residual.std() > _FAINT:
            gap = residual[upper].mean() - residual[~upper].mean()
            if np.var(upper) * gap**2 > _TWO_LOOKS * residual.var():
                return np.asarray(upper ^ (upper.mean() > 0.5))
        return np.zeros(len(residual), bool)

    def trusted(self) -> Floats:
        """Find the superpixels that stand for their cover.

        The search starts from the scene's usual look, not from the cover's own mean. So where a
        cover has two looks, the one that other covers share wins, even if it is the smaller.
        """
        features = self.target.features
        usual = np.median(features, axis=0)
        squared = squared_distance(features, usual) * glare(self.lexicon, features - usual)
        for _ in range(_ROUNDS):
            line = self.fit(trust(squared), pooling=1)
            residual = self.residual(line)
            squared = line.distance(self.source, residual) * glare(self.lexicon, residual)
        return trust(squared)


def glare(lexicon: Lexicon, residual: Floats) -> Array | float:
    """Return the factor by which each squared residual counts."""
    if not lexicon.speckled:
        return 1.0
    return np.where(product(residual, lexicon.brighter) > 0, GLARE**2, 1.0)


@dataclass(frozen=True)
class Predictor:
    """A fitted direction. `typical` holds the mean of the look-alikes of each target code."""

    line: Regression
    typical: Array
    lexicon: Lexicon

    def surprise(self, source: Coded, target: Coded) -> Floats:
        """Return the squared residual per feature, in units of its expected spread.

        Being unusual is not change, so the target's look-alikes may stand in for it.
        """
        line = self.line
        residual = line.residual(source, target.features)
        excused = residual + (self.typical.take(target.members, axis=0) - target.features)
        squared = np.minimum(line.distance(source, residual), line.distance(source, excused))
        squared *= glare(self.lexicon, residual) * source.familiarity
        return np.asarray(squared / line.leverage(source))
