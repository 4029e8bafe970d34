"""A glance at a few windows of an image, for what its metadata does not say."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.pixels.nodata import as_float
from ..core.pixels.radiometry import MODALITIES, looks_like_decibels
from ..errors import HetcdError, unknown, warn
from ..lazy.tasks import as_they_are, compute
from ..lazy.windows import glances
from .collar import Collar, DropCollar, find_collar
from .image import Image

_SIDE = 192
# The median step between neighbouring pixels above which an image has speckle.
_SPECKLE_DB = 1.2
# A tenth of a scene is never darker than this, in dB.
_DARKEST = -60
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
    name = given.strip().lower() if isinstance(given, str) else given
    if name is not None and name not in MODALITIES:
        raise unknown("modality", given, MODALITIES)
    return replace(image, modality=name)


@dataclass(frozen=True)
class Findings:
    """What a glance showed: an undeclared collar, and a factor that brings values to dB."""

    collar: Collar | None = None
    scale: float = 1

    def applied(self, image: Image) -> Image:
        if self.collar:
            drop = DropCollar(self.collar, image.nodata, image.grid.shape)
            image = image.derive(drop, image.float_type)
        if self.scale != 1:
            image = image.decoded([self.scale], [0])
        return replace(image, settled=True)


def examined(image: Image, modality: bool = True) -> tuple[Image, Findings]:
    """Settle the no-data and, unless told not to, the modality and the unit of dB."""
    if image.settled and (not modality or image.modality == "optical"):
        return image, Findings()
    windows = glances(image.grid.shape, _SIDE if len(image.bands) <= 32 else _SIDE // 3)
    probes = [parts[0] for parts in compute(as_they_are, [image.data], windows, "Probing")]
    collar = None if image.settled else find_collar(probes, windows, image.grid.shape, image.nodata)
    if collar:
        warn(
            f"{image.name} has a collar of {collar.fill:g} that is not declared as no-data. "
            "Leaving it out; set `nodata` to decide yourself."
        )
    found = Findings(collar)
    if modality and image.modality != "optical":
        floats = [as_float(probe, image.nodata) for probe in probes]
        for probe, each in zip(probes, floats, strict=True) if collar else ():
            each[:, collar.marks(probe)] = np.nan  # type: ignore[union-attr]
        values = np.concatenate([probe[np.isfinite(probe)] for probe in floats])
        kind = image.modality or _infer(image, floats, values)
        decibels = looks_like_decibels(values)
        if kind == "sar" and (decibels or ("db" in _words(image) and not _is_linear(values))):
            kind = "sar-db"
        image = replace(image, modality=kind)
        if kind == "sar-db" and decibels and (low := np.quantile(values, 0.1)) < _DARKEST:
            found = Findings(collar, 10.0 ** -np.ceil(np.log10(low / _DARKEST)))
            warn(
                f"{image.name} reaches {low:g} dB, which no radar does. Assuming that it holds dB "
                f"times {1 / found.scale:g}; give the file its scale to be sure."
            )
    return found.applied(image), found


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
