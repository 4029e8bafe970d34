"""Reading a truth, in any usual coding or as polygons."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, Labels
from ...core.pixels.nodata import as_float
from ...errors import HetcdError, warn
from ...geo.grid import Grid
from ...lazy.derive import Step
from ...lazy.windows import Window
from ..arguments import Raster
from ..image import Image
from ..pixels import read
from ..sources.raster import Raster as File
from .areas import is_area, open_area, rasterised
from .raster import on_grid, plan_of

# What a truth may hold, in the order in which a tally counts it. -1 is unlabelled too.
LABELS = (0, 1, 255, 2)
# Layers of a rapid mapping product that show where it looked, and not what it saw.
_NO_EVENT = r"area_?of_?interest|aoi(?!\d)|footprint|not_?analy[sz]ed|hydrography|built_?up|facilit"
_CODINGS = "0 and 1 (with 255 or -1 for unlabelled), 0 and 255, 1 and 2, or boolean"


def open_truth(source: Raster, grid: Grid) -> Image:
    """Open a truth on a grid. Tools often call one of its two classes no-data."""
    if is_area(source):
        area = open_area(source, "The truth", None, _NO_EVENT)
        return rasterised(area, area.on(grid), grid, 1)
    plan = plan_of(source, "the truth")
    image, file = read(plan), plan.bands[0].pixels
    white = file.header.white if isinstance(file, File) else ()
    if image.nodata == 0:
        warn(f"{image.name} declares 0 as no-data. Taking 0 as unchanged all the same.")
    if image.nodata in (0, 255):
        image = replace(image, nodata=None)
    if white not in ((), (1,), (255,)):
        warn(f"{image.name} has a palette of black and white. Taking white as changed.")
        image = replace(image.derive(_IsAmong(white), np.uint8), nodata=None)
    return on_grid(image, grid, categorical=True)


def truth_labels(truth: Array, nodata: float | None) -> Labels:
    """Return each pixel's place in `LABELS`, or the place after them where there is no label."""
    values = as_float(truth[0], nodata)
    labels = np.full(values.shape, len(LABELS), np.uint8)
    for place, label in enumerate(LABELS):
        labels[values == label] = place
    strange = values[(labels == len(LABELS)) & ~np.isnan(values) & (values != -1)]
    if strange.size:
        raise HetcdError(f"The truth holds the value {strange[0]:g}. It must be {_CODINGS}.")
    return labels


def classes_of(counts: Labels) -> tuple[int, int]:
    """Return the places of unchanged and of changed, given the pixels of each of `LABELS`."""
    zeros, ones, _, twos = counts
    if twos and (zeros or not ones):
        raise HetcdError(f"The truth holds the value 2. It must be {_CODINGS}.")
    return (1, 3) if twos else (0, 1) if ones else (0, 2)


@dataclass(frozen=True)
class _IsAmong(Step):
    entries: tuple[int, ...]

    def __call__(self, window: Window, *parts: Array) -> Array:
        return np.isin(parts[0], self.entries).astype(np.uint8)
