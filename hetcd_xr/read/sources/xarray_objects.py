"""Listing the bands and the grid of a DataArray or Dataset, however its dimensions are named."""

import uuid
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from ...core.arrays import Array
from ...errors import HetcdError, StorageError
from ...geo.coordinates import grid_of, image_dims, spatial_dims, with_own_crs
from ...geo.grid import Grid
from ...lazy.slices import unsliced
from ...lazy.sources import Source
from ...lazy.windows import Window
from ...remote.faults import is_storage_fault
from ...remote.origin import Origin
from ..band import ONE_PASS, Band, named_by_file
from ..producers import row_of

_FILLS = ("_FillValue", "nodata", "missing_value")


def describe(
    source: xr.DataArray | xr.Dataset, name: str, origin: Origin | None = None
) -> list[Band]:
    """Take each variable with rows and columns. `origin` is that of a file that was just opened."""
    times = [dim for dim in source.dims if source[dim].dtype.kind == "M" and source.sizes[dim] > 1]
    if times and np.ptp(source[times[0]].values) <= np.timedelta64(ONE_PASS):
        # The tiles of one pass come as steps in time, each with no data beyond its own ground.
        steps = [source.isel({times[0]: step}) for step in range(source.sizes[times[0]])]
        return in_parts([describe(step, name, origin) for step in steps])
    if isinstance(source, xr.DataArray):
        return _bands(source, name, None, origin)
    dataset = with_own_crs(source)
    keys = [key for key, variable in dataset.data_vars.items() if spatial_dims(variable)]
    if not keys:
        raise HetcdError(f"{name} has no variable with dimensions y and x, or lat and lon.")
    product = f"{name}" if len(keys) > 1 else None
    return [band for key in keys for band in _bands(dataset[key], name, product, origin)]


def in_parts(parts: Sequence[list[Band]]) -> list[Band]:
    """Join the bands of some sources. A Dataset's quality layer masks only its own variables."""
    counts = Counter(part[0].product for part in parts if isinstance(part[0].pixels, _Array))
    return [
        replace(band, product=f"{band.product}, part {number}")
        if band.product and counts[band.product] > 1
        else band
        for number, part in enumerate(parts, 1)
        for band in part
    ]


def _bands(
    array: xr.DataArray, name: str, product: str | None, origin: Origin | None
) -> list[Band]:
    """Take an array of rows, columns and perhaps bands. Other dimensions must have length one."""
    dims = image_dims(array, name)
    if not array.size:
        raise HetcdError(f"{name} has no pixels: its shape is {array.shape}.")
    if array.dtype.kind not in "biufc":
        raise HetcdError(f"{name} holds {array.dtype} values, which are not numbers.")
    others = [dim for dim in array.dims if dim not in dims]
    long = [dim for dim in others if array.sizes[dim] != 1]
    dates = [dim for dim in long if dim == "time" or array[dim].dtype.kind == "M"]
    if dates or len(long) > 1:
        extra = (dates or long)[0]
        raise HetcdError(
            f"{name} has {array.sizes[extra]} steps along {extra!r}, and an image is one date. "
            f"Choose one with .isel({extra}=0), or give all the later dates to open_series."
        )
    band = next(iter(long or [dim for dim in others if "band" in str(dim)]), None)
    array, count = array.isel({dim: 0 for dim in others if dim != band}), array.sizes.get(band, 1)
    Grid((array.sizes[dims[0]], array.sizes[dims[1]])).check_size(name, "Cut out a part of it.")
    pixels = _Array(name, grid_of(array, dims, name), array, (band, *dims), origin)
    attrs, own = array.attrs, str(array.name) if count == 1 and array.name is not None else None
    described = attrs.get("long_name")
    names: list[str | None] = [own if product else None] * count
    if band in array.coords and array[band].dtype.kind in "OUT":
        names = [str(value) for value in array[band].values]
    elif isinstance(described, tuple | list) and len(described) == count:
        names = [text or None for text in described]
    known = (text for text in (own, described) if isinstance(text, str) and row_of(text).producer)
    times = [c.values for c in array.coords.values() if c.dtype.kind == "M" and not c.ndim]
    scales, offsets = (
        np.broadcast_to(attrs.get(each, attrs.get(one, default)), count).tolist()
        for each, one, default in (("scales", "scale_factor", 1), ("offsets", "add_offset", 0))
    )
    nodata = pixels.nodata(0)
    sure = attrs.get("nodata_settled") or ("nodata" in attrs and nodata != nodata)
    facts: dict[str, Any] = {
        "alias": next(known, None) if count == 1 else None,
        "units": str(attrs.get("units", "")),
        "fills": (np.nan if nodata is None else nodata,) if sure else None,
        "modality": attrs.get("modality") or ("sar" if array.dtype.kind == "c" else None),
        "date": attrs.get("date") or (str(times[0].astype("M8[s]")) if times else None),
        "product": product,
        "hints": f"{array.name} {described} {attrs.get('standard_name')}",
    }
    bands = [
        Band(pixels, i, names[i], scale=scales[i], offset=offsets[i], **facts) for i in range(count)
    ]
    file = array.encoding.get("source")
    # Arithmetic keeps the attributes but drops the encoding, and leaves a valid range stale.
    if packing := array.encoding:
        packed = "scale_factor" in packing or (array.dtype.kind in "iu" and scales[0] != 1)
        bands = [_with_range(band, attrs, packing, packed) for band in bands]
    return named_by_file(bands, file) if isinstance(file, str) and not product else bands


