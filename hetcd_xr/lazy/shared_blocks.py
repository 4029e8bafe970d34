"""Decoded pixels that one task keeps for its neighbours.

A tile's halo reaches a little way into a ring of the file's blocks, which must be decoded whole.
Without sharing, each block would be decoded more than twice.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from itertools import product
from typing import Any

import numpy as np

from ..core.arrays import Array
from .windows import Window, blocks, extent, overlap, within

# What a process keeps at most, over all files. A row of tiles leaves some 800 rows to the next.
MOST_BYTES = 224 * 2**20
_CELL = 256
# No neighbour asks for cells that lie this deep within a tile and its halo.
_DEEP = 280
_MOST_DECODED = 2**25

# Each cell's pixels, and how often they were read.
_kept: OrderedDict[Hashable, tuple[Array, int]] = OrderedDict()
_decoding: dict[Hashable, threading.Event] = {}
_lock = threading.Lock()
_bytes = 0


def read_shared(
    key: Hashable,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    block: tuple[int, int],
    decode: Callable[[Window], Array],
    window: Window,
) -> Array:
    """Read a window of the image `key`, whose pixels are stored in blocks of the shape `block`."""
    sides = [-(-side // _CELL) * _CELL for side in block]
    if shape[0] * dtype.itemsize * sides[0] * min(sides[1], shape[2]) > _MOST_DECODED:
        return decode(window)
    out = np.empty((shape[0], *extent(window)), dtype)
    deep = tuple(
        slice(s.start + _DEEP * (s.start > 0), s.stop - _DEEP * (s.stop < n))
        for s, n in zip(window, shape[1:], strict=True)
    )
    spans = (
        [
            slice(start, min(start + side, n))
            for start in range(s.start // side * side, s.stop, side)
        ]
        for s, side, n in zip(window, sides, shape[1:], strict=True)
    )
    for rows, columns in product(*spans):
        cells = blocks(shape, _CELL, (rows, columns))
        wanted = [cell for cell in cells if overlap(cell, window)]
        name = (key, rows.start, columns.start)
        readers = {_name(key, cell): _readers(cell, deep) for cell in wanted}
        found = _claim(name, list(readers))
        if found is None:
            spare = {}
            try:
                pixels = decode((rows, columns))
                spare = {
                    _name(key, cell): pixels[:, *within(cell, (rows, columns))].copy()
                    for cell in cells
                    if readers.get(_name(key, cell)) != 1
                }
            finally:
                _update(spare, readers, name)
            found, wanted = [pixels], [(rows, columns)]
        else:
            _update({}, readers, None)
        for cell, pixels in zip(wanted, found, strict=True):
            shared = overlap(cell, window) or cell
            out[:, *within(shared, window)] = pixels[:, *within(shared, cell)]
    return out


def _name(key: Hashable, cell: Window) -> Hashable:
    return key, cell[0].start, cell[1].start


def _readers(cell: Window, deep: tuple[slice, ...]) -> int:
    """Count the tiles that will ask for a cell: two along an edge, and four at a corner."""
    return 1 << sum(c.start < d.start or c.stop > d.stop for c, d in zip(cell, deep, strict=True))


def _claim(block: Hashable, cells: list[Hashable]) -> list[Array] | None:
    """Return the cells, waiting if another thread is decoding them. None says that we must."""
    while True:
        with _lock:
            if all(cell in _kept for cell in cells):
                return [_kept[cell][0] for cell in cells]
            if block not in _decoding:
                _decoding[block] = threading.Event()
                return None
            other = _decoding[block]
        other.wait()


def _update(
    spare: dict[Hashable, Array], readers: dict[Hashable, int], decoded: Hashable | None
) -> None:
    """Keep the `spare` cells, and let go of those that have had all their `readers`."""
    global _bytes
    with _lock:
        for cell in [cell for cell in spare if cell not in _kept]:
            _kept[cell] = spare[cell], 0
            _bytes += spare[cell].nbytes
        for cell in [cell for cell in readers if cell in _kept]:
            pixels, reads = _kept[cell]
            _kept[cell] = pixels, reads + 1
            if reads + 1 >= readers[cell]:
                _bytes -= _kept.pop(cell)[0].nbytes
        while _bytes > MOST_BYTES:
            _bytes -= _kept.popitem(last=False)[1][0].nbytes
        if decoded:
            _decoding.pop(decoded).set()
