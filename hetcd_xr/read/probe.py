"""A glance at a few windows of an image, for what its metadata does not say."""

import re
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import ndimage

from ..core.arrays import Array
from ..core.pixels.nodata import as_float, present
from ..core.pixels.radiometry import MODALITIES, looks_like_decibels
from ..errors import HetcdError, unknown, warn
from ..lazy.derive import Step
from ..lazy.tasks import as_they_are, compute
from ..lazy.windows import Window, grow, within
from .image import Image

_SIDE = 192
# The median step between neighbouring pixels above which an image has speckle.
_SPECKLE_DB = 1.2
# Values that fill the ground outside a swath without being declared.
_FILLS = (0, -9999, -32768, 65535, float(np.finfo(np.float32).min))
_SAR_WORDS = {
    "vv",
    "vh",
    "hh",
    "hv",
    "sigma0",
    "gamma0",
    "beta0",
    "backscatter",
    "sar",
    "s1a",
    "s1b",
    "s1c",
    "grd",
    "db",
}
_OPTICAL_WORDS = {
    "red",
    "green",
    "blue",
    "nir",
    "ndvi",
    "reflectance",
    "s2a",
    "s2b",
    "s2c",
    "landsat",
    "optical",
}


def with_modality(image: Image, modality: object) -> Image:
    """Take the modality that the user gave, or else the one that the image carries."""
    given = image.modality if modality is None else modality
    name = given.lower() if isinstance(given, str) else given
    if name is not None and name not in MODALITIES:
        raise unknown("modality", given, MODALITIES)
    return replace(image, modality=name)


def inspect(image: Image) -> tuple[Image, float | None]:
    """Settle the modality, and find the fill value of an undeclared collar."""
    side = _SIDE if len(image.bands) <= 32 else _SIDE // 3
    rows, columns = (
        [
            slice(start, min(start + side, n))
            for start in sorted({0, max(n - side, 0) // 2, max(n - side, 0)})
        ]
        for n in image.grid.shape
    )
    windows = list(product(rows, columns))
    probes = [parts[0] for parts in compute(as_they_are, [image.data], windows, "Probing")]
    fill = None if image.nodata is not None else _collar(probes, windows, image.grid.shape)
    if fill is not None:
        warn(
            f"{image.name} has a collar of {fill:g} that is not declared as no-data. "
            "Leaving it out; set `nodata` to decide yourself."
        )
    probes = [as_float(probe, image.nodata if fill is None else fill) for probe in probes]
    values = np.concatenate([probe[np.isfinite(probe)] for probe in probes])
    modality = image.modality or _infer(image, probes, values)
    if modality == "sar" and (
        looks_like_decibels(values) or ("db" in _words(image) and not _is_linear(values))
    ):
        modality = "sar-db"
    return replace(image, modality=modality), fill


def without_collar(image: Image, fill: float | None) -> Image:
    return (
        image
        if fill is None
        else image.derive(DropCollar(fill, image.grid.shape), image.float_type)
    )


@dataclass(frozen=True)
class DropCollar(Step):
    fill: float
    shape: tuple[int, int]

    def needs(self, window: Window) -> Window:
        return grow(window, 4, self.shape)

    def __call__(self, window: Window, *parts: Array) -> Array:
        values = as_float(parts[0], None)
        values[:, _filled(parts[0], self.fill)] = np.nan
        return values[:, *within(window, self.needs(window))]


def _filled(values: Array, fill: float) -> Array:
    """Find the fill in every band. Lone zeros, as in dark speckle, are data."""
    filled = (values == values.dtype.type(fill)).all(axis=0)
    if fill or not filled.any():
        return np.asarray(filled)
    solid = ndimage.minimum_filter(filled, 3, mode="constant", cval=True)
    return filled & ndimage.maximum_filter(solid, 7, mode="constant")


def _collar(probes: list[Array], windows: list[Window], shape: tuple[int, int]) -> float | None:
    """Find a fill that lies solid along the image's edge, and ends in a step as no ground does."""
    dtype = probes[0].dtype
    limits = np.iinfo(dtype) if dtype.kind in "iu" else np.finfo(dtype)
    for fill in (fill for fill in _FILLS if limits.min <= fill <= limits.max):
        on_edge, rims, ground = 0, [], []
        for probe, (rows, columns) in zip(probes, windows, strict=True):
            filled, valid = _filled(probe, fill), present(probe, None)
            edges = filled[0], filled[-1], filled[:, 0], filled[:, -1]
            outer = (
                rows.start == 0,
                rows.stop == shape[0],
                columns.start == 0,
                columns.stop == shape[1],
            )
            on_edge += sum(edge.sum() for edge, counts in zip(edges, outer, strict=True) if counts)
            gap = np.abs(probe.astype(float) - fill).max(axis=0)
            rims.append(gap[ndimage.binary_dilation(filled) & ~filled & valid])
            ground.append(gap[~filled & valid])
        rim, gaps = np.concatenate(rims), np.concatenate(ground)
        varied = on_edge >= 16 and len(np.unique(gaps[:: len(gaps) // 10_000 + 1])) >= 8
        if varied and (not rim.size or np.median(rim) > 0.25 * np.median(gaps)):
            return fill
    return None


def _words(image: Image) -> set[str]:
    return set(re.split(r"[^a-z0-9]+", image.hints.lower()))


def _is_linear(values: Array) -> bool:
    """No backscatter in dB reaches this high."""
    return bool(values.size and np.quantile(values, 0.99) > 100)


def _infer(image: Image, probes: list[Array], values: Array) -> str:
    sar, optical = (_words(image) & words for words in (_SAR_WORDS, _OPTICAL_WORDS))
    steps = [
        np.diff(p if looks_like_decibels(values) else 20 * np.log10(np.where(p > 0, p, np.nan)))
        for p in probes
    ]
    steps_db = np.concatenate([np.abs(step[np.isfinite(step)]) for step in steps])
    grain = float(np.median(steps_db)) if steps_db.size else 0.0
    if bool(sar) != bool(optical):
        modality, reason = (
            "sar" if sar else "optical",
            f"its name or metadata says {min(sar or optical)!r}",
        )
    elif len(image.bands) > 4:
        modality, reason = "optical", f"it has {len(image.bands)} bands"
    elif (
        grain > _SPECKLE_DB
        and len(image.bands) <= 2
        and (values.min() >= 0 or looks_like_decibels(values))
    ):
        modality, reason = "sar", "it has speckle"
    elif grain < _SPECKLE_DB and len(image.bands) > 2 and not looks_like_decibels(values):
        modality, reason = "optical", f"it has {len(image.bands)} bands and no speckle"
    else:
        raise HetcdError(
            f"Cannot tell whether {image.name} is optical or SAR. Give both modalities, as in "
            "modality=('optical', 'sar'), or --modality optical sar."
        )
    warn(f"Assuming that {image.name} is {modality}, since {reason}. Give `modality` to be sure.")
    return modality
