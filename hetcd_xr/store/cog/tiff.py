"""The bytes of a Cloud Optimized GeoTIFF: compressed blocks, overviews, and the header.

GDAL's COG driver compresses a whole file in one process. Here tasks compress the blocks, GDAL
spells the georeferencing, and tifffile lays out the header, as in odc-geo.
"""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import rasterio
import tifffile
from affine import Affine
from isal import isal_zlib

from ...core.arrays import Array
from ...geo.grid import Grid

BLOCK = 512
# rasterio warns when it writes a file with no transform, so scratch files get this one.
ANYWHERE = Affine.scale(2, -2)
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
_METADATA_TAG, _NO_DATA_TAG = 42112, 42113
_ASCII = 2


def pyramid(shape: tuple[int, int]) -> list[tuple[int, int]]:
    """Return the shape of the image and of each overview."""
    shapes = [shape]
    while max(shapes[-1]) > BLOCK:
        shapes.append((-(-shapes[-1][0] // 2), -(-shapes[-1][1] // 2)))
    return shapes


def halved(image: Array) -> Array:
    """Average the floats with data in each square of four. Of classes, take the first."""
    if image.dtype.kind != "f":
        return image[::2, ::2]
    if image.shape[0] % 2 or image.shape[1] % 2:
        image = np.pad(image, [(0, n % 2) for n in image.shape], "edge")
    rows = image[::2] + image[1::2]
    mean = (rows[:, ::2] + rows[:, 1::2]) / 4
    y, x = np.nonzero(np.isnan(mean))
    corners = np.stack([image[2 * y + i, 2 * x + j] for i in (0, 1) for j in (0, 1)])
    with np.errstate(invalid="ignore"):
        mean[y, x] = np.nansum(corners, axis=0) / (~np.isnan(corners)).sum(axis=0)
    return np.asarray(mean)


def compressed(block: Array) -> bytes:
    """Fill a block up to full size, and deflate it."""
    if block.shape != (BLOCK, BLOCK):
        block = np.pad(block, [(0, BLOCK - n) for n in block.shape])
    return isal_zlib.compress(np.ascontiguousarray(block).data, 1)


def expanded(content: bytes, dtype: np.dtype[Any]) -> Array:
    return np.frombuffer(isal_zlib.decompress(content), dtype).reshape(BLOCK, BLOCK)


def header(
    grid: Grid,
    dtype: np.dtype[Any],
    name: str,
    fill: float | None,
    tags: Mapping[str, str],
    colours: Sequence[Sequence[int]] | None,
    sizes: Sequence[Array],
) -> bytes:
    """Return all that precedes the blocks, which follow row by row from the smallest overview.

    `sizes` holds, for each level of the `pyramid`, the length of every block.
    """
    options: dict[str, Any] = {"photometric": "minisblack"}
    if colours:
        table = np.zeros((3, 256), np.uint16)
        table[:, : len(colours)] = np.transpose(colours) * 257
        options = {"photometric": "palette", "colormap": table}
    missing = [] if fill is None else [(_NO_DATA_TAG, "s", 0, str(fill), False)]
    big = sum(int(level.sum()) for level in sizes) > 2**32 - 2**26
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer, bigtiff=big) as writer:
        for level, (shape, lengths) in enumerate(zip(pyramid(grid.shape), sizes, strict=True)):
            writer.write(
                iter([b""] * lengths.size),
                shape=shape,
                dtype=dtype,
                tile=(BLOCK, BLOCK),
                compression="adobe_deflate",
                subfiletype=int(level > 0),
                extratags=missing if level else _spelled(grid, name, tags) + missing,
                metadata=None,
                software=False,
                **options,
            )
    offset = len(buffer.getbuffer())
    buffer.seek(0)
    with tifffile.TiffFile(buffer) as file:
        pages: list[Any] = list(file.pages)
        for page, lengths in reversed(list(zip(pages, sizes, strict=True))):
            ends = offset + np.cumsum(lengths.ravel())
            page.tags["TileOffsets"].overwrite((ends - lengths.ravel()).tolist())
            page.tags["TileByteCounts"].overwrite(lengths.ravel().tolist())
            offset = int(ends[-1])
    return buffer.getvalue()


def holds_crs(grid: Grid) -> bool:
    """Tell whether a GeoTIFF's keys can spell a grid's CRS at all."""
    with rasterio.MemoryFile(_one_pixel(grid, "", {})) as memory, memory.open() as file:
        return bool(file.crs and (file.crs.is_projected or file.crs.is_geographic))


def _one_pixel(grid: Grid, name: str, tags: Mapping[str, str]) -> bytes:
    place = {"crs": grid.crs, "transform": grid.transform if grid.placed else ANYWHERE}
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", 1, 1, 1, dtype="uint8", **place) as file:
            file.update_tags(**tags)
            file.set_band_description(1, name)
        return bytes(memory.read())


def _spelled(grid: Grid, name: str, tags: Mapping[str, str]) -> list[Any]:
    """Have GDAL write the georeferencing and the metadata of one pixel, and take its TIFF tags."""
    with tifffile.TiffFile(io.BytesIO(_one_pixel(grid, name, tags))) as tiff:
        wanted = (*_GEO_TAGS * grid.placed, _METADATA_TAG)
        found: list[Any] = [tag.astuple() for tag in tiff.pages.first.tags if tag.code in wanted]
    # tifffile ends each text itself.
    return [
        (code, "s", 0, value.rstrip(b"\0"), True)
        if kind == _ASCII
        else (code, kind, count, value, True)
        for code, kind, count, value, _ in found
    ]
