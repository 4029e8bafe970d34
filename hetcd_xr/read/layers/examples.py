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
from ..align.common_grid import common_grid
from ..pixels import read
from .areas import in_pixels, is_area
from .marks import applying, is_table, open_marks
from .raster import on_grid, plan_of

# A shape of any size counts as so many clicks at most.
_PER_SHAPE = 4
# Each costs a patch to read, and a term for every superpixel of the scene.
MOST = 400
_ROLE = "The examples"


def open_examples(source: Any, grid: Grid, date: str | None = None) -> Labels:
    """Return each example's row, column, and 1 or 0. One outside the grid has the row -1.

    For one `date` of a series, those with another in their field ``date`` are left out.
    """
    sources = _listed(source)
    found: list[Labels] = [np.empty((0, 3), int)]
    for each in sources:
        found += _of_shapes(each, grid, date) if _is_shapes(each) else _of_raster(each, grid)
    examples = np.vstack(found)
    if sources and not len(examples) and not date:
        warn("The examples hold no mark of 1 or 0, so the map is not corrected. Check the export.")
    return _thinned(_reconciled(examples))


def check_dates(source: Any, dates: list[str]) -> None:
    """Warn of examples that no date of a series will use."""
    for each in filter(_is_shapes, _listed(source)):
        features = open_marks(each, _ROLE)[0]
        used = np.any([applying(features, "example", date) for date in dates], axis=0)
        if not len(used) or (lost := (applying(features, "example") & ~used).sum()):
            warn(
                f"{lost if len(used) else 'All'} of the examples in {features.name} are for no "
                f"date of this series, and are not used. Its dates are {', '.join(dates)}."
            )


def _listed(source: Any) -> list[Any]:
    return list(source) if isinstance(source, list | tuple) else [source] * (source is not None)


def _is_shapes(source: Any) -> bool:
    return is_table(source) or is_area(source)


def _reconciled(examples: Labels) -> Labels:
    """Where one pixel is marked both as changed and as unchanged, keep the later verdict."""
    _, pixel = np.unique(examples[:, :2], axis=0, return_inverse=True)
    latest = np.zeros(len(examples), int)
    np.maximum.at(latest, pixel, np.arange(len(examples)))
    overruled = (examples[:, 2] != examples[latest[pixel], 2]) & (examples[:, 0] >= 0)
    if overruled.any():
        warn(
            f"{len(set(pixel[overruled]))} pixel(s) are marked both as changed and as unchanged. "
            "Using the later mark; remove the wrong one to be sure."
        )
    return np.asarray(examples[~overruled])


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


def _of_shapes(source: Any, grid: Grid, date: str | None) -> list[Labels]:
    features, verdicts = open_marks(source, _ROLE)
    meant = applying(features, "example", date)
    judged = meant & ~np.isnan(verdicts) & ~shapely.is_missing(features.shapes)
    if blank := (meant & ~judged).sum():
        warn(f"{blank} of the examples in {features.name} are blank, and are not used.")
    parts, owners = shapely.get_parts(features.shapes[judged], return_index=True)
    shapes, verdicts = in_pixels(parts, features.crs, grid), verdicts[judged][owners].astype(int)
    scene, found = shapely.box(0, 0, *grid.shape[::-1]), []
    last = np.subtract(grid.shape, 1)
    points, inside = shapely.get_type_id(shapes) == 0, shapely.intersects(shapes, scene)
    for shape, verdict, point, seen in zip(shapes, verdicts, points, inside, strict=True):
        places = np.full((1, 2), -1)
        if seen and point:
            places = shapely.get_coordinates(shape)[:, ::-1].astype(int)
        elif seen:
            spread = _spread(shapely.make_valid(shape).intersection(scene))
            places = np.unique(spread[:, ::-1].astype(int), axis=0) if len(spread) else places
        found.append(np.column_stack([np.minimum(places, last), np.full(len(places), verdict)]))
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
    """Find the marks on the raster's own pixels, since resampling would lose the small ones."""
    image, own = read(plan_of(source, _ROLE.lower())), grid
    if image.grid.crs and grid.crs and image.grid.offset_of(grid) is None:
        own = common_grid(image.name, image.grid, "the pair", grid, "before")
    layer = on_grid(image, own, categorical=True)
    if layer.nodata in (0, 1):
        warn(f"{layer.name} declares {layer.nodata:g} as no-data, so that class is unmarked.")
    marked = partial(_marked, layer.name, layer.nodata)
    found = np.vstack(compute(marked, [layer.data], blocks(own.shape, CHUNK), "Reading examples"))
    places = np.nan_to_num(grid.locate(own, found[:, 1] + 0.5, found[:, 0] + 0.5), nan=-1).T[
        :, ::-1
    ]
    inside = ((places >= 0) & (places < grid.shape)).all(axis=1, keepdims=True)
    return [np.column_stack([np.where(inside, places, -1).astype(int), found[:, 2]])]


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
