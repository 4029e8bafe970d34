"""Polygons from vector files and geometries, and their pixels on a grid."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
import shapely.affinity
from affine import Affine
from dask.base import tokenize
from rasterio.crs import CRS
from rasterio.features import rasterize

from ...core.arrays import Array
from ...errors import HetcdError, StorageError, warn
from ...geo.grid import LON_LAT, Grid
from ...lazy.sources import Source
from ...lazy.windows import Window, extent, overlap, whole
from ...remote.faults import reading
from ...remote.location import Location
from ...remote.origin import Origin
from ..align.common_grid import bounding, footprint
from ..image import Image
from ..sources import locate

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
            shape = (
                self.shape & surroundings(grid)
                if crs and crs.is_geographic and grid.crs
                else self.shape
            )
            pixels = shapely.transform(
                shape.segmentize(max(shape.length, 1e-9) / 1000),
                lambda xy, crs=crs: np.column_stack(grid.to_pixels(xy[:, 0], xy[:, 1], crs)),
            )
            finite = np.isfinite(shapely.get_coordinates(pixels)).all()
            if finite and overlap(bounding(pixels), whole(grid.shape)):
                return pixels
        raise HetcdError(f"{self.name} does not overlap the images. Check its CRS and its place.")


def crs_of(shapes: Array, declared: CRS | None, grid: Grid) -> CRS | None:
    """Return the CRS of shapes. If they declare none, or degrees that they exceed, guess it."""
    xy = shapely.get_coordinates(shapes)
    if declared and not (declared.is_geographic and np.abs(xy).max(initial=0) > 360):
        return declared
    # Take the grid's CRS, unless longitude and latitude fit better.
    tried = (
        np.transpose(grid.to_pixels(xy[:, 0], xy[:, 1], each)[::-1]) for each in (grid.crs, LON_LAT)
    )
    beyond = (np.nan_to_num(np.abs(at - np.clip(at, 0, grid.shape)), nan=1e12) for at in tried)
    # By the points inside the grid, and then by how near the nearest comes.
    own, degrees = (((b.sum(axis=1) == 0).sum(), -b.sum(axis=1).min(initial=1e12)) for b in beyond)
    return LON_LAT if degrees > own else grid.crs


def in_pixels(shapes: Array, crs: CRS | None, grid: Grid) -> Array:
    """Bring small shapes to a grid's pixels. One that has no place there lands outside."""
    crs = crs_of(shapes, crs, grid)

    def moved(xy: Array) -> Array:
        return np.nan_to_num(np.column_stack(grid.to_pixels(xy[:, 0], xy[:, 1], crs)), nan=-1e9)

    return np.asarray(shapely.transform(shapes, moved))


def window_of(pixels: shapely.Geometry, grid: Grid) -> Window:
    """Return the part of a grid that holds polygons, which are given in its pixels."""
    if window := overlap(bounding(pixels), whole(grid.shape)):
        return window
    raise HetcdError("The areas of interest share no ground. Join them in one file to keep both.")


def rasterised(area: Area, pixels: shapely.Geometry, grid: Grid, inside: int) -> Image:
    """Give `inside` to the pixels whose centres lie in the polygons, and the other of 0 and 1."""
    return burned(area, shapely.get_parts(pixels), np.array(inside), grid, 1 - inside)


