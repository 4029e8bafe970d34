"""Opening NetCDF files and Zarr stores."""

import os
import warnings
from typing import Any

import xarray as xr
from scipy.io import netcdf_file
from zarr.storage import LocalStore

from ...errors import StorageError, redacted
from ...lazy.location import Location, is_storage_fault, reading
from ...lazy.origin import Origin
from ..bands import Bands, natural
from ..image import Image
from ..options import Options
from .xarray_objects import from_dataset

_ZARR_MARKS = (".zgroup", ".zmetadata", "zarr.json")
_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")
_CLASSIC = (b"CDF\x01", b"CDF\x02")


def engine_for(path: str, storage: dict[str, Any] | None) -> str | None:
    """Name the engine by which xarray opens this path, if it is not for GDAL."""
    plain = redacted(path).rstrip("/").lower()
    if plain.endswith(".zarr") or any(os.path.exists(f"{path}/{mark}") for mark in _ZARR_MARKS):
        return "zarr"
    if os.path.isfile(path):
        return "netcdf4" if plain.endswith(_NETCDF) or _magic(path) in _CLASSIC else None
    if path.startswith(("s3://", "gs://", "az://")) and "." not in plain.rpartition("/")[2]:
        with reading(path):
            return "zarr" if set(Location.of(path, storage).names()) & set(_ZARR_MARKS) else None
    return None


def open_cube(path: str, engine: str, bands: Bands, options: Options) -> Image:
    # A no-data value of the user's is a stored one, so it must be found before any scaling.
    dataset = open_dataset(path, options.storage, engine, mask_and_scale=options.nodata is None)
    if engine == "zarr":
        # A store lists its variables in whichever order the disk does.
        order = sorted(dataset.data_vars, key=lambda name: natural(str(name)))
        dataset = xr.Dataset({name: dataset[name] for name in order}, attrs=dataset.attrs)
    return from_dataset(dataset, redacted(path), bands, options, Origin.of(path, options.storage))


def open_dataset(
    path: str, storage: dict[str, Any] | None, engine: str, mask_and_scale: bool
) -> xr.Dataset:
    """Open without Dask, so that tiles read their own windows."""
    options: dict[str, Any] = {"cache": False, "decode_coords": "all", "engine": engine}
    store: Any = path
    if engine != "zarr":
        check_netcdf(path)
    elif "://" in path:
        options["storage_options"] = Location.of(path, storage).options
    else:
        store = LocalStore(path, read_only=True)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return xr.open_dataset(store, mask_and_scale=mask_and_scale, **options)
    except Exception as error:
        if not (isinstance(error, ValueError | KeyError | ImportError) or is_storage_fault(error)):
            raise
        raise StorageError(f"Cannot read {path}: {error}. Check that it is whole.") from None


def check_netcdf(path: str) -> None:
    """Refuse a short file of the classic format, whose missing end would be read as fill."""
    if not os.path.isfile(path) or _magic(path)[:3] != b"CDF":
        return
    try:
        if _magic(path) in _CLASSIC:
            with warnings.catch_warnings(action="ignore"):
                netcdf_file(path, mmap=True).close()
            return
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as dataset:
            if dataset.nbytes <= os.path.getsize(path):
                return
    except (OSError, ValueError, TypeError, IndexError):
        pass
    raise StorageError(f"Cannot read {path}: it is shorter than its header says. Fetch it again.")


def _magic(path: str) -> bytes:
    with reading(path), open(path, "rb") as file:
        return file.read(4)
