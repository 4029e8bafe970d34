"""Reading a truth."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array, Labels
from ..core.pixels.nodata import as_float
from ..errors import HetcdError, warn
from ..geo.grid import Grid
from ..inputs import Raster
from ..read.any_image import on_grid, open_image
from ..read.image import Image

# What a truth may hold, in the order in which a tally counts it.
LABELS = (0, 1, 255)


def open_truth(source: Raster, grid: Grid) -> Image:
    """Open a truth. Rasterising tools often call its zeros no-data, but they mean unchanged."""
    image = open_image(source, "the truth", colours=False)
    if image.nodata == 0:
        warn(f"{image.name} declares 0 as no-data. Taking 0 as unchanged all the same.")
        image = replace(image, nodata=None)
    return on_grid(image, grid, categorical=True)


def truth_labels(truth: Array, nodata: float | None) -> Labels:
    """Return each pixel's place in (0, 1, 255), or 3 where the truth has no data."""
    values = as_float(truth[0], nodata)
    labels = np.full(values.shape, len(LABELS), np.uint8)
    for place, label in enumerate(LABELS):
        labels[values == label] = place
    strange = values[(labels == len(LABELS)) & ~np.isnan(values)]
    if strange.size:
        raise HetcdError(
            f"The truth holds the value {strange[0]:g}. It must be 0 and 1 (with 255 for "
            "unlabelled), 0 and 255, or boolean."
        )
    return labels