def burned(source: "Area | Features", shapes: Array, values: Array, grid: Grid, fill: int) -> Image:
    """Give the pixels of each shape, which is in pixels, its value. A later shape lies on top."""
    values = np.broadcast_to(values, len(shapes)).astype(np.int8)
    layer = _Burned((1, *grid.shape), values.dtype, source.origins, shapes, values, fill)
    token = tokenize(b"".join(shapely.to_wkb(shapes)), values, grid.shape, fill)
    return Image(source.name, layer.as_array(token), grid, (1,))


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
    """Tell shapes from a raster."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, dict) or hasattr(type(source), "__geo_interface__")
    place = Location.of(locate(source))
    if place.name.lower().endswith(_RASTERS + _VECTORS) or not os.path.exists(place.url):
        return place.name.lower().endswith((*_VECTORS, ".gpkg", ".zip"))
    from pyogrio import errors, list_layers

    with suppress(errors.DataSourceError), _at_hand(place) as file:
        return bool(len(list_layers(file)))
    return False


class Features(NamedTuple):
    """Geometries, their fields, and the CRS and the file that they came with."""

    name: str
    shapes: Array
    fields: dict[str, list[Any]]
    crs: CRS | None
    origins: tuple[Origin, ...] = ()


def open_features(
    source: Any, role: str, storage: dict[str, Any] | None, skipped: str = "$^"
) -> Features:
    """Read a vector file in any format, or anything with a ``__geo_interface__``.

    Of several layers, those whose names match `skipped` are left out.
    """
    if not isinstance(source, str | os.PathLike):
        given = source if isinstance(source, Mapping) else source.__geo_interface__
        listed = given.get("features", [given])
        rows = [each.get("properties") or {} for each in listed]
        keys = dict.fromkeys(key for row in rows for key in row)
        fields = {key: [row.get(key) for row in rows] for key in keys}
        own = getattr(source, "crs", None)
        shapes = np.array([_shape(role, each.get("geometry", each)) for each in listed], object)
        return Features(role, shapes, fields, CRS.from_user_input(str(own)) if own else None)
    from pyogrio import errors, list_layers, raw

    place = Location.of(locate(source), storage)
    try:
        with reading(place), _at_hand(place) as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Non closed ring|Several features with id")
            names = [name for name, kind in list_layers(file) if kind]
            kept = [name for name in names if not re.search(skipped, name, re.I)] or names
            layers = [raw.read(file, layer=name) for name in kept]
    except (errors.DataSourceError, errors.DataLayerError, UnicodeError) as error:
        raise StorageError(f"Cannot read {place}: {error}") from None
    if len(names) > 1:
        warn(f"{place} has {len(names)} layers. Using {', '.join(kept)}; save others apart.")
    if len({meta["crs"] for meta, *_ in layers}) > 1:
        raise HetcdError(f"The layers of {place} differ in CRS. Save the one to use on its own.")
    fields = {key: [] for meta, *_ in layers for key in meta["fields"]}
    for meta, _, geometry, columns in layers:
        held = dict(zip(meta["fields"], columns, strict=True))
        for key, values in fields.items():
            values.extend(held[key].tolist() if key in held else [None] * len(geometry))
    stored = np.concatenate([np.empty(0, object), *(geometry for _, _, geometry, _ in layers)])
    # A ring that lacks its last point is closed. What cannot be mended is blank.
    shapes = shapely.from_wkb(stored, on_invalid="fix")
    crs = CRS.from_user_input(layers[0][0]["crs"]) if layers and layers[0][0]["crs"] else None
    return Features(str(place), shapes, fields, crs, (Origin.of(place),))


def _shape(role: str, geometry: Any) -> shapely.Geometry | None:
    try:
        return shapely.geometry.shape(geometry) if geometry else None
    except (
        shapely.errors.ShapelyError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise HetcdError(f"{role} holds a shape that is no GeoJSON: {error}. Mend it.") from None


def open_area(source: Any, role: str, storage: dict[str, Any] | None) -> Area:
    return joined(open_features(source, role, storage))


def joined(features: Features) -> Area:
    """Join the polygons of some features, and mend any that are invalid."""
    role, parts, _, crs, origins = features
    pieces = shapely.get_parts(shapely.make_valid(shapely.get_parts(parts)))
    area = shapely.union_all(pieces[shapely.area(pieces) > 0])
    if not area.area:
        raise HetcdError(f"{role} holds no polygon. Give a polygon or a raster.")
    return Area(role, area, crs, origins)


@contextmanager
def _at_hand(place: Location) -> Iterator[str]:
    """Give pyogrio a plain local name. It has a GDAL of its own, and cuts a path at a !."""
    if place.local and not set(place.url) & set("!#?;"):
        yield place.url
        return
    stem, suffix = os.path.splitext(place.name)
    with tempfile.TemporaryDirectory() as folder:
        place.download(Path(folder, f"area{suffix}"))
        for part in _SHAPEFILE_PARTS * (suffix == ".shp"):
            if (other := place.parent / f"{stem}{part}").exists():
                other.download(Path(folder, f"area{part}"))
        yield os.path.join(folder, f"area{suffix}")


def surroundings(grid: Grid) -> shapely.Geometry:
    """Return the ground within a degree of a grid, where its projection holds, on every turn."""
    middle = Grid((1, 1), crs=LON_LAT).to_pixels(
        *grid.to_world(*np.array([grid.shape[::-1]]).T / 2), grid.crs
    )
    if np.isnan(middle).any():
        return shapely.box(-540, -90, 540, 90)
    frame = Grid((2, 2), Affine.translation(middle[0][0] - 1, middle[1][0] - 1), LON_LAT)
    west, south, east, north = footprint(grid, frame).buffer(1).bounds
    if east - west > 180:
        # The grid holds a pole, or goes round the globe. Stop short of its far side.
        west, south, east, north = -178.999, -180, 180.999, 180
    around = shapely.affinity.translate(
        shapely.box(west, south, east, north), *(frame.transform @ (0, 0))
    )
    turns = (shapely.affinity.translate(around, 360 * turn) for turn in (-1, 0, 1))
    return shapely.union_all(list(turns))


@dataclass(frozen=True)
class _Burned(Source):
    shapes: Array
    values: Array
    fill: int

    def read(self, window: Window) -> Array:
        (top, bottom), (left, right) = ((s.start, s.stop) for s in window)
        box, out = shapely.box(left, top, right, bottom), np.full(extent(window), self.fill, "i2")
        near = shapely.intersects(shapely.envelope(self.shapes), box)
        # rasterio warns of a transform that only moves the pixels, so the shapes are doubled.
        doubled = shapely.transform(self.shapes[near], lambda xy: 2 * xy)
        if near.any():
            pairs = zip(doubled, self.values[near].tolist(), strict=True)
            rasterize(pairs, out=out, transform=Affine.scale(2) @ Affine.translation(left, top))
        return out[None].astype(self.dtype)