def _with_range(band: Band, attrs: dict[Any, Any], encoding: dict[Any, Any], packed: bool) -> Band:
    """Where xarray has unpacked the values already, unpack their valid range too."""
    if "scale_factor" not in encoding:
        return band.with_cf_range(attrs, packed)
    scale, offset = float(encoding["scale_factor"]), float(encoding.get("add_offset", 0))
    stored = replace(band, scale=scale, offset=offset).with_cf_range(attrs, packed).valid
    # Half a step allows for the rounding of the unpacked values.
    return band.limited_to(
        *((v + half) * scale + offset for v, half in zip(stored, (-0.5, 0.5), strict=True))
    )


@dataclass(frozen=True, eq=False)
class _Array:
    name: str
    grid: Grid
    values: xr.DataArray
    order: tuple[Hashable, ...]
    origin: Origin | None

    def nodata(self, index: int) -> float | None:
        given = (self.values.attrs.get(key) for key in _FILLS)
        fill = next((float(np.real(np.ravel(v)[0])) for v in given if v is not None), None)
        return fill % 256**self.dtype.itemsize if fill and self.dtype != self.values.dtype else fill

    @property
    def dtype(self) -> np.dtype[Any]:
        """Classic NetCDF has no unsigned types, and stores them as signed ones with a mark."""
        stored, marked = self.values.dtype, str(self.values.attrs.get("_Unsigned")).lower()
        return np.dtype(f"u{stored.itemsize}") if (stored.kind, marked) == ("i", "true") else stored

    def array(self, indexes: Sequence[int]) -> da.Array:
        array, band = self.values, self.order[0]
        if band is not None and list(indexes) != list(range(array.sizes[band])):
            array = array.isel({band: list(indexes)})
        order = self.order[band is None :]
        if array.chunks:
            data = array.transpose(*order).data.astype(self.dtype)
            return data[None] if band is None else unsliced(data)
        # Hashing pixels that are not in memory would read them all.
        known = array.variable if array.variable._in_memory else repr(self.origin or uuid.uuid4())
        shape, files = (len(indexes), *self.grid.shape), (self.origin,) if self.origin else ()
        source = _Variable(shape, self.dtype, files, array.variable, order, self.name)
        return source.as_array(tokenize(known, array.name, order, indexes, str(array.dtype)))


@dataclass(frozen=True)
class _Variable(Source):
    """An array in memory, or one that xarray reads from a file on demand."""

    variable: xr.Variable = field(repr=False)
    order: tuple[Hashable, ...]
    name: str

    def read(self, window: Window) -> Array:
        part = self.variable.isel(dict(zip(self.order[-2:], window, strict=True)))
        try:
            values = part.load().transpose(*self.order).values
        except Exception as error:
            if not (isinstance(error, RuntimeError | ValueError) or is_storage_fault(error)):
                raise
            raise StorageError(
                f"Cannot read {self.name}: {error}. Check that it is whole."
            ) from None
        return np.array(values, self.dtype, order="C", ndmin=3)
