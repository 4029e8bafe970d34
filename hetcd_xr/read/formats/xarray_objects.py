"""Reading xarray objects, however their dimensions are named and ordered."""

import uuid
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from ...core.arrays import Array
from ...errors import HetcdError, StorageError
from ...geo.coordinates import grid_of, image_dims, spatial_dims, with_own_crs
from ...geo.grid import Grid
from ...lazy.location import is_storage_fault
from ...lazy.origin import Origin
from ...lazy.sources import Source
from ...lazy.windows import Window
from ..bands import Bands, choose_bands
from ..image import Image, check_band_count, stack
from ..options import Options


def from_dataset(
    dataset: xr.Dataset, name: str, bands: Bands, options: Options, origin: Origin | None = None
) -> Image:
    """Take each variable that has rows and columns as a band, or a lone one as the image."""
    dataset = with_own_crs(dataset)
    names = [str(key) for key, variable in dataset.data_vars.items() if spatial_dims(variable)]
    if not names:
        raise HetcdError(f"{name} has no variable with dimensions y and x, or lat and lon.")
    if len(names) == 1 and list(bands or ()) != names:
        return from_array(dataset[names[0]], name, bands, options, origin=origin)
    chosen = [names[place] for place in choose_bands(name, names, bands)]
    images = [from_array(dataset[key], name, None, options, key, origin) for key in chosen]
    if len({image.grid.shape for image in images}) > 1:
        raise HetcdError(f"The variables of {name} differ in shape. Choose some with `bands`.")
    return replace(stack(name, images), offered=tuple(names))


def from_array(
    array: xr.DataArray,
    name: str,
    bands: Bands,
    options: Options,
    label: str | None = None,
    origin: Origin | None = None,
) -> Image:
    """Take an array of rows, columns and perhaps bands. Other dimensions must have length one.

    `origin` identifies the file of an array that was just opened.
    """
    dims = image_dims(array, name)
    if not array.size:
        raise HetcdError(f"{name} has no pixels: its shape is {array.shape}.")
    others = [dim for dim in array.dims if dim not in dims]
    long = [dim for dim in others if array.sizes[dim] != 1]
    dates = [dim for dim in long if dim == "time" or array[dim].dtype.kind == "M"]
    if dates or len(long) > 1:
        extra = (dates or long)[0]
        raise HetcdError(
            f"{name} has {array.sizes[extra]} steps along {extra!r}, and an image is one date. "
            f"Choose one with .isel({extra}=0), or combine them with .median({str(extra)!r})."
        )
    band = next(iter(long or [dim for dim in others if "band" in str(dim)]), None)
    array = array.isel({dim: 0 for dim in others if dim != band})
    Grid((array.sizes[dims[0]], array.sizes[dims[1]])).check_size(name, "Cut out a part of it.")
    check_band_count(name, len(bands) if bands else array.sizes.get(band, 1))
    labels = _labels(array, band, label)
    places = choose_bands(name, labels, bands)
    if band is not None and bands is not None:
        array = array.isel({band: places})
    order = dims if band is None else (band, *dims)

    if array.chunks:
        data = array.transpose(*order).data
        data = data[None] if band is None else data
    else:
        shape = (1 if band is None else array.sizes[band], *(array.sizes[dim] for dim in dims))
        # Hashing pixels that are not in memory would read them all.
        identity = array.variable if array.variable._in_memory else repr(origin or uuid.uuid4())
        files = (origin,) if origin else ()
        source = VariableSource(shape, array.dtype, array.variable, order, name, files)
        data = source.as_array(tokenize(identity, array.name, order, places, str(array.dtype)))
    attrs = array.attrs
    nodata = next(
        (
            attrs[key]
            for key in ("_FillValue", "nodata", "missing_value")
            if attrs.get(key) is not None
        ),
        np.nan,
    )
    hints = [
        array.name,
        *labels,
        *(attrs.get(key) for key in ("units", "long_name", "standard_name")),
    ]
    stored = options.stored_nodata(array.dtype)
    times = [c.values for c in array.coords.values() if c.dtype.kind == "M" and not c.ndim]
    image = Image(
        name,
        data,
        grid_of(array, dims, name),
        tuple(labels[place] for place in places[: len(data)]),
        stored if stored is not None else None if np.isnan(nodata) else float(np.real(nodata)),
        " ".join(str(hint) for hint in hints if hint is not None),
        attrs.get("modality"),
        attrs.get("date") or (str(times[0].astype("M8[s]")) if times else None),
        settled=bool(attrs.get("nodata_settled")) or ("nodata" in attrs and bool(np.isnan(nodata))),
        offered=tuple(labels),
    ).decoded(
        *(
            np.broadcast_to(attrs.get(each, attrs.get(one, default)), len(labels))[places].tolist()
            for each, one, default in (("scales", "scale_factor", 1), ("offsets", "add_offset", 0))
        )
    )
    return replace(image, nodata=options.nodata) if stored is None and options.nodata else image


def _labels(array: xr.DataArray, band: Hashable | None, label: str | None) -> list[int | str]:
    count = 1 if band is None else array.sizes[band]
    if band in array.coords and array[band].dtype.kind in "OUT":
        return [str(value) for value in array[band].values]
    described = array.attrs.get("long_name")
    if isinstance(described, tuple | list) and len(described) == count:
        return [text or i for i, text in enumerate(described, 1)]
    return [label] if label and count == 1 else list(range(1, count + 1))


@dataclass(frozen=True)
class VariableSource(Source):
    """An array in memory, or one that xarray reads from a file on demand."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    variable: xr.Variable = field(repr=False)
    order: tuple[Hashable, ...]
    name: str
    files: tuple[Origin, ...]

    @property
    def origins(self) -> tuple[Origin, ...]:
        return self.files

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
        return np.array(values, order="C", ndmin=3)
