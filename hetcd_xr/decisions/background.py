"""The threshold that describes unchanged ground, and so does not need to see two classes.

Scores count from their usual level. A connected patch above the threshold has changed only if it is
too strong and too large for chance. The threshold itself lies part of the way from that level
to the typical score of such patches, which traces their outlines.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.arithmetic import divisor
from ..core.arrays import Floats, Mask
from ..core.protocol import Scores
from ..core.tile import Tile

# How far the threshold lies from the usual score toward the changed ones.
SHARE = 0.45
# A patch's mass is its excess in floors to this power, summed over its area, over the cell's side.
_POWER = 1.5
# The threshold's greatest excess in floors, so that a glaring change does not hide a plain one.
_CAP = 4.0
# For a method with none of its own: the floor in deviations of its scores, and the least mass.
_DEVIATIONS = 1.35
_MASS = 300.0


@dataclass(frozen=True)
class Background:
    """The usual score, the least excess over it that can be change, and what counts as change."""

    level: float
    floor: float
    threshold: float
    least_mass: float
    reach = 3
    revision = 2

    @classmethod
    def fit(cls, sample: Tile, scores: Scores) -> Self:
        """Fit on the scores of any method."""
        values = scores.superpixels(sample)
        # Not a robust spread: these scores have long tails even where nothing changed.
        floor = float(divisor(_DEVIATIONS * values.std()))
        return cls.above(sample, values, float(np.median(values)), floor, _MASS)

    @classmethod
    def above(cls, sample: Tile, values: Floats, level: float, floor: float, mass: float) -> Self:
        """Fit on scores by superpixel, given their usual level and the least excess that counts."""
        rule = cls(level, floor, level + floor, mass)
        for _ in range(3):
            excess = values[rule.significant(sample, values)] - level
            if not len(excess):
                break
            typical = float(np.average(excess, weights=excess))
            step = float(np.clip(SHARE * typical, floor, _CAP * floor))
            rule = replace(rule, threshold=level + step)
        return rule

    def with_sensitivity(self, sensitivity: float) -> Self:
        """Count every excess `sensitivity` times."""
        threshold = self.level + (self.threshold - self.level) / sensitivity
        return replace(self, threshold=threshold, floor=self.floor / sensitivity)

    def significant(self, tile: Tile, values: Floats) -> Mask:
        """Return which superpixels belong to a patch that chance does not explain."""
        high = values > self.threshold
        patches = tile.adjacency.patches(high)[high]
        excess = (values[high] - self.level) / self.floor
        mass = np.bincount(patches, excess**_POWER * tile.superpixels.area[high] / tile.size)
        high[np.flatnonzero(high)] = mass[patches] >= self.least_mass
        return np.asarray(high)

    def decide(self, tile: Tile, scores: Scores) -> Mask:
        near = tile.adjacency.widen(self.significant(tile, scores.superpixels(tile)))
        return np.asarray(
            tile.superpixels.paint(near, False) & (scores.pixels(tile) > self.threshold)
        )
