"""Resampling by a mesh that tells where every `pitch`-th pixel lies in the source."""

import numpy as np

from ..arrays import Floats
from ..kernel import kernel

NEAREST, BILINEAR, AVERAGE = range(3)


def resample(
    source: Floats,
    corner: tuple[int, int],
    mesh: Floats,
    pitch: int,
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
        _average(source, corner, mesh, pitch, start, reach, y, x, out)
    else:
        _interpolate(
            np.ascontiguousarray(source), corner, mesh, pitch, start, mode == BILINEAR, y, x, out
        )
    return out


@kernel
def _positions(mesh: Floats, pitch: int, row: int, first: int, out: Floats) -> None:
    """Interpolate one row. The sums do not depend on where the window begins."""
    above, down = mesh[row // pitch], row % pitch / pitch
    below = mesh[row // pitch + 1]
    for node in range(first // pitch, (first + len(out) - 1) // pitch + 1):
        left = above[node] + down * (below[node] - above[node])
        right = above[node + 1] + down * (below[node + 1] - above[node + 1])
        step = (right - left) / pitch
        begin = node * pitch - first
        part, skipped = out[max(begin, 0) : begin + pitch], np.int32(max(-begin, 0))
        for i in range(len(part)):
            part[i] = left + np.int32(skipped + i) * step


@kernel
def _interpolate(
    source: Floats,
    corner: tuple[int, int],
    mesh: Floats,
    pitch: int,
    start: tuple[int, int],
    smooth: bool,
    y: Floats,
    x: Floats,
    out: Floats,
) -> None:
    bands, height, width = source.shape
    first, fractions = np.empty(len(y), np.uint32), np.empty((2, len(y)), np.float32)
    down, across, flat = fractions[0], fractions[1], source.reshape(bands, height * width)
    origin_y, origin_x = corner[0] + 0.5, corner[1] + 0.5
    last_row, last_column = height - 1.0, width - 1.0
    one, below = np.uint32(width > 1), np.uint32(width * (height > 1))
    for row in range(out.shape[1]):
        _positions(mesh[0], pitch, start[0] + row, start[1], y)
        _positions(mesh[1], pitch, start[0] + row, start[1], x)
        # Most pixels have four neighbours with data, and take loops without branches.
        for column in range(len(y)):
            v, u = y[column] - origin_y, x[column] - origin_x
            inner = smooth & (v >= 0) & (v < last_row) & (u >= 0) & (u < last_column)
            top, left = np.int32(v if inner else 0), np.int32(u if inner else 0)
            first[column] = top * np.int32(width) + left
            down[column], across[column] = v - top if inner else np.nan, u - left
        for band in range(bands):
            values, target = flat[band], out[band, row]
            missing = 0
            for column in range(len(y)):
                i = first[column]
                a, b, c, d = values[i], values[i + one], values[i + below], values[i + below + one]
                upper, lower = a + across[column] * (b - a), c + across[column] * (d - c)
                value = upper + down[column] * (lower - upper)
                target[column] = value
                missing += value != value
            for column in range(len(y) if missing else 0):
                if target[column] != target[column]:
                    v, u = y[column] - corner[0], x[column] - corner[1]
                    if 0 <= v < height and 0 <= u < width:
                        value = source[band, int(v), int(u)]
                        if smooth and value == value:
                            value = _at_an_edge(source[band], v, u)
                        target[column] = value


@kernel
def _at_an_edge(source: Floats, v: float, u: float) -> float:
    """Interpolate between those of the four neighbours that exist and have data."""
    total = weight = 0.0
    for i in range(max(int(v + 0.5) - 1, 0), min(int(v + 0.5) + 1, source.shape[0])):
        for j in range(max(int(u + 0.5) - 1, 0), min(int(u + 0.5) + 1, source.shape[1])):
            if source[i, j] == source[i, j]:
                share = (1 - abs(v - 0.5 - i)) * (1 - abs(u - 0.5 - j))
                total, weight = total + share * source[i, j], weight + share
    return total / weight


@kernel
def _average(
    source: Floats,
    corner: tuple[int, int],
    mesh: Floats,
    pitch: int,
    start: tuple[int, int],
    reach: tuple[float, float],
    y: Floats,
    x: Floats,
    out: Floats,
) -> None:
    bands, height, width = source.shape
    for row in range(out.shape[1]):
        _positions(mesh[0], pitch, start[0] + row, start[1], y)
        _positions(mesh[1], pitch, start[0] + row, start[1], x)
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
