"""Measuring the user's own superpixels before the fit, since their size sets a tile's halo."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.arrays import Labels
from ..core.pixels.nodata import present
from ..core.superpixels.segmentation import connected_pieces, first_pixels
from ..errors import HetcdError
from ..lazy.sources import CHUNK
from ..lazy.tasks import compute
from ..lazy.windows import Window, blocks, grow, within
from .scene import Scene

# A tile's halo must hold every superpixel that reaches into the tile.
WIDEST = 512


class Survey(NamedTuple):
    """The side of a square of the superpixels' mean area, and their greatest height or width."""

    size: int
    widest: int


def survey(scene: Scene) -> Survey:
    """Measure the labels, which are the scene's last array."""
    needs = partial(grow, margin=WIDEST, shape=scene.shape)
    measure = partial(_measure, scene.nodata[-1], scene.shape)
    parts = np.array(
        compute(measure, scene.arrays[-1:], blocks(scene.shape, CHUNK), "Checking labels", needs)
    )
    count, area, widest = parts[:, 0].sum(), parts[:, 1].sum(), int(parts[:, 2].max())
    if area < 4 * count or not count:
        raise HetcdError(
            f"The label image has {count} connected superpixels on {area} pixels. It needs at "
            "least one, with 4 pixels each on average: segment more coarsely."
        )
    if widest > WIDEST and max(scene.shape) > CHUNK:
        raise HetcdError(
            f"A superpixel in the label image spans {widest} pixels or more. In a scene of over "
            f"{CHUNK} pixels a side the limit is {WIDEST}: segment more finely."
        )
    return Survey(round(math.sqrt(area / count)), widest)


def _measure(
    nodata: float | None, shape: tuple[int, int], window: Window, labels: Labels
) -> tuple[int, int, int]:
    valid = present(labels, nodata)
    if (labels[0, valid] % 1).any():
        raise HetcdError("The label image holds fractions. Give each superpixel a whole number.")
    pieces = connected_pieces(labels[0], valid)
    core = within(window, grow(window, WIDEST, shape))
    begins = np.zeros(pieces.shape, bool)
    begins.flat[first_pixels(pieces)] = True
    spans = (s.stop - s.start for box in ndimage.find_objects(pieces + 1) for s in box)
    return int(begins[core].sum()), int(valid[core].sum()), max(spans, default=0)
