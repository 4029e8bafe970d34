"""What GDAL would pass over in silence: short files, and missing parts of a mosaic."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.io import DatasetReader

from ...errors import StorageError
from ...lazy.origin import Origin, container
from ...lazy.web import fetch, is_web
from .cubes import check_netcdf
from .gdal_access import Access


def check_whole(file: DatasetReader, path: str) -> None:
    """Refuse a file whose missing end GDAL would read as zeros, or whose mask it failed to get."""
    if file.driver == "netCDF":
        check_netcdf(container(path))
    header = file.tags(ns="ENVI") if file.driver == "ENVI" and os.path.exists(path) else {}
    if header and header.get("file_compression", "0") == "0":
        pixels = file.count * file.height * file.width * np.dtype(file.dtypes[0]).itemsize
        if os.path.getsize(path) < int(header.get("header_offset", 0)) + pixels:
            raise StorageError(
                f"Cannot read {path}: it is shorter than its header says. Fetch it again."
            )
    if is_web(path) and "?" not in path and MaskFlags.per_dataset not in file.mask_flag_enums[0]:
        # GDAL takes a mask that the server fails to send for one that does not exist.
        found = fetch(f"{path}.msk", head=True)
        if found and found[0] in (b"I", b"M"):
            raise StorageError(f"Cannot read the mask {path}.msk. Check it, or try again later.")


def origins_of(
    file: DatasetReader, access: Access, storage: dict[str, Any] | None
) -> tuple[tuple[Origin, ...], tuple[str, ...]]:
    """Return every file that bears on the pixels, and GDAL's names for a mosaic's remote ones."""
    names = list(dict.fromkeys([access.path, *_files(file, access, {access.path})]))
    for name in names:
        held = container(name)
        if held.startswith("/") and not held.startswith("/vsi") and not os.path.exists(held):
            raise StorageError(
                f"Cannot read {access.path}: its part {held} is missing. Restore it."
            )
    remote = tuple(name for name in names[1:] if file.driver == "VRT" and "://" in container(name))
    return tuple(Origin.of(name, storage) for name in dict.fromkeys(map(container, names))), remote


def _files(file: DatasetReader, access: Access, seen: set[str]) -> list[str]:
    names = list(file.files)
    for name in file.files[1:] if file.driver == "VRT" else ():
        if name.lower().endswith(".vrt") and name not in seen:
            with replace(access, path=name).opened() as inner:
                names += _files(inner, access, seen | {name})
    return names
