"""Linear maps, convolutions and soft clustering on float32 stacks of (plane, row, column).

BLAS would start threads inside Dask's, and round a value differently in each tile.
"""

import numpy as np

from ..arrays import Array, Floats, Labels
from ..kernel import fused_kernel

# Values of a plane that stay in the cache while all the planes pass over them.
_RUN = 512


def mix(matrix: Array, planes: Floats, bias: Array | float = 0, rectify: bool = False) -> Floats:
    """Return ``matrix @ planes + bias`` at each place, cut off below zero if `rectify` is set."""
    count = planes[0].size
    starts = np.arange(len(planes)) * count
    return _apply(matrix, planes, starts, count, bias, rectify).reshape(-1, *planes.shape[1:])


def convolve(matrix: Array, planes: Floats, bias: Array, rectify: bool = False) -> Floats:
    """As `mix`, over the 3 x 3 window of each plane in reading order. Outside are zeros."""
    depth, rows, columns = planes.shape
    # The spare row keeps the last window within the array.
    padded = np.zeros((depth, rows + 3, columns + 2), np.float32)
    padded[:, 1 : rows + 1, 1:-1] = planes
    starts = np.ravel_multi_index(np.indices((depth, 3, 3)).reshape(3, -1), padded.shape)
    out = _apply(matrix, padded, np.asarray(starts), rows * (columns + 2), bias, rectify)
    return out.reshape(-1, rows, columns + 2)[..., :columns]


def smooth(planes: Floats, scale: Floats) -> Floats:
    """Sum each 3 x 3 window with the weights (1, 2, 1) along both axes, and multiply by `scale`."""
    out = np.empty(planes.shape, np.float32)
    _smooth(np.ascontiguousarray(planes, np.float32), scale, out)
    return out


def memberships(planes: Floats, centres: Array, width: float, total: Floats, out: Floats) -> Floats:
    """Share each place's `total` among the centres, by about exp(-squared distance / width).

    Returns the sum of those weights, which is small far from all centres.
    """
    density = np.empty(total.shape, np.float32)
    _memberships(
        planes.reshape(len(planes), -1),
        np.ascontiguousarray(centres, np.float32),
        np.float32(1 / (8 * width)),
        total.ravel(),
        out.reshape(len(out), -1),
        density.ravel(),
    )
    return density


def _apply(
    matrix: Array, planes: Floats, starts: Labels, count: int, bias: Array | float, rectify: bool
) -> Floats:
    """Pad to the three outputs and four inputs that the kernel takes at a time."""
    outputs, inputs = matrix.shape
    weights = np.zeros((-(-outputs // 3) * 3, -(-inputs // 4) * 4 + 1), np.float32)
    weights[:outputs, :inputs], weights[:outputs, -1] = matrix, bias
    padded = np.zeros(weights.shape[1] - 1, np.int64)
    padded[:inputs] = starts
    out = np.empty((outputs, count), np.float32)
    values = np.ascontiguousarray(planes, np.float32).ravel()
    _weighted_sums(weights, values, padded, np.float32(0 if rectify else -np.inf), out)
    return out


@fused_kernel
def _weighted_sums(
    weights: Floats, values: Floats, starts: Labels, least: np.float32, out: Floats
) -> None:
    """The last column of `weights` is the bias. Input k begins at ``values[starts[k]]``."""
    sums = np.empty((3, _RUN), np.float32)
    first, second, third = sums[0], sums[1], sums[2]
    for begin in range(0, out.shape[1], _RUN):
        count = min(_RUN, out.shape[1] - begin)
        for row in range(0, len(weights), 3):
            u, v, w = weights[row], weights[row + 1], weights[row + 2]
            u0, v0, w0 = u[-1], v[-1], w[-1]
            for i in range(count):
                first[i], second[i], third[i] = u0, v0, w0
            for k in range(0, len(starts), 4):
                a, b = values[starts[k] + begin :], values[starts[k + 1] + begin :]
                c, d = values[starts[k + 2] + begin :], values[starts[k + 3] + begin :]
                u0, u1, u2, u3 = u[k], u[k + 1], u[k + 2], u[k + 3]
                v0, v1, v2, v3 = v[k], v[k + 1], v[k + 2], v[k + 3]
                w0, w1, w2, w3 = w[k], w[k + 1], w[k + 2], w[k + 3]
                for i in range(count):
                    p, q, r, s = a[i], b[i], c[i], d[i]
                    first[i] = first[i] + u0 * p + u1 * q + u2 * r + u3 * s
                    second[i] = second[i] + v0 * p + v1 * q + v2 * r + v3 * s
                    third[i] = third[i] + w0 * p + w1 * q + w2 * r + w3 * s
            for own in range(row, min(row + 3, len(out))):
                source, target = sums[own - row], out[own, begin:]
                for i in range(count):
                    target[i] = max(source[i], least)


@fused_kernel
def _smooth(planes: Floats, scale: Floats, out: Floats) -> None:
    depth, rows, columns = planes.shape
    down = np.zeros(columns + 2, np.float32)
    left, middle, right = down[0:], down[1:], down[2:]
    for plane in range(depth):
        for y in range(rows):
            above, own = planes[plane, max(y - 1, 0)], planes[plane, y]
            below, factor, target = planes[plane, min(y + 1, rows - 1)], scale[y], out[plane, y]
            has_above, has_below = np.float32(y > 0), np.float32(y < rows - 1)
            for x in range(columns):
                middle[x] = has_above * above[x] + own[x] + own[x] + has_below * below[x]
            for x in range(columns):
                target[x] = (left[x] + middle[x] + middle[x] + right[x]) * factor[x]


@fused_kernel
def _memberships(
    planes: Floats, centres: Floats, rate: np.float32, totals: Floats, out: Floats, density: Floats
) -> None:
    """(1 + d / 8)^-8 is near exp(-d) at a part of its cost, and never reaches zero."""
    sums, one = np.empty(_RUN, np.float32), np.float32(1)
    for begin in range(0, out.shape[1], _RUN):
        count, total = min(_RUN, out.shape[1] - begin), totals[begin:]
        for i in range(count):
            sums[i] = 0
        for centre in range(len(centres)):
            share = out[centre, begin:]
            for i in range(count):
                share[i] = 0
            for plane in range(len(planes)):
                values, own = planes[plane, begin:], centres[centre, plane]
                for i in range(count):
                    share[i] += (values[i] - own) * (values[i] - own)
            for i in range(count):
                # The bound keeps clear of subnormal numbers, which are very slow.
                near = one / min(one + rate * share[i], np.float32(100))
                near *= near
                near *= near
                share[i] = near * near
                sums[i] += near * near
        for i in range(count):
            density[begin + i] = sums[i]
            sums[i] = total[i] / sums[i]
        for centre in range(len(centres)):
            share = out[centre, begin:]
            for i in range(count):
                share[i] *= sums[i]
