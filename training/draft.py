"""A training example in the making, and the random fields that shape it."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from hetcd_xr.core.arrays import Floats, Mask

# The side of an example in cells.
SIDE = 80


@dataclass
class Draft:
    """As `Cells`, with values from about 0 to 1.

    Attributes
    ----------
    changed, known
        The share of each cell that changed, and the weight of that label.
    brightening
        On changed ground, how much brighter the later image is than it would have been.
    """

    images: list[Floats]
    radar: list[bool]
    valid: Mask
    places: Floats
    changed: Floats
    known: Floats
    brightening: Floats

    @property
    def comparable(self) -> bool:
        return self.radar[0] == self.radar[1] and len(self.images[0]) == len(self.images[1])

    def spread(self, index: int) -> float:
        """Return the standard deviation of an image's bands."""
        return float(self.images[index][:-1, self.valid].std(axis=1).mean()) + 0.01


def between(rng: Generator, low: float, high: float) -> float:
    """Draw a number that is uniform in the log."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def noise(rng: Generator, *depth: int) -> Floats:
    return rng.standard_normal((*depth, SIDE, SIDE), np.float32)


def terrain(rng: Generator, scale: float, roughness: float = 1.5) -> Floats:
    """Return a standardised random field, with features of `scale` cells and finer detail."""
    side = SIDE * 3 // 2
    frequency = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side))
    amplitude = (1 + (3 * scale * frequency) ** 2) ** (-(1 + 1 / roughness) / 1.5)
    phases = rng.standard_normal((*amplitude.shape, 2), np.float32).view(np.complex64)[..., 0]
    return standard(fft.irfft2(phases * amplitude.astype(np.float32))[:SIDE, :SIDE])


def slanted(rng: Generator) -> tuple[Floats, Floats]:
    """Return each cell's coordinates along two axes at a random angle."""
    angle, (y, x) = rng.uniform(0, np.pi), np.indices((SIDE, SIDE), np.float32)
    return y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)


def ramp(rng: Generator, places: Floats) -> Floats:
    """Return a plane that runs from about -1 to 1 across the scene."""
    angle = rng.uniform(0, 2 * np.pi)
    return np.asarray(2 * (np.cos(angle) * (places[0] - 0.5) + np.sin(angle) * (places[1] - 0.5)))


def blur(planes: Floats, sigma: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter(planes, sigma, truncate=2.5, axes=(-2, -1)))


def standard(planes: Floats) -> Floats:
    centred = planes - planes.mean(axis=(-2, -1), keepdims=True)
    return np.asarray(centred / (centred.std(axis=(-2, -1), keepdims=True) + 1e-4), np.float32)


def column(values: Floats) -> Floats:
    """Shape one number a plane to broadcast over the cells."""
    return np.asarray(values, np.float32)[:, None, None]
