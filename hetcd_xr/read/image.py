"""`Image`: lazy (band, y, x) pixels with their grid and no-data, as `read` hands them on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from ..core.arrays import Array
from ..core.pixels.nodata import as_float, float_type
from ..geo.grid import Grid
from ..geo.orbit import Orbit
from ..lazy.derive import Step, derive
from ..lazy.windows import Window, extent, moved_by, overlap, whole, within
from .band import Label


@dataclass(frozen=True)
class Image:
    """Real values as (band, y, x), in which `nodata` and NaN mark what is missing.

    `name` is what messages call it. Radar that is still in its own geometry has an `orbit`.
    """

    name: str
    data: da.Array
    grid: Grid
    bands: tuple[Label, ...]
    nodata: float | None = None
    modality: str | None = None
    orbit: Orbit | None = None

    @property
    def float_type(self) -> np.dtype[np.generic]:
        return float_type(self.data.dtype)

    @property
    def fills(self) -> tuple[float, ...]:
        return () if self.nodata is None else (self.nodata,)

    def derive(
        self, step: Step, dtype: DTypeLike, grid: Grid | None = None, *others: "Image"
    ) -> Self:
        """Apply a step that keeps the bands. One that makes new values marks no data by NaN."""
        grid, inputs = grid or self.grid, [self.data, *(image.data for image in others)]
        data = derive(step, inputs, (len(self.bands), *grid.shape), dtype)
        return replace(
            self, data=data, grid=grid, nodata=self.nodata if step.keeps_values else None
        )

    def selected(self, places: Sequence[int]) -> Self:
        """Keep some bands, in this order."""
        if list(places) == list(range(len(self.bands))):
            return self
        image = replace(self, bands=tuple(self.bands[place] for place in places))
        return image.derive(_Select(tuple(places)), self.data.dtype)

    def north_up(self) -> Self:
        """Flip whichever axes run south to north or east to west."""
        grid, t = self.grid.north_up(), self.grid.transform
        if grid == self.grid:
            return self
        return self.derive(_Flip((t.e > 0, t.a < 0), grid.shape), self.data.dtype, grid)

    def shifted(self, grid: Grid, offset: tuple[int, int]) -> Self:
        """Cut out `grid`, which begins `offset` pixels into this image."""
        window = moved_by(whole(grid.shape), offset)
        if window == whole(self.grid.shape):
            return replace(self, grid=grid)
        if overlap(window, whole(self.grid.shape)) == window:
            return self.derive(_Crop(offset), self.data.dtype, grid)
        pad = _Pad(offset, self.grid.shape, len(self.bands), self.nodata, self.float_type)
        return self.derive(pad, self.float_type, grid)


def stack(images: Sequence[Image]) -> Image:
    """Join the bands of images on one grid."""
    first = images[0]
    if len(images) == 1:
        return first
    alike = len({(image.data.dtype, image.nodata) for image in images}) == 1
    dtype = first.data.dtype if alike else np.result_type(*(image.float_type for image in images))
    bands = tuple(band for image in images for band in image.bands)
    step = _Stack(None if alike else tuple(image.nodata for image in images))
    data = derive(step, [image.data for image in images], (len(bands), *first.grid.shape), dtype)
    return replace(first, data=data, bands=bands, nodata=first.nodata if alike else None)


@dataclass(frozen=True)
class _Select(Step):
    places: tuple[int, ...]
    keeps_values = True

    def __call__(self, window: Window, *parts: Array) -> Array:
        return parts[0][list(self.places)]


@dataclass(frozen=True)
class _Flip(Step):
    flips: tuple[bool, bool]
    shape: tuple[int, int]
    keeps_values = True

    def needs(self, window: Window) -> Window:
        rows, columns = (
            slice(n - s.stop, n - s.start) if flip else s
            for s, n, flip in zip(window, self.shape, self.flips, strict=True)
        )
        return rows, columns

    def __call__(self, window: Window, *parts: Array) -> Array:
        return parts[0][:, :: -1 if self.flips[0] else 1, :: -1 if self.flips[1] else 1].copy()


@dataclass(frozen=True)
class _Crop(Step):
    offset: tuple[int, int]
    keeps_values = True

    def needs(self, window: Window) -> Window:
        return moved_by(window, self.offset)

    def __call__(self, window: Window, *parts: Array) -> Array:
        return parts[0]


@dataclass(frozen=True)
class _Pad(Step):
    """A crop that reaches outside the image, where it is NaN."""

    offset: tuple[int, int]
    shape: tuple[int, int]
    bands: int
    nodata: float | None
    dtype: np.dtype[np.generic]

    def needs(self, window: Window) -> Window | None:
        return overlap(moved_by(window, self.offset), whole(self.shape))

    def __call__(self, window: Window, *parts: Array) -> Array:
        out = np.full((self.bands, *extent(window)), np.nan, self.dtype)
        if inside := self.needs(window):
            out[:, *within(inside, moved_by(window, self.offset))] = as_float(parts[0], self.nodata)
        return out


@dataclass(frozen=True)
class _Stack(Step):
    """Joins bands as they are, or as floats if each has its own no-data value."""

    nodata: tuple[float | None, ...] | None

    def __call__(self, window: Window, *parts: Array) -> Array:
        return np.vstack(list(map(as_float, parts, self.nodata)) if self.nodata else parts)
