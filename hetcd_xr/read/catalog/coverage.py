"""How much of a box a pass really shows. Footprints and cloud cover in a catalog may be wrong."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine

from ...core.arrays import Array
from ...core.pixels.nodata import present
from ...geo.grid import LON_LAT, Grid
from ...lazy.derive import Step
from ...lazy.windows import Window
from ..align.mosaic import UNMOVED, mosaic
from ..band import Band, Options
from ..image import Image
from ..layers.areas import Area
from ..pixels import classes, flagged
from ..producers import QUALITY
from ..sources import describe
from ..values.measure import sample_windows
from .search import Pass

# The box is looked at in so many windows a side, each of a few pixels of about 20 m.
_WINDOWS, _SIDE, _DEGREES = 8, 8, 2e-4


def is_radar(found: Pass) -> bool:
    return any(key.startswith("sar:") for key in found.items[0].properties)


def clear_share(found: Pass, area: Area, storage: dict[str, Any] | None) -> float:
    """Return the share of the box with data and no cloud. It reads one layer of each item."""
    # A pass whose footprint hardly touches the box is not worth a request.
    if found.coverage < 0.1:
        return found.coverage
    west, south, east, north = area.shape.bounds
    shape = max(round((north - south) / _DEGREES), 1), max(round((east - west) / _DEGREES), 1)
    grid = Grid(shape, Affine(_DEGREES, 0, west, 0, -_DEGREES, north), LON_LAT)
    bands = [_cloud_layer(describe(item, "the pass", Options(storage))) for item in found.items]
    seen = mosaic(list(map(_usable, bands)), grid, UNMOVED, classes)
    share = np.mean([(window == 1).mean() for window in sample_windows(seen, _SIDE, _WINDOWS)[0]])
    if not is_radar(found) and not any(band.row.cloudy for band in bands):
        share *= 1 - np.mean([i.properties.get("eo:cloud_cover") or 0 for i in found.items]) / 100
    return float(share)


def _cloud_layer(bands: list[Band]) -> Band:
    """Choose the layer that tells of cloud and of missing data, or else the first band."""
    quality = [band for band in bands if band.row.role == QUALITY and band.row.cloudy]
    return max(quality, key=lambda band: bool(band.row.missing), default=bands[0])


def _usable(band: Band) -> Image:
    """Return 1 on clear ground, and elsewhere no data, through which another item may show."""
    fills: tuple[float, ...]
    if band.row.role == QUALITY:
        layer, fills = flagged(band, band.row.missing, band.row.cloudy), (1.0,)
    else:
        layer = Image(band.pixels.name, band.pixels.array([band.index]), band.pixels.grid, (1,))
        fills = band.nodata
    return replace(layer.derive(_Present(fills), np.uint8), nodata=0)


@dataclass(frozen=True)
class _Present(Step):
    fills: tuple[float, ...]

    def __call__(self, window: Window, *parts: Array) -> Array:
        return np.asarray(present(parts[0], None) & ~np.isin(parts[0], self.fills), np.uint8)
