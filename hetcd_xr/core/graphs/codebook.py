"""K-means on feature vectors. It makes fusion's clusters and the kinds of change."""

import numpy as np

from ..arrays import Array, Floats, Labels
from ..kernel import kernel

_BATCH = 512


def learn(features: Floats, size: int, rng: np.random.Generator, rounds: int = 2) -> Floats:
    """Choose up to `size` codes by k-means++, which favours whatever lies far from the rest.

    A rare land cover therefore gets a code of its own.
    """
    columns = np.ascontiguousarray(features.T, dtype=np.float32)
    codes = features[_spread_out(columns, rng.random(size))]
    for _ in range(rounds):
        members = nearest(features, codes)
        codes = means(members, features, len(codes))[np.unique(members)]
    return codes


def nearest(features: Floats, codes: Floats) -> Labels:
    """Return the index of each row's nearest code."""
    return match(features, codes)[0]


def match(features: Floats, codes: Floats) -> tuple[Labels, Floats]:
    """Return the index of each row's nearest code, and its squared distance."""
    width = features.shape[1]
    columns = np.zeros((-(-width // 4) * 4, len(features)), np.float32)
    padded = np.zeros((len(codes), len(columns)), np.float32)
    columns[:width], padded[:, :width] = features.T, codes
    return _nearest(columns, padded)


def means(members: Labels, values: Array, size: int) -> Floats:
    """Average `values`, or their rows, by the code that each belongs to."""
    if values.ndim > 1:
        return np.column_stack([means(members, column, size) for column in values.T])
    return np.bincount(members, values, size) / np.maximum(np.bincount(members, minlength=size), 1)


@kernel
def distances(columns: Array, point: Array, out: Array) -> None:
    """Write the squared distance from `point` to each column."""
    out.fill(0)
    for feature in range(len(point)):
        values, centre = columns[feature], point[feature]
        for i in range(len(out)):
            step = values[i] - centre
            out[i] += step * step


@kernel
def _spread_out(columns: Array, draws: Array) -> Array:
    """Seed k-means++ with uniform `draws`, and return the indices of the chosen columns."""
    count = columns.shape[1]
    chosen, taken = np.empty(len(draws), np.int64), 1
    chosen[0] = int(draws[0] * count)
    least, distance = np.full(count, np.inf, np.float32), np.empty(count, np.float32)
    for draw in draws[1:]:
        distances(columns, columns[:, chosen[taken - 1]].copy(), distance)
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
        chosen[taken], taken = i, taken + 1
    return chosen[:taken]


@kernel
def _nearest(columns: Array, codes: Floats) -> tuple[Labels, Floats]:
    """Features come in fours, which one loop takes together."""
    best = np.zeros(columns.shape[1], np.int32)
    misfit, distance = np.empty(len(best), np.float32), np.zeros(_BATCH, np.float32)
    for start in range(0, len(best), _BATCH):
        choice, least = best[start : start + _BATCH], misfit[start : start + _BATCH]
        least.fill(np.inf)
        for code in range(len(codes)):
            for first in range(0, len(columns), 4):
                a, b = columns[first, start:], columns[first + 1, start:]
                c, d = columns[first + 2, start:], columns[first + 3, start:]
                p, q = codes[code, first], codes[code, first + 1]
                r, s = codes[code, first + 2], codes[code, first + 3]
                kept = np.float32(first > 0)
                for i in range(len(choice)):
                    e, f, g, h = a[i] - p, b[i] - q, c[i] - r, d[i] - s
                    distance[i] = kept * distance[i] + e * e + f * f + g * g + h * h
            for i in range(len(choice)):
                choice[i] = np.int32(code) if distance[i] < least[i] else choice[i]
                least[i] = min(least[i], distance[i])
    return best, misfit
