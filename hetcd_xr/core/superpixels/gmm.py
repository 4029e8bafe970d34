"""Gaussian-mixture superpixels (Ban, Liu and Cao 2018) on the scene-wide lattice.

Each cell is a Gaussian over position and level, fitted by a fixed number of EM rounds. As in
lattice SLIC a pixel belongs to the mixture of its four nearest cells, so a halo makes it exact,
and the work goes strip by strip in branch-free loops over rows.
"""

import numpy as np

from ..arrays import Array, Floats, Labels, Levels, Mask
from ..kernel import kernel
from .slic import cheapest, label_row, seeds, span

ROUNDS = 4
START_SPREAD = 20.0
# Floors on the variances. The one on levels sets how regular the superpixels are.
LEVEL_FLOOR = 50.0
POSITION_FLOOR = 2.0
# A rival this much less likely (in log units) than the best takes no share of a pixel.
NEGLIGIBLE = 5.0


def gmm(guide: Levels, valid: Mask, size: int) -> Labels:
    """Label each pixel with the row-major index of a cell, or -1 where it is not valid."""
    mean = seeds(guide, valid, size).astype(np.float64)
    variance = np.full_like(mean, START_SPREAD**2)
    variance[..., :2] = size**2
    slant, values = np.zeros(mean.shape[:2]), mean.shape[2]
    labels = np.empty(valid.shape, np.int32)
    for _ in range(ROUNDS - 1):
        sums = _expect(guide, valid, size, _gaussians(mean, variance, slant), False, labels)
        alive = sums[..., -1:] > 1e-3
        moments = sums / np.where(alive, sums[..., -1:], 1)
        mean = np.where(alive, moments[..., :values], mean)
        spread = moments[..., values : 2 * values] - mean**2
        spread[..., :2] += POSITION_FLOOR
        spread[..., 2:] = np.maximum(spread[..., 2:], LEVEL_FLOOR)
        variance = np.where(alive, spread, variance)
        slant = np.where(alive[..., 0], moments[..., -2] - mean[..., 0] * mean[..., 1], slant)
    _expect(guide, valid, size, _gaussians(mean, variance, slant), True, labels)
    return labels


def _gaussians(mean: Array, variance: Array, slant: Array) -> Array:
    """Tabulate -log(density): the means, the weights of their squares, of y * x, and a constant."""
    determinant = variance[..., 0] * variance[..., 1] - slant**2
    parts = [
        mean,
        0.5 * variance[..., 1::-1] / determinant[..., None],
        0.5 / variance[..., 2:],
        -slant / determinant,
        0.5 * np.log(determinant * variance[..., 2:].prod(axis=-1)),
    ]
    return np.dstack(parts).astype(np.float32)


