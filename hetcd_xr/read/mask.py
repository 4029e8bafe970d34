"""Leaving ground out: by a raster such as a cloud mask, or outside an area of interest."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from affine import Affine
from rasterio.crs import CRS
from rasterio.features import geometry_mask

from ..core.arrays import Array
from ..core.pixels.nodata import as_float
from ..errors import HetcdError, StorageError
from ..geo.grid import LON_LAT, Grid
from ..lazy.derive import Step
from ..lazy.windows import Window, extent, overlap, whole
from .any_image import locate
from .image import Image

_VECTOR_FILES = (".geojson", ".json", ".gpkg", ".shp", ".fgb", ".kml")


def is_area(mask: Any) -> bool:
    """Tell an area of interest from a raster."""
    if isinstance(mask, str | os.PathLike):
        return os.fspath(mask).lower().endswith(_VECTOR_FILES)
    return isinstance(mask, dict) or hasattr(type(mask), "__geo_interface__")


def area_on(mask: Any, grid: Grid) -> tuple[Grid, shapely.Geometry]:
    """Crop a grid to an area of interest, and return the area in the cropped grid's pixels."""
    area, crs = _geometry(mask)
    # A bare geometry is in the pair's CRS if it fits there, and else in longitude and latitude.
    for candidate in [crs] if crs else [grid.crs, LON_LAT]:
        pixels = shapely.transform(
            area.segmentize(area.length / 1000),
            lambda xy, crs=candidate: np.column_stack(grid.to_pixels(xy[:, 0], xy[:, 1], crs)),
        )
        if np.isfinite(shapely.get_coordinates(pixels)).all():
            left, top, right, bottom = (round(bound) for bound in pixels.bounds)
            if window := overlap((slice(top, bottom), slice(left, right)), whole(grid.shape)):
                corner = window[1].start, window[0].start
                return grid.crop(window), shapely.transform(pixels, lambda xy, c=corner: xy - c)
    raise HetcdError("The area of interest does not overlap the images. Check its CRS.")


def _geometry(mask: Any) -> tuple[shapely.Geometry, CRS | None]:
    if isinstance(mask, str | os.PathLike):
        from pyogrio import errors, raw

        try:
            meta, _, shapes, _ = raw.read(locate(mask), columns=[])
        except (errors.DataSourceError, errors.DataLayerError) as error:
            raise StorageError(f"Cannot read {mask}: {error}") from None
        parts, crs = shapely.from_wkb(shapes), meta["crs"]
    else:
        shape = mask if isinstance(mask, Mapping) else mask.__geo_interface__
        parts = shapely.from_geojson(json.dumps(shape, default=str), on_invalid="ignore")
        crs = getattr(mask, "crs", None)
    area = shapely.union_all(shapely.make_valid(shapely.get_parts(parts)))
    if not area.area:
        raise HetcdError("The area of interest holds no polygon. Give a polygon or a raster mask.")
    return area, CRS.from_user_input(str(crs)) if crs else None


def inside(image: Image, area: shapely.Geometry) -> Image:
    """Keep the pixels whose centres lie in an area, which is given in pixels."""
    return image.derive(KeepInside(image.nodata, area.wkb), image.float_type)


def unmasked(image: Image, mask: Image) -> Image:
    """Keep the pixels where a mask on the same grid is zero, or has no data."""
    return image.derive(KeepClear(image.nodata), image.float_type, None, mask)


@dataclass(frozen=True)
class KeepInside(Step):
    nodata: float | None
    area: bytes

    def __call__(self, window: Window, *parts: Array) -> Array:
        values, corner = (
            as_float(parts[0], self.nodata),
            Affine.translation(window[1].start, window[0].start),
        )
        values[:, geometry_mask([shapely.from_wkb(self.area)], extent(window), corner)] = np.nan
        return values


@dataclass(frozen=True)
class KeepClear(Step):
    nodata: float | None

    def __call__(self, window: Window, *parts: Array) -> Array:
        values = as_float(parts[0], self.nodata)
        values[:, np.nan_to_num(parts[1][0]) != 0] = np.nan
        return values
