"""Reading a truth, or another program's map: a raster in any usual coding, or judged shapes."""

import re
from dataclasses import dataclass, replace

import numpy as np
import shapely
import xarray as xr

from ...core.arrays import Array, Labels
from ...core.pixels.nodata import FILLS, as_float
from ...errors import HetcdError, warn
from ...geo.coordinates import coordinates
from ...geo.grid import Grid
from ...lazy.derive import Step
from ...lazy.sources import CHUNK
from ...lazy.tasks import compute
from ...lazy.windows import Window, blocks
from ..arguments import Raster
from ..image import Image
from ..pixels import read
from ..sources.raster import RasterFile
from .areas import Features, burned, in_pixels, is_area, joined, open_features, rasterised
from .marks import is_table, judged, open_marks
from .raster import on_grid, plan_of

# What a truth may hold, in the order in which a tally counts it. -1 is unlabelled too.
LABELS = (0, 1, 255, 2)
# Layers of a rapid mapping product that show where it looked, and not what it saw.
_NO_EVENT = r"area_?of_?interest|aoi(?!\d)|footprint|not_?analy[sz]ed|hydrography|built_?up|facilit"
_CODINGS = "0 and 1 (with 255 or -1 for unlabelled), 0 and 255, 1 and 2, or boolean"
_CLASS_FIELD = r"class|label|categ|type|status|notation|damage|grade|chang|flood|water|^dn$|^value$"


def open_truth(source: Raster, grid: Grid) -> Image:
    """Open a truth on a grid."""
    if is_table(source):
        return _of_verdicts(*open_marks(source, "The truth"), grid)
    if not is_area(source):
        return on_grid(_raster(source, "the truth"), grid, categorical=True)
    features = open_features(source, "The truth", None, _NO_EVENT)
    if any(name.strip().lower() == "changed" for name in features.fields):
        return _of_verdicts(*judged(features), grid)
    _question_classes(features)
    area = joined(features)
    return rasterised(area, area.on(grid), grid, 1)


def open_map(source: Raster) -> xr.Dataset:
    """Open another program's change map, coded as a truth may be, as a result to score."""
    image = _raster(source, "the map")
    image = on_grid(image, image.grid, categorical=True)

    def count(window: Window, values: Array) -> Labels:
        return np.bincount(truth_labels(values, image.nodata, "map").ravel(), minlength=5)[:4]

    counts = compute(count, [image.data], blocks(image.grid.shape, CHUNK), "Counting")
    table = np.full(len(LABELS) + 1, FILLS["change"], np.uint8)
    table[list(classes_of(np.sum(counts, axis=0), "map"))] = 0, 1
    change = image.data.map_blocks(
        lambda v: table[truth_labels(v, image.nodata)][None], dtype="u1"
    )[0]
    variables = {"change": (("y", "x"), change), "difference": (("y", "x"), change.astype("f4"))}
    return xr.Dataset(variables, coordinates(image.grid))


def _raster(source: Raster, role: str) -> Image:
    """Tools often call one of the two classes no-data."""
    plan = plan_of(source, role)
    image, file = read(plan), plan.bands[0].pixels
    white = file.header.white if isinstance(file, RasterFile) else ()
    if image.nodata == 0:
        warn(f"{image.name} declares 0 as no-data. Taking 0 as unchanged all the same.")
    if image.nodata in (0, 255):
        image = replace(image, nodata=None)
    if white not in ((), (1,), (255,)):
        warn(f"{image.name} has a palette of black and white. Taking white as changed.")
        image = replace(image.derive(_IsAmong(white), np.uint8), nodata=None)
    return image


def _of_verdicts(features: Features, verdicts: Array, grid: Grid) -> Image:
    """Label the ground under each shape. Polygons of change alone leave the rest unchanged."""
    known = ~np.isnan(verdicts) & ~shapely.is_missing(features.shapes)
    if not known.any():
        raise HetcdError(f"{features.name} has no 1 or 0 in its field 'changed'. Fill it in.")
    shapes = in_pixels(features.shapes[known], features.crs, grid)
    complete = (verdicts == 1).all() and (shapely.area(shapes) > 0).all()
    return burned(features, shapes, verdicts[known], grid, 0 if complete else -1)


def _question_classes(features: Features) -> None:
    """Warn of a field that seems to sort the polygons into classes, of which some are no change."""
    for name, values in features.fields.items():
        distinct = sorted({str(value) for value in values})
        repeated = len(values) >= 3 * len(distinct) and not isinstance(values[0], float)
        if 1 < len(distinct) <= 12 and (repeated or re.search(_CLASS_FIELD, name, re.IGNORECASE)):
            warn(
                f"The field {name!r} of {features.name} holds {', '.join(distinct)[:200]}, and all "
                "its polygons are taken as change. If some are not, add a field 'changed'."
            )
            return


def truth_labels(truth: Array, nodata: float | None, role: str = "truth") -> Labels:
    """Return each pixel's place in `LABELS`, or the place after them where there is no label."""
    values = as_float(truth[0], nodata)
    labels = np.full(values.shape, len(LABELS), np.uint8)
    for place, label in enumerate(LABELS):
        labels[values == label] = place
    strange = values[(labels == len(LABELS)) & ~np.isnan(values) & (values != -1)]
    if strange.size:
        raise HetcdError(f"The {role} holds the value {strange[0]:g}. It must be {_CODINGS}.")
    return labels


def classes_of(counts: Labels, role: str = "truth") -> tuple[int, int]:
    """Return the places of unchanged and of changed, given the pixels of each of `LABELS`."""
    zeros, ones, _, twos = counts
    if twos and (zeros or not ones):
        raise HetcdError(f"The {role} holds the value 2. It must be {_CODINGS}.")
    return (1, 3) if twos else (0, 1) if ones else (0, 2)


@dataclass(frozen=True)
class _IsAmong(Step):
    entries: tuple[int, ...]

    def __call__(self, window: Window, *parts: Array) -> Array:
        return np.isin(parts[0], self.entries).astype(np.uint8)
