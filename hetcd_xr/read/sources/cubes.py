"""NetCDF files and Zarr stores."""

import os
import warnings
from contextlib import suppress
from typing import Any

import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from ...errors import HetcdError, StorageError
from ...remote.adapters import local_copy
from ...remote.faults import is_storage_fault, reading
from ...remote.location import Location
from ...remote.origin import Origin
from ..band import Band, choose
from ..producers import natural
from . import xarray_objects

_ZARR_MARKS = (".zgroup", ".zmetadata", "zarr.json")
_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")
_CLASSIC = (b"CDF\x01", b"CDF\x02")


def engine_for(place: Location, driver: str = "") -> str | None:
    """Name the engine by which xarray opens a place, if it is not for GDAL.

    `driver` is what precedes it in GDAL's name for a part of it. A remote NetCDF is never for GDAL,
    which would fetch it in a thread that lacks the endpoint and the keys.
    """
    name = place.name.lower()
    if driver:
        return "netcdf4" if driver.lower().startswith("netcdf") and not place.local else None
    if name.endswith((".zarr", *_NETCDF)):
        return "zarr" if name.endswith(".zarr") else "netcdf4"
    if place.local or "." not in name:
        # What cannot be looked at is left for GDAL, which may reach more.
        with suppress(HetcdError), reading(place):
            if place.is_file():
                magic = place.read(0, 4)
                remote = not place.local and magic.startswith((b"CDF", b"\x89HDF"))
                return "netcdf4" if magic in _CLASSIC or remote else None
            return "zarr" if place.among(_ZARR_MARKS) else None
    return None


def describe(place: Location, engine: str, variable: str = "") -> list[Band]:
    dataset = open_dataset(place, engine)
    names = [str(name) for name in dataset.data_vars]
    if variable:
        names = [names[i] for i in choose(str(place), [[n] for n in names], [variable.strip("/")])]
    # A store lists its variables in whichever order the disk does.
    order = sorted(names, key=natural) if engine == "zarr" else names
    dataset = xr.Dataset({name: dataset[name] for name in order}, attrs=dataset.attrs)
    return xarray_objects.describe(dataset, str(place), Origin.of(place))


def open_dataset(place: Location, engine: str) -> xr.Dataset:
    """Open values as they are stored, and without Dask, so that tiles read their own windows."""
    options: dict[str, Any] = {"cache": False, "decode_coords": "all", "mask_and_scale": False}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            if engine == "zarr":
                from ...remote.zarr_store import zarr_store

                return xr.open_dataset(zarr_store(place), engine=engine, **options)  # type: ignore[arg-type]
            if place.local:
                check_netcdf(place.url, place)
                return xr.open_dataset(place.url, engine=engine, **options)
            manager = CachingFileManager(_open_copy, place, mode="r")
            return xr.open_dataset(NetCDF4DataStore(manager, mode="r"), **options)
    except Exception as error:
        foreseen = isinstance(error, ValueError | KeyError | ImportError) or is_storage_fault(error)
        if isinstance(error, HetcdError) or not foreseen:
            raise
        raise StorageError(f"Cannot read {place}: {error}. Check that it is whole.") from None


def _open_copy(place: Location, mode: str) -> Any:
    """Open a remote NetCDF in whichever process asks."""
    import netCDF4

    check_netcdf(path := str(local_copy(place)), place)
    return netCDF4.Dataset(path, mode="r")


def check_netcdf(path: str, name: object) -> None:
    """Refuse a short file of the classic format, whose missing end would be read as fill."""
    from scipy.io import netcdf_file

    magic = Location(path).read(0, 4) if os.path.isfile(path) else b""
    if magic[:3] != b"CDF":
        return
    with suppress(OSError, ValueError, TypeError, IndexError):
        if magic in _CLASSIC:
            with warnings.catch_warnings(action="ignore"):
                netcdf_file(path, mmap=True).close()
            return
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as dataset:
            if dataset.nbytes <= os.path.getsize(path):
                return
    raise StorageError(f"Cannot read {name}: it is shorter than its header says. Fetch it again.")
