"""Resampling a window in one pass.

Source positions are computed on a mesh that is anchored to the scene, and interpolated between
its nodes. So a pixel's value does not depend on the window, as it would with GDAL's warper.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from affine import Affine

from ...core.arrays import Array, Floats
from ...core.pixels.nodata import as_float
from ...core.pixels.resample import AVERAGE, BILINEAR, NEAREST, PITCH, resample
from ...geo.grid import Grid
from ...lazy.derive import Step
from ...lazy.windows import Window, extent, overlap, whole
from ..image import Image

# Rises whenever resampled values change, so that an unfinished run starts over.
REVISION = 2
# One pass reads about this many values at most, however much it reduces.
_MOST_VALUES = 2**25


def pixel_steps(grid: Grid, other: Grid, position: Array) -> Floats:
    """Return how far the columns and rows of `grid` move with a column and a row of `other`."""
    columns, rows = grid.locate(
        other, position[0] + np.array([0, 1, 0]), position[1] + np.array([0, 0, 1])
    )
    return np.array([columns[1:] - columns[0], rows[1:] - rows[0]])


def pixel_ratio(grid: Grid, other: Grid, position: Array) -> float:
    """Return how many pixels of `grid` span one of `other`, at a (column, row) of `other`."""
    return float(np.sqrt(abs(np.linalg.det(pixel_steps(grid, other, position)))))


@dataclass(frozen=True)
class Warp(Step):
    """Averages when it reduces, with dB as power, and interpolates otherwise.

    `moved` maps a pixel of the target to where the source really shows its ground.
    """

    source: Grid
    target: Grid
    moved: Affine
    bands: int
    nodata: float | None
    dtype: np.dtype[Any]
    decibels: bool
    mode: int
    reach: tuple[float, float]

    @classmethod
    def of(cls, image: Image, target: Grid, categorical: bool, moved: Affine) -> Self:
        steps = pixel_steps(image.grid, target, np.array(target.shape[::-1]) / 2)
        across, down = np.nan_to_num(np.hypot(*steps.T), nan=1).tolist()
        return cls(
            image.grid,
            target,
            moved,
            len(image.bands),
            image.nodata,
            image.float_type,
            image.modality == "sar-db" and not categorical,
            NEAREST if categorical else AVERAGE if across * down > 1.05**2 else BILINEAR,
            (down / 2, across / 2),
        )

    @property
    def block(self) -> int:
        fitting = np.sqrt(_MOST_VALUES / self.bands) / max(2 * max(self.reach), 1)
        return max(int(fitting) // PITCH * PITCH, PITCH)

    def needs(self, window: Window) -> Window | None:
        return self._needs(self._mesh(window))

    def __call__(self, window: Window, *parts: Array) -> Array:
        mesh = self._mesh(window)
        needed = self._needs(mesh)
        if needed is None:
            return np.full((self.bands, *extent(window)), np.nan, self.dtype)
        values = as_float(parts[0], self.nodata)
        out = resample(
            10 ** (values / 10) if self.decibels else values,
            (needed[0].start, needed[1].start),
            mesh,
            (window[0].start % PITCH, window[1].start % PITCH),
            extent(window),
            self.mode,
            self.reach,
        )
        with np.errstate(divide="ignore"):
            return 10 * np.log10(out) if self.decibels else out

    def _mesh(self, window: Window) -> Floats:
        """Return the source's rows and columns at the centres of the nodes around a window."""
        nodes = (
            np.arange(s.start // PITCH, (s.stop - 1) // PITCH + 2) * PITCH + 0.5 for s in window
        )
        y, x = np.meshgrid(*nodes, indexing="ij")
        t = self.moved
        x, y = t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f
        columns, rows = self.source.locate(self.target, x.ravel(), y.ravel())
        return np.reshape([rows, columns], (2, *x.shape))

    def _needs(self, mesh: Floats) -> Window | None:
        if np.isnan(mesh).all():
            return None
        rows, columns = (
            slice(int(np.nanmin(v) - reach) - 2, int(np.nanmax(v) + reach) + 3)
            for v, reach in zip(mesh, self.reach, strict=True)
        )
        return overlap((rows, columns), whole(self.source.shape))
