"""The threshold that describes unchanged ground, and so does not need to see two classes.

Scores count from their median, in units of a floor: the least excess that can be change. A
connected patch above the threshold has the mass

    m = sum of score^2 over its area, over the side of a cell,

and has changed if m sqrt(d) reaches a least mass, where d is the mass for each unit of the scene's
area of the patches that are at least as heavy. As in the control of false discoveries, a patch
needs more where it stands alone in a large scene, and less among many like it. The threshold lies
halfway to the typical score of those patches, which traces their outlines.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.arithmetic import divisor
from ..core.arrays import Floats, Labels, Mask
from ..core.protocol import Decision, Scores
from ..core.tile import Tile

# The floor in standard deviations of the scores, and the least mass.
_DEVIATIONS = 1.35
_MASS = 600.0
_MOST_REACH = 24


@dataclass(frozen=True)
class Background(Decision):
    """The usual score, the least excess over it that can be change, and what counts as change."""

    level: float
    floor: float
    threshold: float
    least_mass: float
    revision = 3

    @classmethod
    def fit(cls, sample: Tile, scores: Scores) -> Self:
        """Fit on the scores of any method, by turns the least mass and the threshold."""
        values, area = scores.superpixels(sample), sample.superpixels.area.sum() / sample.size
        # Not a robust spread: these scores have long tails even where nothing changed.
        level, floor = float(np.median(values)), float(divisor(_DEVIATIONS * values.std()))
        step = floor
        for _ in range(4):
            rule = cls(level, floor, level + step, 0)
            patches, masses = rule._masses(sample, values)
            heaviest = np.sort(masses[masses > 0])[::-1]
            needed = _MASS / np.sqrt(heaviest.cumsum() / area)
            alone = (_MASS * np.sqrt(area)) ** (2 / 3)
            least = float(needed[heaviest >= needed].min(initial=alone))
            excess = values[masses[patches] >= max(least, 1e-9)] - level
            if not len(excess):
                break
            # Smoothing leaves half its height on a patch's edge.
            step = max(float(np.exp(np.log(excess).mean())) / 2, floor)
        return replace(rule, least_mass=least)

    @property
    def reach(self) -> int:
        """A tile must see enough of a patch that it only touches."""
        return int(np.clip(np.sqrt(self.least_mass) / 4, 3, _MOST_REACH))

    def with_sensitivity(self, sensitivity: float) -> Self:
        """Count every excess `sensitivity` times."""
        threshold = self.level + (self.threshold - self.level) / sensitivity
        return replace(self, threshold=threshold, floor=self.floor / sensitivity)

    def flagged(self, tile: Tile, scores: Scores) -> Mask:
        """Return which superpixels belong to a patch that chance does not explain."""
        patches, masses = self._masses(tile, scores.superpixels(tile))
        return np.asarray(masses[patches] >= max(self.least_mass, 1e-9))

    def decide(self, tile: Tile, scores: Scores) -> Mask:
        # A pixel may belong to a patch though its superpixel does not.
        near = tile.superpixels.paint(tile.adjacency.widen(self.flagged(tile, scores)), False)
        return np.asarray(near & (scores.pixels(tile) > self.threshold))

    def _masses(self, tile: Tile, values: Floats) -> tuple[Labels, Floats]:
        """Return each superpixel's patch, and each patch's mass."""
        high = values > self.threshold
        patches, excess = tile.adjacency.patches(high), high * (values - self.level) / self.floor
        masses = np.bincount(patches, excess * excess * tile.superpixels.area / tile.size)
        return patches, np.asarray(masses, float)
