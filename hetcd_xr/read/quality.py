"""Bands that are no measurements: leaving them out, and using those that mark bad pixels."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, Mask
from ..core.pixels.nodata import as_float
from ..lazy.derive import Step
from ..lazy.windows import Window
from .align.common_grid import place
from .bands import Bands, Quality, measures, quality_of
from .image import Image


def sorted_out(opener: Callable[[Bands], Image], wanted: Bands, clouds: bool) -> Image:
    """Open the wanted bands, or else the measurements, and apply the source's quality layers."""
    image = opener(wanted)
    offered = image.offered or image.bands
    kept = [number for number, label in enumerate(offered, 1) if measures(label)]
    if not kept:
        return image
    if wanted is None and len(kept) < len(offered):
        image = opener(kept)
    for number, label in enumerate(offered, 1):
        if quality := quality_of(label):
            image = screened(image, opener([number]), quality, clouds)
    return image


def screened(image: Image, layer: Image, quality: Quality, clouds: bool) -> Image:
    """Leave out what a quality layer calls missing, and with `clouds` what it calls cloudy."""
    quality = quality if clouds else quality._replace(cloudy=None)
    if quality == (None, None):
        return image
    flags = place(flagged(layer, quality), image.grid, categorical=True)
    cloudy = (flagged(layer, Quality(None, quality.cloudy)),) if quality.cloudy else ()
    return replace(unmasked(image, flags), clouds=image.clouds + cloudy)


def flagged(layer: Image, quality: Quality) -> Image:
    """Decode a quality layer to 1 where it is bad and 0 elsewhere."""
    tests = tuple(filter(None, quality))
    return replace(layer.derive(Flags(tests), np.uint8), nodata=None)


def unmasked(image: Image, mask: Image) -> Image:
    """Keep the pixels where a mask on the same grid is zero, or has no data."""
    return image.derive(KeepClear(image.nodata), image.float_type, None, mask)


@dataclass(frozen=True)
class Flags(Step):
    tests: tuple[Callable[[Array], Mask], ...]

    def __call__(self, window: Window, *parts: Array) -> Array:
        return np.any([test(parts[0]) for test in self.tests], axis=0).astype(np.uint8)


@dataclass(frozen=True)
class KeepClear(Step):
    nodata: float | None

    def __call__(self, window: Window, *parts: Array) -> Array:
        values = as_float(parts[0], self.nodata)
        np.copyto(values, np.nan, where=np.abs(parts[1][0].astype(np.float32)) > 0)
        return values
