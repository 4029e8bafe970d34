"""Dropping patches under `min_area` from a tile's change map, in `detect` and in `revise`."""

import numpy as np
from scipy import ndimage

from ..arrays import Array, Mask

# A patch of change that is longer than this is kept whatever its area.
LONGEST_SPECK = 512


def drop_specks(change: Array, min_area: int, longest: int = LONGEST_SPECK) -> Mask:
    """Clear each edge-connected patch of under `min_area` pixels, unless it spans over `longest`.

    The exception is what lets a halo of `longest` pixels decide exactly.
    """
    patches, _ = ndimage.label(change)
    kept = np.bincount(patches.ravel()) >= min_area
    if min_area > longest:
        for index, box in enumerate(ndimage.find_objects(patches), 1):
            kept[index] |= max(s.stop - s.start for s in box) > longest
    return np.asarray(change & kept[patches])
