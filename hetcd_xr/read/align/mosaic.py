"""Tiles side by side as one lazy image, of which a read touches only the tiles that it needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from affine import Affine
from dask.base import tokenize

from ...core.arrays import Array
from ...core.pixels.nodata import as_float
from ...geo.grid import Grid
from ...lazy.derive import Step
from ...lazy.sources import Source, source_of
from ...lazy.windows import Window, extent, overlap, whole, within
from ..image import Image
from .common_grid import bounding, footprint

Placer: TypeAlias = Callable[[Image, Grid, Affine], Image]
UNMOVED = Affine.identity()


def mosaic(tiles: Sequence[Image], grid: Grid, moved: Affine, place: Placer) -> Image:
    """Place each tile by itself, so that nothing is resampled twice. The first with data wins.

    `moved` maps a pixel of the grid to where the tiles really show its ground.
    """
    if len(tiles) == 1:
        return place(tiles[0], grid, moved)
    seen, laid = replace(grid, transform=grid.transform @ moved), []
    for tile in tiles:
        # Relief moves radar past the outline of its control points.
        own = whole(grid.shape) if tile.orbit else bounding(footprint(tile.grid, seen))
        if window := overlap(own, whole(grid.shape)):
            corner = Affine.translation(window[1].start, window[0].start)
            shift = moved if moved.is_identity else ~corner @ moved @ corner
            laid.append((window, place(tile, grid.crop(window), shift)))
    shape = (len(tiles[0].bands), *grid.shape)
    dtype = np.result_type(*(tile.float_type for tile in tiles))
    sources = tuple(filter(None, (source_of(image.data) for _, image in laid)))
    if len(sources) < len(laid):
        # Arrays that the user computed cannot be read by the window, so each is padded out.
        first, *rest = padded = [i.shifted(grid, (-w[0].start, -w[1].start)) for w, i in laid]
        return first.derive(_Overlay(tuple(i.nodata for i in padded), dtype), dtype, None, *rest)
    places = tuple((window, image.nodata) for window, image in laid)
    origins = tuple(origin for source in sources for origin in source.origins)
    token = tokenize(shape, repr(places), [image.data.name for _, image in laid])
    data = _Mosaic(shape, dtype, origins, places, sources).as_array(token)
    return replace(tiles[0], data=data, grid=grid, nodata=None, orbit=None)


def _fill_in(out: Array, values: Array) -> None:
    np.copyto(out, values, where=np.isnan(out).any(axis=0) & ~np.isnan(values).all(axis=0))


@dataclass(frozen=True)
class _Mosaic(Source):
    places: tuple[tuple[Window, float | None], ...]
    sources: tuple[Source, ...]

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
