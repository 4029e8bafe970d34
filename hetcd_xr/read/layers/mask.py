"""`mask=` and `bbox=`: rasters of ground to leave out, and polygons or a box of ground to keep."""

import re
from typing import Any, NamedTuple

import numpy as np
import shapely

from ...core.pixels.nodata import as_float
from ...errors import HetcdError, warn
from ...geo.grid import Grid
from ..band import Band, Options
from ..image import Image
from ..pixels import flagged, stored
from ..producers import QUALITY
from ..sources import describe
from ..values.auxiliary import listed
from ..values.measure import sample_windows, share_flagged
from .areas import Area, box, is_area, open_area, rasterised, window_of
from .raster import on_grid

_UNWANTED = r"cloud|shadow|snow|smoke|haze|exclu|invalid|no_?data"
# Several polygons that fill less of their bounds than this look more like clouds than a district.
_SCATTERED = 0.4


class Masks(NamedTuple):
    """The cropped grid, layers on it that are 1 on ground to leave out, and a sentence on each."""

    grid: Grid
    layers: list[Image]
    effects: list[str]


def masks_on(grid: Grid, mask: Any, bbox: Any, storage: dict[str, Any] | None) -> Masks:
    """Crop a grid to a box and to areas of interest, and place every mask on it."""
    given = list(mask) if isinstance(mask, list | tuple) else [] if mask is None else [mask]
    whole, layers, effects = grid, [], []
    if bbox is not None:
        grid = grid.crop(window_of(box(bbox).on(grid), grid))
    if areas := [open_area(m, "The area of interest", storage) for m in given if is_area(m)]:
        outlines = [area.on(grid) for area in areas]
        effects = [_kept(area, own, grid) for area, own in zip(areas, outlines, strict=True)]
        # As with any two masks, ground must pass both.
        window = window_of(shapely.intersection_all(outlines), grid)
        grid, corner = grid.crop(window), (window[1].start, window[0].start)
        moved = shapely.transform(outlines, lambda xy: xy - corner)
        layers = [rasterised(area, own, grid, 0) for area, own in zip(areas, moved, strict=True)]
    for source in (each for each in given if not is_area(each)):
        bands = describe(source, "the mask", Options(storage, picture=False))
        coded = [band for band in bands if band.row.role == QUALITY and not _is_yes_or_no(band)]
        decoded = [flagged(band, band.row.missing, band.row.cloudy) for band in coded]
        own = [on_grid(each, grid, True, whole) for each in decoded or map(flagged, bands)]
        share = share_flagged(own)
        for band in () if coded else bands:
            _question(band, share)
        layers += own
        effects.append(f"{_leaf(bands[0].pixels.name)} leaves out {share:.1%} of the area")
    return Masks(grid, layers, effects)


def _leaf(name: str) -> str:
    return name.replace("\\", "/").rpartition("/")[2]


def _kept(area: Area, pixels: shapely.Geometry, grid: Grid) -> str:
    """Say what polygons keep. Warn if they seem meant the other way round."""
    scene = shapely.box(0, 0, *grid.shape[::-1])
    inside = shapely.make_valid(pixels).intersection(scene)
    effect = f"{_leaf(area.name)} keeps {inside.area / scene.area:.1%} of the area"
    pieces = shapely.get_num_geometries(inside)
    scattered = pieces > 1 and inside.area < _SCATTERED * inside.envelope.area
    if scattered or re.search(_UNWANTED, _leaf(area.name), re.IGNORECASE):
        warn(
            f"{effect}, and all ground outside is left out: polygons in `mask` are an area of "
            "interest. To leave out what they cover, give them as `exclude` (--exclude)."
        )
    return effect


def _question(band: Band, share: float) -> None:
    """A mask of classes, bits or percentages seldom means that all but 0 is to be left out."""
    layer = stored([band], band.pixels.grid)
    seen = np.hstack([as_float(w, layer.nodata).ravel() for w in sample_windows(layer, 128, 6)[0]])
    values = np.unique(seen[np.isfinite(seen)])
    if len(set(values.tolist()) - {0, 255}) < 2:
        return
    cause = (
        f"The mask {band.pixels.name} holds {listed(values)}, and all ground where it is not 0 is "
        f"left out: {share:.0%} of the area. If those are classes, bits or percentages, say which "
        'to leave out, as in exclude={"cloud": (mask, ">", 1)} (--exclude "cloud=MASK>1").'
    )
    if share == 1:
        raise HetcdError(cause)
    warn(cause)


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
    windows = sample_windows(layer, 128, 6)[0]
    return all(np.isin(np.nan_to_num(seen), (0, 1, 255)).all() for seen in windows)
