"""A result as a Dataset, and back as plain lazy arrays."""

import json
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count, takewhile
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

Value = TypeVar("Value")
# The key in a result's `encoding` under which it keeps its images.
PAIR = "hetcd_pair"
_UNCHANGED, _CHANGED = "#ebebeb", "#d7191c"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_KIND_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
VARIABLES: dict[str, dict[str, Any]] = {
    "difference": {"long_name": "difference (larger is more changed)"},
    "change": {
        "long_name": "change map",
        "flag_values": np.array([0, 1], np.uint8),
        "flag_meanings": "unchanged changed",
    },
    "kind": {"long_name": "kind of change"},
    "superpixel": {"long_name": "superpixel id"},
    "confidence": {"long_name": "probability of change"},
    "forward": {"long_name": "forward difference (measured in the image after)"},
    "backward": {"long_name": "backward difference (measured in the image before)"},
}
# Every array that a result has unless its user added some.
USUAL = (*VARIABLES, "y", "x", "row", "column", "spatial_ref")


def kinds_of(attrs: Mapping[Any, Any]) -> list[str]:
    """Return the description of each kind of change, from the first."""
    return [
        str(attrs[key]) for key in takewhile(attrs.__contains__, map("kind_{}".format, count(1)))
    ]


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
    described = {}
    for name, data in variables.items():
        fill = {"_FillValue": data.dtype.type(FILLS[name])} if data.dtype.kind != "f" else {}
        described[name] = (dims, data, VARIABLES[name] | mapping | fill)
    if "kind" in described:
        meanings = ["unchanged", *(re.sub(r"\W+", "_", text) for text in kinds_of(attrs))]
        described["kind"][2]["flag_values"] = np.arange(len(meanings), dtype=np.uint8)
        described["kind"][2]["flag_meanings"] = " ".join(meanings)
    versions = {"hetcd_version": __version__, "format_version": FORMAT_VERSION}
    return xr.Dataset(described, coords, {**versions, **attrs})


@dataclass(frozen=True)
class Result:
    """A result's variables as (y, x) Dask arrays, whatever was done to it since detection."""

    arrays: dict[str, da.Array]
    dims: tuple[Hashable, Hashable]
    grid: Grid
    tile: int
    dataset: xr.Dataset

    @classmethod
    def of(cls, dataset: xr.Dataset, needed: Sequence[str] = ()) -> Self:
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

    def legend(self, name: str) -> dict[str, str]:
        """Return the name and the colour of each value from 0, if the variable holds classes."""
        if name not in ("change", "kind") or self.arrays[name].dtype != np.uint8:
            return {}
        if name == "change":
            return {"unchanged": _UNCHANGED, "changed": _CHANGED}
        labels = (f"{i}: {text}" for i, text in enumerate(kinds_of(self.dataset.attrs), 1))
        return {"unchanged": _UNCHANGED, **dict(zip(labels, _KIND_COLOURS, strict=False))}

    def each_tile(
        self, function: Callable[..., Value], names: Sequence[str], doing: str, *others: da.Array
    ) -> list[Value]:
        """Call ``function(window, *variables, *others)`` on every tile, in reading order."""
        return compute(
            function, [*(self.arrays[name] for name in names), *others], self.windows, doing
        )

    def extent_of_change(self) -> tuple[int, int, float]:
        """Count the changed and the valid pixels, and the changed square metres."""
        parts = np.sum(self.each_tile(partial(_count, self.grid), ["change"], "Counting"), axis=0)
        return int(parts[0]), int(parts[1]), float(parts[2])


def _count(grid: Grid, window: Window, change: Array) -> tuple[int, int, float]:
    by_row = np.count_nonzero(change == 1, axis=1)
    rows = np.arange(window[0].start, window[0].stop)
    areas = grid.pixel_areas(np.full(len(rows), (window[1].start + window[1].stop) / 2), rows)
    return (
        int(by_row.sum()),
        int(np.count_nonzero(change != FILLS["change"])),
        float((by_row * areas).sum()),
    )
