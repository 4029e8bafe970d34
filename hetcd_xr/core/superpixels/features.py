"""Per-superpixel statistics of an image's levels."""

import numpy as np

from ..arrays import Array, Floats, Labels, Levels, Mask
from ..kernel import kernel
from ..pixels.filters import box_mean
from .segmentation import Superpixels

_LEVELS = np.arange(256, dtype=np.uint64)


def moments(levels: Levels, superpixels: Superpixels) -> tuple[Array, Array]:
    """Return the mean and the variance as (superpixel, band), with levels counted from 0 to 1."""
    out = np.empty((2, len(superpixels), len(levels)))
    if superpixels.area.max(initial=0) < 2**20:
        # One addition a pixel and band: the square rides in the high bits.
        packed = level_sums(superpixels, levels, _LEVELS + (_LEVELS**2 << 28))
        _moments(packed, packed, np.uint64(28), superpixels.area, out)
    else:
        total, square = (level_sums(superpixels, levels, _LEVELS**power) for power in (1, 2))
        _moments(total, square, np.uint64(0), superpixels.area, out)
    return out[0], out[1]


def statistics(levels: Levels, superpixels: Superpixels) -> Array:
    """Return every superpixel's band means, and then half its deviation over all bands."""
    mean, variance = moments(levels, superpixels)
    return np.column_stack([mean, np.sqrt(np.einsum("ij->i", variance)) / 2])


def level_sums(superpixels: Superpixels, levels: Levels, table: Array | None = None) -> Array:
    """Sum the levels, or their entries in a table, as (superpixel, band)."""
    sums = np.zeros((len(superpixels) + 1, len(levels)), np.uint64)
    _add_up(
        superpixels.labels, np.ascontiguousarray(levels), _LEVELS if table is None else table, sums
    )
    return sums[1:]


def medians(levels: Levels, superpixels: Superpixels) -> Floats:
    """Return the median as (superpixel, band), with levels counted from 0 to 1."""
    flat = levels.reshape(len(levels), -1)
    return _medians(superpixels.labels.ravel(), flat, superpixels.area) / 255


def describe(levels: Levels, valid: Mask, superpixels: Superpixels) -> Floats:
    """Return each band's mean, median and variance side by side, after a 5 x 5 box filter."""
    smooth = np.stack([box_mean(band, valid, 5) for band in levels])
    mean, variance = moments(smooth, superpixels)
    return np.hstack([mean, medians(smooth, superpixels), variance])


@kernel
def _moments(totals: Array, squares: Array, shift: np.uint64, area: Array, out: Array) -> None:
    for i in range(len(totals)):
        for band in range(totals.shape[1]):
            square = squares[i, band] >> shift
            total = totals[i, band] - (square << shift) if shift else totals[i, band]
            mean = np.int64(total) / area[i]
            out[0, i, band] = mean / 255
            out[1, i, band] = max(np.int64(square) / area[i] - mean * mean, 0) / 255**2


@kernel
def _add_up(labels: Labels, levels: Levels, table: Array, sums: Array) -> None:
    """Take two rows far apart at a time, so that one addition need not wait for the last."""
    half, bands, flat = (len(labels) + 1) // 2, np.uint64(len(levels)), sums.ravel()
    for y in range(half):
        other = min(y + half, len(labels) - 1)
        upper, lower, counts = labels[y], labels[other], np.uint64(y + half == other)
        for band in range(bands):
            first, second = levels[band, y], levels[band, other]
            for x in range(len(upper)):
                flat[np.uint64(upper[x] + 1) * bands + band] += table[first[x]]
                flat[np.uint64(lower[x] + 1) * bands + band] += table[second[x]] * counts


@kernel
def _medians(labels: Labels, levels: Levels, area: Array) -> Array:
    ends = np.cumsum(area)
    cursor = ends - area
    members = np.empty(area.sum(), np.uint32)
    for pixel in range(len(labels)):
        if labels[pixel] >= 0:
            members[cursor[labels[pixel]]] = pixel
            cursor[labels[pixel]] += 1
    out = np.empty((len(area), len(levels)))
    histogram = np.zeros(256, np.int32)
    for i in range(len(area)):
        pixels = members[ends[i] - area[i] : ends[i]]
        for band in range(len(levels)):
            histogram[:] = 0
            values, level = levels[band], 255
            for pixel in pixels:
                histogram[values[pixel]] += 1
                level = min(level, values[pixel])
            seen = histogram[level]
            while 2 * seen < area[i]:
                level += 1
                seen += histogram[level]
            lower = level
            while 2 * seen <= area[i]:
                level += 1
                seen += histogram[level]
            out[i, band] = (lower + level) / 2
    return out
