"""Opening NetCDF and HDF5 files and Zarr stores with xarray, which then describes their bands."""

import os
import warnings
from contextlib import suppress
from typing import Any

import rasterio
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from ...errors import HetcdError, StorageError
from ...geo.coordinates import spatial_dims
from ...remote.adapters import local_copy
from ...remote.faults import is_storage_fault, reading
from ...remote.location import Location
from ...remote.origin import Origin
from ..band import Band, choose
from ..producers import natural
from . import xarray_objects

_ZARR_MARKS = (".zgroup", ".zmetadata", "zarr.json")
_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")
_HDF5 = (".h5", ".hdf5", ".he5")
_HDF4 = b"\x0e\x03\x13\x01"
_CLASSIC = (b"CDF\x01", b"CDF\x02")


def engine_for(place: Location, driver: str = "") -> str | None:
    """Name the engine by which xarray opens a place, if it is not for GDAL.

    `driver` is what precedes it in GDAL's name for a part of it. A remote NetCDF is never for GDAL,
    which would fetch it in a thread that lacks the endpoint and the keys.
    """
    name = place.name.lower()
    if driver:
        remote = driver.lower().startswith("netcdf") and not place.local
        return "netcdf4" if remote or (name.endswith(_HDF5) and "/vsi" not in driver) else None
    if name.endswith((".hdf", ".h4", ".hdf4")):
        _refuse_hdf4(place)
    if name.endswith((".zarr", *_NETCDF, *_HDF5)):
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


def _refuse_hdf4(place: Location) -> None:
    with reading(place), rasterio.Env() as gdal:
        if place.read(0, 4) == _HDF4 and "HDF4" not in gdal.drivers():
            raise HetcdError(
                f"{place} is HDF4 (HDF-EOS), as MODIS products are, which this GDAL cannot "
                "read. Convert its layers with a gdal_translate that can, or order GeoTIFFs."
            )


def _grid_group(place: Location) -> str | None:
    """Return the group with the largest images that have coordinates, if there is one."""
    with reading(place), warnings.catch_warnings(action="ignore"):
        groups = xr.open_groups(local_copy(place), engine="netcdf4", decode_cf=False)
        sizes = {
            name: variable.size
            for name, group in reversed(groups.items())
            for variable in sorted(group.data_vars.values(), key=lambda each: each.size)
            if spatial_dims(variable)
        }
        for group in groups.values():
            group.close()
    return max(reversed(sizes), key=sizes.__getitem__, default=None)


def describe(place: Location, engine: str, variable: str = "") -> list[Band]:
    """Describe one `variable`, perhaps within a group, or all. Plain HDF5 gives none: GDAL's."""
    group, _, variable = variable.strip("/").rpartition("/")
    plain = place.name.lower().endswith(_HDF5)
    dataset = open_dataset(place, engine, group or None)
    if engine != "zarr" and not any(map(spatial_dims, dataset.data_vars.values())):
        if not variable and (found := _grid_group(place)):
            dataset = open_dataset(place, engine, found)
        elif plain:
            return []
    names = [str(name) for name in dataset.data_vars]
    if variable:
        names = [names[i] for i in choose(str(place), [[n] for n in names], [variable])]
    # A store lists its variables in whichever order the disk does.
    order = sorted(names, key=natural) if engine == "zarr" else names
    dataset = xr.Dataset({name: dataset[name] for name in order}, attrs=dataset.attrs)
    return xarray_objects.describe(dataset, str(place), Origin.of(place))


def open_dataset(place: Location, engine: str, group: str | None = None) -> xr.Dataset:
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
                return xr.open_dataset(place.url, engine=engine, group=group, **options)
            manager = CachingFileManager(_open_copy, place, mode="r")
            return xr.open_dataset(NetCDF4DataStore(manager, group, mode="r"), **options)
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
