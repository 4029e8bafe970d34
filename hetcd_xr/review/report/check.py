"""The facts of the page on which a person judges a sample. It holds nothing of the map."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...errors import HetcdError
from ...geo.result import Result
from ...lazy.tasks import compute
from ...lazy.windows import Window, extent, grow, within
from ...read.arguments import PathLike
from ...read.variables import ROLES
from ...remote.location import Location
from ..pictures import Painter, as_shown
from ..points import as_geojson, read_sample
from . import layers

# The pixels that are shown on each side of a point.
_AROUND = 64
# More would make a page of over 30 MB.
MOST_POINTS = 2000


def facts(result: Result, pair: xr.Dataset | None, source: PathLike) -> dict[str, Any]:
    upright, images, _ = as_shown(result, pair, None)
    if not images:
        raise HetcdError("Judging a sample needs the images. Give them as `pair`.")
    sample, verdicts = read_sample(result, source, None)
    if len(verdicts) > MOST_POINTS:
        raise HetcdError(f"A page holds {MOST_POINTS} points at most. Judge this sample in a GIS.")
    painters, painted = zip(*map(Painter.of, images), strict=True)
    pixels = [(slice(y, y + 1), slice(x, x + 1)) for y, x in sample.places.tolist()]
    shots = partial(_shots, painters, upright.grid.shape)
    needs = partial(grow, margin=_AROUND, shape=upright.grid.shape)
    return {
        "dates": [str(result.dataset.attrs.get(f"date_{role}", ""))[:10] for role in ROLES],
        "side": 2 * _AROUND + 1,
        "sample": {
            "points": as_geojson(sample),
            "verdicts": [None if np.isnan(verdict) else int(verdict) for verdict in verdicts],
            "shots": compute(shots, [image.data for image in painted], pixels, "Drawing", needs),
            "file": Location.of(source).name.rpartition(".")[0] + ".geojson",
        },
    }


def _shots(
    painters: tuple[Painter, ...], shape: tuple[int, int], pixel: Window, *parts: Array
) -> list[str]:
    """Paint each image with the pixel in its very middle, even at the scene's edge."""
    window = grow(pixel, _AROUND, shape)
    pads = [
        (_AROUND - s.start, _AROUND - (n - s.stop))
        for s, n in zip(within(pixel, window), extent(window), strict=True)
    ]
    return [
        layers.photo(np.pad(np.moveaxis(painter(part), 0, -1), [*pads, (0, 0)]))
        for painter, part in zip(painters, parts, strict=True)
    ]
