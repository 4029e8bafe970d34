"""Tiles side by side as one lazy image, of which a read touches only the tiles that it needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import shapely
from dask.base import tokenize

from ...core.arrays import Array
from ...core.pixels.nodata import as_float
from ...errors import HetcdError
from ...geo.grid import Grid, outline
from ...lazy.derive import Step, derive
from ...lazy.origin import Origin
from ...lazy.sources import Source, source_of
from ...lazy.windows import Window, extent, overlap, whole, within
from ..image import Image


def footprint(grid: Grid, frame: Grid) -> shapely.Geometry:
    """Return the ground of a grid, in the pixels of another."""
    points = np.column_stack(frame.locate(grid, *outline(whole(grid.shape), 9)))
    return shapely.multipoints(points[np.isfinite(points).all(axis=1)]).convex_hull


def bounding(area: shapely.Geometry) -> Window:
    left, top, right, bottom = (round(bound) for bound in np.nan_to_num(area.bounds))
    return slice(top, bottom), slice(left, right)


def union_grid(name: str, grids: Sequence[Grid]) -> Grid:
    """Extend the first grid over all the others."""
    frame = grids[0].regular()
    outlines = [footprint(grid, frame) for grid in grids]
    if any(area.is_empty for area in outlines):
        raise HetcdError(f"The files of {name} lie too far apart for one grid. Check each CRS.")
    grid = frame.crop(bounding(shapely.GeometryCollection(outlines)))
    grid.check_size(f"The mosaic of {name}", "Check the CRS and the place of each file.")
    return grid


def laid_out(tiles: Sequence[tuple[Window, Image]], like: Image, grid: Grid) -> da.Array:
    """Lay images into their windows of a grid, the first on top. The rest of it is NaN."""
    shape = (len(like.bands), *grid.shape)
    dtype = np.result_type(like.float_type, *(image.float_type for _, image in tiles))
    sources = [source_of(image.data) for _, image in tiles]
    places = tuple((window, image.nodata) for window, image in tiles)
    if all(sources):
        token = tokenize(shape, repr(places), [image.data.name for _, image in tiles])
        return _Mosaic(shape, dtype, places, tuple(filter(None, sources))).as_array(token)
    # Arrays that the user computed cannot be read by the window, so each is padded out.
    padded = [image.shifted(grid, (-w[0].start, -w[1].start)) for w, image in tiles]
    step = _Overlay(tuple(image.nodata for image in padded), dtype)
    return derive(step, [image.data for image in padded], shape, dtype)


def _fill_in(out: Array, values: Array) -> None:
    np.copyto(out, values, where=np.isnan(out).any(axis=0) & ~np.isnan(values).all(axis=0))


@dataclass(frozen=True)
class _Mosaic(Source):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    places: tuple[tuple[Window, float | None], ...]
    sources: tuple[Source, ...]

    @property
    def origins(self) -> tuple[Origin, ...]:
        return tuple(origin for source in self.sources for origin in source.origins)

    def read(self, window: Window) -> Array:
        out = np.full((self.shape[0], *extent(window)), np.nan, self.dtype)
        for (own, nodata), source in zip(self.places, self.sources, strict=True):
            shared = overlap(own, window)
            if shared and np.isnan(part := out[:, *within(shared, window)]).any():
                _fill_in(part, as_float(source.read(within(shared, own)), nodata))
        return out


@dataclass(frozen=True)
class _Overlay(Step):
    nodata: tuple[float | None, ...]
    dtype: np.dtype[Any]

    def __call__(self, window: Window, *parts: Array) -> Array:
        out = np.full(parts[0].shape, np.nan, self.dtype)
        for part, nodata in zip(parts, self.nodata, strict=True):
            _fill_in(out, as_float(part, nodata))
        return out
