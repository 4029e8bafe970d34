"""Opening one band on a pair's grid: a truth, a mask, superpixels or a difference image."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...errors import HetcdError
from ...geo.grid import Grid
from ...lazy.derive import Step
from ...lazy.windows import Window
from ..align.common_grid import common_grid, reconcile
from ..align.warp import place
from ..band import Options
from ..image import Image
from ..pixels import read
from ..plan import Plan, plan
from ..sources import describe


def plan_of(source: Any, role: str, storage: dict[str, Any] | None = None) -> Plan:
    """Plan a raster whose values are taken as they are."""
    options = Options(storage, picture=False)
    return plan(role, describe(source, role, options), options)


def open_layer(source: Any, role: str, grid: Grid, categorical: bool = True) -> Image:
    return on_grid(read(plan_of(source, role)), grid, categorical)


def on_grid(image: Image, grid: Grid, categorical: bool, uncropped: Grid | None = None) -> Image:
    """Place one band. Without georeferencing it must have the grid's shape, or the `uncropped`."""
    if len(image.bands) > 1:
        image = replace(image, bands=(1,)).derive(_OneBand(image.name), image.data.dtype)
    for like in (grid, uncropped):
        if like and not image.grid.placed and image.grid.shape == like.shape:
            return place(replace(image, grid=like), grid, categorical=categorical)
    own, _ = reconcile(image.name, image.grid, "the pair", grid)
    common_grid(image.name, own, "the pair", uncropped or grid)
    return place(replace(image, grid=own), grid, categorical=categorical)


@dataclass(frozen=True)
class _OneBand(Step):
    """Takes grey that was saved as colour."""

    name: str
    keeps_values = True

    def __call__(self, window: Window, *parts: Array) -> Array:
        first, *others = parts[0]
        if not all(np.array_equal(first, band, equal_nan=True) for band in others):
            raise HetcdError(f"{self.name} has bands that differ, but it must have one.")
        return first[None]
