"""Leaving ground out: by rasters such as cloud masks, outside areas of interest, or a box."""

from typing import Any

import numpy as np
import shapely

from ...geo.grid import Grid
from ..band import Band, Options
from ..image import Image
from ..pixels import flagged, stored
from ..producers import QUALITY
from ..sources import describe
from ..values.measure import glance
from .areas import box, is_area, open_area, rasterised, window_of
from .raster import on_grid


def masks_on(
    grid: Grid, mask: Any, bbox: Any, storage: dict[str, Any] | None
) -> tuple[Grid, list[Image]]:
    """Crop a grid to a box and to areas of interest. Return layers that are 1 on bad ground."""
    given = list(mask) if isinstance(mask, list | tuple) else [] if mask is None else [mask]
    whole, layers = grid, []
    if bbox is not None:
        grid = grid.crop(window_of(box(bbox).on(grid), grid))
    if areas := [open_area(m, "The area of interest", storage) for m in given if is_area(m)]:
        outlines = [area.on(grid) for area in areas]
        # As with any two masks, ground must pass both.
        window = window_of(shapely.intersection_all(outlines), grid)
        grid, corner = grid.crop(window), (window[1].start, window[0].start)
        moved = shapely.transform(outlines, lambda xy: xy - corner)
        layers = [rasterised(area, own, grid, 0) for area, own in zip(areas, moved, strict=True)]
    for source in (each for each in given if not is_area(each)):
        bands = describe(source, "the mask", Options(storage, picture=False))
        coded = [band for band in bands if band.row.role == QUALITY and not _is_yes_or_no(band)]
        decoded = [flagged(band, band.row.missing, band.row.cloudy) for band in coded]
        layers += [on_grid(each, grid, True, whole) for each in decoded or map(flagged, bands)]
    return grid, layers


def _is_yes_or_no(band: Band) -> bool:
    """Tell a mask that was made from a quality layer and kept its name, as ``ds.SCL == 9`` does."""
    layer = stored([band], band.pixels.grid)
    if band.pixels.array([band.index]).dtype == bool:
        return True
    # Where one of 0 and 1 is flagged and the other is not, they are the layer's own codes.
    codes = filter(None, (band.row.missing, band.row.cloudy))
    own = np.any([test(np.arange(2)) for test in codes], axis=0)
    if own[0] != own[1] or band.key == "ls_map":
        return False
    return all(np.isin(np.nan_to_num(seen), (0, 1, 255)).all() for seen in glance(layer, 128, 6)[0])
