"""Rectangles of pixels, as a slice of rows and a slice of columns."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ..core.arrays import Array, Labels

Window: TypeAlias = tuple[slice, slice]
# Steps of the plastic number's recurrence, which fills a square evenly at every length.
_STRIDES = np.array([0.7548776662466927, 0.5698402909980532])


def whole(shape: Sequence[int]) -> Window:
    """Cover the last two axes of `shape`."""
    return slice(0, shape[-2]), slice(0, shape[-1])


def extent(window: Window) -> tuple[int, int]:
    return window[0].stop - window[0].start, window[1].stop - window[1].start


def grow(window: Window, margin: int, shape: Sequence[int], step: int = 1) -> Window:
    """Widen a window out to multiples of `step`, then by `margin` steps, within the scene."""
    rows, columns = (
        slice(max(s.start // step - margin, 0) * step, min((-(-s.stop // step) + margin) * step, n))
        for s, n in zip(window, shape[-2:], strict=True)
    )
    return rows, columns


def moved_by(window: Window, offset: tuple[int, int]) -> Window:
    rows, columns = (slice(s.start + i, s.stop + i) for s, i in zip(window, offset, strict=True))
    return rows, columns


def overlap(first: Window, second: Window) -> Window | None:
    rows, columns = (
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return (rows, columns) if min(extent((rows, columns))) > 0 else None


def within(window: Window, outer: Window) -> Window:
    """Count a window from the corner of `outer`."""
    rows, columns = (
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(window, outer, strict=True)
    )
    return rows, columns


def blocks(shape: Sequence[int], side: int, touching: Window | None = None) -> list[Window]:
    """Cut the scene into squares from its origin, in reading order."""
    rows, columns = (
        [slice(start, min(start + side, s.stop)) for start in range(s.start, s.stop, side)]
        for s in grow(touching or whole(shape), 0, shape, side)
    )
    return list(product(rows, columns))


def in_blocks(
    make: Callable[[Window], Array],
    window: Window,
    side: int | None,
    shape: Sequence[int],
    dtype: DTypeLike,
) -> Array:
    """Make a window of a (band, y, x) array from pieces of at most `side` pixels."""
    if side is None or max(extent(window)) <= side:
        return make(window)
    out = np.empty((shape[0], *extent(window)), dtype)
    for block in blocks(shape, side, window):
        shared = overlap(block, window) or block
        out[:, *within(shared, window)] = make(shared)
    return out


def spread_windows(shape: Sequence[int], side: int, count: int = 3) -> list[Window]:
    """Spread up to `count` by `count` squares over the scene, from corner to corner."""
    rows, columns = (
        [
            slice(start, min(start + side, n))
            for start in sorted({max(n - side, 0) * i // (count - 1) for i in range(count)})
        ]
        for n in shape[-2:]
    )
    return list(product(rows, columns))


def evenly(count: int, start: Array) -> Array:
    """Return points of the unit square, of which the first few are always evenly spread."""
    return np.asarray((start + np.arange(count)[:, None] * _STRIDES) % 1)


def scattered(slots: Labels, count: int, seed: int | np.random.Generator) -> list[tuple[int, ...]]:
    """Choose up to `count` places of a grid, `evenly`."""
    points = evenly(count, np.random.default_rng(seed).random(2))
    return list(dict.fromkeys(map(tuple, (points * slots).astype(int).tolist())))
