"""Ground that the user knows to have changed, or not, as a bounded list of pixels."""

import json
from functools import partial
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from ...core.arrays import Array, Labels
from ...core.pixels.nodata import present
from ...errors import HetcdError, warn
from ...geo.grid import Grid
from ...lazy.sources import CHUNK
from ...lazy.tasks import compute
from ...lazy.windows import Window, blocks, evenly
from .areas import in_pixels, is_area
from .marks import is_table, open_marks
from .raster import open_layer

# A shape of any size counts as so many clicks at most.
_PER_SHAPE = 4
# Each costs a patch to read, and a term for every superpixel of the scene.
MOST = 400
_ROLE = "The examples"


def open_examples(source: Any, grid: Grid) -> Labels:
    """Return each example's row, column, and 1 or 0. One outside the grid has the row -1."""
    found: list[Labels] = [np.empty((0, 3), int)]
    for each in source if isinstance(source, list | tuple) else [source] * (source is not None):
        found += (_of_shapes if is_table(each) or is_area(each) else _of_raster)(each, grid)
    return _thinned(np.vstack(found))


def as_text(examples: Labels, grid: Grid) -> str:
    """List the examples in JSON as [x, y, changed], in the grid's own coordinates."""
    x, y = grid.to_world(examples[:, 1] + 0.5, examples[:, 0] + 0.5)
    listed = zip(x.round(9).tolist(), y.round(9).tolist(), examples[:, 2].tolist(), strict=True)
    return json.dumps(list(listed), separators=(",", ":"))


def _thinned(examples: Labels) -> Labels:
    """Keep a random `MOST`, of which the rarer class has up to half."""
    if len(examples) <= MOST:
        return examples
    warn(f"There are over {MOST} examples. Using {MOST} of them, chosen at random.")
    mixed = np.random.default_rng(0).permutation(examples)
    rank = np.where(mixed[:, 2], mixed[:, 2].cumsum(), (1 - mixed[:, 2]).cumsum())
    return np.asarray(
        mixed[np.argsort(rank + len(mixed) * (mixed[:, 0] < 0), kind="stable")[:MOST]]
    )


def _of_shapes(source: Any, grid: Grid) -> list[Labels]:
    features, verdicts = open_marks(source, _ROLE)
    judged = ~np.isnan(verdicts) & ~shapely.is_missing(features.shapes)
    if not judged.all():
        warn(f"{(~judged).sum()} of the examples in {features.name} are blank, and are not used.")
    parts, owners = shapely.get_parts(features.shapes[judged], return_index=True)
    scene, found = shapely.box(0, 0, *grid.shape[::-1]), []
    for shape, verdict in zip(
        in_pixels(parts, features.crs, grid), verdicts[judged][owners], strict=True
    ):
        inside = shapely.make_valid(shape).intersection(scene)
        places = np.minimum(_spread(inside)[:, ::-1], np.subtract(grid.shape, 1))
        found += [
            np.array([*place, verdict], int)
            for place in np.unique(places.astype(int), axis=0).tolist() or [(-1, -1)]
        ]
    return found


def _spread(shape: shapely.Geometry) -> Array:
    """Spread a few points over a shape, clear of its rim, which a hand draws least well."""
    if shape.is_empty or not shape.length:
        return np.asarray(shapely.get_coordinates(shape)[:_PER_SHAPE])
    if not shape.area:
        along = (np.arange(_PER_SHAPE) + 0.5) / _PER_SHAPE
        lines = shapely.multilinestrings([p for p in shapely.get_parts(shape) if p.length])
        return np.asarray(shapely.get_coordinates(lines.interpolate(along, normalized=True)))
    core, corners = shape.buffer(-shape.area / shape.length / 2), np.reshape(shape.bounds, (2, 2))
    tried = corners[0] + evenly(256, np.full(2, 0.5)) * (corners[1] - corners[0])
    inside = np.vstack(
        [tried[shapely.contains_xy(core, *tried.T)], shape.point_on_surface().coords]
    )
    return inside[: _count(shape.area)]


def _count(pixels: float) -> int:
    return int(np.clip(np.sqrt(pixels) / 5, 1, _PER_SHAPE))


def _of_raster(source: Any, grid: Grid) -> list[Labels]:
    layer = open_layer(source, _ROLE.lower(), grid)
    if layer.nodata in (0, 1):
        warn(f"{layer.name} declares {layer.nodata:g} as no-data, so that class is unmarked.")
    marked = partial(_marked, layer.name, layer.nodata)
    return compute(marked, [layer.data], blocks(grid.shape, CHUNK), "Reading examples")


def _marked(name: str, nodata: float | None, window: Window, values: Array) -> Labels:
    """Take a few pixels of each connected mark in a tile."""
    marked, rng = present(values, nodata) & (values[0] != 255), np.random.default_rng(0)
    found = [np.empty((0, 3), int)]
    if (strange := values[0, marked][~np.isin(values[0, marked], (0, 1))]).size:
        raise HetcdError(
            f"{name} holds the value {strange[0]:g}. It must be 1 for changed, 0 for unchanged, "
            "and 255 or no-data elsewhere."
        )
    for verdict in np.unique(values[0, marked]).astype(int):
        pieces = ndimage.label(marked & (values[0] == verdict), np.ones((3, 3)))[0]
        boxes = ndimage.find_objects(pieces)
        for index in rng.permutation(len(boxes))[: MOST + 1]:
            piece = pieces[boxes[index]] == index + 1
            core = ndimage.binary_erosion(piece, iterations=2)
            chosen = rng.choice(np.flatnonzero(core if core.any() else piece), _count(piece.sum()))
            corner = [a.start + b.start for a, b in zip(window, boxes[index], strict=True)]
            places = np.column_stack(np.divmod(np.unique(chosen), piece.shape[1])) + corner
            found.append(np.column_stack([places, np.full(len(places), verdict)]))
    return np.vstack(found)
