"""Sentinel-1 GRD, calibrated to sigma nought.

GDAL's driver calibrates too, but only as subdatasets that lose the control points.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...core.arrays import Array
from ...core.pixels.nodata import as_float
from ...errors import HetcdError
from ...lazy.derive import Step
from ...lazy.windows import Window, grow, within
from ..bands import Bands, choose_bands
from ..image import Image
from ..options import Options
from ..stacking import stacked
from .bundle import Bundle

_ORDER = ("VV", "VH", "HH", "HV")
# Border noise lies within this many pixels of the image's edge.
_BORDER = 2000
# Under the instrument's own noise of -22 to -30 dB, which even calm water returns.
_NOISE = 10 ** (-35 / 10)
_RUN = 9


class Sentinel1:
    marker = r"(^|/)manifest\.safe$"

    def open(self, bundle: Bundle, marker: str, bands: Bands, options: Options) -> Image:
        found = bundle.find(r"measurement/s1[a-z]-\w+-grd-[vh]{2}-[^/]*\.tiff?$")
        if not found:
            raise HetcdError(
                f"{bundle.name} holds no Sentinel-1 GRD measurement and no Sentinel-2 Level-1C or "
                "Level-2A metadata. Download one of those products whole, "
                "or process this one first."
            )
        files = {member.rpartition("-grd-")[2][:2].upper(): member for member in found}
        offered = [name for name in _ORDER if name in files]
        layers = []
        for name in (offered[place] for place in choose_bands(bundle.name, offered, bands)):
            folder, _, leaf = files[name].rpartition("measurement/")
            table = f"{folder}annotation/calibration/calibration-{leaf.rpartition('.')[0]}.xml"
            layer = replace(bundle.raster(files[name], options, 0), bands=(name,))
            layers.append(layer.derive(_calibration(bundle, table, layer), np.float32))
        stamp = re.search(r"-(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)-", found[0])
        date = stamp and "{}-{}-{}T{}:{}:{}".format(*stamp.groups())
        return replace(stacked(bundle.name, layers), name=bundle.name, modality="sar", date=date)


def _calibration(bundle: Bundle, member: str, layer: Image) -> "Calibrate":
    vectors = list(bundle.xml(member).iter("calibrationVector"))
    try:
        lines, pixels, gains = (
            [np.array((vector.findtext(tag) or "").split(), float) for vector in vectors]
            for tag in ("line", "pixel", "sigmaNought")
        )
        table = np.array([np.interp(pixels[0], *row) for row in zip(pixels, gains, strict=True)])
        return Calibrate(layer.nodata, layer.grid.shape, np.hstack(lines), pixels[0], table)
    except (ValueError, IndexError) as error:
        raise bundle.damaged(member, f"its table is incomplete ({error})") from None


@dataclass(frozen=True)
class Calibrate(Step):
    """Sigma nought is (DN / A)^2, with A interpolated in the product's table."""

    nodata: float | None
    shape: tuple[int, int]
    lines: Array
    pixels: Array
    gains: Array

    def needs(self, window: Window) -> Window:
        return grow(window, _RUN, self.shape)

    def __call__(self, window: Window, *parts: Array) -> Array:
        rows, columns = (np.arange(s.start, s.stop) for s in self.needs(window))
        across = np.array([np.interp(columns, self.pixels, row) for row in self.gains], np.float32)
        position = np.interp(rows, self.lines, np.arange(len(self.lines)))
        above = position.astype(int)
        share = (position - above).astype(np.float32)[:, None]
        gain = across[above] * (1 - share) + across[np.minimum(above + 1, len(across) - 1)] * share
        power = np.square(as_float(parts[0][0], self.nodata) / gain)
        outer = [
            (v < _BORDER) | (v >= n - _BORDER)
            for v, n in zip((rows, columns), self.shape, strict=True)
        ]
        if outer[0].any() or outer[1].any():
            # Speckle has lone dark pixels. Only the border has whole runs of them.
            dark, noisy = ~(power > _NOISE), np.zeros(power.shape, bool)
            for axis, near in ((1, outer[0][:, None]), (0, outer[1])):
                if near.any() and dark.any():
                    runs = ndimage.minimum_filter1d(dark, _RUN, axis)
                    noisy |= ndimage.maximum_filter1d(runs, _RUN, axis) & near
            power[noisy] = np.nan
        return np.asarray(power[None, *within(window, self.needs(window))], np.float32)
