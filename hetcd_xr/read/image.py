"""One lazy image on its own grid, and the steps that need no resampling."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import dask.array as da
import numpy as np
from affine import Affine
from numpy.typing import DTypeLike

from ..core.arrays import Array
from ..core.pixels.nodata import as_float, float_type
from ..errors import HetcdError
from ..geo.grid import Grid
from ..lazy.derive import Step, derive
from ..lazy.windows import Window, extent, overlap, whole, within
from .bands import Label

MOST_BANDS = 2048


@dataclass(frozen=True)
class Image:
    """Real values as (band, y, x).

    Attributes
    ----------
    name
        What messages call it.
    bands
        Each band's name, or else its number.
    nodata
        The value that is declared to mark missing data. NaN always does.
    hints
        Whatever its metadata says that may tell the modality.
    modality, date
        Its modality and, in ISO 8601, when it was taken, once known.
    settled, resampled
        Whether its missing pixels are known, so that no collar need be looked for, and whether it
        was warped.
    offered
        All the bands of its source, of which `bands` were chosen.
    white
        The entries that are white, if it has a palette of black and white that was not expanded.
    clouds
        Layers that are 1 where it was left out for cloud or shadow.
    parts
        The tiles of a mosaic that nothing has been done to, from which it is resampled.
    """

    name: str
    data: da.Array
    grid: Grid
    bands: tuple[Label, ...]
    nodata: float | None = None
    hints: str = ""
    modality: str | None = None
    date: str | None = None
    settled: bool = False
    resampled: bool = False
    offered: tuple[Label, ...] = ()
    white: tuple[int, ...] = ()
    clouds: tuple["Image", ...] = ()
    parts: tuple["Image", ...] = ()

    def derive(
        self, step: Step, dtype: DTypeLike, grid: Grid | None = None, *others: "Image"
    ) -> Self:
        """Apply a step that keeps the bands. A float result marks missing data by NaN alone."""
        grid = grid or self.grid
        inputs = [image.data for image in others]
        data = derive(step, [self.data, *inputs], (len(self.bands), *grid.shape), dtype)
        return replace(
            self,
            data=data,
            grid=grid,
            nodata=self.nodata if step.keeps_values or self.nodata is None else np.nan,
            parts=(),
        )

    def selected(self, places: Sequence[int]) -> Self:
        """Keep some bands, in this order."""
        if list(places) == list(range(len(self.bands))):
            return self
        image = replace(self, bands=tuple(self.bands[place] for place in places))
        parts = tuple(part.selected(places) for part in self.parts)
        return replace(image.derive(Select(tuple(places)), self.data.dtype), parts=parts)

    @property
    def float_type(self) -> np.dtype[np.generic]:
        return float_type(self.data.dtype)

    def decoded(self, scales: Sequence[float], offsets: Sequence[float]) -> Self:
        """Apply scale and offset, take the size of complex values, and keep the rest as it is."""
        kind = self.data.dtype.kind
        if kind not in "biufc":
            raise HetcdError(f"{self.name} holds {self.data.dtype} values, which are not numbers.")
        plain = kind in "iuf" and self.data.dtype.isnative and self.data.dtype != np.float16
        if plain and set(scales) == {1} and set(offsets) == {0}:
            return self
        image = replace(self, modality=self.modality or "sar") if kind == "c" else self
        return image.derive(Decode(self.nodata, tuple(scales), tuple(offsets)), self.float_type)

    def north_up(self) -> Self:
        """Flip whichever axes run south to north or east to west."""
        grid, t = self.grid, self.grid.transform
        flips = t.e > 0, t.a < 0
        if not (grid.placed and grid.upright and any(flips)):
            return self
        rows, columns = (n * flip for n, flip in zip(grid.shape, flips, strict=True))
        t = t @ Affine(1 - 2 * flips[1], 0, columns, 0, 1 - 2 * flips[0], rows)
        return self.derive(Flip(flips, grid.shape), self.data.dtype, replace(grid, transform=t))

    def shifted(self, grid: Grid, offset: tuple[int, int]) -> Self:
        """Cut out `grid`, which begins `offset` pixels into this image."""
        window = _moved(whole(grid.shape), offset)
        if window == whole(self.grid.shape):
            return replace(self, grid=grid)
        if overlap(window, whole(self.grid.shape)) == window:
            return self.derive(Crop(offset), self.data.dtype, grid)
        return self.derive(
            Pad(offset, self.grid.shape, len(self.bands), self.nodata, self.float_type),
            self.float_type,
            grid,
        )


def check_band_count(name: str, count: int) -> None:
    if count > MOST_BANDS:
        raise HetcdError(
            f"{name} has {count} bands, and the limit is {MOST_BANDS}. "
            "Choose some with `bands`, or check the order of its dimensions."
        )


def stack(name: str, images: Sequence[Image]) -> Image:
    """Join the bands of images on one grid."""
    first = images[0]
    if len(images) == 1:
        return first
    alike = len({(image.data.dtype, image.nodata) for image in images}) == 1
    dtype = first.data.dtype if alike else np.result_type(*(image.float_type for image in images))
    bands = [band for image in images for band in image.bands]
    check_band_count(name, len(bands))
    step = Stack(None if alike else tuple(image.nodata for image in images))
    return Image(
        name,
        derive(step, [image.data for image in images], (len(bands), *first.grid.shape), dtype),
        first.grid,
        tuple(band if isinstance(band, str) else i for i, band in enumerate(bands, 1)),
        first.nodata if alike else None,
        " ".join(image.hints for image in images),
        first.modality,
        first.date,
        all(image.settled for image in images),
        any(image.resampled for image in images),
        clouds=tuple(layer for image in images for layer in image.clouds),
    )


def _moved(window: Window, offset: tuple[int, int]) -> Window:
    rows, columns = (slice(s.start + i, s.stop + i) for s, i in zip(window, offset, strict=True))
    return rows, columns


@dataclass(frozen=True)
class Decode(Step):
    nodata: float | None
    scales: tuple[float, ...]
    offsets: tuple[float, ...]

    def __call__(self, window: Window, *parts: Array) -> Array:
        values = as_float(parts[0], self.nodata)
        values *= np.reshape(self.scales, (-1, 1, 1)).astype(values.dtype)
        values += np.reshape(self.offsets, (-1, 1, 1)).astype(values.dtype)
        return values


@dataclass(frozen=True)
class Select(Step):
    places: tuple[int, ...]
    keeps_values = True

    def __call__(self, window: Window, *parts: Array) -> Array:
        return parts[0][list(self.places)]


@dataclass(frozen=True)
class Flip(Step):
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
class Crop(Step):
    offset: tuple[int, int]
    keeps_values = True

    def needs(self, window: Window) -> Window:
        return _moved(window, self.offset)

    def __call__(self, window: Window, *parts: Array) -> Array:
        return parts[0]


@dataclass(frozen=True)
class Pad(Step):
    """A crop that reaches outside the image, where it is NaN."""

    offset: tuple[int, int]
    shape: tuple[int, int]
    bands: int
    nodata: float | None
    dtype: np.dtype[np.generic]

    def needs(self, window: Window) -> Window | None:
        return overlap(_moved(window, self.offset), whole(self.shape))

    def __call__(self, window: Window, *parts: Array) -> Array:
        out = np.full((self.bands, *extent(window)), np.nan, self.dtype)
        if inside := self.needs(window):
            out[:, *within(inside, _moved(window, self.offset))] = as_float(parts[0], self.nodata)
        return out


@dataclass(frozen=True)
class Stack(Step):
    """Joins bands as they are, or as floats if each has its own no-data value."""

    nodata: tuple[float | None, ...] | None

    def __call__(self, window: Window, *parts: Array) -> Array:
        return np.vstack(list(map(as_float, parts, self.nodata)) if self.nodata else parts)


@dataclass(frozen=True)
class OneBand(Step):
    """Takes grey that was saved as colour."""

    name: str
    keeps_values = True

    def __call__(self, window: Window, *parts: Array) -> Array:
        first, *others = parts[0]
        if not all(np.array_equal(first, band, equal_nan=True) for band in others):
            raise HetcdError(f"{self.name} has bands that differ, but it must have one.")
        return first[None]
