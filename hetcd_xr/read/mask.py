"""Leaving ground out: by rasters such as cloud masks, outside areas of interest, or a box."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from ..geo.grid import Grid
from .any_image import on_grid, open_image
from .areas import box, is_area, open_area, rasterised, window_of
from .bands import band_in, quality_of
from .image import Image
from .options import Options
from .quality import flagged


def masks_on(
    grid: Grid, mask: Any, bbox: Any, storage: dict[str, Any] | None
) -> tuple[Grid, list[Image]]:
    """Crop a grid to a box and to areas of interest. Return layers that are not 0 on bad ground."""
    given = list(mask) if isinstance(mask, list | tuple) else [] if mask is None else [mask]
    whole = grid
    if bbox is not None:
        grid = grid.crop(window_of(box(bbox).on(grid), grid))
    layers, vectors = [], [is_area(each) for each in given]
    areas = [
        open_area(m, "The area of interest", storage)
        for m, v in zip(given, vectors, strict=True)
        if v
    ]
    outlines = [area.on(grid) for area in areas]
    if areas:
        # As with any two masks, ground must pass both.
        window = window_of(shapely.intersection_all(outlines), grid)
        grid, corner = grid.crop(window), (window[1].start, window[0].start)
        moved = shapely.transform(outlines, lambda xy: xy - corner)
        layers = [
            rasterised(area, pixels, grid, 0) for area, pixels in zip(areas, moved, strict=True)
        ]
    for source in (each for each, vector in zip(given, vectors, strict=True) if not vector):
        layers.append(on_grid(_decoded(source, storage), grid, True, whole))
    return grid, layers


def _decoded(source: Any, storage: dict[str, Any] | None) -> Image:
    """Open a mask. One that is named as a quality layer holds classes or bits."""
    image = open_image(source, "the mask", None, Options(storage, colours=False))
    names: Sequence[Any] = (
        image.bands[0],
        getattr(source, "name", None),
        band_in(Path(image.name).name),
    )
    quality = next(filter(None, map(quality_of, names)), None)
    # A comparison keeps the name of its layer, as in ds.SCL.isin([8, 9]).
    if quality is None or _is_yes_or_no(source):
        return image
    return flagged(image, quality)


def _is_yes_or_no(source: Any) -> bool:
    """Tell an array of booleans, or one that was cast from them and has no other value."""
    if not isinstance(source, xr.DataArray):
        return False
    in_memory = source.variable._in_memory
    return source.dtype == bool or (in_memory and bool(np.isin(source.values, (0, 1)).all()))
