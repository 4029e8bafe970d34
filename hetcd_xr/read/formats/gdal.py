"""Reading whatever GDAL reads."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from dask.base import tokenize
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader
from rasterio.transform import RPCTransformer
from rasterio.windows import Window as GdalWindow

from ...core.arrays import Array
from ...core.pixels.nodata import as_float, float_type
from ...errors import HetcdError, redacted
from ...geo.grid import LON_LAT, Grid
from ...lazy.origin import Origin
from ...lazy.shared_blocks import read_shared
from ...lazy.sources import Source
from ...lazy.windows import Window, glances
from ..bands import Bands, Label, choose_bands
from ..image import Image, check_band_count
from ..options import Options
from .gdal_access import Access
from .gdal_checks import check_whole, origins_of

# GDAL caches every block that a read touches until the file is closed.
_MOST_CACHED_BYTES = 2**24


def open_raster(path: str, bands: Bands, options: Options) -> Image:
    """Open a file lazily."""
    access, name = Access.of(path, options.storage), redacted(path)
    with access.opened() as file:
        if not file.count:
            inside = ", ".join(file.subdatasets[:5]) or "none"
            raise HetcdError(
                f"{path} has no bands of its own. Open one of its subdatasets: {inside}."
            )
        check_band_count(name, file.count if bands is None else len(bands))
        Grid(file.shape).check_size(name, "Check the file, or cut out a part of it.")
        check_whole(file, path)
        described, fills, kinds = file.descriptions, file.nodatavals, file.dtypes
        alpha = _alpha(file)
        indexes = [i for i in file.indexes if i != alpha]
        offered: list[Label] = [described[i - 1] or i for i in indexes]
        places = choose_bands(name, offered, bands)
        indexes, labels = [indexes[i] for i in places], [offered[i] for i in places]
        types = {kinds[i - 1].replace("complex_int16", "complex64") for i in indexes}
        dtype = np.result_type(*types)
        stored = options.stored_nodata(dtype)
        nodata = tuple(_real(fills[i - 1] if stored is None else stored) for i in indexes)
        palette = _palette(file, indexes[0]) if options.colours and len(indexes) == 1 else None
        plain = not (alpha or _has_mask(file) or len(set(nodata)) > 1 or palette is not None)
        rows, columns = file.block_shapes[0]
        origins, remote = origins_of(file, access, options.storage)
        source = RasterSource(
            (len(indexes) if palette is None else 3, *file.shape),
            dtype if plain else float_type(dtype),
            access,
            remote,
            tuple(indexes),
            dtype if len(types) > 1 else None,
            (rows, columns),
            file.count * dtype.itemsize,
            None if plain else _Masking(nodata, alpha, _has_mask(file), palette),
            origins,
        )
        labels = labels if palette is None else ["red", "green", "blue"]
        hints = [Path(name).name, *labels, *file.units, *file.tags().values()]
        facts = name, indexes, options.colours, nodata, str(file.profile)
        image = Image(
            name,
            source.as_array(tokenize(facts, [(o.path, o.version) for o in origins])),
            _grid(file),
            tuple(labels),
            nodata[0] if plain else None,
            " ".join(map(str, filter(None, hints))),
            "sar" if dtype.kind == "c" else None,
            offered=tuple(offered if palette is None else labels),
            white=() if options.colours else _white(file, indexes[0]),
        )
        scales, offsets = ([each[i - 1] for i in indexes] for each in (file.scales, file.offsets))
    image = image.decoded(scales, offsets)
    return replace(image, nodata=options.nodata) if stored is None and options.nodata else image


def read_tags(path: str, storage: dict[str, Any] | None) -> tuple[dict[str, str], str | None]:
    """Return a file's metadata, and the description of its first band."""
    with Access.of(path, storage).opened() as file:
        return dict(file.tags()), next(iter(file.descriptions), None)


