"""How well a map bears out its hypothesis, and when even the best should not be trusted."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import entr

from ...core.arithmetic import squared_distance
from ...core.arrays import Array, Floats, Mask
from . import constants
from .evidence import predicting
from .view import Codebook, View

_EXPECT = (
    'say what to look for with expect="darker" or "brighter" (--expect), or with examples '
    "(--examples)"
)
UNRELATED = (
    "The map is doubtful: one image hardly predicts the other, so what is flagged may only be "
    "unusual. Check that both show the same ground, mask clouds, take a larger area with more "
    f"kinds of land cover, or {_EXPECT}."
)
AMBIGUOUS = (
    "The map is doubtful: so much differs that the fit cannot tell which part changed. Mask clouds "
    f"and sea, take a larger area with more unchanged ground, or {_EXPECT}."
)


class Merit(NamedTuple):
    """The terms by which hypotheses are compared. None depends on a sensor's units.

    Attributes
    ----------
    explained
        The share of the image's variance that the other explains on unchanged ground.
    foretold
        The share of the map's entropy that the other image's covers explain. Real change strikes
        ordinary ground, so a map that follows those covers only shows what is unusual.
    contrast
        The mean score of the changed patches, or what the faintest would have.
    separation
        The log of the squared residual of changed over unchanged ground, for both directions.
    """

    explained: float
    foretold: float
    contrast: float
    separation: float

    @classmethod
    def of(
        cls, image: int, view: View, books: list[Codebook], changed: Mask, contrast: float
    ) -> Self:
        unchanged, separation = ~changed + 1e-3, 0.0
        lines = [predicting(each, view.coded, books, unchanged) for each in (0, 1)]
        for each, line in enumerate(lines):
            residual = line.residual(view.coded[1 - each], view.coded[each].features)
            squared = squared_distance(residual, np.zeros(1)) + 1e-9
            means = [np.average(squared, weights=w) for w in (changed + 1e-4, unchanged)]
            separation += float(np.log(means[0] / means[1]))
        members = view.coded[1 - image].members
        count, flagged = (np.bincount(members, weights) for weights in (None, changed))
        left = np.average(_entropy(flagged / np.maximum(count, 1)), weights=count)
        whole = _entropy(np.array(changed.mean()))
        return cls(lines[image].explained, (whole - left) / (whole + 1e-3), contrast, separation)

    @property
    def total(self) -> float:
        prominence = constants.PROMINENCE * (2 * np.log(self.contrast) + self.separation)
        return float(
            constants.FIT * self.explained - self.foretold + prominence * (1 - self.foretold**4)
        )


def _entropy(share: Array) -> Array:
    return np.asarray(entr(share) + entr(1 - share))


def doubts(merit: Merit, changed: Mask, sides: Floats) -> tuple[str, ...]:
    """Judge the map that won, given the `two_looks` of the later image."""
    if changed.mean() > 0.5:
        return (AMBIGUOUS,)
    if sides.any():
        rarer = sides == (1 if sides.mean() < 0 else -1)
        if rarer.mean() > 0.4 or changed[rarer].sum() < rarer.sum() / 2 or merit.explained < 0.1:
            return (AMBIGUOUS,)
    poor = merit.total < constants.LEAST_MERIT and (changed.mean() > 0.01 or merit.explained < 0.1)
    return (UNRELATED,) if poor else ()
