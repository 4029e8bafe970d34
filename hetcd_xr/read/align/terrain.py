"""Terrain correction: the heights, their datum, and the placing of a GRD by them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyproj
from affine import Affine

from ...core.pixels.nodata import as_float
from ...errors import HetcdError, warn
from ...geo.grid import LON_LAT, Grid
from ...lazy.tasks import as_they_are, compute
from ..image import Image
from ..layers.raster import plan_of
from ..pixels import read
from ..plan import Plan
from ..values.measure import glance
from .common_grid import common_grid, pixel_ratio
from .range_doppler import REVISION, corrected, node_grid
from .warp import PITCH, place

# In metres: how far the geoid lies above the ellipsoid anywhere, and the heights of land.
_GEOID, _LAND = (-107, 86), (-500, 9000)
# So many of a product's grid points lie within some 60 km, over which the geoid is nearly flat.
_NEAREST = 40


@dataclass(frozen=True)
class Terrain:
    """A `Placer` that corrects what has an orbit. `geoid` lifts the heights onto the ellipsoid."""

    dem: Plan
    geoid: float

    @classmethod
    def of(cls, dem: Any, plans: list[Plan], grid: Grid, storage: dict[str, Any] | None) -> Self:
        orbits = {piece.bands[0].orbit for plan in plans for piece in plan.pieces}
        if not (points := [orbit.points for orbit in orbits if orbit]):
            raise HetcdError(
                "`dem` corrects a Sentinel-1 GRD by its orbit, which neither image has. Give the "
                "whole product, or leave `dem` out for radar that is corrected already."
            )
        plan = plan_of(dem, "the DEM", storage)
        if len(plan.labels) > 1 or not plan.grid.crs:
            raise HetcdError(f"{plan.name} is no DEM. Give one band of heights, with a CRS.")
        common_grid(plan.name, plan.grid, "the pair", grid)
        _check_heights(read(plan, grid))
        axes = pyproj.CRS(plan.grid.crs.to_wkt()).axis_info
        if "ellipsoid" in axes[-1].name.lower():
            return cls(plan, 0)
        return cls(plan, _geoid(read(plan), np.unique(np.vstack(points), axis=0), grid))

    @property
    def attrs(self) -> dict[str, object]:
        name = self.dem.name.replace("\\", "/").rpartition("/")[2]
        return {"terrain": name, "terrain_geoid_m": self.geoid, "terrain_revision": REVISION}

    def __call__(self, image: Image, grid: Grid, moved: Affine) -> Image:
        if not image.orbit:
            return place(image, grid, moved)
        # A mesh finer than the heights would add nothing.
        ratio = pixel_ratio(self.dem.grid, grid, np.array(grid.shape[::-1]) / 2)
        pitch = int(np.clip(round(1 / ratio), 1, PITCH))
        heights = read(self.dem, node_grid(grid, moved, pitch))
        return corrected(image, image.orbit, grid, heights, self.geoid, pitch)


def _check_heights(dem: Image) -> None:
    seen = np.hstack([as_float(part, dem.nodata).ravel() for part in glance(dem, 16, 6)[0]])
    if ((seen < _LAND[0]) | (seen > _LAND[1])).any():
        raise HetcdError(
            f"{dem.name} runs from {np.nanmin(seen):g} to {np.nanmax(seen):g}, which are no "
            "heights in metres. Declare its no-data value or its scale."
        )
    if (missing := np.isnan(seen).mean()) > 0.01:
        warn(
            f"{dem.name} has no height for about {missing:.0%} of the area, where the radar is "
            "left out. Unless that is sea, add the missing tiles."
        )


def _geoid(dem: Image, points: Any, grid: Grid) -> float:
    """Compare the DEM with the product's grid points, whose heights are above the ellipsoid."""
    lon, lat, height = points.T
    places = np.array(dem.grid.to_pixels(lon, lat, LON_LAT))[::-1].T
    away = np.hypot(
        *(np.array(grid.to_pixels(lon, lat, LON_LAT))[::-1].T - np.divide(grid.shape, 2)).T
    )
    inside = np.asarray(((places >= 0) & (places < dem.grid.shape)).all(axis=1))
    near = [i for i in np.argsort(away) if inside[i]][:_NEAREST]
    windows = [(slice(y, y + 1), slice(x, x + 1)) for y, x in places[near].astype(int).tolist()]
    found = compute(as_they_are, [dem.data], windows, "Probing")
    gaps = height[near] - [as_float(part, dem.nodata).item() for (part,) in found]
    gaps = gaps[np.isfinite(gaps)]
    if len(gaps) and _GEOID[0] <= np.median(gaps) <= _GEOID[1]:
        return round(float(np.median(gaps)), 1)
    warn(
        f"{dem.name} meets too few of the radar's grid points to tell its datum. Taking it as "
        "above the ellipsoid, which may shift the radar by 120 m: give a DEM 50 km wide."
    )
    return 0
