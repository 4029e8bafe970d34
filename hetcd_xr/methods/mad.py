"""Multivariate alteration detection, plain and iteratively reweighted."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtrc

from ..core.arrays import Array, Floats
from ..core.protocol import Fit, Method, Scores, number
from ..core.tile import Tile

_MOST_PIXELS = 250_000


@dataclass(frozen=True)
class Mad(Method):
    """The length of the standardised differences between the images' canonical variates."""

    on_lattice = False

    def fit(self, sample: Tile) -> Fit:
        pixels = np.vstack([image[:, sample.valid] for image in _bands(sample)])
        pixels = pixels[:, :: pixels.shape[1] // _MOST_PIXELS + 1].astype(float)
        variates = self.variates(pixels, len(sample.radiometry[0].bands))
        return Fit(variates, variates.score(sample))

    def variates(self, pixels: Array, split: int) -> "Variates":
        return Variates.fit(pixels, split, np.ones(pixels.shape[1]))


@dataclass(frozen=True)
class IrMad(Mad):
    """MAD, refitted with each pixel weighted by its probability of no change.

    Parameters
    ----------
    iterations, tolerance
        At most so many refits, fewer once no canonical correlation moves by more than this.
    """

    iterations: int = number(50, 1, 500)
    tolerance: float = number(0.001, 0, 1)

    def variates(self, pixels: Array, split: int) -> "Variates":
        variates = super().variates(pixels, split)
        for _ in range(self.iterations):
            weights = chdtrc(len(variates.correlations), variates.chi_square(pixels))
            previous, variates = variates, Variates.fit(pixels, split, weights)
            if np.abs(variates.correlations - previous.correlations).max() < self.tolerance:
                break
        return variates


def _bands(tile: Tile) -> list[Array]:
    return [r.linear(x)[list(r.bands)] for r, x in zip(tile.radiometry, tile.images, strict=True)]


@dataclass(frozen=True)
class Variates:
    """The map from both images' stacked bands to MAD variates of unit variance."""

    mean: Array
    projection: Floats
    correlations: Array

    @classmethod
    def fit(cls, pixels: Array, split: int, weights: Floats) -> Self:
        """Run a weighted canonical correlation analysis of the rows before and from `split`."""
        mean = np.average(pixels, axis=1, weights=weights)
        covariance = np.cov(pixels, aweights=weights, ddof=0)
        first, second = (
            _whitener(covariance[part, part], mean[part]) for part in (np.s_[:split], np.s_[split:])
        )
        left, correlations, right = np.linalg.svd(
            first @ covariance[:split, split:] @ second, full_matrices=False
        )
        projection = np.hstack([left.T @ first, -right @ second])
        spread = np.sqrt(np.maximum(2 * (1 - correlations), 1e-6))
        return cls(mean, projection / spread[:, None], correlations)

    def chi_square(self, bands: Array) -> Array:
        # Term by term, since a matrix product rounds differently at different places in a tile.
        centred = [band - float(mean) for band, mean in zip(bands, self.mean, strict=True)]
        total = np.zeros_like(centred[0])
        for row in self.projection.tolist():
            total += sum(weight * band for weight, band in zip(row, centred, strict=True)) ** 2
        return np.asarray(total)

    def score(self, tile: Tile) -> Scores:
        length = np.sqrt(self.chi_square(np.vstack(_bands(tile))))
        # Between images that match exactly, only rounding is left.
        return Scores(by_pixel=np.where(length > 0.01, length, np.float32(0)))


def _whitener(covariance: Floats, mean: Array) -> Array:
    """Return the inverse square root, without the directions in which nothing varies."""
    values, vectors = np.linalg.eigh(covariance)
    varies = values > 1e-10 * values.max() + 1e-14 * (mean @ mean)
    return np.asarray(vectors[:, varies] / np.sqrt(values[varies]) @ vectors[:, varies].T)