@kernel
def _spread(gaussians: Floats, size: int, origin: int, out: Array) -> None:
    """Write a row of Gaussians out by column. The terms in x take the places of x's own."""
    values, width = len(out) // 2, out.shape[1]
    for cell in range(len(gaussians)):
        start, stop = span(cell, size, size // 2, width)
        for value in range(len(out)):
            term = gaussians[cell, value]
            for x in range(start, stop):
                out[value, np.uint64(x)] = term
        centre, weight = gaussians[cell, 1], gaussians[cell, values + 1]
        mixed, constant = gaussians[cell, -2], gaussians[cell, -1]
        for x in range(start, stop):
            step = np.float32(x - (cell + origin) * size) - centre
            out[1, np.uint64(x)] = mixed * step
            out[values + 1, np.uint64(x)] = constant + weight * step * step


@kernel
def _cost(guide: Levels, y: int, position: np.float32, terms: Array, cost: Array) -> None:
    """Write -log(density) of one rival for each pixel of row `y`."""
    values = len(guide) + 2
    centre, linear, square, constant = terms[0], terms[1], terms[values], terms[values + 1]
    for x in range(len(cost)):
        step = position - centre[x]
        cost[x] = constant[x] + step * (linear[x] + step * square[x])
    for channel in range(len(guide)):
        levels, centre, weight = guide[channel, y], terms[channel + 2], terms[values + channel + 2]
        for x in range(len(cost)):
            step = np.float32(levels[x]) - centre[x]
            cost[x] += weight[x] * step * step


@kernel
def _likelihood(excess: np.float32) -> np.float32:
    """Return exp(-excess) to 0.01%, as a series that vectorises where the library's does not."""
    u, one = min(excess, np.float32(NEGLIGIBLE)) * np.float32(-1 / 16), np.float32(1)
    value = np.float32(1 / 6) + u * (np.float32(1 / 24) + u * np.float32(1 / 120))
    value = one + u * (one + u * (np.float32(1 / 2) + u * value))
    for _ in range(4):
        value *= value
    return value if excess < np.float32(NEGLIGIBLE) else np.float32(0)


@kernel
def _share(costs: Floats, usable: Mask) -> None:
    """Replace the four rivals' costs by their shares of each pixel."""
    a, b, c, d = costs[0], costs[1], costs[2], costs[3]
    for x in range(len(usable)):
        least = min(min(a[x], b[x]), min(c[x], d[x]))
        p, q = _likelihood(a[x] - least), _likelihood(b[x] - least)
        r, s = _likelihood(c[x] - least), _likelihood(d[x] - least)
        scale = np.float32(usable[x]) / (p + q + r + s)
        a[x], b[x], c[x], d[x] = p * scale, q * scale, r * scale, s * scale


@kernel
def _add_row(guide: Levels, y: int, position: np.float32, share: Array, down: Array) -> None:
    """Add row `y` to per-column sums of the share, and of y and each level with their squares."""
    count, along, squares = down[0], down[1], down[2]
    for x in range(len(share)):
        count[x] += share[x]
        along[x] += share[x] * position
        squares[x] += share[x] * position * position
    for channel in range(len(guide)):
        levels, total, squares = guide[channel, y], down[2 * channel + 3], down[2 * channel + 4]
        for x in range(len(share)):
            level = np.float32(levels[x])
            total[x] += share[x] * level
            squares[x] += share[x] * level * level


@kernel
def _gather(down: Array, size: int, origin: int, sums: Array) -> None:
    """Fold per-column sums into each cell's sums of values, of squares, of y * x, and of shares."""
    values, width = len(down) // 2 + 1, down.shape[1]
    for cell in range(len(sums)):
        start, stop = span(cell, size, size // 2, width)
        count = across = squares = mixed = 0.0
        for x in range(start, stop):
            share, position = np.float64(down[0, np.uint64(x)]), x - (cell + origin) * size
            count += share
            across += share * position
            squares += share * position * position
            mixed += np.float64(down[1, np.uint64(x)]) * position
        sums[cell, 1] += across
        sums[cell, values + 1] += squares
        sums[cell, -2] += mixed
        sums[cell, -1] += count
        for value in range(values - 1):
            total = squares = 0.0
            for x in range(start, stop):
                total += down[2 * value + 1, np.uint64(x)]
                squares += down[2 * value + 2, np.uint64(x)]
            place = value + (value > 0)
            sums[cell, place] += total
            sums[cell, values + place] += squares


@kernel
def _expect(
    guide: Levels, valid: Mask, size: int, gaussians: Floats, last: bool, labels: Labels
) -> Array:
    """Sum each Gaussian's share of the moments or, in the last round, label every pixel."""
    channels, height, width = guide.shape
    rows, columns = gaussians.shape[0] - 2, gaussians.shape[1] - 2
    sums = np.zeros(gaussians.shape)
    left = ((np.arange(width) + size // 2) // size - 1).astype(np.int32)
    # The lower rivals of one strip are the upper ones of the next, so they keep their place.
    rivals = np.empty((4, 2 * channels + 4, width), np.float32)
    down = np.zeros((4, 2 * channels + 3, width), np.float32)
    costs, choice = np.empty((4, width), np.float32), np.empty(width, np.uint8)
    for strip in range(-1, rows + 1):
        turn = 2 * (strip % 2)
        for side in range(2):
            cells = slice(side, side + columns + 1)
            _spread(gaussians[strip + 1, cells], size, side - 1, rivals[(2 + side) ^ turn])
        top = strip * size - size // 2
        for y in range(max(top, 0), min(top + size, height)):
            positions = np.float32(y - (strip - 1) * size), np.float32(y - strip * size)
            for rival in range(4):
                _cost(guide, y, positions[rival // 2], rivals[rival ^ turn], costs[rival])
            if last:
                cheapest(costs, choice)
                label_row(choice, valid[y], (strip - 1) * columns, left, columns, labels[y])
                continue
            _share(costs, valid[y])
            for rival in range(4):
                _add_row(guide, y, positions[rival // 2], costs[rival], down[rival ^ turn])
        for side in range(2 if strip > 0 and not last else 0):
            _gather(down[side ^ turn], size, side - 1, sums[strip, side : side + columns + 1])
        down[turn : turn + 2] = 0
    return sums
