"""The threshold that describes unchanged ground, and so does not need to see two classes.

Scores count from their usual level, in floors. A connected patch above the threshold has the mass

    m = sum of score^2 over its area, over the side of a cell,

and has changed if m sqrt(d) reaches a least mass, where d is the mass for each unit of the scene's
area of the patches that are at least as heavy. As in the control of false discoveries, a patch
needs more where it stands alone in a large scene, and less among many like it. The threshold lies
halfway to the typical score of those patches, which traces their outlines.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..core.arithmetic import divisor
from ..core.arrays import Floats, Labels, Mask
from ..core.protocol import Scores
from ..core.tile import Tile

# For a method with none of its own: the floor in deviations of its scores, and the least mass.
_DEVIATIONS = 1.35
_MASS = 600.0
_MOST_REACH = 24


class Contour(NamedTuple):
    """A threshold, and the least mass of a patch above it."""

    threshold: float
    least_mass: float


@dataclass(frozen=True)
class Background:
    """The usual score, the least excess over it that can be change, and what counts as change.

    A glaring change would hide a plain one, so a second of the `contours` is fitted to the patches
    that do not touch those of the first.
    """

    level: float
    floor: float
    contours: tuple[Contour, ...] = ()
    revision = 3

    @classmethod
    def fit(cls, sample: Tile, scores: Scores) -> Self:
        """Fit on the scores of any method."""
        values = scores.superpixels(sample)
        # Not a robust spread: these scores have long tails even where nothing changed.
        floor = float(divisor(_DEVIATIONS * values.std()))
        return cls(float(np.median(values)), floor).extended(sample, values, _MASS)

    def extended(self, sample: Tile, values: Floats, mass: float) -> Self:
        """Fit one more contour on scores by superpixel."""
        area = sample.superpixels.area.sum() / sample.size
        step = lowest = self.floor * (1 + len(self.contours))
        taken = self.significant(sample, values)
        for _ in range(4):
            threshold = self.level + step
            patches, masses = self._masses(sample, values, threshold, taken)
            heaviest = np.sort(masses[masses > 0])[::-1]
            needed = mass / np.sqrt(heaviest.cumsum() / area)
            alone = (mass * np.sqrt(area)) ** (2 / 3)
            least = float(needed[heaviest >= needed].min(initial=alone))
            excess = values[masses[patches] >= max(least, 1e-9)] - self.level
            if not len(excess):
                break
            # Smoothing leaves half its height on a patch's edge.
            step = max(float(np.exp(np.log(excess).mean())) / 2, lowest)
        if self.contours and not (len(excess) and threshold < self.threshold):
            return self
        return replace(self, contours=(*self.contours, Contour(threshold, least)))

    @property
    def threshold(self) -> float:
        return self.contours[0].threshold

    @property
    def reach(self) -> int:
        """A tile must see enough of a patch that it only touches."""
        heaviest = max(contour.least_mass for contour in self.contours)
        return int(np.clip(np.sqrt(heaviest) / 4, 3, _MOST_REACH))

    def with_sensitivity(self, sensitivity: float) -> Self:
        """Count every excess `sensitivity` times."""
        contours = tuple(
            contour._replace(threshold=self.level + (contour.threshold - self.level) / sensitivity)
            for contour in self.contours
        )
        return replace(self, contours=contours, floor=self.floor / sensitivity)

    def significant(self, tile: Tile, values: Floats) -> Mask:
        """Return which superpixels belong to a patch that chance does not explain."""
        return np.isfinite(self._thresholds(tile, values))

    def decide(self, tile: Tile, scores: Scores) -> Mask:
        own = self._thresholds(tile, scores.superpixels(tile))
        near = own.astype(np.float32)
        for threshold, _ in self.contours:
            # A pixel may belong to a patch though its superpixel does not.
            near[tile.adjacency.widen(own == threshold) & np.isinf(near)] = threshold
        return np.asarray(scores.pixels(tile) > tile.superpixels.paint(near, np.inf))

    def _thresholds(self, tile: Tile, values: Floats) -> Floats:
        """Return the threshold of the patch that each superpixel belongs to, or else infinity."""
        out = np.full(len(values), np.inf)
        for threshold, least in self.contours:
            patches, masses = self._masses(tile, values, threshold, np.isfinite(out))
            out[masses[patches] >= max(least, 1e-9)] = threshold
        return out

    def _masses(
        self, tile: Tile, values: Floats, threshold: float, taken: Mask
    ) -> tuple[Labels, Floats]:
        """Return each superpixel's patch, and each patch's mass: none if any of it is `taken`."""
        high = values > threshold
        patches, excess = tile.adjacency.patches(high), high * (values - self.level) / self.floor
        masses = np.bincount(patches, excess * excess * tile.superpixels.area / tile.size)
        masses[patches[taken]] = 0
        return patches, np.asarray(masses, float)
