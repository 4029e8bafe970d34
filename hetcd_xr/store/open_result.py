"""Opening a result that was written earlier."""

import json
from typing import Any

import xarray as xr

from ..errors import HetcdError, MissingFileError
from ..geo.coordinates import coordinates
from ..geo.result import VARIABLES, as_dataset
from ..inputs import PathLike
from ..lazy.location import Location
from ..read.any_image import is_zarr, open_dataset
from ..read.formats.gdal import open_raster, read_tags
from ..version import FORMAT_VERSION
from .cog import ATTRS_TAG, CogWriter
from .zarr import ZarrWriter


def open_result(path: PathLike, *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Open, lazily, a result that `to_cog` or `to_zarr` wrote.

    Parameters
    ----------
    path
        A folder of COGs or a Zarr store, local or as a URL.
    storage_options
        Passed to fsspec for a URL.

    Examples
    --------
    >>> import tempfile
    >>> import hetcd_xr
    >>> result = hetcd_xr.example_pair(200).hetcd.detect()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.hetcd.to_cog(folder)
    ...     hetcd_xr.open_result(folder).change.equals(result.change)
    True
    """
    place = Location.of(path, storage_options)
    names = set(place.names())
    files = {name: place / f"{name}.tif" for name in VARIABLES if f"{name}.tif" in names}
    if names and is_zarr(place.url) and not files:
        result = open_dataset(place.url, storage_options, chunks={}, mask_and_scale=False)
    elif files:
        result = _from_cogs(files)
    else:
        for writer in (ZarrWriter, CogWriter):
            if (staging := writer(place, False, False).staging).exists():
                raise HetcdError(
                    f"{place} is unfinished. Finish the run in {staging} "
                    "with resume=True (--resume)."
                )
        raise MissingFileError(f"{place} holds no result. Give a folder of COGs or a Zarr store.")
    if result.attrs.get("format_version", 0) > FORMAT_VERSION:
        raise HetcdError(
            f"{place} was written by hetcd-xr {result.attrs['hetcd_version']}. Upgrade to read it."
        )
    return result


def _from_cogs(files: dict[str, Location]) -> xr.Dataset:
    images = {name: open_raster(file.url, None, colours=False) for name, file in files.items()}
    first = next(iter(images.values()))
    like = xr.DataArray(first.data[0], coordinates(first.grid), ("y", "x"))
    attrs = json.loads(read_tags(first.name).get(ATTRS_TAG, "{}"))
    return as_dataset({name: image.data[0] for name, image in images.items()}, like, attrs)
