"""A detection's arrays as the Dataset that users get, and `Result`, which takes one apart again.

Writers, tables and figures all work from a `Result`, so they accept a sliced or edited Dataset.
"""

import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self, TypeVar

import dask.array as da
import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.pixels.nodata import FILLS
from ..errors import HetcdError
from ..lazy.sources import CHUNK
from ..lazy.tasks import compute
from ..lazy.windows import Window, blocks
from ..version import FORMAT_VERSION, __version__
from .coordinates import coordinates, grid_of, image_dims
from .grid import TOLERANCE, Grid
from .series import TIME, dates_of, is_series, one_date, with_layers_over_time
from .variables import OVER_TIME, described, legend, reasons_of

Value = TypeVar("Value")


def as_dataset(
    variables: Mapping[str, Any], like: xr.DataArray, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Label 2-D arrays with the dimensions, coordinates and georeferencing of `like`."""
    dims = image_dims(like, "the image")
    grid = grid_of(like, dims, "the image")
    if grid.control_points:
        raise HetcdError("The images have only ground control points. Open them with open_pair.")
    made = coordinates(grid)
    coords: dict[Any, Any] = {key: made[key].variable for key in made if not made[key].ndim}
    own = [key for key in like.coords if like[key].ndim == 1 and like[key].dims[0] in dims]
    coords |= {
        key: (dims[made[key].dims[0] == "x"], made[key].data, made[key].attrs)
        for key in made
        if made[key].ndim and (key in ("row", "column") or (not own and dims == ("y", "x")))
    }
    coords |= {
        key: like[key].variable for key in own if key not in ("row", "column") or grid.upright
    }
    mapping = {"grid_mapping": "spatial_ref"} if "spatial_ref" in coords else {}
    labelled = {}
    for name, data in variables.items():
        marked = name in FILLS and data.dtype.kind != "f"
        fill = {"_FillValue": data.dtype.type(FILLS[name])} if marked else {}
        labelled[name] = (dims, data, described(name, attrs) | mapping | fill)
    versions = {"hetcd_version": __version__, "format_version": FORMAT_VERSION}
    return xr.Dataset(labelled, coords, {**versions, **attrs})


@dataclass(frozen=True)
class Result:
    """A result's variables as (y, x) Dask arrays, whatever was done to it since detection.

    `tile` is the side of its chunks. For a series, `arrays` are the layers over time, and `dates`
    holds the result of each date by its label.
    """

    arrays: dict[str, da.Array]
    dims: tuple[Hashable, Hashable]
    grid: Grid
    tile: int
    dataset: xr.Dataset
    dates: dict[str, "Result"] = field(default_factory=dict)

    @classmethod
    def to_store(cls, dataset: xr.Dataset, date_as_number: Callable[[Array], Array]) -> "Result":
        """Take a result or a whole series. Files hold the dates of change as int32."""
        if not is_series(dataset):
            return cls.of(dataset)
        series = with_layers_over_time(dataset)
        flat = [name for name, each in series.data_vars.items() if TIME not in each.dims]
        if added := [name for name in flat if name not in (*OVER_TIME, "spatial_ref")]:
            raise HetcdError(f"The variable {added[0]!r} of this series has no `time`. Drop it.")
        dates = {label: cls.of(each) for label, each in dates_of(series).items()}
        first = next(iter(dates.values()))
        arrays = {name: series[name].transpose(*first.dims).data for name in OVER_TIME}
        for name in ("first_changed", "last_changed"):
            arrays[name] = arrays[name].map_blocks(date_as_number, meta=np.empty((0, 0), np.int32))
        return replace(first, arrays=arrays, dataset=series, dates=dates)

    @classmethod
    def of(cls, dataset: xr.Dataset, needed: Sequence[str] = ()) -> Self:
        """Take the result of a pair, or of one date, which must have the variables `needed`."""
        dataset = one_date(dataset)
        if "spatial_ref" in dataset.data_vars:
            dataset = dataset.set_coords("spatial_ref")
        missing = [name for name in needed if name not in dataset]
        if missing or not {"difference", "change"} & set(dataset.data_vars):
            raise HetcdError(
                f"This Dataset has no {(missing or ['change'])[0]!r}, so it is not a result. "
                "Call ds.hetcd.detect() first."
            )
        first = dataset["change" if "change" in dataset else "difference"]
        dims = image_dims(first, "the result")
        arrays = {}
        for name, variable in dataset.data_vars.items():
            if set(variable.dims) != set(dims) or not variable.size:
                raise HetcdError(f"The variable {name!r} is not an image of one band. Drop it.")
            if not isinstance(name, str) or not name.strip(".") or set(name) & set("/\\\0"):
                raise HetcdError(f"The variable {name!r} cannot name a file. Rename it.")
            data = variable.transpose(*dims)
            if data.dtype.kind not in "biuf" or data.dtype.itemsize > 8:
                raise HetcdError(f"The variable {name!r} does not hold real numbers. Drop it.")
            data = data.data if data.chunks else da.from_array(data.values, CHUNK)
            # xarray reads stored integers with a fill value as floats with NaN.
            if name in FILLS and data.dtype.kind == "f":
                data = da.where(da.isnan(data), FILLS[name], data)
            if name in FILLS and data.dtype.kind in "fb":
                data = data.astype(np.int64 if name == "superpixel" else np.uint8)
            # No format has booleans or half floats for every reader, nor the other byte order.
            plain = {"b1": "u1", "f2": "f4"}.get(data.dtype.str[1:], data.dtype.str[1:])
            arrays[name] = data.astype(plain)
        tile = int(np.clip(max(arrays[str(first.name)].chunksize), 16, None))
        return cls(arrays, dims, grid_of(first, dims, "the result"), tile, dataset)

    @property
    def parts(self) -> list["Result"]:
        """Itself, and then each date."""
        return [self, *self.dates.values()]

    @property
    def windows(self) -> list[Window]:
        return blocks(self.grid.shape, self.tile)

    @property
    def plain_attrs(self) -> dict[str, Any]:
        """The attributes as JSON holds them."""
        text = json.dumps(
            self.dataset.attrs,
            default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value),
        )
        return dict(json.loads(text))

    def matching(self, pair: xr.Dataset) -> xr.Dataset:
        """Cut a pair down to the part that this result covers."""
        try:
            keys = self.dims if self.grid.upright else ("row", "column")
            if all(np.array_equal(pair[key], self.dataset[key]) for key in keys):
                return pair
            # Coordinates that were stored as a transform come back rounded.
            step = min(abs(self.grid.transform.a), abs(self.grid.transform.e))
            near = TOLERANCE * (step if self.grid.upright else 1)
            places = (
                pair[key].to_index().get_indexer(self.dataset[key].values, "nearest", None, near)
                for key in keys
            )
            chosen = dict(zip(self.dims, places, strict=True))
            if all((place >= 0).all() for place in chosen.values()):
                return pair.isel(chosen)
        except KeyError:
            pass
        raise HetcdError("The pair is not on the result's grid. Open it with grid=result.change.")

    def north_up(self) -> "Result":
        """Flip whichever axes run south to north or east to west."""
        if self.grid.north_up() == self.grid:
            return self
        t = self.grid.transform
        steps = (slice(None, None, -1 if flip else 1) for flip in (t.e > 0, t.a < 0))
        return Result.of(self.dataset.isel(dict(zip(self.dims, steps, strict=True))))

    def fill(self, name: str) -> float | None:
        """Return the value that marks no data in a variable."""
        if self.arrays[name].dtype.kind == "f":
            return np.nan
        fill = FILLS.get(name, self.dataset[name].attrs.get("_FillValue"))
        return None if fill is None else int(fill)

    def legend(self, name: str) -> list[tuple[str, str]]:
        """Return the label and the colour of each value from 0, if the variable holds classes."""
        return legend(name, self.dataset.attrs) if self.arrays[name].dtype == np.uint8 else []

    def each_tile(
        self, function: Callable[..., Value], names: Sequence[str], doing: str, *others: da.Array
    ) -> list[Value]:
        """Call ``function(window, *variables, *others)`` on every tile, in reading order."""
        return compute(
            function, [*(self.arrays[name] for name in names), *others], self.windows, doing
        )

    def areas(self) -> dict[str, tuple[int, float]]:
        """Count the pixels and square metres of unchanged, of changed, and of each kind of gap."""
        names = ["change", "excluded"][: 1 + ("excluded" in self.arrays)]
        reasons = reasons_of(self.dataset.attrs) if len(names) > 1 else ["", "no data"]
        count = partial(_count, self.grid, len(reasons) + 1)
        totals = np.sum(self.each_tile(count, names, "Counting"), axis=0).T
        found: dict[str, tuple[int, float]] = {}
        for label, (pixels, area) in zip(
            ["unchanged", "changed", *reasons[1:]], totals, strict=True
        ):
            # A layer of the user's may have the name of one of ours.
            label += " (layer)" * (label in found)
            found[label] = int(pixels), float(area)
        return found


def _count(grid: Grid, count: int, window: Window, change: Array, *excluded: Array) -> Array:
    """Return the pixels and the area of each class: unchanged, changed, and then each reason."""
    rows = np.arange(window[0].start, window[0].stop)
    areas = grid.pixel_areas(np.full(len(rows), (window[1].start + window[1].stop) / 2), rows)
    reasons = np.maximum(excluded[0], 1) + 1 if excluded else 2
    classes = np.where(change <= 1, change, reasons)
    by_row = np.array([np.bincount(row, minlength=count) for row in classes])
    return np.array([by_row.sum(axis=0), areas @ by_row])
