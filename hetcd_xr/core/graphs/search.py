"""The kernels of an exact neighbour search.

Queries come in an `order` that keeps similar ones together. The box around each group of them
rules most references out, and the rest are scanned in vector registers. Rounding is monotone, so
no distance to a query leaves the range of those to its box: the groups never affect the result.
"""

import numpy as np

from ..arrays import Array, Floats, Labels, Mask
from ..kernel import kernel
from .codebook import distances

GROUP = 32
_INFINITY = int(np.float32("inf").view(np.int32))


@kernel
def _box_distances(columns: Array, group: Array, least: Array, most: Array) -> None:
    """Write each reference's least and greatest squared distance to the box around `group`."""
    least[:] = 0
    most[:] = 0
    for feature in range(len(columns)):
        values, low, high = columns[feature], group[:, feature].min(), group[:, feature].max()
        for i in range(len(values)):
            under, over = low - values[i], values[i] - high
            near, far = max(under, over, np.float32(0)), min(under, over)
            least[i] += near * near
            most[i] += far * far


@kernel
def _take(columns: Array, chosen: Mask) -> Array:
    out = np.empty((len(columns), len(chosen)), np.float32)
    for feature in range(len(columns)):
        for i in range(len(chosen)):
            out[feature, i] = columns[feature, np.uint64(chosen[i])]
    return out


@kernel
def _at_most(values: Array, limits: Array) -> Array:
    places, count = np.empty(len(values) + 1, np.int32), 0
    for i in range(len(values)):
        places[np.uint64(count)] = i
        count += values[i] <= limits[i]
    return places[:count]


@kernel
def _count_up_to(bits: Array, limit: np.int32) -> int:
    count = np.int32(0)
    for i in range(len(bits)):
        count = np.int32(count + np.int32(bits[i] <= limit))
    return int(count)


@kernel
def _cutoff(bits: Array, k: int) -> int:
    """Return a limit that admits the `k` least values and only their ties.

    Floats that are not negative sort as their bits do, so bisection on the bits is exact.
    """
    low, high = -1, _INFINITY
    while high - low > 1:
        middle = (low + high) // 2
        count = _count_up_to(bits, np.int32(middle))
        if count == k:
            return middle
        low, high = (middle, high) if count < k else (low, middle)
    return high


@kernel
def _distances(columns: Array, point: Array, near: Array, own: int, out: Array) -> None:
    """Write the distances to the references `near`. No query is near itself."""
    distances(columns, point, out)
    if own >= 0:
        place = np.searchsorted(near, own)
        if place < len(near) and near[place] == own:
            out[place] = np.inf


@kernel
def nearest(columns: Array, features: Floats, own: Array, order: Labels, starts: Labels) -> Labels:
    """Fill each row of a sparse graph with the nearest references, in rising order of index."""
    indices = np.empty(starts[-1], np.int32)
    least, most = np.empty(columns.shape[1], np.float32), np.empty(columns.shape[1], np.float32)
    for first in range(0, len(order), GROUP):
        rows = order[first : first + GROUP]
        _box_distances(columns, features[rows], least, most)
        limits = most.view(np.int32)
        limits[:] = _cutoff(limits, (starts[rows + 1] - starts[rows]).max() + 1)
        near = _at_most(least, most)
        part, distance = _take(columns, near), np.empty(len(near), np.float32)
        bits, chosen = distance.view(np.int32), np.empty(len(near) + 1, np.int32)
        for row in rows:
            k, count = starts[row + 1] - starts[row], 0
            _distances(part, features[row], near, own[row], distance)
            limit = np.int32(_cutoff(bits, k))
            if _count_up_to(bits, limit) > k:
                bits[np.flatnonzero(bits == limit)[k - (bits < limit).sum() :]] = limit + 1
            for i in range(len(near)):
                chosen[np.uint64(count)] = near[i]
                count += bits[i] <= limit
            out = indices[starts[row] :]
            for i in range(k):
                out[i] = chosen[i]
    return indices


@kernel
def reverse(
    columns: Array,
    features: Floats,
    own: Array,
    order: Labels,
    radius: Array,
    last: Array,
    listed: bool,
) -> tuple[Array, Array]:
    """Count, and perhaps list, the references whose radius holds each query, row by `order`."""
    count = columns.shape[1]
    starts, indices = np.zeros(len(order) + 1, np.int64), np.empty(2 * count + 2, np.int32)
    least, most = np.empty(count, np.float32), np.empty(count, np.float32)
    for first in range(0, len(order), GROUP):
        rows = order[first : first + GROUP]
        _box_distances(columns, features[rows], least, most)
        near = _at_most(least, radius)
        part, reach, latest = _take(columns, near), radius[near], last[near]
        distance, outside = np.empty(len(near), np.float32), np.empty(len(near), np.int32)
        for slot, row in enumerate(rows, first):
            _distances(part, features[row], near, own[row], distance)
            place, cursor = np.int32(own[row] if own[row] >= 0 else count), starts[slot]
            for i in range(len(near)):
                tied = (distance[i] == reach[i]) & (place <= latest[i])
                outside[i] = not ((distance[i] < reach[i]) | tied)
            starts[slot + 1] = cursor + _count_up_to(outside, np.int32(0))
            if listed:
                if starts[slot + 1] >= len(indices):
                    indices = np.concatenate((indices, indices))
                for i in range(len(near)):
                    indices[np.uint64(cursor)] = near[i]
                    cursor += 1 - outside[i]
    return starts, indices[: starts[-1]]
