"""Resampling a window in one pass.

Source positions are computed on a mesh that is anchored to the scene, and interpolated between
its nodes. So a pixel's value does not depend on the window, as it would with GDAL's warper.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from affine import Affine

from ...core.arrays import Array, Floats
from ...core.pixels.nodata import as_float
from ...core.pixels.resample import AVERAGE, BILINEAR, NEAREST, resample
from ...geo.grid import Grid, outline
from ...lazy.derive import Step
from ...lazy.windows import Window, extent, overlap, whole
from ..image import Image
from .mosaic import UNMOVED

# Rises whenever resampled values change, so that an unfinished run starts over.
REVISION = 2
# The pixels between two nodes of the mesh.
PITCH = 32
# One pass reads about this many values at most, however much it reduces.
_MOST_VALUES = 2**24
# A source that is over this many times finer is first averaged in squares.
_STEEPEST = 16


def place(image: Image, grid: Grid, moved: Affine = UNMOVED, categorical: bool = False) -> Image:
    """Put an image on a grid, with no resampling if its pixels already lie there.

    `moved` maps a pixel of the grid to where the image really shows its ground.
    """
    seen = grid if moved.is_identity else replace(grid, transform=grid.transform @ moved)
    for candidate in (image, image.north_up()):
        if offset := candidate.grid.offset_of(seen):
            return candidate.shifted(grid, offset)
    warp = Warp.of(image, grid, moved, categorical)
    if (factor := int(2 * min(warp.reach) / _STEEPEST * 2)) > 2 and not image.grid.control_points:
        step = _Reduce(factor, image.grid.shape, image.nodata, len(image.bands), warp)
        rows, columns = (-(-n // factor) for n in image.grid.shape)
        coarse = Grid((rows, columns), image.grid.transform @ Affine.scale(factor), image.grid.crs)
        image = image.derive(step, image.float_type, coarse)
        warp = Warp.of(image, grid, moved, categorical)
    return replace(image.derive(warp, image.float_type, grid), orbit=None)


@dataclass(frozen=True)
class Warp(Step):
    """Averages when it reduces, with dB as power, and interpolates otherwise."""

    source: Grid
    target: Grid
    moved: Affine
    bands: int
    nodata: float | None
    dtype: np.dtype[Any]
    decibels: bool
    mode: int
    reach: tuple[float, float]
    pitch: int

    @classmethod
    def of(cls, image: Image, target: Grid, moved: Affine, categorical: bool = False) -> Self:
        source, size = image.grid, np.array(target.shape[::-1])
        # Not the middle alone, which may be a pole.
        steps = [source.steps(target, size * at) for at in ((0.5, 0.5), (0.3, 0.4), (0.7, 0.6))]
        across, down = np.median(np.nan_to_num(np.hypot(*np.transpose(steps)), nan=1), axis=1)
        return cls(
            source,
            target,
            moved,
            len(image.bands),
            image.nodata,
            image.float_type,
            image.modality == "sar-db" and not categorical,
            NEAREST if categorical else AVERAGE if across * down > 1.05**2 else BILINEAR,
            (float(down) / 2, float(across) / 2),
            1 if _is_singular(source, target) else PITCH,
        )

    @property
    def block(self) -> int:
        fitting = np.sqrt(2 * _MOST_VALUES / self.bands) / max(2 * max(self.reach), 1)
        return max(int(fitting) // PITCH * PITCH, PITCH) if self.pitch > 1 else 8 * PITCH

    def needs(self, window: Window) -> Window | None:
        return self.covering(self._mesh(window))

    def __call__(self, window: Window, *parts: Array) -> Array:
        return self.along(self._mesh(window), window, *parts)

    def along(self, mesh: Floats, window: Window, *parts: Array) -> Array:
        """Resample by a mesh of source rows and columns, given the pixels `covering` it."""
        needed = self.covering(mesh)
        if needed is None:
            return np.full((self.bands, *extent(window)), np.nan, self.dtype)
        values = as_float(parts[0], self.nodata)
        out = resample(
            10 ** (values / 10) if self.decibels else values,
            (needed[0].start, needed[1].start),
            mesh,
            self.pitch,
            (window[0].start % self.pitch, window[1].start % self.pitch),
            extent(window),
            self.mode,
            self.reach,
        )
        with np.errstate(divide="ignore"):
            return 10 * np.log10(out) if self.decibels else out

    def covering(self, mesh: Floats) -> Window | None:
        if np.isnan(mesh).all():
            return None
        rows, columns = (
            slice(int(np.nanmin(v) - reach) - 2, int(np.nanmax(v) + reach) + 3)
            for v, reach in zip(mesh, self.reach, strict=True)
        )
        return overlap((rows, columns), whole(self.source.shape))

    def _mesh(self, window: Window) -> Floats:
        y, x = np.mgrid[nodes(window, self.pitch)] * self.pitch + 0.5
        x, y = self.moved @ (x, y)
        columns, rows = self.source.locate(self.target, x.ravel(), y.ravel())
        return np.reshape([rows, columns], (2, *x.shape))


def nodes(window: Window, pitch: int) -> Window:
    """Return the nodes around a window, of a mesh that has one at every `pitch`-th pixel."""
    rows, columns = (slice(s.start // pitch, (s.stop - 1) // pitch + 2) for s in window)
    return rows, columns


def _is_singular(source: Grid, target: Grid) -> bool:
    """Tell whether a target holds the seam or nears the pole of a source in degrees.

    No mesh can be interpolated there, so each pixel is located by itself.
    """
    if not (source.crs and source.crs.is_geographic) or source.control_points:
        return False
    lon, lat = source.to_world(*source.locate(target, *outline(whole(target.shape), 65)))
    jumps = np.abs(np.diff(lon.reshape(4, -1))) > 180
    return bool(jumps.any() or ((np.abs(lat) > 85).any() and target.crs != source.crs))


@dataclass(frozen=True)
class _Reduce(Step):
    """Averages squares as the `warp` that follows would, or takes the middle of each."""

    factor: int
    shape: tuple[int, int]
    nodata: float | None
    bands: int
    warp: Warp

    @property
    def block(self) -> int:
        return max(int(np.sqrt(_MOST_VALUES / self.bands) / self.factor), 1)

    def needs(self, window: Window) -> Window | None:
        rows, columns = (slice(s.start * self.factor, s.stop * self.factor) for s in window)
        return overlap((rows, columns), whole(self.shape))

    def __call__(self, window: Window, *parts: Array) -> Array:
        grid, half = Grid((parts[0].shape[1], parts[0].shape[2])), self.factor / 2
        own = replace(self.warp, source=grid, reach=(half, half), pitch=1)
        middles = (
            np.minimum(np.arange(n + 1) * self.factor + half, size - 0.5)
            for n, size in zip(extent(window), grid.shape, strict=True)
        )
        return own.along(np.array(np.meshgrid(*middles, indexing="ij")), window, parts[0])
