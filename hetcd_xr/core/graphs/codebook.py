"""A few hundred typical feature vectors that stand in for all the others."""

import numpy as np

from ..arrays import Array, Floats, Labels
from ..kernel import kernel

_ROUNDS = 2


def learn(features: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Choose up to `size` codes by k-means++, which favours whatever lies far from the rest.

    A rare land cover therefore gets a code of its own.
    """
    columns = np.ascontiguousarray(features.T, dtype=np.float32)
    codes = features[_spread_out(columns, rng.random(size))]
    for _ in range(_ROUNDS):
        members = nearest(features, codes)
        codes = means(members, features, len(codes))[np.unique(members)]
    return codes


def nearest(features: Floats, codes: Floats) -> Labels:
    """Return the index of each row's nearest code."""
    columns = np.ascontiguousarray(features.T, dtype=np.float32)
    return _nearest(columns, np.ascontiguousarray(codes, dtype=np.float32))


def means(members: Labels, values: Array, size: int) -> Floats:
    """Average `values`, or their rows, by the code that each belongs to."""
    if values.ndim > 1:
        return np.column_stack([means(members, column, size) for column in values.T])
    return np.bincount(members, values, size) / np.maximum(np.bincount(members, minlength=size), 1)


@kernel
def distances(columns: Array, point: Array, out: Array) -> None:
    """Write the squared distance from `point` to each column."""
    out[:] = 0
    for feature in range(len(point)):
        values, centre = columns[feature], point[feature]
        for i in range(len(out)):
            step = values[i] - centre
            out[i] += step * step


@kernel
def _spread_out(columns: Array, draws: Array) -> Array:
    count = columns.shape[1]
    chosen = [int(draws[0] * count)]
    least, distance = np.full(count, np.inf, np.float32), np.empty(count, np.float32)
    for draw in draws[1:]:
        distances(columns, columns[:, chosen[-1]].copy(), distance)
        total = 0.0
        for i in range(count):
            least[i] = min(least[i], distance[i])
            total += least[i]
        if total == 0:
            break
        left, i = draw * total - least[0], 0
        while left >= 0 and i < count - 1:
            i += 1
            left -= least[i]
        chosen.append(i)
    return np.array(chosen)


@kernel
def _nearest(columns: Array, codes: Floats) -> Labels:
    best = np.zeros(columns.shape[1], np.int32)
    for start in range(0, len(best), 512):
        block, choice = columns[:, start : start + 512].copy(), best[start : start + 512]
        least = np.full(len(choice), np.inf, np.float32)
        distance = np.empty(len(choice), np.float32)
        for code in range(len(codes)):
            distances(block, codes[code], distance)
            for i in range(len(choice)):
                choice[i] = np.int32(code) if distance[i] < least[i] else choice[i]
                least[i] = min(least[i], distance[i])
    return best
