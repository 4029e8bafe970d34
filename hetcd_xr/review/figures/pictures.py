"""A result and its images, reduced to what a screen can show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from ...core.arrays import Array, Labels, Levels
from ...core.pixels.nodata import FILLS, present
from ...core.pixels.radiometry import Radiometry
from ...geo.result import Result
from ...geo.variables import CHANGED, FALSE_ALARM, MISSED, UNOBSERVED
from ...lazy.sources import CHUNK
from ...lazy.tasks import as_they_are, compute
from ...lazy.windows import Window, blocks, spread_windows
from ...read.image import Image
from ...read.layers.truth import truth_labels
from ...read.producers import canonical
from ...read.variables import images_of
from ..metrics import Tally

# The label and the colour of each class from 1. Class 0, unchanged ground, is never painted.
Legend = list[tuple[str, str]]
ERRORS = [
    ("false alarm", FALSE_ALARM),
    ("missed", MISSED),
    ("found", CHANGED),
    ("not scored", UNOBSERVED),
]
# ColorBrewer's YlOrBr, from the shortest duration to the longest.
_DURATIONS = ("#fee391", "#fec44f", "#fe9929", "#cc4c02", "#662506")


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
        seen = compute(
            as_they_are, [image.data], spread_windows(image.grid.shape, 128, 6), "Probing"
        )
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


class Photo(NamedTuple):
    """One image of a pair, north up, with its painter. `bands` names all that it had."""

    painter: Painter
    image: Image
    bands: str

    @classmethod
    def both(cls, pair: xr.Dataset | None) -> list["Photo"]:
        """Return the image before and the image after, or none without a pair."""
        images = [] if pair is None else [image.north_up() for image in images_of(pair)]
        return [cls(*Painter.of(each), ", ".join(map(str, each.bands))) for each in images]

    def reduced(self, side: int) -> Levels:
        """Paint every n-th pixel, so that no side is longer than `side`, as (y, x, RGBA)."""
        shape = self.image.grid.shape
        paint = partial(_painted, self.painter, step_for(shape, side))
        tiles = compute(paint, [self.image.data], blocks(shape, CHUNK), "Drawing")
        return np.moveaxis(_joined(tiles, -(-shape[1] // CHUNK)), 0, -1)


def step_for(shape: tuple[int, int], side: int) -> int:
    """Return the n at which every n-th pixel of a scene fits within `side`."""
    return -(-max(shape) // side)


def decimated(step: int, window: Window, values: Array) -> Array:
    """Keep those pixels of a window whose row and column in the scene are multiples of `step`."""
    return values[..., -window[0].start % step :: step, -window[1].start % step :: step].copy()


class Overview(NamedTuple):
    """Every `step`-th pixel of a result's variables. With a truth, also its errors and scores."""

    result: Result
    step: int
    variables: dict[str, Array]
    errors: Labels | None
    tally: Tally | None

    @classmethod
    def of(cls, result: Result, truth: Image | None, side: int) -> "Overview":
        """Compute the result once. No side of the overview is longer than `side`."""
        step = step_for(result.grid.shape, side)
        names: list[str] = [
            n for n in ("change", "difference", "kind", "excluded") if n in result.arrays
        ]
        reduce = partial(_reduced, step, bool(truth), truth.nodata if truth else None)
        tiles = result.each_tile(reduce, names, "Drawing", *([truth.data] if truth else []))
        across = -(-result.grid.shape[1] // result.tile)
        layers = [_joined(each, across) for each in zip(*(t[0] for t in tiles), strict=True)]
        variables = dict(zip(names, layers, strict=False))
        if not truth:
            return cls(result, step, variables, None, None)
        tally, change = Tally.total([t for _, t in tiles if t]), variables["change"]
        labels = truth_labels(layers[-1], truth.nodata)
        scored = (change != FILLS["change"]) & np.isin(labels, tally.classes)
        errors = np.where(scored, 2 * (labels == tally.classes[1]) + change, len(ERRORS))
        return cls(result, step, variables, errors, tally)

    def changes(self, label: str) -> tuple[Labels, Legend]:
        """Return the kinds of change as classes, or else all change as one class named `label`."""
        change = self.variables["change"]
        if "kind" not in self.variables:
            return (change == 1).astype(np.uint8), [(label, CHANGED)]
        return self.variables["kind"] * (change == 1), self.result.legend("kind")[1:]

    def gaps(self) -> tuple[Labels, Legend]:
        """Return the ground without a result, with each reason as a class."""
        unseen = self.variables["change"] == FILLS["change"]
        if "excluded" not in self.variables:
            return unseen.astype(np.uint8), [("no data", UNOBSERVED)]
        reasons = np.maximum(self.variables["excluded"], 1) * unseen
        return reasons, self.result.legend("excluded")[1:]


def durations(overviews: Sequence[Overview]) -> tuple[Labels, Legend]:
    """Class the ground by the number of dates on which it had changed, in at most five classes."""
    counts = np.sum([each.variables["change"] == 1 for each in overviews], axis=0)
    groups = np.array_split(np.arange(1, len(overviews) + 1), min(len(overviews), len(_DURATIONS)))
    spans = (f"{g[0]} to {g[-1]}" if len(g) > 1 else str(g[0]) for g in groups)
    labels = [f"{span} date{'s' * (span != '1')}" for span in spans]
    colours = [_DURATIONS[i] for i in np.linspace(0, len(_DURATIONS) - 1, len(groups), dtype=int)]
    return np.digitize(counts, [g[0] for g in groups]), list(zip(labels, colours, strict=True))


def _painted(painter: Painter, step: int, window: Window, values: Array) -> Levels:
    return painter(decimated(step, window, values))


def _reduced(
    step: int, scored: bool, nodata: float | None, window: Window, *parts: Array
) -> tuple[list[Array], Tally | None]:
    tally = Tally.of(nodata, window, parts[0], parts[1], parts[-1]) if scored else None
    return [decimated(step, window, part) for part in parts], tally


def _joined(tiles: Sequence[Array], across: int) -> Array:
    return np.block([list(tiles[i : i + across]) for i in range(0, len(tiles), across)])
