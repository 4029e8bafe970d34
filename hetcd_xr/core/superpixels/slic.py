"""SLIC with its seeds on a scene-wide lattice.

A pixel chooses among its four nearest cells for a fixed number of rounds, so its label depends
on a bounded neighbourhood and a halo makes it exact. Positions are kept relative to the cell and
sums are integers, so rounding is the same in every tile.

The work goes strip by strip. A strip is the rows between two rows of seeds; the centres that
compete for it are spread out to one value a column, which leaves branch-free loops over rows.
"""

import numpy as np

from ..arrays import Array, Floats, Labels, Levels, Mask
from ..kernel import kernel

ROUNDS = 3
# A step of one cell costs as much as this difference in level.
COMPACTNESS = 40.0
_NOWHERE = np.float32(1e9)


def slic(guide: Levels, valid: Mask, size: int) -> Labels:
    """Label each pixel with the row-major index of a cell, or -1 where it is not valid.

    `guide` holds levels as (channel, y, x) and begins at the corner of a cell.
    """
    return _slic(guide, valid, size, ROUNDS, np.float32((COMPACTNESS / size) ** 2))


@kernel
def seeds(guide: Levels, valid: Mask, size: int) -> Array:
    """Return each cell's mean y, x and levels, as (row, column, value) with a rim of empty cells.

    A cell with no valid pixel lies infinitely far away.
    """
    channels, height, width = guide.shape
    rows, columns = -(-height // size), -(-width // size)
    centres = np.full((rows + 2, columns + 2, channels + 2), _NOWHERE, np.float32)
    down = np.empty((channels + 2, width), np.int32)
    # Literal numbers would make Numba compile the callees a second time.
    zero, one = 0 * size, size // size
    for row in range(rows):
        down.fill(0)
        for y in range(row * size, min((row + 1) * size, height)):
            _add_row(guide, y, y - row * size, valid[y].view(np.uint8), one, down)
        sums = np.zeros((columns, channels + 3), np.int64)
        _gather(down, size, zero, zero, sums)
        _move(centres[row + 1, 1:-1], sums)
    return centres


@kernel
def _add_row(guide: Levels, y: int, offset: int, choice: Array, which: int, down: Array) -> None:
    """Add the pixels of row `y` that chose `which` to per-column counts, y sums and level sums."""
    count, along = down[0], down[1]
    wanted, step, zero = np.uint8(which), np.int32(offset), np.int32(0)
    for x in range(len(choice)):
        count[x] += np.int32(choice[x] == wanted)
        along[x] += step if choice[x] == wanted else zero
    for channel in range(len(guide)):
        values, total = guide[channel, y], down[channel + 2]
        for x in range(len(choice)):
            value = np.int32(values[x])
            total[x] += value if choice[x] == wanted else zero


@kernel
def span(cell: int, size: int, shift: int, width: int) -> tuple[int, int]:
    """Return the range of the `size` columns from cell * size - shift, within the tile."""
    return max(cell * size - shift, 0), min((cell + 1) * size - shift, width)


@kernel
def _gather(down: Array, size: int, shift: int, origin: int, sums: Array) -> None:
    """Fold per-column sums into per-cell y, x, level and count sums.

    Cell i owns the columns of its `span`, and its corner is at (i + origin) * size.
    """
    width = down.shape[1]
    counts, along = down[0], down[1]
    for cell in range(len(sums)):
        start, stop = span(cell, size, shift, width)
        count = across = lower = 0
        for x in range(np.uint64(start), np.uint64(stop)):
            count += counts[x]
            across += counts[x] * np.int64(x)
            lower += along[x]
        sums[cell, 0] += lower
        sums[cell, 1] += across - count * (cell + origin) * size
        sums[cell, -1] += count
    for value in range(2, len(down)):
        levels = down[value]
        for cell in range(len(sums)):
            start, stop = span(cell, size, shift, width)
            total = 0
            for x in range(np.uint64(start), np.uint64(stop)):
                total += levels[x]
            sums[cell, value] += total


@kernel
def _move(centres: Floats, sums: Array) -> None:
    for cell in range(len(centres)):
        if sums[cell, -1]:
            for value in range(centres.shape[1]):
                centres[cell, value] = sums[cell, value] / sums[cell, -1]


@kernel
def _spread(centres: Array, owner: Labels, offset: Array, weight: np.float32, out: Array) -> None:
    """Write a row of centres out by column: y, the cost of the step in x, and the levels.

    Each column lies `offset` pixels from the corner of the cell that is its `owner`.
    """
    for value in range(len(out)):
        source, target = centres[:, value], out[value]
        for x in range(len(target)):
            target[x] = source[owner[x]]
    across = out[1]
    for x in range(len(across)):
        step = offset[x] - across[x]
        across[x] = weight * step * step


@kernel
def _choose(
    guide: Levels,
    y: int,
    offset: int,
    rivals: Array,
    upper: int,
    size: int,
    weight: np.float32,
    costs: Floats,
    choice: Array,
) -> None:
    """Pick the cheapest of the four rivals for each pixel of row `y`. Two begin at `upper`."""
    first, last = guide[0, y], len(guide) - 1
    second, twice = guide[min(1, last), y], np.float32(last > 0)
    for rival in range(4):
        cost, own = costs[rival], rivals[rival ^ upper]
        centre_y, across, one, other = own[0], own[1], own[2], own[2 + min(1, last)]
        position = np.float32(offset + size * (1 - rival // 2))
        for x in range(len(choice)):
            step = position - centre_y[x]
            a, b = np.float32(first[x]) - one[x], np.float32(second[x]) - other[x]
            cost[x] = across[x] + weight * step * step + a * a + twice * (b * b)
        for channel in range(2, len(guide)):
            values, centre = guide[channel, y], own[channel + 2]
            for x in range(len(choice)):
                step = np.float32(values[x]) - centre[x]
                cost[x] += step * step
    cheapest(costs, choice)


@kernel
def cheapest(costs: Floats, choice: Array) -> None:
    """Choose among the upper left, upper right, lower left and lower right rival."""
    a, b, c, d = costs[0], costs[1], costs[2], costs[3]
    for x in range(len(choice)):
        upper, lower = np.uint8(b[x] < a[x]), np.uint8(2 + (d[x] < c[x]))
        choice[x] = lower if min(c[x], d[x]) < min(a[x], b[x]) else upper


@kernel
def label_row(
    choice: Array, usable: Mask, first: int, left: Array, columns: int, out: Array
) -> None:
    """Turn choices into cells. A pixel's upper left rival is the cell `first` + `left`."""
    for x in range(len(choice)):
        cell = first + (choice[x] >> 1) * columns + left[x] + (choice[x] & 1)
        out[x] = cell if usable[x] else -1


@kernel
def _slic(guide: Levels, valid: Mask, size: int, rounds: int, weight: np.float32) -> Labels:
    channels, height, width = guide.shape
    centres = seeds(guide, valid, size)
    rows, columns = centres.shape[0] - 2, centres.shape[1] - 2
    labels = np.empty((height, width), np.int32)
    left, owner = np.empty(width, np.int32), np.empty(width, np.uint32)
    offsets = np.empty((2, width), np.float32)
    for x in range(width):
        owner[x] = (x + size // 2) // size
        left[x] = np.int32(owner[x]) - 1
        offsets[0, x], offsets[1, x] = x - left[x] * size, x - (left[x] + 1) * size
    rivals = np.empty((4, channels + 2, width), np.float32)
    down = np.zeros((4, channels + 2, width), np.int32)
    costs, choice = np.empty((4, width), np.float32), np.empty(width, np.uint8)
    for remaining in range(rounds - 1, -1, -1):
        # A row of centres is the lower pair of rivals for one strip, and the upper for the next.
        for strip in range(-1, rows + 1):
            upper = 2 * (strip % 2)
            for side in range(2):
                lower = rivals[(2 + side) ^ upper]
                _spread(centres[strip + 1, side:], owner, offsets[side], weight, lower)
            top = strip * size - size // 2
            for y in range(max(top, 0), min(top + size, height)):
                offset, usable = y - strip * size, valid[y]
                _choose(guide, y, offset, rivals, upper, size, weight, costs, choice)
                if remaining:
                    for x in range(width):
                        choice[x] |= np.uint8(4 * (not usable[x]))
                    for rival in range(4):
                        from_corner = offset + size * (1 - rival // 2)
                        _add_row(guide, y, from_corner, choice, rival, down[rival ^ upper])
                else:
                    label_row(choice, usable, (strip - 1) * columns, left, columns, labels[y])
            if remaining and strip >= 0:
                sums = np.zeros((columns + 2, channels + 3), np.int64)
                for side in range(2):
                    _gather(
                        down[side ^ upper],
                        size,
                        size // 2,
                        side - 1,
                        sums[side : side + columns + 1],
                    )
                    down[side ^ upper].fill(0)
                if strip:
                    _move(centres[strip], sums)
        down.fill(0)
    return labels