@dataclass(frozen=True)
class _Masking:
    """What turns a file's values into floats with NaN, where one no-data value cannot."""

    nodata: tuple[float | None, ...]
    alpha: int | None
    has_mask: bool
    palette: Array | None

    def __call__(self, values: Array, file: DatasetReader, window: GdalWindow) -> Array:
        out = np.stack(list(map(as_float, values, self.nodata)))
        if self.palette is not None:
            out = np.where(np.isnan(out), out, self.palette[:, values[0]])
        if self.alpha:
            out[:, file.read(self.alpha, window=window) == 0] = np.nan
        if self.has_mask and not _has_mask(file):
            raise OSError("its mask can no longer be read")
        if self.has_mask:
            out[:, file.read_masks(1, window=window) == 0] = np.nan
        return out


@dataclass(frozen=True)
class RasterSource(Source):
    """Opens its file anew for each read, so that it holds no handle between tasks."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    access: Access
    remote: tuple[str, ...] = field(repr=False)
    indexes: tuple[int, ...]
    common_type: np.dtype[Any] | None
    block: tuple[int, int]
    pixel_bytes: int
    masking: _Masking | None
    files: tuple[Origin, ...]

    @property
    def origins(self) -> tuple[Origin, ...]:
        return self.files

    def read(self, window: Window) -> Array:
        with ExitStack() as stack:
            opened = cache(lambda: stack.enter_context(self.access.opened(self.remote)))
            cached = 0

            def handle(pixels: int) -> DatasetReader:
                nonlocal cached
                if cached > _MOST_CACHED_BYTES:
                    stack.close()
                    opened.cache_clear()
                    cached = 0
                cached += pixels * self.pixel_bytes
                return opened()

            # A local file that changes under an open pair must not be half old and half new.
            stamp = os.stat(path).st_mtime_ns if os.path.exists(path := self.access.path) else 0
            key = self.access.visit, stamp
            return read_shared(
                key, self.shape, self.dtype, self.block, lambda w: self._decode(handle, w), window
            )

    def _decode(self, handle: Callable[[int], DatasetReader], window: Window) -> Array:
        (rows, columns), parts = window, []
        width = max(columns.stop - columns.start, self.block[1])
        step = (
            max(_MOST_CACHED_BYTES // (width * self.pixel_bytes * self.block[0]), 1) * self.block[0]
        )
        for top in range(rows.start // step * step, rows.stop, step):
            part = GdalWindow.from_slices(
                (max(top, rows.start), min(top + step, rows.stop)), columns
            )
            file = handle(part.height * width)
            if self.common_type:
                bands = [file.read(i, window=part) for i in self.indexes]
                values = np.stack(bands, dtype=self.common_type)
            else:
                values = file.read(self.indexes, window=part)
            parts.append(self.masking(values, file, part) if self.masking else values)
        return np.asarray(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))


def _real(nodata: float | None) -> float | None:
    return None if nodata is None or np.isnan(nodata) else nodata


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
    index, windows = called or file.count, glances(file.shape, 128)
    values = np.hstack(
        [file.read(index, window=GdalWindow.from_slices(*w)).ravel() for w in windows]
    )
    if called:
        return index if np.isin(values, (0, 1, 255, 65535)).mean() > 0.8 else None
    return index if values.any() and np.isin(values, (0, 255)).all() else None


def _white(file: DatasetReader, index: int) -> tuple[int, ...]:
    if file.colorinterp[index - 1] != ColorInterp.palette:
        return ()
    entries = {entry: colour[:3] for entry, colour in file.colormap(index).items()}
    white = tuple(entry for entry, colour in entries.items() if min(colour) > 240)
    return white if set(entries.values()) <= {(0, 0, 0), *(entries[i] for i in white)} else ()


def _palette(file: DatasetReader, index: int) -> Array | None:
    """Return (channel, entry) colours, which are NaN where an entry is transparent."""
    if file.colorinterp[index - 1] != ColorInterp.palette:
        return None
    entries = file.colormap(index)
    table = np.zeros((4, np.iinfo(file.dtypes[index - 1]).max + 1), np.float32)
    table[:, list(entries)] = np.transpose(list(entries.values()))
    return np.where(table[3] > 0, table[:3], np.float32("nan"))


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
