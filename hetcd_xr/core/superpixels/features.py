"""Per-superpixel statistics of an image's levels."""

import numpy as np

from ..arrays import Array, Floats, Labels, Levels, Mask
from ..kernel import kernel
from ..pixels.filters import box_mean
from .segmentation import Superpixels


def moments(levels: Levels, superpixels: Superpixels) -> tuple[Array, Array]:
    """Return the mean and the variance as (superpixel, band), with levels counted from 0 to 1."""
    sums = _power_sums(superpixels.labels, levels, len(superpixels))
    mean, square = sums / superpixels.area[:, None]
    return mean / 255, np.maximum(square - mean**2, 0) / 255**2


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
def _power_sums(labels: Labels, levels: Levels, count: int) -> Array:
    sums = np.zeros((len(levels), count + 1, 2), np.int64)
    for y in range(labels.shape[0]):
        row = labels[y]
        for band in range(len(levels)):
            values, out = levels[band, y], sums[band]
            for x in range(len(row)):
                slot, value = np.uint64(row[x] + 1), np.int64(values[x])
                out[slot, 0] += value
                out[slot, 1] += value * value
    return sums[:, 1:].transpose(2, 1, 0)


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
