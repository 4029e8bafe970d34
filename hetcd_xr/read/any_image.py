"""Anything that a user may call an image, as an `Image`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from zarr.storage import LocalStore

from ..errors import HetcdError, MissingFileError, StorageError
from ..geo.grid import Grid
from ..inputs import PathLike, Raster
from .align.common_grid import common_grid, place, reconcile
from .formats.gdal import file_stamps, open_raster
from .formats.xarray_objects import from_array, from_dataset
from .image import Bands, Image, OneBand, choose_bands, stack

_ZARR_MARKS = (".zgroup", ".zmetadata", "zarr.json")
_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")


def open_image(
    source: Raster | Sequence[Raster],
    role: str,
    bands: Bands = None,
    storage_options: dict[str, Any] | None = None,
    colours: bool = True,
) -> Image:
    """Open lazily. `role` is what messages call an image that has no path."""
    if isinstance(source, np.ma.MaskedArray | np.ndarray | da.Array):
        source = xr.DataArray(source)
    if isinstance(source, xr.DataArray):
        return from_array(source, role, bands)
    if isinstance(source, xr.Dataset):
        return from_dataset(source, role, bands)
    if isinstance(source, str | os.PathLike):
        path = locate(source)
        if is_zarr(path) or (path.lower().endswith(_NETCDF) and os.path.exists(path)):
            origin = str([path, *file_stamps([path])])
            return from_dataset(open_dataset(path, storage_options), path, bands, origin)
        return open_raster(path, bands, colours)
    if isinstance(source, Sequence) and len(source):
        images = [open_image(part, role, None, storage_options, colours) for part in source]
        return _join(role, images, bands)
    raise HetcdError(
        f"{role} must be a path, a URL, an array or a list of them, not {type(source).__name__}."
    )


def open_layer(source: Raster, role: str, grid: Grid, categorical: bool = True) -> Image:
    """Open one band that describes the pair, such as a truth or a mask, on the pair's grid."""
    return on_grid(open_image(source, role, colours=False), grid, categorical)


def on_grid(image: Image, grid: Grid, categorical: bool) -> Image:
    if len(image.bands) > 1:
        image = replace(image, bands=(1,)).derive(OneBand(image.name), image.data.dtype)
    if not image.grid.placed and image.grid.shape == grid.shape:
        return replace(image, grid=grid)
    own, _ = reconcile(image.name, image.grid, "the pair", grid)
    common_grid(image.name, own, "the pair", grid)
    return place(replace(image, grid=own), grid, categorical)


def locate(source: PathLike) -> str:
    """Return a local file's absolute path, which workers need, or a URL as it is."""
    path = os.fspath(source)
    local = os.path.expanduser(path)
    if os.path.exists(local):
        return os.path.abspath(local)
    prefix = path.partition(":")[0]
    # URLs, GDAL's virtual files and its DRIVER:file:part names are for GDAL to find.
    if (
        "://" in path
        or path.startswith("/vsi")
        or (prefix != path and prefix.isupper() and len(prefix) > 1)
    ):
        return path
    raise MissingFileError(f"{path} does not exist. Check the path.")


def is_zarr(path: str) -> bool:
    return path.rstrip("/").lower().endswith(".zarr") or any(
        os.path.exists(os.path.join(path, mark)) for mark in _ZARR_MARKS
    )


def open_dataset(path: str, storage_options: dict[str, Any] | None, **options: Any) -> xr.Dataset:
    """Open Zarr or NetCDF without Dask, so that tiles read their own windows."""
    options = {"cache": False, "decode_coords": "all", "engine": "netcdf4", **options}
    store: Any = path
    if is_zarr(path):
        options["engine"] = "zarr"
        if "://" in path:
            options["storage_options"] = storage_options
        else:
            store = LocalStore(path, read_only=True)
    try:
        return xr.open_dataset(store, **options)
    except (OSError, ValueError, KeyError, ImportError) as error:
        raise StorageError(f"Cannot read {path}: {error}. Check that it is whole.") from None


def _join(role: str, images: list[Image], bands: Bands) -> Image:
    """Stack single-band files, on the coarsest of their grids if those differ."""
    if bands is not None:
        labels = [
            image.bands[0] if isinstance(image.bands[0], str) else Path(image.name).stem
            for image in images
        ]
        images = [images[place] for place in choose_bands(role, labels, bands)]
    first = images[0]
    grids = [reconcile(image.name, image.grid, first.name, first.grid)[0] for image in images]
    if all(grid == first.grid for grid in grids):
        return stack(role, images)
    grid = reduce(lambda a, b: common_grid(role, a, "another of its bands", b), grids)
    return stack(
        role, [place(replace(i, grid=g), grid) for i, g in zip(images, grids, strict=True)]
    )
