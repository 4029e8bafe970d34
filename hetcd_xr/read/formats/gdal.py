"""Reading whatever GDAL reads."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import rasterio
from dask.base import tokenize
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window as GdalWindow

from ...core.arrays import Array
from ...core.pixels.nodata import as_float, float_type
from ...errors import HetcdError, StorageError
from ...geo.grid import Grid
from ...lazy.sources import Source
from ...lazy.windows import Window
from ..image import Bands, Image, choose_bands

# GDAL caches every block that a read touches, and a strip is as wide as the scene.
_MOST_CACHED_BYTES = 2**26

# Images without georeferencing are welcome. A filter around each read would not be thread-safe.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio")


def open_raster(path: str, bands: Bands, colours: bool) -> Image:
    """Open a file lazily. With `colours`, a palette image becomes red, green and blue."""
    options = _gdal_options()
    with _opened(path, options) as file:
        if not file.count:
            inside = ", ".join(file.subdatasets[:5]) or "none"
            raise HetcdError(
                f"{path} has no bands of its own. Open one of its subdatasets: {inside}."
            )
        _check_whole(file, path)
        alpha = next((i for i in file.indexes[1:] if _is_alpha(file, i)), None)
        indexes = [i for i in file.indexes if i != alpha]
        labels = [file.descriptions[i - 1] or i for i in indexes]
        places = choose_bands(path, labels, bands)
        indexes, labels = [indexes[i] for i in places], [labels[i] for i in places]
        flags = file.mask_flag_enums[indexes[0] - 1]
        has_mask = MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags
        nodata = tuple(_real(file.nodatavals[i - 1]) for i in indexes)
        types = {file.dtypes[i - 1].replace("complex_int16", "complex64") for i in indexes}
        dtype = np.result_type(*types)
        palette = _palette(file, indexes[0]) if colours and len(indexes) == 1 else None
        plain = not (alpha or has_mask or len(set(nodata)) > 1 or palette is not None)
        block_rows, block_columns = file.block_shapes[0]
        row_bytes = block_columns * file.count * dtype.itemsize
        source = RasterSource(
            (len(indexes) if palette is None else 3, *file.shape),
            dtype if plain else float_type(dtype),
            path,
            options,
            tuple(indexes),
            dtype if len(types) > 1 else None,
            max(_MOST_CACHED_BYTES // row_bytes // block_rows, 1) * block_rows,
            None if plain else _Masking(nodata, alpha, has_mask, palette),
        )
        names = labels if palette is None else ["red", "green", "blue"]
        hints = [Path(path).name, *names, *file.units, *file.tags().values()]
        image = Image(
            path,
            source.as_array(
                tokenize(path, indexes, colours, str(file.profile), file_stamps(file.files))
            ),
            _grid(file),
            tuple(names),
            nodata[0] if plain else None,
            " ".join(map(str, filter(None, hints))),
            "sar" if dtype.kind == "c" else None,
        )
        return image.decoded(
            *([values[i - 1] for i in indexes] for values in (file.scales, file.offsets))
        )


def read_tags(path: str) -> dict[str, str]:
    with _opened(path, _gdal_options()) as file:
        return dict(file.tags())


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
        if self.has_mask:
            out[:, file.read_masks(1, window=window) == 0] = np.nan
        return out


@dataclass(frozen=True)
class RasterSource(Source):
    """Opens its file for each read, so it holds no handle and no cache between tasks."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    path: str
    options: dict[str, Any] = field(repr=False)
    indexes: tuple[int, ...]
    common_type: np.dtype[Any] | None
    rows_at_once: int
    masking: _Masking | None

    def read(self, window: Window) -> Array:
        rows, columns = window
        parts = [
            self._read(
                GdalWindow.from_slices((top, min(top + self.rows_at_once, rows.stop)), columns)
            )
            for top in range(rows.start, rows.stop, self.rows_at_once)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _read(self, window: GdalWindow) -> Array:
        with _opened(self.path, self.options) as file:
            if self.common_type:
                values = np.stack(
                    [file.read(i, window=window) for i in self.indexes], dtype=self.common_type
                )
            else:
                values = file.read(self.indexes, window=window)
            return self.masking(values, file, window) if self.masking else np.asarray(values)


@contextmanager
def _opened(path: str, options: dict[str, Any]) -> Iterator[DatasetReader]:
    try:
        with rasterio.Env(**options), rasterio.open(path) as file:
            yield file
    except RasterioError as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise StorageError(
            f"Cannot read {path}: {str(cause).rstrip('.')}. Check that it is a whole raster, "
            "and that every worker can reach it."
        ) from None


def _gdal_options() -> dict[str, Any]:
    """Carry the caller's `rasterio.Env` to the threads and workers that read."""
    options = dict(rasterio.env.getenv()) if rasterio.env.hasenv() else {}
    # rasterio takes credentials from its own session, and refuses them as options.
    for key in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"):
        options.pop(key, None)
    # One variable then points both GDAL and fsspec at an S3-compatible store.
    if (url := os.environ.get("AWS_ENDPOINT_URL")) and "AWS_S3_ENDPOINT" not in os.environ:
        parts = urlsplit(url)
        endpoint = {"AWS_S3_ENDPOINT": parts.netloc, "AWS_HTTPS": parts.scheme == "https"}
        options = endpoint | {"AWS_VIRTUAL_HOSTING": False} | options
    # Without these GDAL fills what is missing from a truncated file with zeros.
    return {
        "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
        "GDAL_ONE_BIG_READ": False,
        "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,
    } | options


def _real(nodata: float | None) -> float | None:
    return None if nodata is None or np.isnan(nodata) else nodata


def _is_alpha(file: DatasetReader, index: int) -> bool:
    """Tell transparency from a fourth band of data, which GDAL calls alpha by default."""
    if file.colorinterp[index - 1] != ColorInterp.alpha:
        return False
    rows, columns = ((max(n // 2 - 64, 0), min(n // 2 + 64, n)) for n in file.shape)
    values = file.read(index, window=GdalWindow.from_slices(rows, columns))
    return bool(np.isin(values, (0, 1, 255, 65535)).mean() > 0.8)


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
    return Grid(file.shape, file.transform, file.crs or None)


def file_stamps(paths: list[str]) -> list[tuple[int, int]]:
    """Return what tells this version of some local files from another."""
    stats = [os.stat(path) for path in paths if os.path.exists(path)]
    return [(stat.st_size, stat.st_mtime_ns) for stat in stats]


def _check_whole(file: DatasetReader, path: str) -> None:
    """Refuse a short ENVI file, whose missing end GDAL would read as zeros."""
    header = file.tags(ns="ENVI") if file.driver == "ENVI" and os.path.exists(path) else {}
    if header and header.get("file_compression", "0") == "0":
        pixels = file.count * file.height * file.width * np.dtype(file.dtypes[0]).itemsize
        if os.path.getsize(path) < int(header.get("header_offset", 0)) + pixels:
            raise StorageError(
                f"Cannot read {path}: it is shorter than its header says. Fetch it again."
            )
