"""The facts of the page on which a person judges a sample. It holds nothing of the map."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import Array, Floats, Labels
from ...errors import HetcdError
from ...geo.result import Result
from ...lazy.tasks import compute
from ...lazy.windows import Window, extent, grow, within
from ...read.variables import ROLES
from ...record import commands
from ...remote.location import Location
from ...store.open_result import stored_at
from ..figures.pictures import Painter, Photo
from ..images import Given, pairs_for
from ..sampling.draw import PointSample
from ..sampling.points import as_geojson, read_sample
from . import encoding
from .placement import metres_a_pixel

# The pixels that are shown on each side of a point.
_AROUND = 64
# More would make a page of over 30 MB.
MOST_POINTS = 2000


def facts(dataset: xr.Dataset, pair: Given, source: Location) -> dict[str, Any]:
    """Gather the page that is sent on, with a picture of every point."""
    result = Result.of(dataset, ("change", "difference"))
    (images,) = pairs_for(dataset, pair, required=True).values()
    sample, verdicts = read_sample(result, source.address, source.options)
    if len(verdicts) > MOST_POINTS:
        raise HetcdError(f"A page holds {MOST_POINTS} points at most. Judge this sample in a GIS.")
    file, stored = source.name.rpartition(".")[0] + ".geojson", stored_at(dataset)
    found = of_sample(result, sample, verdicts)
    found["data"] |= {
        "points": as_geojson(sample, verdicts),
        "shots": shots(Photo.both(images), sample.places),
        "file": file,
    }
    return found | {
        "file": file,
        "command": commands.estimate(stored.address if stored else None, file),
    }


def of_sample(result: Result, sample: PointSample, verdicts: Floats) -> dict[str, Any]:
    """Return what that page shares with the one that `review` serves."""
    return {
        "dates": [str(result.dataset.attrs.get(f"date_{role}", ""))[:10] for role in ROLES],
        "data": {
            "sample": sample.name,
            "side": 2 * _AROUND + 1,
            "metres": metres_a_pixel(sample.grid),
            "verdicts": [None if np.isnan(verdict) else int(verdict) for verdict in verdicts],
        },
    }


def shots(photos: Sequence[Photo], places: Labels) -> list[list[str]]:
    """Paint both images around each (row, column), as data URLs."""
    shape = photos[0].image.grid.shape
    pixels = [(slice(y, y + 1), slice(x, x + 1)) for y, x in places.tolist()]
    paint = partial(_shots, [photo.painter for photo in photos], shape)
    needs = partial(grow, margin=_AROUND, shape=shape)
    return compute(paint, [photo.image.data for photo in photos], pixels, "Drawing", needs)


def _shots(
    painters: list[Painter], shape: tuple[int, int], pixel: Window, *parts: Array
) -> list[str]:
    """Paint each image with the pixel in its very middle, even at the scene's edge."""
    window = grow(pixel, _AROUND, shape)
    pads = [
        (_AROUND - s.start, _AROUND - (n - s.stop))
        for s, n in zip(within(pixel, window), extent(window), strict=True)
    ]
    return [
        encoding.photo(np.pad(np.moveaxis(painter(part), 0, -1), [*pads, (0, 0)]))
        for painter, part in zip(painters, parts, strict=True)
    ]
