"""`exclude=`: named layers of ground to leave out, such as permanent water or steep slopes."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np

from ...core.arrays import Array
from ...core.pixels.nodata import as_float
from ...errors import HetcdError, unknown
from ...geo.grid import Grid
from ...lazy.derive import Step, derive
from ...lazy.windows import Window
from ..align.terrain import Terrain
from ..image import Image
from ..pixels import read
from .areas import is_area, open_area, rasterised
from .raster import on_grid, plan_of

COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
MOST_LAYERS = 200
_FORM = 'as in {"permanent water": ("occurrence.tif", ">", 80)}'


def wants_slope(exclude: Any) -> bool:
    layers = exclude.values() if isinstance(exclude, Mapping) else ()
    return any(any(map(_is_slope, each)) for each in layers if isinstance(each, tuple | list))


def open_exclusions(
    exclude: Any, grid: Grid, terrain: Terrain | None, storage: dict[str, Any] | None
) -> dict[str, Image]:
    """Return each layer by its name, on the grid, with 1 on the ground to leave out."""
    if exclude is None:
        return {}
    if not isinstance(exclude, Mapping) or len(exclude) > MOST_LAYERS or "type" in exclude:
        raise HetcdError(f"exclude must name each of up to {MOST_LAYERS} layers, {_FORM}.")
    if not all(isinstance(name, str) and name.strip() for name in exclude):
        raise HetcdError(f"Each layer of exclude needs a name in words, {_FORM}.")
    return {name: _layer(name, each, grid, terrain, storage) for name, each in exclude.items()}


def first_reason(layers: Sequence[tuple[int, Image]], grid: Grid) -> da.Array:
    """Return, as (y, x), the code of the first layer that is 1 at each pixel, or else 0."""
    step = _FirstOf(tuple(code for code, _ in layers))
    return derive(step, [layer.data for _, layer in layers], (1, *grid.shape), "u1")[0]


def _is_slope(source: object) -> bool:
    return isinstance(source, str) and source == "slope"


def _layer(
    name: str, given: Any, grid: Grid, terrain: Terrain | None, storage: dict[str, Any] | None
) -> Image:
    role, source, test = f"The layer {name!r}", given, ("!=", 0.0)
    if isinstance(given, tuple | list) and len(given) == 3 and not _is_a_file(given[2]):
        source, sign, value = given
        if not isinstance(sign, str) or sign not in COMPARISONS:
            raise unknown(f"comparison in the layer {name!r}:", sign, COMPARISONS)
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise HetcdError(f"{role} must be compared with a number, {_FORM}.")
        test = sign, float(value)
    if _is_slope(source):
        if terrain is None or source is given:
            raise HetcdError(f'{role} needs a `dem` (--dem) and a limit, as in ("slope", ">", 15).')
        image = terrain.slope()
    elif is_area(source):
        if source is not given:
            raise HetcdError(
                f"{role} is polygons, which have no value to compare. Give them alone."
            )
        area = open_area(source, role, storage)
        return rasterised(area, area.on(grid), grid, 1)
    else:
        image = read(plan_of(source, role, storage))
    return on_grid(image.derive(_Compared(*test, image.nodata), np.uint8), grid, categorical=True)


def _is_a_file(value: object) -> bool:
    """Tell the last of three tiles from the number that a layer is compared with."""
    return not isinstance(value, Real | None) and not str(value).replace(".", "").isdigit()


@dataclass(frozen=True)
class _Compared(Step):
    """Ground of which the layer knows nothing is kept."""

    sign: str
    value: float
    nodata: float | None

    def __call__(self, window: Window, *parts: Array) -> Array:
        values = as_float(parts[0], self.nodata)
        return np.asarray(COMPARISONS[self.sign](values, self.value) & ~np.isnan(values), np.uint8)


@dataclass(frozen=True)
class _FirstOf(Step):
    codes: tuple[int, ...]

    def __call__(self, window: Window, *parts: Array) -> Array:
        return np.select([part > 0 for part in parts], np.array(self.codes, "u1"), np.uint8(0))
