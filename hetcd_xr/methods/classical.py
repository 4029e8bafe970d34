"""Operators that compare the two images band by band, for pairs from one sensor."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..core.arithmetic import divisor
from ..core.arrays import Array, Floats
from ..core.pixels.filters import box_mean
from ..core.protocol import Fit, Method, Scores, number
from ..core.tile import Tile


@dataclass(frozen=True)
class Operator(Method):
    """A method with nothing to learn. Its bands are combined by their Euclidean norm."""

    on_lattice = False
    compares_bands = True

    def fit(self, sample: Tile) -> Fit:
        return Fit(self, self.score(sample))

    def score(self, tile: Tile) -> Scores:
        before, after = (r.linear(x) for r, x in zip(tile.radiometry, tile.images, strict=True))
        total = np.zeros(tile.valid.shape, np.float32)
        for first, second in zip(before, after, strict=True):
            total += self.compare(first, second, tile) ** 2
        return Scores(by_pixel=np.sqrt(total))

    @abstractmethod
    def compare(self, before: Array, after: Array, tile: Tile) -> Array:
        """Compare one band."""


def _brightest(tile: Tile) -> float:
    return float(divisor(max(radiometry.brightest for radiometry in tile.radiometry)))


def _positive(band: Array, tile: Tile) -> Array:
    """Add one 8-bit step of the scene's range, which keeps ratios of black pixels finite."""
    return np.asarray(np.maximum(band, 0) + _brightest(tile) / 255)


def _ratio(first: Array, second: Array) -> Array:
    return np.asarray(np.minimum(first, second) / np.maximum(np.maximum(first, second), 1e-30))


@dataclass(frozen=True)
class Cva(Operator):
    """Change vector analysis: the length of after - before."""

    def compare(self, before: Array, after: Array, tile: Tile) -> Array:
        return np.asarray(after - before)


@dataclass(frozen=True)
class LogRatio(Operator):
    """The size of log(after / before)."""

    def compare(self, before: Array, after: Array, tile: Tile) -> Array:
        return np.asarray(np.log(_positive(after, tile) / _positive(before, tile)))


@dataclass(frozen=True)
class Windowed(Operator):
    """An operator over the pixels within `radius` of each: 1 gives a 3 x 3 window."""

    radius: int = number(1, 1, 25)

    def reach(self, size: int) -> int:
        return -(-self.radius // size)

    def mean(self, band: Array, tile: Tile) -> Floats:
        return box_mean(band, tile.valid, 2 * self.radius + 1)


@dataclass(frozen=True)
class MeanRatio(Windowed):
    """One minus the ratio of the smaller local mean to the larger."""

    def compare(self, before: Array, after: Array, tile: Tile) -> Array:
        return 1 - _ratio(*(self.mean(_positive(band, tile), tile) for band in (before, after)))


@dataclass(frozen=True)
class NeighborhoodRatio(Windowed):
    """One minus a blend of the pixel's own ratio and its window's.

    The pixel counts more where the window is heterogeneous: by its variance over its mean, with
    the scene scaled to a range of 0 to 1.
    """

    def compare(self, before: Array, after: Array, tile: Tile) -> Array:
        before, after = _positive(before, tile), _positive(after, tile)
        low, high = np.minimum(before, after), np.maximum(before, after)
        mean_low, mean_high = self.mean(low, tile), self.mean(high, tile)
        mean = np.maximum((mean_low + mean_high) / 2, 1e-30)
        variance = np.maximum(self.mean((low**2 + high**2) / 2, tile) - mean**2, 0)
        own = np.minimum(variance / mean / _brightest(tile), 1)
        return np.asarray(own * (1 - low / high) + (1 - own) * (1 - _ratio(mean_low, mean_high)))
