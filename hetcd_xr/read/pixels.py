"""Reading: from a plan to lazy pixels on any grid.

Each window passes the same steps in the same order: read, decode, leave out what is missing or
flagged, warp once, mosaic, stack.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from affine import Affine

from ..core.arrays import Array
from ..core.pixels.nodata import as_float
from ..geo.grid import Grid
from ..lazy.derive import Step
from ..lazy.windows import Window
from .align.mosaic import UNMOVED, Placer, mosaic
from .align.warp import place
from .band import Band
from .image import Image, stack
from .plan import Findings, Piece, Plan
from .producers import Codes
from .values.collar import DropCollar


def read(
    plan: Plan, grid: Grid | None = None, moved: Affine = UNMOVED, placer: Placer = place
) -> Image:
    """Return an image on a grid, by default its own. Nothing is read yet.

    `moved` is the co-registration: it maps a pixel of the grid to where the image shows its ground.
    `placer` resamples each tile, and is replaced for terrain correction.
    """
    found, layers, first = plan.findings or Findings(), [], 0
    for pieces in plan.layers:
        places = range(first, first := first + len(pieces[0].bands))
        tiles = [_tile(plan, piece, found, places) for piece in pieces]
        layers.append(mosaic(tiles, grid or plan.grid, moved, placer))
    image = replace(stack(layers), name=plan.name, bands=plan.labels)
    return image.selected([i for i in range(first) if i not in found.dropped])


def stored(bands: Sequence[Band], grid: Grid) -> Image:
    """Read bands that lie on one grid, each file at once, and decode them."""
    runs = [list(run) for _, run in groupby(bands, lambda b: (id(b.pixels), b.nodata, b.valid))]
    return stack([_decoded(run, grid) for run in runs])


def flagged(band: Band, *codes: Codes | None) -> Image:
    """Decode a quality layer, on its own grid, to 1 where it holds any of the codes and else 0."""
    layer = Image(band.pixels.name, band.pixels.array([band.index]), band.pixels.grid, (1,))
    return layer.derive(_Flags(tuple(filter(None, codes))), np.uint8)


def masked(image: Image, flags: Sequence[Image]) -> Image:
    """Leave out the pixels that any of some layers on the same grid flags."""
    return (
        image.derive(_KeepClear(image.nodata), image.float_type, None, *flags) if flags else image
    )


def clouds(plan: Plan, grid: Grid) -> list[Image]:
    """Return a layer for each kind of cloud mask that the image brings, which is 1 under cloud."""
    kinds: dict[object, list[Image]] = {}
    for band in dict.fromkeys(band for piece in plan.pieces for band in piece.quality_masks):
        if band.row.cloudy and plan.clouds:
            layer = flagged(band, band.row.cloudy)
            own = layer.grid if layer.grid.crs else plan.grid
            kinds.setdefault(band.key, []).append(replace(layer, grid=own))
    return [mosaic(tiles, grid, UNMOVED, classes) for tiles in kinds.values()]


def classes(image: Image, grid: Grid, moved: Affine = UNMOVED) -> Image:
    """Place values that must not be blended."""
    return place(image, grid, moved, categorical=True)


def _tile(plan: Plan, piece: Piece, found: Findings, places: range) -> Image:
    """Take one piece as far as the warp."""
    image = replace(stored(piece.bands, piece.grid), modality=plan.modality)
    if collar := found.collar and found.collar.among(places):
        image = image.derive(DropCollar(collar, image.nodata, piece.grid.shape), image.float_type)
    if found.scale != 1:
        image = image.derive(_Decode(image.fills, (found.scale,), (0,)), image.float_type)
    flags = []
    for band in piece.quality_masks:
        layer = flagged(band, band.row.missing, band.row.cloudy if plan.clouds else None)
        own = piece.grid if layer.grid == piece.bands[0].pixels.grid else layer.grid
        flags.append(classes(replace(layer, grid=own), piece.grid))
    return replace(masked(image, flags), orbit=piece.bands[0].orbit)


def _decoded(bands: list[Band], grid: Grid) -> Image:
    """Apply scale, offset and calibration. Values that need none keep their type."""
    first, data = bands[0], bands[0].pixels.array([band.index for band in bands])
    kind, fills = data.dtype.kind, first.nodata
    image = Image(first.pixels.name, data, grid, (1,) * len(bands), fills[0] if fills else None)
    if first.calibration:
        return image.derive(first.calibration, np.float32)
    scales, offsets = zip(*((band.scale, band.offset) for band in bands), strict=True)
    plain = kind in "iuf" and data.dtype.isnative and data.dtype != np.float16
    plain &= first.valid == Band.valid
    if plain and len(fills) < 2 and set(scales) == {1} and set(offsets) == {0}:
        return image
    decoded = image.derive(_Decode(fills, scales, offsets, first.valid), image.float_type)
    # A no-data value that the stored type cannot hold is meant as a value after scaling.
    scaled = fills and kind in "iu" and (fills[0] % 1 or fills[0] < np.iinfo(data.dtype).min)
    return replace(decoded, nodata=fills[0]) if scaled else decoded


@dataclass(frozen=True)
class _Decode(Step):
    fills: tuple[float, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    valid: tuple[float, float] = Band.valid

    def __call__(self, window: Window, *parts: Array) -> Array:
        values = as_float(parts[0], None)
        for fill in self.fills:
            np.copyto(values, np.nan, where=parts[0] == fill)
        if self.valid != Band.valid:
            np.copyto(values, np.nan, where=(values < self.valid[0]) | (values > self.valid[1]))
        values *= np.reshape(self.scales, (-1, 1, 1)).astype(values.dtype)
        values += np.reshape(self.offsets, (-1, 1, 1)).astype(values.dtype)
        return values


@dataclass(frozen=True)
class _Flags(Step):
    codes: tuple[Codes, ...]

    def __call__(self, window: Window, *parts: Array) -> Array:
        """Without codes, whatever is not zero is flagged."""
        values = parts[0]
        if not self.codes:
            return np.asarray((values != 0) & (values == values)).view(np.uint8)
        if values.dtype.kind == "u" and values.itemsize <= 2:
            every = np.arange(256**values.itemsize)
            return np.any([test(every) for test in self.codes], axis=0).view(np.uint8)[values]
        return np.any([test(values) for test in self.codes], axis=0).view(np.uint8)


@dataclass(frozen=True)
class _KeepClear(Step):
    nodata: float | None

    def __call__(self, window: Window, *parts: Array) -> Array:
        values = as_float(parts[0], self.nodata)
        for flags in parts[1:]:
            np.copyto(values, np.nan, where=flags[0] > 0)
        return values
