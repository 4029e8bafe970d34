"""Moving the borders of a map on square cells onto the edges in the images.

This is a guided filter (He, Sun and Tang 2013), run only in the cells beside a border. There the
scores of the nine cells around are regressed on each image's grey level. A pixel's score then moves
by that slope times its own departure from the cells' interpolated grey level.
"""

import numpy as np

from ..arrays import Array, Floats, Levels, Mask
from ..kernel import kernel
from .cells import STEP

# Scores beyond this are sure, and would only steepen the slope.
_SURE = np.float32(4)
# The variance of grey levels below which the ground is flat, and no edge is sought.
_FLAT = np.float32(130)
# Cell means blur an edge, so the regression understates its slope.
_GAIN = np.float32(1.5)


def border_cells(scores: Floats, valid: Mask) -> Array:
    """Return the (row, column) of each cell with scores of both signs, and no gap, around it."""

    def anywhere(plane: Mask) -> Mask:
        rows = plane[:-2] | plane[1:-1] | plane[2:]
        return rows[:, :-2] | rows[:, 1:-1] | rows[:, 2:]

    return np.argwhere(anywhere(scores > 0) & anywhere(scores <= 0) & ~anywhere(~valid)) + 1


def sharpen(
    pixels: Floats,
    scores: Floats,
    cells: Array,
    size: int,
    levels: Levels,
    moments: tuple[Floats, Floats],
    valid: Mask,
    speckled: bool,
) -> None:
    """Amend the interpolated `pixels` (y, x) in place, within some `cells`, by one image.

    `scores` are those of the cells, `levels` is the image as (band, y, x), and `moments` are its
    `cell_moments`. Speckle is averaged over 3 x 3 pixels.
    """
    mean, variance = (each.mean(axis=0, dtype=np.float32) for each in moments)
    variance /= 3 if speckled else 1
    usable, levels = np.ascontiguousarray(valid).view(np.uint8), np.ascontiguousarray(levels)
    bounded, cells = np.clip(scores, -_SURE, _SURE), np.ascontiguousarray(cells)
    _sharpen(pixels, bounded, cells, size, levels, mean, variance, usable, int(speckled))


@kernel
def _sharpen(
    pixels: Floats,
    scores: Floats,
    cells: Array,
    size: int,
    levels: Levels,
    mean: Floats,
    variance: Floats,
    valid: Array,
    radius: int,
) -> None:
    bands = len(levels)
    for index in range(len(cells)):
        row, column = cells[index, 0], cells[index, 1]
        grey = score = product = square = 0.0
        for i in range(row - 1, row + 2):
            for j in range(column - 1, column + 2):
                grey += mean[i, j] / 9
                score += scores[i, j] / 9
                product += mean[i, j] * scores[i, j] / 9
                square += (mean[i, j] ** 2 + variance[i, j]) / 9
        slope = _GAIN * (product - grey * score) / (square - grey * grey + _FLAT) / STEP
        for y in range(row * size, (row + 1) * size):
            down = (y - row * size + 0.5) / size - 0.5
            i, down = (row + 1, down) if down > 0 else (row - 1, -down)
            for x in range(column * size, (column + 1) * size):
                across = (x - column * size + 0.5) / size - 0.5
                j, across = (column + 1, across) if across > 0 else (column - 1, -across)
                near = mean[row, column] + across * (mean[row, j] - mean[row, column])
                far = mean[i, column] + across * (mean[i, j] - mean[i, column])
                total = count = 0
                for v in range(y - radius, y + radius + 1):
                    for u in range(x - radius, x + radius + 1):
                        count += valid[v, u]
                        for band in range(bands):
                            total += levels[band, v, u] * valid[v, u]
                departure = total / max(count * bands, 1) - (near + down * (far - near))
                pixels[y, x] += np.rint(slope * departure) * STEP
