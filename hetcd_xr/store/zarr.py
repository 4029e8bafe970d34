"""Results as Zarr, in format 2 so that GDAL 3.4 and later reads it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numcodecs
import xarray as xr
import zarr
from zarr.storage import LocalStore

from ..core.arrays import Array
from ..errors import OutputExistsError
from ..geo.result import Result
from ..lazy.location import Location, writing
from ..lazy.windows import Window
from ..version import __version__
from .staging import Sink, Writer

_ROOT_FILES = (".zmetadata", ".zgroup")


@dataclass(frozen=True)
class ZarrWriter(Writer):
    @property
    def staging(self) -> Location:
        return self.target.beside(".unfinished")

    def replaced(self) -> list[Location]:
        if not (self.target.is_file() or self.target.names()):
            return []
        attrs = self.target / ".zattrs"
        if not (attrs.is_file() and b'"hetcd_version"' in attrs.read()):
            raise OutputExistsError(
                f"{self.target} exists and is not a stored result, so it will not be replaced. "
                "Choose another output, or remove it yourself."
            )
        return [self.target]

    def prepare(self, result: Result, store: Location) -> Sink:
        # The consolidated metadata is written last, so with it the rest is there.
        if not (store / ".zmetadata").exists():
            _template(result).to_zarr(
                _address(store),
                mode="w",
                compute=False,
                zarr_format=2,
                consolidated=True,
                **_options(store),
            )
        return _Chunks(store, tuple(result.arrays))

    def publish(self, result: Result, store: Location) -> None:
        if self.target.local:
            # A killed writer leaves the temporary file of its chunk.
            for leftover in Path(store.url).glob("*/*.partial"):
                leftover.unlink()
            if self.target.exists():
                os.replace(self.target.url, (self.staging / "old").url)
            os.replace(store.url, self.target.url)
            return
        # An object store cannot rename. Without its root files a copy in progress does not open.
        for name in _ROOT_FILES:
            (self.target / name).remove()
        (self.target / ".zattrs").write((store / ".zattrs").read())
        for name in set(self.target.names()) - {".zattrs"}:
            (self.target / name).remove()
        store.copy_to(self.target, lambda name: name not in _ROOT_FILES)
        store.copy_to(self.target, lambda name: name in _ROOT_FILES)


def _address(store: Location) -> Any:
    return LocalStore(store.url) if store.local else store.url


def _options(store: Location) -> dict[str, Any]:
    return {} if store.local else {"storage_options": store.options}


def _template(result: Result) -> xr.Dataset:
    """Return the result with empty pixels, encoded for xarray and for GDAL."""
    template = result.dataset.drop_vars(list(result.arrays)).drop_encoding().compute()
    template.attrs = {"hetcd_version": __version__} | template.attrs
    chunks = tuple(min(result.tile, n) for n in result.grid.shape)
    for name, array in result.arrays.items():
        attrs = {
            key: value for key, value in result.dataset[name].attrs.items() if key != "_FillValue"
        }
        if "spatial_ref" in template.coords:
            attrs["grid_mapping"] = "spatial_ref"
        if result.grid.crs:
            attrs["_CRS"] = {"wkt": result.grid.crs.to_wkt()}
        encoding = {
            "_FillValue": result.fill(name),
            "chunks": chunks,
            "compressors": [numcodecs.Zstd(level=1)],
        }
        empty = da.empty(array.shape, dtype=array.dtype, chunks=-1)
        template[name] = xr.Variable(result.dims, empty, attrs, encoding)
    return template


@dataclass(frozen=True)
class _Chunks(Sink):
    store: Location
    names: tuple[str, ...]

    def __call__(self, window: Window, *parts: Array) -> None:
        for name, part in zip(self.names, parts, strict=True):
            place = self.store / name
            with writing(place):
                zarr.open_array(_address(place), mode="r+", zarr_format=2, **_options(place))[
                    window
                ] = part
