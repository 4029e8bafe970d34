"""Image pyramids that skip no-data, and RMN's comparison of gradients on one level."""

import numpy as np
from scipy import ndimage

from ..arrays import Array, Mask
from ..kernel import kernel

_BINOMIAL = np.array([1, 4, 6, 4, 1], np.float32) / 16
_WINDOW_RADIUS = 3


def shrink(image: Array, valid: Mask, factor: int) -> tuple[Array, Array]:
    """Average the valid pixels of an integer image in blocks. Also return which blocks have any."""
    if factor == 1:
        return image.astype(np.float32), valid

    def block_sums(values: Array) -> Array:
        for axis in (0, 1):
            starts = np.arange(0, values.shape[axis], factor)
            values = np.add.reduceat(values, starts, axis=axis, dtype=np.int32)
        return values

    count = block_sums(valid)
    return (block_sums(image * valid) / np.maximum(count, 1)).astype(np.float32), count > 0


def halve(image: Array, valid: Mask) -> Array:
    """Blur the valid pixels and keep every second one."""

    def blur(values: Array) -> Array:
        values = ndimage.correlate1d(values, _BINOMIAL, axis=1, mode="constant")[:, ::2]
        return np.asarray(ndimage.correlate1d(values, _BINOMIAL, axis=0, mode="constant")[::2])

    weights = valid.astype(np.float32)
    return np.asarray(blur(image * weights) / np.maximum(blur(weights), 1e-6))


def enlarge(image: Array, factor: int, shape: tuple[int, ...]) -> Array:
    """Repeat each pixel, and crop to `shape`."""
    if factor == 1:
        return image
    return image.repeat(factor, axis=1)[:, : shape[1]].repeat(factor, axis=0)[: shape[0]]


def gradient_gaps(greys: Array, valid: Mask) -> Array:
    """Compare how each 3 x 3 patch differs from those in its 7 x 7 window, between two images.

    Returns RMN's (1) and (2), the L1 and the maximum norm, as means over the valid pairs.
    """
    rim = _WINDOW_RADIUS + 1
    layers = np.concatenate([greys, valid[None]], dtype=np.float32)
    return _gradient_gaps(np.pad(layers, ((0, 0), (rim, rim), (rim, rim))), _WINDOW_RADIUS)


@kernel
def _gradient_gaps(layers: Array, radius: int) -> Array:
    before, after, valid = layers[0], layers[1], layers[2]
    height, width = before.shape[0] - 2 * radius - 2, before.shape[1] - 2 * radius - 2
    out = np.zeros((2, height, width), np.float32)
    pairs = np.zeros((height, width), np.float32)
    gaps = np.empty((3, width + 2), np.float32)
    total, peak = np.empty(width + 2, np.float32), np.empty(width + 2, np.float32)
    # Bands of rows stay in the cache while all the offsets pass over them.
    for top in range(0, height, 16):
        for offset in range((2 * radius + 1) ** 2):
            down, right = divmod(offset, 2 * radius + 1)
            for y in range(top, min(top + 16, height) + 2):
                here, there = (y + radius, slice(radius, None)), (y + down, slice(right, None))
                a, b, v = before[here], after[here], valid[here]
                a2, b2, v2, gap = before[there], after[there], valid[there], gaps[y % 3]
                for x in range(width + 2):
                    gap[x] = (abs(a[x] - a2[x]) - abs(b[x] - b2[x])) * v[x] * v2[x]
                if y < top + 2:
                    continue
                upper, middle = gaps[(y - 2) % 3], gaps[(y - 1) % 3]
                for x in range(width + 2):
                    total[x] = upper[x] + middle[x] + gap[x]
                    peak[x] = max(abs(upper[x]), abs(middle[x]), abs(gap[x]))
                l1, maximum, count = out[0, y - 2], out[1, y - 2], pairs[y - 2]
                partner = valid[y - 1 + down, right + 1 :]
                for x in range(width):
                    l1[x] += abs(total[x] + total[x + 1] + total[x + 2]) * partner[x]
                for x in range(width):
                    maximum[x] += max(peak[x], peak[x + 1], peak[x + 2]) * partner[x]
                    count[x] += partner[x]
    return out / np.maximum(pairs, np.float32(1))
