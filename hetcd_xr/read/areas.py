"""Polygons from vector files and geometries, and their pixels on a grid."""

import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import shapely.affinity
from affine import Affine
from dask.base import tokenize
from rasterio.crs import CRS
from rasterio.features import geometry_mask

from ..core.arrays import Array
from ..errors import HetcdError, StorageError, redacted, warn
from ..geo.grid import LON_LAT, Grid
from ..lazy.location import Location, reading
from ..lazy.origin import Origin, as_url
from ..lazy.sources import Source
from ..lazy.web import fetch, is_web
from ..lazy.windows import Window, extent, overlap, whole
from .align.mosaic import bounding, footprint
from .any_image import locate
from .image import Image

_VECTORS = (".geojson", ".json", ".shp", ".fgb", ".kml", ".kmz", ".gml", ".geojsonl", ".parquet")
_RASTERS = (".tif", ".tiff", ".jp2", ".png", ".jpg", ".nc", ".zarr", ".img")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj")


@dataclass(frozen=True)
class Area:
    """Polygons, their CRS if they name one, and the file that they came from."""

    name: str
    shape: shapely.Geometry
    crs: CRS | None
    origins: tuple[Origin, ...] = ()

    def on(self, grid: Grid) -> shapely.Geometry:
        """Return the polygons in a grid's pixels."""
        # With no CRS they are in the grid's if they fit there, and else in longitude and latitude.
        candidates = [self.crs] if self.crs else [grid.crs, LON_LAT]
        if self.crs and self.crs.is_geographic and np.abs(self.shape.bounds).max() > 360:
            warn(
                f"The coordinates of {self.name} are no longitudes and latitudes, though its CRS "
                "says so. Assuming the CRS of the images."
            )
            candidates = [grid.crs]
        for crs in candidates:
            shape = _near(self.shape, grid) if crs and crs == LON_LAT and grid.crs else self.shape
            pixels = shapely.transform(
                shape.segmentize(max(shape.length, 1e-9) / 1000),
                lambda xy, crs=crs: np.column_stack(grid.to_pixels(xy[:, 0], xy[:, 1], crs)),
            )
            finite = np.isfinite(shapely.get_coordinates(pixels)).all()
            if finite and overlap(bounding(pixels), whole(grid.shape)):
                return pixels
        raise HetcdError(f"{self.name} does not overlap the images. Check its CRS and its place.")


def window_of(pixels: shapely.Geometry, grid: Grid) -> Window:
    """Return the part of a grid that holds polygons, which are given in its pixels."""
    if window := overlap(bounding(pixels), whole(grid.shape)):
        return window
    raise HetcdError("The areas of interest share no ground. Join them in one file to keep both.")


def rasterised(area: Area, pixels: shapely.Geometry, grid: Grid, inside: int) -> Image:
    """Give `inside` to the pixels whose centres lie in the polygons, and the other of 0 and 1."""
    source = _Polygons((1, *grid.shape), np.dtype("u1"), pixels.wkb, bool(inside), area.origins)
    return Image(area.name, source.as_array(tokenize(pixels.wkb, grid.shape, inside)), grid, (1,))


def box(bbox: Any) -> Area:
    """Take (west, south, east, north) in degrees. A west beyond the east crosses 180 degrees."""
    try:
        west, south, east, north = map(float, bbox)
    except (TypeError, ValueError):
        raise HetcdError(
            f"bbox must be four numbers: west, south, east, north. Not {bbox!r}."
        ) from None
    if not (-90 <= south < north <= 90 and max(abs(west), abs(east)) <= 360 and west != east):
        raise HetcdError(
            f"bbox {west:g}, {south:g}, {east:g}, {north:g} is not west, south, east and north in "
            "degrees of longitude and latitude. For other units, give a geometry as `mask`."
        )
    return Area("The bbox", shapely.box(west, south, east + 360 * (east < west), north), LON_LAT)


