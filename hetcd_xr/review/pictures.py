"""A result and its images, reduced to what a screen can show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from ..core.arrays import Array, Labels, Levels
from ..core.pixels.nodata import FILLS, present
from ..core.pixels.radiometry import Radiometry
from ..geo.result import PAIR, Result
from ..lazy.tasks import as_they_are, compute
from ..lazy.windows import Window, glances
from ..read.arguments import Raster
from ..read.image import Image
from ..read.layers.truth import open_truth, truth_labels
from ..read.producers import canonical
from ..read.variables import images_of
from .metrics import Tally

NO_DATA = "#9aa5b1"
ERRORS = {
    "unchanged": "#f2f2f2",
    "false alarm": "#e66101",
    "missed": "#2b83ba",
    "found": "#1a1a1a",
    "not scored": NO_DATA,
}


def as_shown(
    result: Result, pair: xr.Dataset | None, truth: Raster | None
) -> tuple[Result, list[Image], Image | None]:
    """Turn a result north up, with its truth and the images of `pair`, or else its own if any."""
    pair = result.dataset.encoding.get(PAIR) if pair is None else pair
    layer, result = None if truth is None else open_truth(truth, result.grid), result.north_up()
    images = [] if pair is None else images_of(result.matching(pair))
    return result, images, layer and layer.north_up()


@dataclass(frozen=True)
class Painter:
    """Turns any window of an image into red, green, blue and opacity, by one stretch."""

    stretch: Radiometry | None
    nodata: float | None

    @classmethod
    def of(cls, image: Image) -> tuple[Self, Image]:
        """Also return the bands to paint: red, green and blue by name, or else the first."""
        names = [canonical(band) for band in image.bands]
        places = list(range(3 if len(names) > 2 else 1))
        # Landsat 4 to 7 have red in band 3, and no band 6 among the reflective ones.
        early = {"b1", "b5", "b7"} <= set(names) and "b6" not in names
        for wanted in (
            ("red", "green", "blue"),
            ("b3", "b2", "b1") if early else ("b4", "b3", "b2"),
        ):
            if set(wanted) <= set(names):
                places = [names.index(name) for name in wanted]
        image = image.selected(places)
        seen = compute(as_they_are, [image.data], glances(image.grid.shape, 128, 6), "Probing")
        values = np.hstack([part[:, present(part, image.nodata)] for (part,) in seen])[:, None]
        if not values.size:
            return cls(None, image.nodata), image
        stretch = Radiometry.fit(
            values, np.ones(values.shape[1:], bool), image.modality or "optical"
        )
        if not stretch.speckled:
            # Roofs and clouds would leave the rest of a picture dark.
            stretch = replace(
                stretch,
                high=np.maximum(
                    np.quantile(values, 0.985, (1, 2)), (stretch.low * 3 + stretch.high) / 4
                ),
            )
        return cls(replace(stretch, bands=tuple(range(len(places)))), image.nodata), image

    def __call__(self, values: Array) -> Levels:
        out = np.full((4, *values.shape[1:]), 128, np.uint8)
        if self.stretch and values.size:
            out[:3] = self.stretch.levels(values)
        out[3] = 255 * present(values, self.nodata)
        return out


class Overview(NamedTuple):
    """Every `step`-th pixel of the variables and the images, and the full scores if any."""

    step: int
    variables: dict[str, Array]
    images: list[Levels]
    errors: Labels | None
    tally: Tally | None

    @classmethod
    def of(
        cls,
        result: Result,
        painted: Sequence[tuple[Painter, Image]],
        truth: Image | None,
        side: int,
    ) -> "Overview":
        """Compute the result once."""
        step = -(-max(result.grid.shape) // side)
        names = ["change", "difference"] + ["kind"] * ("kind" in result.arrays)
        others = [image.data for _, image in painted] + ([truth.data] if truth else [])
        painters = [painter for painter, _ in painted]
        glance = partial(_glance, step, len(names), painters, truth.nodata if truth else None)
        tiles = result.each_tile(glance, names, "Drawing", *others)
        across = -(-result.grid.shape[1] // result.tile)
        rows = [tiles[start : start + across] for start in range(0, len(tiles), across)]
        layers = [
            np.block([[parts[i] for parts, _ in row] for row in rows])
            for i in range(len(tiles[0][0]))
        ]
        images = [np.moveaxis(layer, 0, -1) for layer in layers[len(names) :][: len(painters)]]
        variables = dict(zip(names, layers, strict=False))
        if not truth:
            return cls(step, variables, images, None, None)
        tally, change = Tally.total([t for _, t in tiles if t]), variables["change"]
        labels = truth_labels(layers[-1], truth.nodata)
        scored = (change != FILLS["change"]) & np.isin(labels, tally.classes)
        errors = np.where(scored, 2 * (labels == tally.classes[1]) + change, len(ERRORS) - 1)
        return cls(step, variables, images, errors, tally)


def _glance(
    step: int,
    count: int,
    painters: list[Painter],
    nodata: float | None,
    window: Window,
    *parts: Array,
) -> tuple[list[Array], Tally | None]:
    rows, columns = (slice(-s.start % step, None, step) for s in window)
    small = [part[..., rows, columns].copy() for part in parts]
    for index, painter in enumerate(painters, count):
        small[index] = painter(small[index])
    scored = len(parts) > count + len(painters)
    return small, Tally.of(nodata, window, parts[0], parts[1], parts[-1]) if scored else None
