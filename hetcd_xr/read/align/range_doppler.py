"""The warp of radar onto uneven ground.

The orbit is solved on a coarse mesh, as a polynomial in height. With the heights, that gives a
fine mesh for the usual warp. On a slope s toward the radar, seen at an incidence t, a pixel gathers
(1 + s tan t) / (1 - s cot t) times the ground that it would on a plain, which is divided out.
"""

from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
from affine import Affine
from dask.base import tokenize

from ...core.arrays import Array, Floats
from ...core.kernel import kernel
from ...core.pixels.nodata import as_float
from ...geo.geoid import geoid_height
from ...geo.grid import Grid
from ...geo.orbit import Orbit
from ...lazy.sources import Source, origins_of, source_of
from ...lazy.windows import Window, extent, in_blocks, moved_by
from ..image import Image
from .warp import Warp, nodes

# Rises whenever corrected values change, so that an unfinished run starts over.
REVISION = 2
# In nodes: between two solutions of the orbit, and how far a ridge may hide ground.
_COARSE, _REACH = 16, 96
# In metres. A parabola through three heights this far apart is true to a tenth of a pixel.
_STEP = 4000


def node_grid(grid: Grid, moved: Affine, pitch: int) -> Grid:
    """Return a grid whose pixels are centred on the nodes of the mesh, with a margin."""
    rows, columns = ((n - 1) // pitch + 2 + 2 * _REACH for n in grid.shape)
    corner = 0.5 - pitch * (_REACH + 0.5)
    frame = moved @ Affine.translation(corner, corner) @ Affine.scale(pitch)
    return Grid((rows, columns), grid.transform @ frame, grid.crs)


def corrected(
    image: Image, orbit: Orbit, grid: Grid, heights: Image, above_sea_level: bool, pitch: int
) -> Image:
    """Place radar power, given the heights on its `node_grid`."""
    warp = replace(Warp.of(image, grid, Affine.identity()), pitch=pitch)
    origins = (*origins_of(image.data)[0], *origins_of(heights.data)[0])
    source = _Corrected(
        (len(image.bands), *grid.shape),
        image.float_type,
        origins,
        image,
        heights,
        orbit,
        above_sea_level,
        warp,
    )
    token = tokenize(
        image.data.name, heights.data.name, repr(heights.grid), above_sea_level, REVISION
    )
    return replace(image, data=source.as_array(token), grid=grid, nodata=None, orbit=None)


@dataclass(frozen=True)
class _Corrected(Source):
    """A source, since what it needs of the radar is known only once the heights are read."""

    radar: Image
    heights: Image
    orbit: Orbit
    above_sea_level: bool
    warp: Warp

    def read(self, window: Window) -> Array:
        return in_blocks(self._block, window, self.warp.block, self.shape, self.dtype)

    def _block(self, window: Window) -> Array:
        own = moved_by(nodes(window, self.warp.pitch), (_REACH, _REACH))
        wide = (
            slice(own[0].start - _REACH, own[0].stop + _REACH),
            slice(own[1].start - _REACH, own[1].stop + _REACH),
        )
        heights = as_float(_read(self.heights.data, wide), self.heights.nodata)[0].astype(
            np.float32
        )
        solved = _upsampled(self._solved(nodes(own, _COARSE)), own, _COARSE)
        h = heights[_REACH:-_REACH, _REACH:-_REACH] / _STEP
        mesh = np.array([solved[0] + h * solved[1], solved[2] + h * (solved[3] + h * solved[4])])
        if not (needed := self.warp.covering(mesh)):
            return np.full((self.shape[0], *extent(window)), np.nan, self.dtype)
        gain = np.empty(h.shape, np.float32)
        _gain(
            heights, np.nanmax(heights) - np.nanmin(heights), solved[5], solved[6], solved[7], gain
        )
        values = self.warp.along(mesh, window, _read(self.radar.data, needed))
        values *= _upsampled(gain, window, self.warp.pitch)
        return values

    def _solved(self, coarse: Window) -> Floats:
        """Return the polynomials of row and column, a metre of range in nodes, and the tangent."""
        y, x = np.mgrid[coarse] * _COARSE + 0.5
        places = [self.heights.grid.to_degrees(x + i, y + j) for i, j in ((0, 0), (1, 0), (0, 1))]
        datum = geoid_height(*places[0]) * self.above_sea_level
        low, middle, high = (self.orbit.locate(*places[0], datum + i * _STEP) for i in range(3))
        right, below = (np.subtract(self.orbit.locate(*at, datum), low) for at in places[1:])
        metres = (right[1] * below[0] - below[1] * right[0]) * self.orbit.spacing
        bend = (high.columns - 2 * middle.columns + low.columns) / 2
        rows = low.rows, middle.rows - low.rows
        columns = low.columns, middle.columns - low.columns - bend, bend
        return np.array(
            [*rows, *columns, -right[0] / metres, below[0] / metres, np.tan(low.incidence)]
        )


def _read(array: da.Array, window: Window) -> Array:
    source = source_of(array)
    return source.read(window) if source else array[:, *window].compute(scheduler="sync")


def _upsampled(mesh: Floats, window: Window, pitch: int) -> Floats:
    """Interpolate values on the `nodes` of a window."""
    for axis, span in zip((-1, -2), window[::-1], strict=True):
        node, rest = np.divmod(
            np.arange(span.start, span.stop) - span.start // pitch * pitch, pitch
        )
        step = np.diff(mesh, axis=axis).take(node, axis)
        step *= (rest / pitch).astype(mesh.dtype).reshape((-1,) + (1,) * (-1 - axis))
        mesh = mesh.take(node, axis) + step
    return mesh


@kernel
def _gain(
    heights: Floats, relief: float, down: Floats, across: Floats, tangent: Floats, out: Floats
) -> None:
    """Give the factor that flattens each node, or NaN in layover and shadow."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            y, x, v, u, t = i + _REACH, j + _REACH, down[i, j], across[i, j], tangent[i, j]
            slope = (
                (heights[y + 1, x] - heights[y - 1, x]) * v
                + (heights[y, x + 1] - heights[y, x - 1]) * u
            ) / 2
            seen, steps, metres = -1 / t < slope < t, 2, 1 / max(abs(v), abs(u))
            while seen and steps <= _REACH and steps * metres * min(t, 1 / t) < relief:
                dy, dx = round(v * steps * metres), round(u * steps * metres)
                distance = (dy * v + dx * u) / (v * v + u * u)
                nearer, farther = (
                    heights[y - dy, x - dx] - heights[y, x],
                    heights[y + dy, x + dx] - heights[y, x],
                )
                seen = not (
                    nearer > distance / t or -nearer > distance * t or farther > distance * t
                )
                steps += 1 + steps // 4
            out[i, j] = (1 - slope / t) / (1 + slope * t) if seen else np.nan
