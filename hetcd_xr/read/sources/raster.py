"""Files that GDAL reads: their bands and grid from the header, and their pixels by window."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from rasterio.enums import ColorInterp, Compression, MaskFlags
from rasterio.io import DatasetReader
from rasterio.transform import RPCTransformer
from rasterio.windows import Window as GdalWindow

from ...core.arrays import Array
from ...core.once import once
from ...core.pixels.nodata import as_float, float_type
from ...errors import HetcdError, StorageError
from ...geo.grid import LON_LAT, Grid
from ...lazy.shared_blocks import read_shared
from ...lazy.sources import Source
from ...lazy.windows import Window, spread_windows
from ...remote.gdal import Access, holder, parted
from ...remote.location import Location
from ...remote.origin import Origin
from ..band import Band, Options, check_band_count, named_by_file
from ..producers import band_in
from . import dimap
from .cubes import check_netcdf

# GDAL caches every block that a read touches until the file is closed.
_MOST_CACHED_BYTES = 2**24
# From this side on, the blocks of a file are decoded one at a time.
_SMALLEST_TILE = 256


def describe(raster: "RasterFile", options: Options) -> list[Band]:
    def bands_of(file: DatasetReader) -> list[Band]:
        check_band_count(raster.name, len(options.bands) if options.bands else file.count)
        header = raster.header
        if header.source.palette is not None:
            return [Band(raster, i, name) for i, name in enumerate(("red", "green", "blue"))]
        hints = " ".join([raster.place.name, raster.around[1], *file.tags().values()])
        lossy = file.compression in (Compression.jpeg, Compression.webp) or file.driver == "JPEG"
        caveat = (
            f"{raster.name} has lossy compression, which blurs its no-data value into a fringe "
            "that passes for change. Use a lossless copy, or give the footprint as `mask`."
        ) * (lossy and file.nodata is not None and not header.source.has_mask)
        facts = zip(file.descriptions, file.scales, file.offsets, file.units, strict=True)
        bands = [
            # openEO names a band in its metadata.
            Band(
                raster,
                i,
                name or file.tags(i + 1).get("DESCRIPTION"),
                _named_by_source(file, i + 1),
                scale=scale,
                offset=offset,
            ).with_cf_range(file.tags(i + 1), "int" in file.dtypes[i] and scale != 1)
            for i, (name, scale, offset, _) in enumerate(facts)
        ]
        kind = "sar" if file.dtypes[0].startswith("complex") else None
        bands = [
            replace(band, units=units or "", modality=kind, hints=hints, caveat=caveat)
            for band, units in zip(bands, file.units, strict=True)
            if band.index + 1 != header.source.alpha
        ]
        nameless = not any(band.name for band in bands) and file.dtypes[0] != "uint8"
        if nameless and file.driver == "GTiff" and not raster.around[0]:
            bands = dimap.from_tag(raster.place, bands)
        return named_by_file(bands, raster.name)

    return raster.access.use(bands_of)


def _named_by_source(file: DatasetReader, number: int) -> str | None:
    """Name a VRT's band after the band files that it is made of, if they agree."""
    sources = file.tags(number, ns="vrt_sources").values() if file.driver == "VRT" else ()
    paths = (re.search(r"([^/\\>]*)</SourceFilename>", source) for source in sources)
    names = {band_in(path[1]) if path else None for path in paths}
    whole_files = all("<SourceBand>1<" in source for source in sources)
    return names.pop() if len(names) == 1 and whole_files else None


class _Header(NamedTuple):
    grid: Grid
    nodata: tuple[float | None, ...]
    dtypes: tuple[str, ...]
    white: tuple[int, ...]
    source: "RasterSource"
    token: str


