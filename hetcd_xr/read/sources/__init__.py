"""The first step of reading: telling what a source is, and listing its bands from metadata."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ...errors import HetcdError, MissingFileError
from ...remote.gdal import parted
from ...remote.location import Location
from ..arguments import PathLike
from ..band import Band, Options, named_by_file
from ..producers import MEASUREMENT, band_in, natural, row_of
from . import cubes, landsat, raster, sentinel1, sentinel2, snap, stac, xarray_objects
from .bundle import Bundle

# Each has a pattern `MARKER` for the file that shows it, and `describe(bundle, marker)`.
PRODUCTS = (sentinel2, sentinel1, landsat, snap)
_DRIVERS = ("netcdf", "hdf5", "zarr", "gpkg")


def describe(source: Any, role: str, options: Options) -> list[Band]:
    """Describe anything that a user may call an image. `role` names one that has no path."""
    if isinstance(source, np.ndarray | da.Array):
        source = xr.DataArray(source)
    if isinstance(source, xr.DataArray | xr.Dataset):
        return xarray_objects.describe(source, role)
    if stac.is_item(source):
        return stac.describe(source, options)
    if isinstance(source, str | os.PathLike):
        return _at(locate(source), options)
    if isinstance(source, Sequence) and len(source):
        return xarray_objects.in_parts([describe(part, role, options) for part in source])
    raise HetcdError(
        f"{role} must be a path, a URL, an array or a list of them, not {type(source).__name__}."
    )


def _at(path: str, options: Options) -> list[Band]:
    before, file, after = parted(path)
    # A link keeps its own name, which may say what it is.
    place = Location(file) if os.path.exists(file) else Location.of(file, options.storage)
    engine = cubes.engine_for(place, before)
    if engine and (bands := cubes.describe(place, engine, after.rpartition(":")[2])):
        return bands
    bundle = None if before else Bundle.at(place, [product.MARKER for product in PRODUCTS])
    if bundle is None:
        return raster.describe(raster.RasterFile(place, (before, after), options.picture), options)
    for product in PRODUCTS:
        if marker := bundle.only(product.MARKER):
            bands = product.describe(bundle, marker)
            return [replace(band, product=bundle.name) for band in bands]
    return _band_files(bundle, options) or raster.describe(raster.RasterFile(place), options)


def _band_files(bundle: Bundle, options: Options) -> list[Band]:
    """Take a package with no metadata that we read, as HyP3's, OPERA's, HLS's or Planet's."""
    files = sorted(bundle.find(r"(?i)\.(tiff?|jp2|img)$"), key=natural)
    names = [band_in(file.rpartition("/")[2]) for file in files]
    if names.count(None) > 1 and any(name and row_of(name).role == MEASUREMENT for name in names):
        files = [file for file, name in zip(files, names, strict=True) if name or "_mask." in file]
    elif names.count(None) > 1:
        raise HetcdError(
            f"{bundle.name} is no product that hetcd-xr knows. Give the files to use, such as "
            f"{files[0]}."
        )
    found = (named_by_file(raster.describe(bundle.raster(f), options), f) for f in files)
    return [band for bands in found for band in bands]


def locate(source: PathLike) -> str:
    """Return a local file's absolute path, which workers need, or a URL as it is."""
    path = os.fspath(source).removeprefix("file://")
    local = os.path.expanduser(path)
    # This refuses a name that is not text.
    Location.of(path)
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
