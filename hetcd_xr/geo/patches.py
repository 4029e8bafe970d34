"""The edge-connected patches of change, whole across tiles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import shapely
from affine import Affine
from rasterio.features import shapes
from scipy import ndimage

from ..core.arrays import Array, Floats, Labels, Mask
from ..core.graphs.codebook import means
from ..lazy.tasks import compute
from ..lazy.windows import Window
from .grid import Grid
from .result import Result, kinds_of

# Tiles are traced in bands of whole rows, with about this many pixels each.
_BAND_PIXELS = 2**29


@dataclass(frozen=True)
class Patches:
    """Outlines in the scene's pixels, and sums: pixels, area, difference, pixels of each kind."""

    outlines: Array
    sums: Floats

    @classmethod
    def joined(cls, parts: Sequence["Patches"]) -> Self:
        return cls(
            *(np.concatenate([getattr(p, key) for p in parts]) for key in ("outlines", "sums"))
        )

    def __getitem__(self, chosen: Mask | Labels) -> "Patches":
        return Patches(self.outlines[chosen], self.sums[chosen])

    @property
    def pixels(self) -> Labels:
        return self.sums[:, 0].astype(np.int64)

    @property
    def area(self) -> Floats:
        """In square metres, or NaN without a CRS."""
        return self.sums[:, 1]

    @property
    def mean_difference(self) -> Floats:
        return self.sums[:, 2] / self.sums[:, 0]

    @property
    def kind(self) -> Labels:
        """The kind that most of each patch is of, or 0 if the result has no kinds."""
        return np.column_stack([np.zeros(len(self.sums)), self.sums[:, 3:]]).argmax(axis=1)


def trace(result: Result) -> Iterator[Patches]:
    """Yield the patches from north to south. Only those that go on southward stay in memory."""
    (height, width), windows = result.grid.shape, result.windows
    names = ["change", "difference"] + ["kind"] * ("kind" in result.arrays)
    kinds = len(kinds_of(result.dataset.attrs)) * ("kind" in names)
    across = -(-width // result.tile)
    batch = across * max(_BAND_PIXELS // (width * result.tile), 1)
    pending: list[Patches] = []
    for start in range(0, len(windows), batch):
        band = windows[start : start + batch]
        arrays = [result.arrays[name] for name in names]
        tiles = compute(partial(_trace, result.grid, kinds), arrays, band, "Tracing")
        merged = _dissolved(Patches.joined([*pending, *(on_edge for _, on_edge in tiles)]))
        bottom = band[-1][0].stop
        goes_on = (shapely.bounds(merged.outlines)[:, 3] == bottom) & (bottom < height)
        pending = [merged[goes_on]]
        yield Patches.joined([*(inner for inner, _ in tiles), merged[~goes_on]])


def _trace(
    grid: Grid, kinds: int, window: Window, change: Array, difference: Array, *kind: Array
) -> tuple[Patches, Patches]:
    """Return the patches inside a tile, and the pieces that touch its edge."""
    patches, count = ndimage.label(change == 1)
    top, left = window[0].start, window[1].start
    polygons = np.empty(count, object)
    for shape, label in shapes(patches, patches > 0, transform=Affine.translation(left, top)):
        polygons[int(label) - 1] = shapely.geometry.shape(shape)
    rows, columns = np.nonzero(patches)
    members = patches[rows, columns] - 1
    pixels = np.bincount(members, minlength=count)
    y, x, score = (
        means(members, values, count) for values in (rows, columns, difference[rows, columns])
    )
    by_kind = (np.bincount(members, kind[0][rows, columns] == k + 1, count) for k in range(kinds))
    area = pixels * grid.pixel_areas(x + left, y + top)
    found = Patches(polygons, np.column_stack([pixels, area, pixels * score, *by_kind]))
    rim = np.concatenate([patches[0], patches[-1], patches[:, 0], patches[:, -1]])
    on_edge = np.isin(np.arange(1, count + 1), rim)
    return found[~on_edge], found[on_edge]


def _dissolved(pieces: Patches) -> Patches:
    """Join the pieces that tiles cut apart. Corners are whole numbers, so they meet exactly."""
    if not len(pieces.sums):
        return pieces
    wholes = shapely.simplify(
        shapely.get_parts(shapely.disjoint_subset_union_all(pieces.outlines)), 0
    )
    points = shapely.point_on_surface(pieces.outlines)
    owner, piece = shapely.STRtree(points).query(wholes, "contains")
    totals = np.zeros((len(wholes), pieces.sums.shape[1]))
    np.add.at(totals, owner, pieces.sums[piece])
    return Patches(wholes, totals)
