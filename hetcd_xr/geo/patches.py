"""Tracing a change map's connected patches as polygons, for `to_vector` and the report."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import shapely
from affine import Affine
from rasterio.features import shapes
from scipy import ndimage

from ..core.arrays import Array, Floats, Labels, Mask
from ..core.graphs.codebook import means
from ..core.protocol import check_number
from ..errors import HetcdError
from ..lazy.tasks import compute
from ..lazy.windows import Window
from .grid import Grid
from .result import Result
from .variables import kinds_of

# Tiles are traced in bands of whole rows, with about this many pixels each.
_BAND_PIXELS = 2**29
_MOST_MIN_AREA = 10**6


class MinArea(NamedTuple):
    """The smallest patch of change to keep: in pixels, or else in square metres."""

    amount: float
    in_pixels: bool

    @classmethod
    def of(cls, given: object) -> Self:
        """Take a number of pixels, or text such as "2 ha", "500 m2" or "0.5 km2"."""
        if not isinstance(given, str):
            return cls(check_number("min_area", given, 0, _MOST_MIN_AREA, whole=True), True)
        found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(m|km|ha)\^?([2²]?)", given.strip().lower())
        if not found or (found[2] == "ha") == bool(found[3]):
            raise HetcdError(
                f'min_area must be pixels, or as in "2 ha" or "500 m2". Not {given!r}.'
            )
        return cls(float(found[1]) * {"m": 1, "ha": 1e4, "km": 1e6}[found[2]], False)

    def pixels(self, grid: Grid) -> int:
        """Count in the pixels of a grid's middle."""
        if self.in_pixels:
            return int(self.amount)
        area = float(grid.pixel_areas(*np.array([grid.shape[::-1]]).T / 2)[0])
        if np.isnan(area):
            raise HetcdError("min_area needs a CRS to be an area. Give it in pixels.")
        count = math.ceil(self.amount / area - 1e-9)
        return int(check_number("min_area in pixels", count, 0, _MOST_MIN_AREA, whole=True))


@dataclass(frozen=True)
class Outlines:
    """Outlines in the scene's pixels, and sums: pixels, area, difference, pixels of each kind."""

    outlines: Array
    sums: Floats

    @classmethod
    def joined(cls, parts: Sequence["Outlines"]) -> Self:
        return cls(
            *(np.concatenate([getattr(p, key) for p in parts]) for key in ("outlines", "sums"))
        )

    def __getitem__(self, chosen: Mask | Labels) -> "Outlines":
        return Outlines(self.outlines[chosen], self.sums[chosen])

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


def trace(result: Result) -> Iterator[Outlines]:
    """Yield the patches from north to south. Only those that go on southward stay in memory."""
    (height, width), windows = result.grid.shape, result.windows
    names = ["change", "difference"] + ["kind"] * ("kind" in result.arrays)
    kinds = len(kinds_of(result.dataset.attrs)) * ("kind" in names)
    across = -(-width // result.tile)
    batch = across * max(_BAND_PIXELS // (width * result.tile), 1)
    pending: list[Outlines] = []
    for start in range(0, len(windows), batch):
        band = windows[start : start + batch]
        arrays = [result.arrays[name] for name in names]
        tiles = compute(partial(_trace, result.grid, kinds), arrays, band, "Tracing")
        merged = _dissolved(Outlines.joined([*pending, *(on_edge for _, on_edge in tiles)]))
        bottom = band[-1][0].stop
        goes_on = (shapely.bounds(merged.outlines)[:, 3] == bottom) & (bottom < height)
        pending = [merged[goes_on]]
        yield Outlines.joined([*(inner for inner, _ in tiles), merged[~goes_on]])


def _trace(
    grid: Grid, kinds: int, window: Window, change: Array, difference: Array, *kind: Array
) -> tuple[Outlines, Outlines]:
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
    found = Outlines(polygons, np.column_stack([pixels, area, pixels * score, *by_kind]))
    rim = np.concatenate([patches[0], patches[-1], patches[:, 0], patches[:, -1]])
    on_edge = np.isin(np.arange(1, count + 1), rim)
    return found[~on_edge], found[on_edge]


def _dissolved(pieces: Outlines) -> Outlines:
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
    return Outlines(wholes, totals)
