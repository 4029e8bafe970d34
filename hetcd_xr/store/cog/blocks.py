"""A COG's blocks and overviews, made by tasks and staged until the client joins them.

A tile that begins on a block is compressed at once, and so are its overviews as long as they do.
What remains of it is staged as pixels, and the next pass of tasks gathers those into larger tiles.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import rasterio

from ...core.arrays import Array
from ...lazy.tasks import compute
from ...lazy.windows import Window, blocks, extent, overlap, within
from ...remote.faults import reading
from ...remote.gdal import Reader
from ...remote.location import Location
from ..writer import Sink, tile_name
from .tiff import ANYWHERE, BLOCK, compressed, expanded, halved, pyramid

_GATHERED = 4 * BLOCK


@dataclass(frozen=True)
class BlockStage(Sink):
    """The tiles of `side` pixels at one level of the pyramid.

    Unless it is `direct`, it only stages their pixels for the next stage to compress.
    """

    store: Location
    shape: tuple[int, int]
    dtypes: tuple[np.dtype[Any], ...]
    side: int
    direct: bool
    # The number of its first variable among all that the store holds.
    first: int = 0
    level: int = 0

    @property
    def depth(self) -> int:
        """How many levels this pass compresses."""
        whole = self.side // BLOCK
        return min((whole & -whole).bit_length(), self._levels_left) if self.direct else 0

    @property
    def _levels_left(self) -> int:
        return len(pyramid(self.shape)) - self.level

    @property
    def windows(self) -> list[Window]:
        return blocks(pyramid(self.shape)[self.level], self.side)

    def __call__(self, window: Window, *parts: Array) -> None:
        for index, part in enumerate(parts):
            pieces = []
            for _ in range(self.depth):
                pieces += [compressed(part[block]) for block in blocks(part.shape, BLOCK)]
                part = halved(part)
            if pieces:
                sizes = np.array([len(pieces), *map(len, pieces)], "<u4")
                self._file(index, window, "blocks").write(b"".join([sizes.tobytes(), *pieces]))
            if self.depth < self._levels_left:
                self._file(index, window, "tif").write(_as_tiff(part))

    def read(self, window: Window) -> list[Array]:
        return [self._read(index, window) for index in range(len(self.dtypes))]

    def finish(self) -> list[Self]:
        """Run the passes after this one, and return them all."""
        if self.depth == self._levels_left:
            return [self]
        following = replace(self, side=_GATHERED, direct=True, level=self.level + self.depth)
        compute(_Gather(self, following), [], following.windows, "Building overviews")
        return [self, *following.finish()]

    def places(self, index: int, folder: Path) -> Iterator[tuple[int, int, int, Path, int, int]]:
        """Yield each block's level, row and column, and its file, offset and length."""
        for window in self.windows if self.depth else ():
            path = folder / self._name(index, window, "blocks")
            with path.open("rb") as file:
                lengths = _lengths(file)
            offset, sizes = 4 * (1 + len(lengths)), iter(lengths)
            for step in range(self.depth):
                top, left = ((s.start >> step) // BLOCK for s in window)
                for rows, columns in blocks([-(-n >> step) for n in extent(window)], BLOCK):
                    row, column = top + rows.start // BLOCK, left + columns.start // BLOCK
                    yield self.level + step, row, column, path, offset, (size := next(sizes))
                    offset += size

    def remainder(self, index: int, window: Window) -> Array:
        """Read the pixels that a tile left for the next pass."""
        content = self._file(index, window, "tif").read()
        with rasterio.MemoryFile(content) as memory, Reader(memory.name) as file:
            return np.asarray(file.read(1))

    def _read(self, index: int, window: Window) -> Array:
        left = [self.remainder(index, window)] if self.depth < self._levels_left else []
        if not self.depth:
            return left[0]
        file = io.BytesIO(self._file(index, window, "blocks").read())
        pieces = [expanded(file.read(size), self.dtypes[index]) for size in _lengths(file)]
        out = np.empty(extent(window), self.dtypes[index])
        for block, piece in zip(blocks(out.shape, BLOCK), pieces, strict=False):
            out[block] = piece[within(block, block)]
        return out

    def _name(self, index: int, window: Window, suffix: str) -> str:
        level = f"-{self.level}" * (self.level > 0)
        return f"{self.first + index}-{tile_name(window)}{level}.{suffix}"

    def _file(self, index: int, window: Window, suffix: str) -> Location:
        return self.store / self._name(index, window, suffix)


@dataclass(frozen=True)
class _Gather:
    source: BlockStage
    target: BlockStage

    def __call__(self, window: Window) -> None:
        source, step = self.source, self.source.depth
        rows, columns = (slice(s.start << step, s.stop << step) for s in window)
        tiles = blocks(pyramid(source.shape)[source.level], source.side, (rows, columns))
        parts = [np.empty(extent(window), dtype) for dtype in source.dtypes]
        for tile in tiles:
            rows, columns = (slice(s.start >> step, -(-s.stop >> step)) for s in tile)
            shared = overlap((rows, columns), window) or window
            for index, part in enumerate(parts):
                with reading(source.store):
                    piece = source.remainder(index, tile)
                part[within(shared, window)] = piece[within(shared, (rows, columns))]
        self.target(window, *parts)


def _lengths(file: io.BufferedIOBase) -> list[int]:
    count = int.from_bytes(file.read(4), "little")
    return list(np.frombuffer(file.read(4 * count), "<u4").tolist())


def _as_tiff(part: Array) -> bytes:
    # In memory first, since GDAL does not always report a full disk.
    with rasterio.MemoryFile() as memory:
        height, width = part.shape
        with memory.open(
            "GTiff", width, height, 1, None, ANYWHERE, part.dtype, compress="zstd", zstd_level=1
        ) as file:
            file.write(part, 1)
        return bytes(memory.read())