def is_area(source: object) -> bool:
    """Tell polygons from a raster."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, dict) or hasattr(type(source), "__geo_interface__")
    path = locate(source)
    plain = redacted(path).lower().rstrip("/")
    if plain.endswith(_RASTERS + _VECTORS) or not os.path.exists(path):
        return plain.endswith((*_VECTORS, ".gpkg", ".zip"))
    from pyogrio import errors, list_layers

    try:
        with tempfile.TemporaryDirectory() as folder:
            return bool(len(list_layers(_at_hand(path, Path(folder), None))))
    except errors.DataSourceError:
        return False


def open_area(source: Any, role: str, storage: dict[str, Any] | None) -> Area:
    """Read a vector file in any format, or anything with a ``__geo_interface__``."""
    origins: tuple[Origin, ...] = ()
    if isinstance(source, str | os.PathLike):
        from pyogrio import errors, list_layers, raw

        path = as_url(locate(source))
        role, origins = redacted(path), (Origin.of(path, storage),)
        try:
            with tempfile.TemporaryDirectory() as folder, reading(path):
                file = _at_hand(path, Path(folder), storage)
                layers = [
                    raw.read(file, layer=n, columns=[]) for n, kind in list_layers(file) if kind
                ]
        except (errors.DataSourceError, errors.DataLayerError) as error:
            raise StorageError(f"Cannot read {path}: {error}") from None
        if len({meta["crs"] for meta, *_ in layers}) > 1:
            raise HetcdError(f"The layers of {path} differ in CRS. Save the one to use on its own.")
        parts = shapely.from_wkb([shape for _, _, shapes, _ in layers for shape in shapes])
        crs = layers[0][0]["crs"] if layers else None
    else:
        shape = source if isinstance(source, Mapping) else source.__geo_interface__
        parts = shapely.from_geojson(json.dumps(shape, default=str), on_invalid="ignore")
        crs = getattr(source, "crs", None)
    pieces = shapely.get_parts(shapely.make_valid(shapely.get_parts(parts)))
    area = shapely.union_all(pieces[shapely.area(pieces) > 0])
    if not area.area:
        raise HetcdError(f"{role} holds no polygon. Give a polygon or a raster.")
    return Area(role, area, CRS.from_user_input(str(crs)) if crs else None, origins)


def _at_hand(path: str, folder: Path, storage: dict[str, Any] | None) -> str:
    """Give pyogrio a plain local name. It has a GDAL of its own, and cuts a path at a !."""
    if "://" not in path and not set(path) & set("!#?;"):
        return path
    stem, suffix = os.path.splitext(redacted(path) if is_web(path) else path)
    for part in (suffix, *_SHAPEFILE_PARTS * (suffix == ".shp")):
        name = path.replace(suffix, part) if is_web(path) else stem + part
        if is_web(path):
            content = (fetch(name) or [None])[0]
        else:
            content = place.read() if (place := Location.of(name, storage)).exists() else None
        if content is None and part == suffix:
            raise FileNotFoundError("it does not exist, or is closed to us")
        if content is not None:
            (folder / f"area{part}").write_bytes(content)
    return str(folder / f"area{suffix}")


def _near(shape: shapely.Geometry, grid: Grid) -> shapely.Geometry:
    """Cut a shape in degrees down to the grid's surroundings, where its projection holds."""
    middle = Grid((1, 1), crs=LON_LAT).to_pixels(
        *grid.to_world(*np.array([grid.shape[::-1]]).T / 2), grid.crs
    )
    if grid.crs.is_geographic or np.isnan(middle).any():  # type: ignore[union-attr]
        return shape
    frame = Grid((2, 2), Affine.translation(middle[0][0] - 1, middle[1][0] - 1), LON_LAT)
    around = shapely.affinity.translate(
        footprint(grid, frame).buffer(1).envelope, *(frame.transform @ (0, 0))
    )
    turns = (shapely.affinity.translate(around, 360 * turn) for turn in (-1, 0, 1))
    return shapely.union_all([shape.intersection(each) for each in turns])


@dataclass(frozen=True)
class _Polygons(Source):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    polygons: bytes
    inside: bool
    files: tuple[Origin, ...]

    @property
    def origins(self) -> tuple[Origin, ...]:
        return self.files

    def read(self, window: Window) -> Array:
        corner = Affine.translation(window[1].start, window[0].start)
        shapes = [shapely.from_wkb(self.polygons)]
        return geometry_mask(shapes, extent(window), corner, invert=self.inside)[None].astype(
            self.dtype
        )
