"""Resampling by a mesh that tells where every `PITCH`-th pixel lies in the source."""

import numpy as np

from ..arrays import Floats
from ..kernel import kernel

PITCH = 32
NEAREST, BILINEAR, AVERAGE = range(3)


def resample(
    source: Floats,
    corner: tuple[int, int],
    mesh: Floats,
    start: tuple[int, int],
    shape: tuple[int, int],
    mode: int,
    reach: tuple[float, float],
) -> Floats:
    """Resample (band, y, x) values that are NaN where missing, and begin at `corner` of the source.

    `mesh` holds source rows, then columns. The result begins `start` pixels into it. An average
    takes in `reach` rows and columns to either side. As in GDAL, an interpolated pixel has data
    where its nearest source pixel has.
    """
    out = np.empty((len(source), *shape), source.dtype)
    y, x = np.empty(shape[1]), np.empty(shape[1])
    if mode == AVERAGE:
        _average(source, corner, mesh, start, reach, y, x, out)
    else:
        _interpolate(source, corner, mesh, start, mode == BILINEAR, y, x, out)
    return out


@kernel
def _positions(mesh: Floats, row: int, first: int, out: Floats) -> None:
    """Interpolate one row. The sums do not depend on where the window begins."""
    above, down = mesh[row // PITCH], row % PITCH / PITCH
    below, column = mesh[row // PITCH + 1], 0
    for node in range(first // PITCH, (first + len(out) - 1) // PITCH + 1):
        left = above[node] + down * (below[node] - above[node])
        right = above[node + 1] + down * (below[node + 1] - above[node + 1])
        for step in range(
            max(first - node * PITCH, 0), min(first + len(out) - node * PITCH, PITCH)
        ):
            out[column] = left + step / PITCH * (right - left)
            column += 1


@kernel
def _interpolate(
    source: Floats,
    corner: tuple[int, int],
    mesh: Floats,
    start: tuple[int, int],
    smooth: bool,
    y: Floats,
    x: Floats,
    out: Floats,
) -> None:
    bands, height, width = source.shape
    for row in range(out.shape[1]):
        _positions(mesh[0], start[0] + row, start[1], y)
        _positions(mesh[1], start[0] + row, start[1], x)
        for column in range(out.shape[2]):
            v, u = y[column] - corner[0], x[column] - corner[1]
            if not (0 <= v < height and 0 <= u < width):
                for band in range(bands):
                    out[band, row, column] = np.nan
                continue
            low, high = int(v + 0.5), int(u + 0.5)
            down, across = np.float32(v + 0.5 - low), np.float32(u + 0.5 - high)
            top, bottom = np.uint32(max(low - 1, 0)), np.uint32(min(low, height - 1))
            left, right = np.uint32(max(high - 1, 0)), np.uint32(min(high, width - 1))
            for band in range(bands):
                a, b = source[band, top, left], source[band, top, right]
                c, d = source[band, bottom, left], source[band, bottom, right]
                upper, lower = a + across * (b - a), c + across * (d - c)
                value = upper + down * (lower - upper)
                if not smooth or value != value:
                    value = source[band, int(v), int(u)]
                    if smooth and value == value:
                        total = weight = np.float32(0)
                        for index, each in enumerate((a, b, c, d)):
                            share = (down if index > 1 else 1 - down) * (
                                across if index % 2 else 1 - across
                            )
                            if each == each:
                                total, weight = total + share * each, weight + share
                        value = source.dtype.type(total / weight)
                out[band, row, column] = value


@kernel
def _average(
    source: Floats,
    corner: tuple[int, int],
    mesh: Floats,
    start: tuple[int, int],
    reach: tuple[float, float],
    y: Floats,
    x: Floats,
    out: Floats,
) -> None:
    bands, height, width = source.shape
    for row in range(out.shape[1]):
        _positions(mesh[0], start[0] + row, start[1], y)
        _positions(mesh[1], start[0] + row, start[1], x)
        for column in range(out.shape[2]):
            v, u = y[column] - corner[0], x[column] - corner[1]
            inside = 0 <= v < height and 0 <= u < width
            for band in range(bands):
                total = weight = 0.0
                if inside:
                    for i in range(int(max(v - reach[0], 0)), min(int(v + reach[0]) + 1, height)):
                        tall = min(i + 1 - v, reach[0]) - max(i - v, -reach[0])
                        for j in range(
                            int(max(u - reach[1], 0)), min(int(u + reach[1]) + 1, width)
                        ):
                            share = tall * (min(j + 1 - u, reach[1]) - max(j - u, -reach[1]))
                            if share > 1e-6 and source[band, i, j] == source[band, i, j]:
                                total, weight = total + share * source[band, i, j], weight + share
                out[band, row, column] = total / weight if weight else np.nan
