"""Anything that a user may call an image, as an `Image`."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from ..errors import HetcdError, MissingFileError
from ..geo.grid import Grid
from .align.common_grid import common_grid, place, reconcile
from .arguments import PathLike, Raster
from .bands import Bands
from .formats.cubes import engine_for, open_cube
from .formats.gdal import open_raster
from .formats.xarray_objects import from_array, from_dataset
from .image import Image, OneBand
from .options import Options
from .products import open_product
from .quality import sorted_out
from .stacking import chosen, layers_of

_PLAIN = Options()
_DRIVERS = ("netcdf", "hdf5", "zarr", "gpkg")
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([01]\d)([0-3]\d)(?:T(\d\d)(\d\d)(\d\d)|_\d{8}_0[12]_)", re.I
)


def open_image(
    source: Raster | Sequence[Raster], role: str, bands: Bands = None, options: Options = _PLAIN
) -> Image:
    """Open lazily. `role` is what messages call an image that has no path."""
    if isinstance(source, str | os.PathLike):
        source = locate(source)
    image = _as_product(source, bands, options)
    if image is None:
        opener = _opener(source, role, bands, options)
        image = sorted_out(opener, bands, options.clouds) if options.colours else opener(bands)
    return replace(image, settled=image.settled or options.nodata is not None)


def _opener(
    source: Raster | Sequence[Raster], role: str, bands: Bands, options: Options
) -> Callable[[Bands], Image]:
    """Return what opens any choice of the source's bands."""
    if isinstance(source, np.ma.MaskedArray | np.ndarray | da.Array):
        source = xr.DataArray(source)
    if isinstance(source, xr.DataArray):
        return partial(from_array, source, role, options=options)
    if isinstance(source, xr.Dataset):
        return partial(from_dataset, source, role, options=options)
    if isinstance(source, str):
        path, engine = source, engine_for(source, options.storage)
        if engine:
            return partial(open_cube, path, engine, options=options)
        return lambda wanted: _dated(open_raster(path, wanted, options))
    if isinstance(source, Sequence) and len(source):
        if len(source) == 1:
            return partial(open_image, source[0], role, options=options)
        products = [_as_product(part, bands, options) for part in source]
        images = [
            product or open_image(part, role, None, options)
            for product, part in zip(products, source, strict=True)
        ]
        layers = layers_of(role, images)
        # Each product has chosen its own bands.
        return lambda wanted: chosen(role, layers, None if all(products) else wanted)
    raise HetcdError(
        f"{role} must be a path, a URL, an array or a list of them, not {type(source).__name__}."
    )


def _as_product(source: Raster | Sequence[Raster], bands: Bands, options: Options) -> Image | None:
    if not isinstance(source, str | os.PathLike) or engine_for(locate(source), options.storage):
        return None
    return open_product(locate(source), bands, options)


def _dated(image: Image) -> Image:
    """Take the date from a file that is named as Sentinel's and Landsat's are."""
    found = _DATE.search(Path(image.name).name)
    if not found:
        return image
    time = "T{}:{}:{}".format(*found.groups()[3:]) if found[4] else ""
    return replace(image, date="{}-{}-{}".format(*found.groups()) + time)


def open_layer(source: Raster, role: str, grid: Grid, categorical: bool = True) -> Image:
    """Open one band that describes the pair, such as a label image, on the pair's grid."""
    return on_grid(open_image(source, role, None, Options(colours=False)), grid, categorical)


def on_grid(image: Image, grid: Grid, categorical: bool, uncropped: Grid | None = None) -> Image:
    """Place one band. Without georeferencing it must have the grid's shape, or the `uncropped`."""
    if len(image.bands) > 1:
        image = replace(image, bands=(1,)).derive(OneBand(image.name), image.data.dtype)
    for like in (grid, uncropped):
        if like and not image.grid.placed and image.grid.shape == like.shape:
            return place(replace(image, grid=like), grid, categorical)
    own, _ = reconcile(image.name, image.grid, "the pair", grid)
    common_grid(image.name, own, "the pair", uncropped or grid)
    return place(replace(image, grid=own), grid, categorical)


def locate(source: PathLike) -> str:
    """Return a local file's absolute path, which workers need, or a URL as it is."""
    path = os.fspath(source).removeprefix("file://")
    local = os.path.expanduser(path)
    if os.path.exists(local):
        return os.path.abspath(local)
    prefix = path.partition(":")[0]
    # URLs, GDAL's virtual files and its DRIVER:file:part names are for GDAL to find.
    if (
        "://" in path
        or path.startswith("/vsi")
        or (prefix != path and len(prefix) > 1 and (prefix.isupper() or prefix in _DRIVERS))
    ):
        return path
    raise MissingFileError(f"{path} does not exist. Check the path.")
