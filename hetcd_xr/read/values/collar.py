"""Finding a collar: the constant fill around a swath, which a file fails to declare as no-data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...core.arrays import Array, Mask
from ...core.pixels.nodata import as_float, present
from ...lazy.derive import Step
from ...lazy.windows import Window, grow, within

# Any other value must also fill a corner of the image, which saturated ground seldom does.
_USUAL_FILLS = (0, -9999, -32768, 65535, float(np.finfo(np.float32).min))


@dataclass(frozen=True)
class Collar:
    """A fill value, and the bands that hold it: all together, or else each of some on its own."""

    fill: float
    bands: tuple[int, ...] | None = None

    def among(self, places: range) -> "Collar | None":
        """Return the collar of those of an image's bands, counted from the first of them."""
        own = self.bands and tuple(band - places.start for band in self.bands if band in places)
        return None if own == () else Collar(self.fill, own)

    def marks(self, values: Array) -> Mask:
        """Find the fill. Lone pixels of a value that ground may have, as in speckle, are data."""
        equal = values == values.dtype.type(self.fill)
        filled = equal.all(axis=0) if self.bands is None else equal[list(self.bands)].any(axis=0)
        if self.fill in _USUAL_FILLS[1:] or not filled.any():
            return np.asarray(filled)
        solid = ndimage.minimum_filter(filled, 3, mode="constant", cval=True)
        return np.asarray(filled & ndimage.maximum_filter(solid, 7, mode="constant"))


@dataclass(frozen=True)
class DropCollar(Step):
    collar: Collar
    nodata: float | None
    shape: tuple[int, int]

    def needs(self, window: Window) -> Window:
        return grow(window, 4, self.shape)

    def __call__(self, window: Window, *parts: Array) -> Array:
        values = as_float(parts[0], self.nodata)
        np.copyto(values, np.nan, where=self.collar.marks(parts[0]))
        return values[:, *within(window, self.needs(window))]


def find_collar(
    samples: list[Array], windows: list[Window], shape: tuple[int, int], nodata: float | None
) -> Collar | None:
    """Find a fill that lies solid along the image's edge, and ends in a step as no ground does."""
    edges = [_outer(window, shape) for window in windows]
    rim = np.hstack([sample[:, edge] for sample, edge in zip(samples, edges, strict=True)])
    corners = [
        sample[:, row, column]
        for sample, (rows, columns) in zip(samples, windows, strict=True)
        for row, at_edge in ((0, rows.start == 0), (-1, rows.stop == shape[0]))
        for column, at_side in ((0, columns.start == 0), (-1, columns.stop == shape[1]))
        if at_edge and at_side
    ]
    cornered = sorted({float(pixel[0]) for pixel in corners if (pixel == pixel[0]).all()})
    for fill in dict.fromkeys([*_USUAL_FILLS, *cornered]):
        equal = rim.astype(float) == fill
        together = equal.all(axis=0).sum()
        # Each band of a product ends at an edge of its own. In 8 bits it is rather clipped water.
        alone = tuple(np.flatnonzero(equal.sum(axis=1) >= together + 64).tolist())
        product = rim.dtype.itemsize > 1 and len(rim) <= 16 and fill in _USUAL_FILLS
        at_corner = any((pixel[list(alone)] == fill).any() for pixel in corners)
        candidates = [Collar(fill, alone)] if product and at_corner else []
        for collar in [*candidates, *[Collar(fill)] * bool(together >= 16)]:
            if fill != nodata and np.isfinite(fill) and _is_collar(collar, samples, edges, nodata):
                return collar
    # Beyond 8 bits, no ground is exactly 0 in several bands at once, even far from the edge.
    distinct = any((sample != sample[0]).any() for sample in samples)
    zeros = nodata != 0 and rim.dtype.itemsize > 1 and distinct
    return (
        Collar(0)
        if zeros and _is_collar(Collar(0), samples, [True] * len(samples), nodata)
        else None
    )


def is_flat(collar: Collar, samples: list[Array]) -> bool:
    """Tell a fill from ground that happens to have its value, as forest or clipped water may.

    A fill lies in large pieces, and has no lone pixels of ground within it.
    """
    equal = solid = specks = 0
    for sample in samples:
        marked = collar.marks(sample)
        equal += int((sample == sample.dtype.type(collar.fill)).all(axis=0).sum())
        solid += int(marked.sum())
        around = ndimage.correlate(marked.view(np.uint8), np.ones((3, 3), np.uint8))
        specks += int((~marked & (around == 8)).sum())
    # Dark speckle is 0 in any number of lone pixels, so a fill of 0 may be the lesser part.
    return specks <= solid / 1000 and (collar.fill in _USUAL_FILLS or solid >= 0.6 * equal)


def _outer(window: Window, shape: tuple[int, int]) -> Mask:
    rows, columns = (
        np.isin(np.arange(s.start, s.stop), (0, n - 1)) for s, n in zip(window, shape, strict=True)
    )
    return np.asarray(rows[:, None] | columns)


def _is_collar(
    collar: Collar, samples: list[Array], edges: Sequence[Mask | bool], nodata: float | None
) -> bool:
    if not is_flat(collar, samples):
        return False
    on_edge, rims, ground = 0, [], []
    for sample, edge in zip(samples, edges, strict=True):
        filled, valid = collar.marks(sample), present(sample, nodata)
        on_edge += int((filled & edge).sum())
        gap = np.abs(sample.astype(float) - collar.fill)
        gap = gap.max(axis=0) if collar.bands is None else gap[list(collar.bands)].min(axis=0)
        rims.append(gap[ndimage.binary_dilation(filled) & ~filled & valid])
        ground.append(gap[~filled & valid])
    rim, gaps = np.concatenate(rims), np.concatenate(ground)
    usual = collar.fill in _USUAL_FILLS and collar.bands is None
    if on_edge < (16 if usual else 64) or len(np.unique(gaps[:: len(gaps) // 10_000 + 1])) < 8:
        return False
    # Water that a stretch has clipped also lies solid, but its shore fades in.
    return bool(not rim.size or np.median(rim) > (0.25 if usual else 0.6) * np.median(gaps))