@dataclass(frozen=True, eq=False)
class RasterFile:
    """A file, or the part of it that GDAL names by what stands `around` it."""

    place: Location
    around: tuple[str, str] = ("", "")
    picture: bool = False
    # Whether a mask, georeferencing or metadata may lie in other files beside it.
    sidecars: bool = True

    @once
    def access(self) -> Access:
        access = Access.of(self.place, self.around)
        alone = {} if self.sidecars else {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR"}
        return replace(access, options=access.options | alone)

    @once
    def header(self) -> _Header:
        return self.access.use(self._header)

    @property
    def name(self) -> str:
        return str(self.access)

    @property
    def grid(self) -> Grid:
        return self.header.grid

    def nodata(self, index: int) -> float | None:
        return self.header.nodata[index] if self.header.source.palette is None else None

    def array(self, indexes: Sequence[int]) -> da.Array:
        source, shape = self.header.source, (len(indexes), *self.grid.shape)
        names = (self.header.dtypes[i if source.palette is None else 0] for i in indexes)
        dtype = np.result_type(*{name.replace("complex_int16", "complex64") for name in names})
        masked = source.alpha or source.has_mask or source.palette is not None
        chosen = replace(
            source,
            shape=shape,
            dtype=float_type(dtype) if masked else dtype,
            indexes=tuple(indexes),
        )
        return chosen.as_array(tokenize(self.header.token, indexes))

    def _header(self, file: DatasetReader) -> _Header:
        if not file.count:
            inside = ", ".join(file.subdatasets[:5]) or "none"
            raise HetcdError(
                f"{self.name} has no bands of its own. Open one of its subdatasets: {inside}."
            )
        Grid(file.shape).check_size(self.name, "Check the file, or cut out a part of it.")
        _check_whole(file, self)
        parts = _parts(file, self.access, {file.name})
        places = [self.place, *(holder(name, self.place.options) for name in parts)]
        for place in places:
            if place.local and not place.url.startswith("/vsi") and not place.exists():
                raise StorageError(f"Cannot read {self.name}: {place} is missing. Restore it.")
        remote = (name for name in parts if file.driver == "VRT" and not holder(name).local)
        colours = _colours(file)
        keys = {"GTIFF_SRS_SOURCE": "GEOKEYS"} if file.driver == "GTiff" else {}
        source = RasterSource(
            (),
            np.dtype("u1"),
            tuple(map(Origin.of, {place.url: place for place in reversed(places)}.values())),
            # Pixels need no CRS, whose look-up takes a third of the time of opening a TIFF.
            replace(self.access, parts=tuple(remote), options=self.access.options | keys),
            (),
            file.block_shapes[0],
            file.count * (8 if "complex" in file.dtypes[0] else np.dtype(file.dtypes[0]).itemsize),
            _alpha(file),
            _has_mask(file),
            colours if self.picture and file.count == 1 else None,
        )
        white: tuple[int, ...] = ()
        if colours is not None and not ((colours > 0) & (colours <= 240)).any():
            white = tuple(np.flatnonzero((colours > 240).all(axis=0)).tolist())
        token = tokenize(self.name, self.picture, str(file.profile), repr(source.origins))
        return _Header(_grid(file), file.nodatavals, file.dtypes, white, source, token)


@dataclass(frozen=True)
class RasterSource(Source):
    """Opens its file anew for each read, so that it holds no handle between tasks.

    With an `alpha` band, a mask or a `palette` of (channel, entry), it gives floats with NaN.
    """

    access: Access
    indexes: tuple[int, ...]
    block: tuple[int, int]
    pixel_bytes: int
    alpha: int | None
    has_mask: bool
    palette: Array | None

    def read(self, window: Window) -> Array:
        # A local file that changes under an open pair must not be half old and half new.
        stamp = os.stat(path).st_mtime_ns if os.path.exists(path := self.access.place.url) else 0
        key = self.access.visit, self.indexes, stamp
        block_bytes = self.block[0] * self.block[1] * self.pixel_bytes
        tiled = min(self.block) >= _SMALLEST_TILE and block_bytes < _MOST_CACHED_BYTES
        with self.access.kept_open(_MOST_CACHED_BYTES // block_bytes if tiled else 1) as use:
            decode = partial(self._decode, use)
            return read_shared(key, self.shape, self.dtype, self.block, decode, window)

    def _decode(self, use: Callable[..., Any], window: Window) -> Array:
        rows, columns = window
        row_bytes = max(columns.stop - columns.start, self.block[1]) * self.pixel_bytes
        step = max(_MOST_CACHED_BYTES // (row_bytes * self.block[0]), 1) * self.block[0]
        strips = (
            GdalWindow.from_slices((max(top, rows.start), min(top + step, rows.stop)), columns)
            for top in range(rows.start // step * step, rows.stop, step)
        )
        parts = [use(partial(self._strip, strip)) for strip in strips]
        return np.asarray(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))

    def _strip(self, window: GdalWindow, file: DatasetReader) -> Any:
        numbers = [index + 1 for index in self.indexes]
        if self.palette is not None:
            return self.palette[list(self.indexes)][:, file.read(1, window=window)]
        if len(set(file.dtypes)) > 1:
            values = np.stack([file.read(n, window=window) for n in numbers], dtype=self.dtype)
        else:
            values = file.read(numbers, window=window)
        if self.alpha or self.has_mask:
            if self.has_mask and not _has_mask(file):
                raise OSError("its mask can no longer be read")
            read = partial(file.read, self.alpha) if self.alpha else partial(file.read_masks, 1)
            values = as_float(values, None)
            values[:, read(window=window) == 0] = np.nan
        return values


def _check_whole(file: DatasetReader, raster: RasterFile) -> None:
    """Refuse a file whose missing end GDAL would read as zeros, or whose mask it failed to get."""
    place, envi = raster.place, file.tags(ns="ENVI") if file.driver == "ENVI" else {}
    if file.driver == "netCDF":
        check_netcdf(place.url, place)
    if envi and envi.get("file_compression", "0") == "0" and not raster.around[0]:
        pixels = file.count * file.height * file.width * np.dtype(file.dtypes[0]).itemsize
        if place.info().get("size", np.inf) < int(envi.get("header_offset", 0)) + pixels:
            raise StorageError(
                f"Cannot read {place}: it is shorter than its header says. Fetch it again."
            )
    # GDAL takes a mask that the server fails to send for one that does not exist.
    unmasked = MaskFlags.per_dataset not in file.mask_flag_enums[0]
    if (
        place.web
        and raster.sidecars
        and unmasked
        and not (place.query or place.tokens or raster.around[0])
    ):
        with suppress(OSError):
            if place.beside(".msk").read(0, 2) in (b"II", b"MM"):
                raise HetcdError(f"Cannot read the mask {place}.msk. Check it, or try again later.")


def _parts(file: DatasetReader, access: Access, seen: set[str]) -> list[str]:
    """Name the other files that bear on the pixels. A viewer's statistics and overviews do not."""
    names = [name for name in file.files[1:] if not name.endswith((".aux.xml", ".ovr"))]
    for name in names[:] if file.driver == "VRT" else ():
        if name.lower().endswith(".vrt") and name not in seen:
            inner = replace(access, place=holder(name), around=parted(name)[::2])
            names += inner.use(partial(_parts, access=access, seen=seen | {name}))
    return names


def _has_mask(file: DatasetReader) -> bool:
    flags = file.mask_flag_enums[0]
    return MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags


def _alpha(file: DatasetReader) -> int | None:
    """Find transparency by its values. GDAL calls any fourth band alpha, and some writers none."""
    meanings = file.colorinterp
    called = next((i for i in file.indexes[1:] if meanings[i - 1] == ColorInterp.alpha), None)
    plain = file.count in (2, 4) and file.dtypes[-1] == "uint8" and not file.descriptions[-1]
    if not (called or plain):
        return None
    index, windows = called or file.count, spread_windows(file.shape, 128)
    values = np.hstack(
        [file.read(index, window=GdalWindow.from_slices(*w)).ravel() for w in windows]
    )
    if called:
        return index if np.isin(values, (0, 1, 255, 65535)).mean() > 0.8 else None
    return index if values.any() and np.isin(values, (0, 255)).all() else None


def _colours(file: DatasetReader) -> Array | None:
    """Return a palette as (channel, entry), which is NaN where an entry is no data."""
    if file.colorinterp[0] != ColorInterp.palette:
        return None
    entries = file.colormap(1)
    table = np.zeros((4, np.iinfo(file.dtypes[0]).max + 1), np.float32)
    table[:, list(entries)] = np.transpose(list(entries.values()))
    shown = (table[3] > 0) & (np.arange(table.shape[1]) != file.nodata)
    return np.where(shown, table[:3], np.float32("nan"))


def _grid(file: DatasetReader) -> Grid:
    points, crs = file.gcps
    if points and crs and file.transform.is_identity:
        table = np.array([(point.row, point.col, point.x, point.y) for point in points])
        return Grid.from_control_points(file.shape, table, crs)
    if file.rpcs and file.transform.is_identity:
        rows, columns = (
            a.ravel() for a in np.meshgrid(*(np.linspace(0, n, 11) for n in file.shape))
        )
        with RPCTransformer(file.rpcs) as model:
            heights = np.full(len(rows), file.rpcs.height_off)
            lon, lat = model.xy(rows, columns, zs=heights, offset="ul")
        return Grid.from_control_points(file.shape, np.c_[rows, columns, lon, lat], LON_LAT)
    return Grid(file.shape, file.transform, file.crs or None)
