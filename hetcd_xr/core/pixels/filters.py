"""Moving-window filters that skip no-data and round alike in every tile."""

import numpy as np

from ..arrays import Array, Floats, Mask
from ..kernel import kernel


def box_mean(image: Array, valid: Mask, side: int) -> Array:
    """Average the valid pixels in each `side` x `side` window of a 2-D image.

    Levels (uint8) come back as levels, anything else as float32.
    """
    levels = image.dtype == np.uint8
    source = np.ascontiguousarray(image, dtype=np.uint8 if levels else np.float32)
    out = np.empty_like(source)
    _box_mean(source, np.ascontiguousarray(valid), side // 2, np.float32(0.5 * levels), out)
    return out


def blurred(image: Floats, sigma: float) -> Floats:
    """Blur a float32 image by a Gaussian."""
    reach = int(2.5 * sigma + 0.5)
    return _filtered(image, np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2))


def averaged(image: Floats, side: int) -> Floats:
    """Average a float32 image in squares, whatever its pixels hold."""
    return _filtered(image, np.ones(side))


def _filtered(image: Floats, taps: Array) -> Floats:
    """Filter both axes, with the edges mirrored."""
    padded = np.pad(image, len(taps) // 2, "symmetric")
    taps, rows = (taps / taps.sum()).astype(np.float32), np.zeros((2, padded.size), np.float32)
    _convolve(padded.ravel(), taps, padded.shape[1], rows[0, : len(image) * padded.shape[1]])
    _convolve(rows[0], taps, 1, rows[1, : len(image) * padded.shape[1]])
    return rows[1].reshape(padded.shape)[: image.shape[0], : image.shape[1]]


@kernel
def _convolve(values: Array, taps: Array, stride: int, out: Array) -> None:
    for start in range(0, len(out), 2048):
        total = out[start : start + 2048]
        for tap in range(len(taps)):
            shifted, weight = values[start + tap * stride :], taps[tap]
            for i in range(len(total)):
                total[i] += weight * shifted[i]


@kernel
def _box_mean(image: Array, valid: Mask, radius: int, rounding: np.float32, out: Array) -> None:
    height, width = image.shape
    zero, one = np.float32(0), np.float32(1)
    down_sum = np.zeros(width + 2 * radius, np.float32)
    down_count = np.zeros(width + 2 * radius, np.float32)
    inner_sum, inner_count = down_sum[radius:], down_count[radius:]
    total, count = np.empty(width, np.float32), np.empty(width, np.float32)
    for y in range(height):
        for x in range(width):
            inner_sum[x] = inner_count[x] = total[x] = count[x] = zero
        for row in range(max(y - radius, 0), min(y + radius + 1, height)):
            values, usable = image[row], valid[row]
            for x in range(width):
                value = np.float32(values[x])
                inner_sum[x] += value if usable[x] else zero
                inner_count[x] += one if usable[x] else zero
        for shift in range(2 * radius + 1):
            sums, counts = down_sum[shift:], down_count[shift:]
            for x in range(width):
                total[x] += sums[x]
                count[x] += counts[x]
        target = out[y]
        for x in range(width):
            target[x] = total[x] / max(count[x], one) + rounding
