"""Results as Zarr, in format 2 so that GDAL 3.4 and later reads it."""

import json
import os
import re
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numcodecs
import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore

from ..core.arrays import Array
from ..errors import OutputExistsError, warn
from ..geo.result import VARIABLES, Result
from ..lazy.location import Location
from ..lazy.windows import Window
from ..version import __version__
from .lease import Lease
from .staging import Sink, Writer

# Three times as fast as Zstandard on our variables, for a fifth more bytes.
_CODEC = numcodecs.Blosc("lz4", shuffle=numcodecs.Blosc.BITSHUFFLE)
_ROOT_FILES = (".zmetadata", ".zgroup")
# A store's metadata and chunks, and what viewers drop beside them.
_OURS = re.compile(
    r"([^/]+/)?(\.z(array|attrs|group|metadata)|\.DS_Store|.*\.aux\.xml)|[^/]+/[\d.]+"
)
# The attribute of an image that we wrote though it is none of a result's own variables.
_MARK = "hetcd_written"


@dataclass(frozen=True)
class ZarrWriter(Writer):
    @property
    def staging(self) -> Location:
        return self.target.beside(".unfinished")

    def replaced(self, names: Collection[str]) -> list[Location]:
        if not (self.target.is_file() or self.target.names()):
            return []
        attrs = self.target / ".zattrs"
        if not (attrs.is_file() and b'"hetcd_version"' in attrs.read()):
            raise OutputExistsError(
                f"{self.target} exists and is not a stored result, so it will not be replaced. "
                "Choose another output, or remove it yourself."
            )
        marks = json.loads(attrs.read()).get("format_version", 1) > 1
        for file in self.target.files():
            if not _OURS.fullmatch(file) or (marks and self._was_added(file)):
                raise OutputExistsError(
                    f"{self.target} holds {file.removesuffix('/.zattrs')}, which is no part of a "
                    "stored result, so it will not be replaced. Move that, "
                    "or choose another output."
                )
        return [self.target]

    def _was_added(self, file: str) -> bool:
        """Tell whether this file describes an image that someone appended to the store."""
        name, _, leaf = file.partition("/")
        if leaf != ".zattrs" or name in VARIABLES:
            return False
        attrs = json.loads((self.target / file).read())
        return len(attrs.get("_ARRAY_DIMENSIONS", ())) > 1 and _MARK not in attrs

    def prepare(self, result: Result, store: Location, version: int) -> Sink:
        if not result.grid.upright:
            warn(
                f"GDAL will not find the rotated grid of {self.target}, though xarray will. "
                "For a GIS, write COGs."
            )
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
        # A run that an earlier version began keeps its codec.
        codecs = {
            name: json.loads((store / name / ".zarray").read())["compressor"]
            for name in result.arrays
        }
        return _Chunks(store, codecs, _chunks(result))

    def assemble(
        self, result: Result, sink: Sink, lease: Lease
    ) -> AbstractContextManager[Callable[[list[Location]], None]]:
        return nullcontext(self._publish)

    def _publish(self, old: list[Location]) -> None:
        store = self.staging / "store"
        if self.target.local:
            # A killed writer leaves the temporary file of its chunk.
            for leftover in Path(store.url).glob("*/*.partial"):
                leftover.unlink()
            if old:
                (self.staging / "old").remove()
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


def _chunks(result: Result) -> tuple[int, ...]:
    return tuple(min(result.tile, n) for n in result.grid.shape)


def _template(result: Result) -> xr.Dataset:
    """Return the result with empty pixels, encoded for xarray and for GDAL."""
    template = result.dataset.drop_vars(list(result.arrays)).drop_encoding().compute()
    template.attrs = {"hetcd_version": __version__} | template.attrs
    for name, coordinate in template.coords.items():
        if coordinate.ndim > 1:
            template[name] = coordinate.assign_attrs({_MARK: 1})
    for name, array in result.arrays.items():
        attrs = {
            key: value for key, value in result.dataset[name].attrs.items() if key != "_FillValue"
        }
        if name not in VARIABLES:
            attrs[_MARK] = 1
        if "spatial_ref" in template.coords:
            attrs["grid_mapping"] = "spatial_ref"
        if result.grid.crs:
            attrs["_CRS"] = {"wkt": result.grid.crs.to_wkt()}
        encoding = {
            "_FillValue": result.fill(name),
            "chunks": _chunks(result),
            "compressors": [_CODEC],
        }
        empty = da.empty(array.shape, dtype=array.dtype, chunks=-1)
        template[name] = xr.Variable(result.dims, empty, attrs, encoding)
    return template


@dataclass(frozen=True)
class _Chunks(Sink):
    store: Location
    codecs: dict[str, dict[str, Any]]
    chunks: tuple[int, ...]

    def __call__(self, window: Window, *parts: Array) -> None:
        # A tile is one chunk. Zarr's own writer would first compare it all with the fill.
        key = ".".join(str(s.start // n) for s, n in zip(window, self.chunks, strict=True))
        for (name, codec), part in zip(self.codecs.items(), parts, strict=True):
            if part.shape != self.chunks:
                part = np.pad(part, [(0, n) for n in np.subtract(self.chunks, part.shape)])
            encoded = numcodecs.get_codec(codec).encode(np.ascontiguousarray(part))
            (self.store / name / key).write(encoded)

    def read(self, window: Window) -> list[Array]:
        return [np.asarray(self._array(name)[window]) for name in self.codecs]

    def _array(self, name: str) -> "zarr.Array[Any]":
        place = self.store / name
        return zarr.open_array(_address(place), mode="r", zarr_format=2, **_options(place))
