"""Results as Zarr, in format 2 so that GDAL 3.4 and later reads it."""

import json
import os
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
from zarr.storage import MemoryStore

from ..core.arrays import Array
from ..errors import HetcdError, OutputExistsError, warn
from ..geo.result import Result
from ..geo.series import TIME
from ..geo.variables import USUAL, VARIABLES
from ..lazy.windows import Window
from ..remote.location import Location, each, is_litter
from ..remote.zarr_store import zarr_store
from ..version import __version__
from .staging.lease import Lease
from .staging.states import Staging, refuse_additions
from .writer import Sink, Writer

# Three times as fast as Zstandard on our variables, for a fifth more bytes.
_CODEC = numcodecs.Blosc("lz4", shuffle=numcodecs.Blosc.BITSHUFFLE)
# A store opens once it has these, so they are written last and removed first.
_ROOT_FILES = (".zgroup", ".zmetadata")
# Each array that we write holds its own name in this attribute. A copy under another does not.
MARK = "hetcd_written"


@dataclass(frozen=True)
class ZarrWriter(Writer):
    @property
    def staging(self) -> Staging:
        return Staging(self.target.beside(".unfinished"))

    def manifest(self, arrays: Collection[str]) -> set[str]:
        own = (f"{name}/{leaf}" for name in arrays for leaf in (".zarray", ".zattrs", "#"))
        return {".zattrs", *_ROOT_FILES, *own}

    def replaced(self, names: Collection[str]) -> list[Location]:
        files = [file for file in self.target.files() if not is_litter(file)]
        if not files:
            return []
        attrs = {
            file.removesuffix(".zattrs").rstrip("/"): _json(self.target / file)
            for file in files
            if file.endswith(".zattrs") and file.count("/") < 2
        }
        ours = [name for name in attrs if attrs[name].get(MARK) == name] or _inferred(attrs)
        if not ours:
            raise OutputExistsError(
                f"{self.target} exists and is not a stored result, so it will not be replaced. "
                "Choose another output, or remove it yourself."
            )
        refuse_additions(self.target, files, self.manifest(ours))
        return [self.target]

    def prepare(self, result: Result, version: int) -> list[Sink]:
        if not result.grid.upright:
            warn(
                f"GDAL will not find the rotated grid of {self.target}, though xarray will. "
                "For a GIS, write COGs."
            )
        store = self.staging.store
        if not _json(store / ".zmetadata"):
            for name, content in sorted(
                _skeleton(result).items(), key=lambda f: f[0] in _ROOT_FILES
            ):
                (store / name).parent.make_folder()
                (store / name).write(content)
        # A run that an earlier version began keeps its codec.
        names = {name for part in result.parts for name in part.arrays}
        codecs = {name: _json(store / name / ".zarray")["compressor"] for name in names}
        steps = [(), *((step,) for step in range(len(result.dates)))]
        return [
            _Chunks(store, {name: codecs[name] for name in part.arrays}, _chunks(result), step)
            for part, step in zip(result.parts, steps, strict=True)
        ]

    @staticmethod
    def date_as_number(dates: Array) -> Array:
        return np.where(np.isnat(dates), 0, dates.astype("M8[m]").astype(np.int64)).astype(np.int32)

    def assemble(
        self, result: Result, sinks: list[Sink], lease: Lease
    ) -> AbstractContextManager[Callable[[list[Location]], None]]:
        return nullcontext(self._publish)

    def _publish(self, old: list[Location]) -> None:
        store, target = self.staging.store, self.target
        if target.local:
            # A killed writer of format 1 leaves the temporary file of its chunk.
            for leftover in Path(store.url).glob("*/*.partial"):
                leftover.unlink()
            if target.exists():
                self.staging.old.remove()
                os.replace(target.url, self.staging.old.url)
            os.replace(store.url, target.url)
            return
        # An object store cannot rename. The marks come first and go last, so that whatever lies
        # there is known to be ours.
        for files in reversed(_in_stages(target)):
            each(lambda name: (target / name).remove(), files)
        for files in _in_stages(store):
            each(lambda name: (store / name).copy_to(target / name), files)


