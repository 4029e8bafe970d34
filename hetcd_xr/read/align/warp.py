"""Resampling in fixed blocks.

GDAL approximates the mapping within whatever window it is given, so a pixel's value depends on
the window. Here the windows depend on the two grids alone.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from rasterio.crs import CRS
from rasterio.enums import Resampling
from rasterio.warp import reproject

from ...core.arrays import Array
from ...core.pixels.nodata import as_float
from ...geo.grid import Grid, outline
from ...lazy.derive import Step
from ...lazy.windows import Window, extent, overlap, whole
from ..image import Image

# A block reads about this many values at most, however much it reduces.
_MOST_VALUES = 2**24
# GDAL wants some CRS even to move between two grids in an unknown one.
_ANY_CRS = CRS.from_epsg(3857)


def pixel_ratio(grid: Grid, other: Grid, position: Array) -> float:
    """Return how many pixels of `grid` span one of `other`, at a (column, row) of `other`."""
    columns, rows = grid.locate(
        other, position[0] + np.array([0, 1, 0]), position[1] + np.array([0, 0, 1])
    )
    return float(np.sqrt(abs(np.linalg.det([columns[1:] - columns[0], rows[1:] - rows[0]]))))


@dataclass(frozen=True)
class Warp(Step):
    """Averages when it reduces, with dB as power, and interpolates otherwise."""

    source: Grid
    target: Grid
    bands: int
    nodata: float | None
    dtype: np.dtype[Any]
    decibels: bool
    resampling: Resampling
    side: int

    @classmethod
    def of(cls, image: Image, target: Grid, categorical: bool) -> Self:
        ratio = np.nan_to_num(
            pixel_ratio(image.grid, target, np.array(target.shape[::-1]) / 2), nan=1
        )
        resampling = Resampling.average if ratio > 1.05 else Resampling.bilinear
        fitting = np.sqrt(_MOST_VALUES / len(image.bands)) / max(ratio, 1)
        return cls(
            image.grid,
            target,
            len(image.bands),
            image.nodata,
            image.float_type,
            image.modality == "sar-db",
            Resampling.nearest if categorical else resampling,
            int(2 ** np.clip(np.floor(np.log2(fitting)), 3, 8)),
        )

    @property
    def block(self) -> int:
        return self.side

    def needs(self, window: Window) -> Window | None:
        columns, rows = self.source.locate(self.target, *outline(window, 9))
        if np.isnan(columns).all():
            return None
        spans = [slice(int(np.nanmin(v)) - 3, int(np.nanmax(v)) + 4) for v in (rows, columns)]
        return overlap((spans[0], spans[1]), whole(self.source.shape))

    def __call__(self, window: Window, *parts: Array) -> Array:
        out = np.full((self.bands, *extent(window)), np.nan, self.dtype)
        needed = self.needs(window)
        if needed is None:
            return out
        values = as_float(parts[0], self.nodata)
        place: dict[str, Any] = {"src_transform": self.source.crop(needed).transform}
        if self.source.control_points:
            place = {
                "gcps": self.source.gcps(needed[0].start, needed[1].start),
                "SRC_METHOD": "GCP_TPS",
            }
        reproject(
            10 ** (values / 10) if self.decibels else values,
            out,
            src_crs=self.source.crs or _ANY_CRS,
            dst_crs=self.target.crs or _ANY_CRS,
            dst_transform=self.target.crop(window).transform,
            src_nodata=np.nan,
            dst_nodata=np.nan,
            resampling=self.resampling,
            XSCALE=1,
            YSCALE=1,
            **place,
        )
        with np.errstate(divide="ignore"):
            return 10 * np.log10(out) if self.decibels else out
