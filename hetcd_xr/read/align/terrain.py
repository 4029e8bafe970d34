"""A DEM: its heights in metres, its slope, and the placing of a Sentinel-1 GRD by it."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyproj
from affine import Affine

from ...core.arrays import Array
from ...core.pixels.nodata import as_float
from ...errors import HetcdError, warn
from ...geo.geoid import geoid_height
from ...geo.grid import Grid
from ...lazy.derive import Step
from ...lazy.sources import CHUNK
from ...lazy.tasks import compute
from ...lazy.windows import Window, blocks, grow, within
from ..band import Band
from ..image import Image
from ..layers.raster import plan_of
from ..pixels import read
from ..plan import Plan
from .common_grid import common_grid, pixel_ratio
from .range_doppler import REVISION, corrected, node_grid
from .warp import PITCH, place

# The heights of land in metres. A value beyond them is a void, whether or not the file says so.
_LAND = (-500, 9000)
_METRES = {r"|m|met(er|re)s?": 1, r"ft|.*f(ee|oo)t.*|us[-_]?ft": 0.3048, "cm": 0.01, "dm": 0.1}


@dataclass(frozen=True)
class Terrain:
    """Heights for one grid. As a `Placer`, it corrects any image that has an orbit.

    The heights are above sea level, as nearly all DEMs' are, unless their CRS says otherwise.
    """

    dem: Plan
    above_sea_level: bool

    @classmethod
    def of(cls, dem: Any, grid: Grid, storage: dict[str, Any] | None) -> Self:
        """Open a DEM, and check all of it that lies within the grid."""
        plan = plan_of(dem, "the DEM", storage)
        if len(plan.labels) > 1 or not plan.grid.crs:
            raise HetcdError(f"{plan.name} is no DEM. Give one band of heights, with a CRS.")
        axes = pyproj.CRS(plan.grid.crs.to_wkt()).axis_info
        declared = axes[2].unit_name if len(axes) > 2 else ""
        plan = plan.with_bands(lambda band: _in_metres(band, declared))
        _check_heights(plan, grid)
        plan = plan.with_bands(lambda band: band.limited_to(*_LAND))
        return cls(plan, "ellipsoid" not in axes[-1].name.lower())

    def attrs(self, grid: Grid) -> dict[str, object]:
        """Describe the correction, with the geoid's height in the middle of the grid."""
        middle = grid.to_degrees(*np.array([grid.shape[::-1]]).T / 2)
        return {
            "terrain": self.dem.name.replace("\\", "/").rpartition("/")[2],
            "terrain_geoid_m": round(float(geoid_height(*middle)[0]), 1) * self.above_sea_level,
            "terrain_revision": REVISION,
        }

    def slope(self) -> Image:
        """Return the slope in degrees, on the DEM's own grid."""
        heights = read(self.dem)
        return heights.derive(_Slope(heights.grid, heights.nodata), np.float32)

    def __call__(self, image: Image, grid: Grid, moved: Affine) -> Image:
        if not image.orbit:
            return place(image, grid, moved)
        # A mesh finer than the heights would add nothing.
        ratio = pixel_ratio(self.dem.grid, grid, np.array(grid.shape[::-1]) / 2)
        pitch = int(np.clip(round(1 / ratio), 1, PITCH))
        heights = read(self.dem, node_grid(grid, moved, pitch))
        return corrected(image, image.orbit, grid, heights, self.above_sea_level, pitch)


def _in_metres(band: Band, declared: str) -> Band:
    """Convert from the band's own unit, or else from that of the CRS."""
    unit = (band.units or declared).strip().lower()
    for pattern, metres in _METRES.items():
        if re.fullmatch(pattern, unit):
            return replace(band, scale=band.scale * metres, offset=band.offset * metres, units="m")
    raise HetcdError(f"{band.pixels.name} has heights in {unit!r}. Convert them to metres.")


def _check_heights(dem: Plan, grid: Grid) -> None:
    own = common_grid(dem.name, dem.grid, "the pair", grid, "before")
    image = read(dem, own)

    def count(window: Window, values: Array) -> list[float]:
        heights = as_float(values, image.nodata)
        strange = heights[(heights < _LAND[0]) | (heights > _LAND[1])]
        return [np.isnan(heights).sum(), strange.size, strange[0] if strange.size else 0]

    found = np.array(compute(count, [image.data], blocks(own.shape, CHUNK), "Checking heights"))
    gaps, voids = found[:, :2].sum(axis=0) / (own.shape[0] * own.shape[1])
    value = found[found[:, 1].argmax(), 2]
    if voids > 0.5:
        raise HetcdError(
            f"{dem.name} holds values such as {value:g}, which are no heights in metres. Declare "
            "its no-data value or its scale."
        )
    if voids:
        warn(
            f"{dem.name} has voids of {value:g} that are not declared as no-data, on {voids:.2%} "
            "of the area. They count as gaps; fill them to keep that ground."
        )
    middle = np.array(grid.shape[::-1]) / 2
    reached = own.shape[0] * own.shape[1] / pixel_ratio(own, grid, middle) ** 2
    if (missing := 1 - (1 - gaps) * min(1.05 * reached / np.prod(grid.shape), 1)) > 0.01:
        warn(
            f"{dem.name} has no height for about {missing:.0%} of the area, where a GRD is left "
            "out and no slope is known. Unless that is sea, add the missing tiles."
        )


@dataclass(frozen=True)
class _Slope(Step):
    """Central differences, over the true distance between the pixels of each row."""

    grid: Grid
    nodata: float | None

    def needs(self, window: Window) -> Window:
        return grow(window, 1, self.grid.shape)

    def __call__(self, window: Window, *parts: Array) -> Array:
        outer, heights = self.needs(window), as_float(parts[0], self.nodata)[0]
        rows = np.arange(outer[0].start, outer[0].stop) + 0.5
        across, down, _ = self.grid.pixel_sides(np.full(len(rows), self.grid.shape[1] / 2), rows)
        south, east = (
            np.gradient(heights, axis=axis) if heights.shape[axis] > 1 else 0 * heights
            for axis in (0, 1)
        )
        slope = np.degrees(np.arctan(np.hypot(south / down[:, None], east / across[:, None])))
        return np.asarray(slope[None, *within(window, outer)], np.float32)
