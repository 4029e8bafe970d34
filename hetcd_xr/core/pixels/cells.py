"""Reducing a tile's pixels to square cells for fusion, and interpolating its scores back."""

import numpy as np

from ..arrays import Array, Floats, Levels, Mask
from ..kernel import kernel
from .planes import smooth

# Interpolated values are rounded to odd multiples of half this step, so that they compress well
# and none is zero.
STEP = np.float32(1 / 16)


def cell_moments(levels: Levels, valid: Mask, size: int) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each cell's valid pixels, as (band, row, column).

    `levels` is (band, y, x), `valid` is (y, x), and a cell is `size` pixels wide. One without a
    valid pixel has zeros.
    """
    out = np.empty((2, len(levels), *(-(-n // size) for n in valid.shape)), np.float32)
    usable = np.ascontiguousarray(valid).view(np.uint8)
    _cell_moments(np.ascontiguousarray(levels), usable, size, out[0], out[1])
    return out[0], out[1]


def cell_cover(valid: Mask, size: int) -> Mask:
    """Return which cells hold any data."""
    rows, columns = (-(-n // size) for n in valid.shape)
    down, out = np.zeros((rows, valid.shape[1]), bool), np.zeros((rows, columns), bool)
    for offset in range(size):
        down[: len(valid[offset::size])] |= valid[offset::size]
    for offset in range(size):
        out[:, : down[:, offset::size].shape[1]] |= down[:, offset::size]
    return out


def interpolate(values: Floats, valid: Mask, size: int, shape: tuple[int, ...]) -> Floats:
    """Give each pixel the bilinear blend of the cells around it. The result has `shape`.

    `values` and `valid` are (row, column) of cells of `size` pixels. A cell without data takes the
    mean of its neighbours.
    """
    weights = np.pad(valid, 1).astype(np.float32)
    padded = np.pad(values, 1) * weights
    total, count = smooth(np.stack([padded, weights]), 1 - weights)
    out = np.empty(shape, np.float32)
    _interpolate((padded + total / np.maximum(count, 1)).astype(np.float32), size, out)
    return out


@kernel
def _cell_moments(levels: Levels, valid: Array, size: int, mean: Floats, variance: Floats) -> None:
    """Sum down the columns of a row of cells, which vectorises, and then across each cell."""
    bands, height, width = levels.shape
    columns = mean.shape[2]
    down, across = np.zeros((3, columns * size), np.int32), np.empty((3, columns), np.uint32)
    counts, totals, squares = down[0], down[1], down[2]
    for row in range(mean.shape[1]):
        for band in range(bands):
            for x in range(width):
                counts[x] = totals[x] = squares[x] = 0
            for y in range(row * size, min((row + 1) * size, height)):
                values, usable = levels[band, y], valid[y]
                for x in range(width):
                    value = np.int32(values[x] * usable[x])
                    counts[x] += usable[x]
                    totals[x] += value
                    squares[x] += value * value
            # The counts are the same in every band.
            for which in range(min(band, 1), 3):
                source, target = down[which], across[which]
                for cell in range(columns):
                    target[cell] = 0
                for offset in range(size):
                    for cell in range(columns):
                        target[cell] += source[np.uint64(cell * size + offset)]
            count, total, square = across[0], across[1], across[2]
            means, variances = mean[band, row], variance[band, row]
            for cell in range(columns):
                share = 1 / max(np.float64(count[cell]), 1.0)
                own = total[cell] * share
                means[cell], variances[cell] = own, max(square[cell] * share - own * own, 0.0)


@kernel
def _interpolate(padded: Floats, size: int, out: Floats) -> None:
    """Interpolate across into two rows of pixels, and then down between them."""
    height, width = out.shape
    left, share = np.empty(width, np.uint32), np.empty(width, np.float32)
    for x in range(width):
        left[x], share[x] = (2 * x + 1 + size) // (2 * size), (x + 0.5 + size / 2) % size / size
    rows, ready, half = np.empty((2, width), np.float32), 0, np.float32(0.5)
    for y in range(height):
        top = (2 * y + 1 + size) // (2 * size)
        while ready <= top + 1:
            source, target = padded[ready], rows[ready % 2]
            for x in range(width):
                own = source[left[x]]
                target[x] = own + share[x] * (source[left[x] + np.uint32(1)] - own)
            ready += 1
        upper, lower, target = rows[top % 2], rows[1 - top % 2], out[y]
        down = np.float32((y + 0.5 + size / 2) % size / size)
        for x in range(width):
            target[x] = (np.floor((upper[x] + down * (lower[x] - upper[x])) / STEP) + half) * STEP
