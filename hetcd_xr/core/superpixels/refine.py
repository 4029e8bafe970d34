"""From one score a superpixel to one a pixel, with edges where the images have them."""

import numpy as np

from ..arrays import Floats, Labels, Levels
from ..kernel import kernel
from ..tile import Tile
from .features import level_sums

# A superpixel's share of a pixel falls by the same factor at this distance, in cells, as at this
# difference in grey level.
_NEAR = 1.2
_ALIKE = 45.0
# Scores are rounded to this step, far below their noise, so that they compress well.
_STEP = np.float32(1 / 128)


def refine(tile: Tile, scores: Floats) -> Floats:
    """Blend, for each pixel, the scores of the superpixels of the nine cells around it.

    A superpixel counts less the farther it lies and the less it looks like the pixel.
    """
    superpixels = tile.superpixels
    rows, columns = np.divmod(superpixels.places, tile.cells.shape[1])
    cells = np.zeros((5, *np.add(tile.cells.shape, 2)), np.float32)
    # Empty cells lie far enough to count for nothing, and near enough not to underflow.
    cells[1] = 1000 * tile.size
    cells[:, rows + 1, columns + 1] = [
        scores,
        superpixels.centres[:, 0] - rows * tile.size,
        superpixels.centres[:, 1] - columns * tile.size,
        *(level_sums(superpixels, tile.guide).T / superpixels.area),
    ]
    return _blend(
        tile.guide, cells, tile.size, np.float32(_ALIKE**-2), np.float32((_NEAR * tile.size) ** -2)
    )


@kernel
def _blend(guide: Levels, cells: Labels, size: int, unlike: np.float32, far: np.float32) -> Floats:
    _, height, width = guide.shape
    out = np.empty((height, width), np.float32)
    spread = np.empty((3, 5, width + 2 * size), np.float32)
    total, weight = np.empty(width, np.float32), np.empty(width, np.float32)
    column = np.empty(width + 2 * size, np.uint32)
    for x in range(len(column)):
        column[x] = x // size
    one = np.float32(1)
    for y in range(height):
        # Each row of cells is spread out to one value a pixel as it comes into reach.
        for row in range(0 if y == 0 else y // size + 2, 0 if y % size else y // size + 3):
            for value in range(5):
                source, target = cells[value, row], spread[row % 3, value]
                for x in range(len(target)):
                    target[x] = source[column[x]]
            across = spread[row % 3, 2]
            for x in range(len(across)):
                across[x] -= np.float32(x - np.int64(column[x]) * size)
        first, second = guide[0, y], guide[1, y]
        for x in range(width):
            total[x] = weight[x] = 0
        for rival in range(9):
            down, right = rival // 3, rival % 3
            values, shift = spread[(y // size + down) % 3], right * size
            score, centre_y, centre_x = values[0, shift:], values[1, shift:], values[2, shift:]
            first_mean, second_mean = values[3, shift:], values[4, shift:]
            own_y, own_x = np.float32(y % size + size * (1 - down)), np.float32(size - shift)
            for x in range(width):
                a, b = np.float32(first[x]) - first_mean[x], np.float32(second[x]) - second_mean[x]
                dy, dx = own_y - centre_y[x], own_x - centre_x[x]
                share = one / (one + far * (dy * dy + dx * dx) + unlike * (a * a + b * b))
                share *= share
                share *= share
                total[x] += share * score[x]
                weight[x] += share
        target = out[y]
        for x in range(width):
            target[x] = np.rint(total[x] / weight[x] / _STEP) * _STEP
    return out