def _in_stages(store: Location) -> list[list[str]]:
    """Sort a store's files into the arrays' attributes, the rest, and those that open it."""
    stages: list[list[str]] = [[], [], [], []]
    for name in store.files():
        last = name in _ROOT_FILES
        stages[2 + (name == ".zgroup") if last else int("/.zattrs" not in name)].append(name)
    return stages


def _json(file: Location) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _inferred(attrs: dict[str, dict[str, Any]]) -> list[str]:
    """Name the arrays that we wrote into a store of format 1 or 2, which does not say."""
    if "hetcd_version" not in attrs.get("", {}):
        return []
    dims = attrs.get("change", attrs.get("difference", {})).get("_ARRAY_DIMENSIONS", ())
    return [
        name
        for name, own in attrs.items()
        if own.get(MARK) == 1
        or (
            name in (*USUAL, *dims)
            and VARIABLES.get(name, own).get("long_name") == own.get("long_name")
        )
    ]


def _skeleton(result: Result) -> dict[str, bytes]:
    """Return every file of the store but the pixels."""
    files: dict[str, Any] = {}
    try:
        _template(result).to_zarr(
            MemoryStore(files), compute=False, zarr_format=2, consolidated=True
        )  # type: ignore[call-overload]
    except (TypeError, ValueError) as error:
        raise HetcdError(
            f"Zarr cannot hold an attribute or a coordinate of this result: {error}. Drop it."
        ) from None
    return {name: content.to_bytes() for name, content in files.items()}


def _chunks(result: Result) -> tuple[int, ...]:
    return tuple(min(result.tile, n) for n in result.grid.shape)


def _template(result: Result) -> xr.Dataset:
    """Return the result with empty pixels, encoded for xarray and for GDAL."""
    owners = {name: part for part in result.parts for name in part.arrays}
    template = result.dataset.drop_vars(list(owners)).drop_encoding().compute().copy()
    template.attrs = {"hetcd_version": __version__} | template.attrs
    for name, coordinate in template.variables.items():
        coordinate.attrs = coordinate.attrs | {MARK: name}
    for name, part in owners.items():
        array, dates = part.arrays[name], () if part is result else (len(result.dates),)
        attrs = {
            key: value for key, value in result.dataset[name].attrs.items() if key != "_FillValue"
        }
        attrs[MARK] = name
        if result.dataset[name].dtype.kind == "M":
            attrs["units"] = "minutes since 1970-01-01"
        if "spatial_ref" in template.coords:
            attrs["grid_mapping"] = "spatial_ref"
        if result.grid.crs:
            attrs["_CRS"] = {"wkt": result.grid.crs.to_wkt()}
        encoding = {
            "_FillValue": part.fill(name),
            "chunks": (1,) * len(dates) + _chunks(result),
            "compressors": [_CODEC],
        }
        empty = da.empty(dates + array.shape, dtype=array.dtype, chunks=-1)
        template[name] = xr.Variable((TIME,) * len(dates) + result.dims, empty, attrs, encoding)
    return template


@dataclass(frozen=True)
class _Chunks(Sink):
    store: Location
    codecs: dict[str, dict[str, Any]]
    chunks: tuple[int, ...]
    # In a series, the index along time.
    step: tuple[int, ...]

    def __call__(self, window: Window, *parts: Array) -> None:
        # A tile is one chunk. Zarr's own writer would first compare it all with the fill.
        index = (s.start // n for s, n in zip(window, self.chunks, strict=True))
        key = ".".join(map(str, (*self.step, *index)))
        for (name, codec), part in zip(self.codecs.items(), parts, strict=True):
            if part.shape != self.chunks:
                part = np.pad(part, [(0, n) for n in np.subtract(self.chunks, part.shape)])
            encoded = numcodecs.get_codec(codec).encode(np.ascontiguousarray(part))
            (self.store / name / key).write(encoded)

    def read(self, window: Window) -> list[Array]:
        stores = (zarr_store(self.store / name) for name in self.codecs)
        arrays = (zarr.open_array(store, mode="r", zarr_format=2) for store in stores)
        place: Any = (*self.step, *window)
        return [np.asarray(array[place]) for array in arrays]
