"""Two images in, one lazy Dataset on one grid out."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr
from rasterio.crs import CRS

from ..errors import HetcdError, unknown, warn
from ..geo.coordinates import coordinates
from ..geo.grid import Grid
from ..inputs import Modalities, Raster
from . import mask as masks
from .align.common_grid import common_grid, place, reconcile
from .any_image import open_image, open_layer
from .image import Bands, Image
from .probe import inspect, with_modality, without_collar

ROLES = ("before", "after")
_GRIDS = ("coarser", "finer", *ROLES)
# Ten million pixels a side: more is a resolution in the wrong units.
_LONGEST_SIDE = 10**7


def open_pair(
    before: Raster | Sequence[Raster],
    after: Raster | Sequence[Raster],
    *,
    modality: Modalities = None,
    bands: Sequence[Bands] | None = None,
    nodata: Sequence[float | None] | float | None = None,
    grid: Any = "coarser",
    mask: Any = None,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Open two images of the same ground, lazily, on one grid.

    Parameters
    ----------
    before, after
        A path or URL of a raster, NetCDF file or Zarr store; a DataArray, Dataset or NumPy
        array; or a list of these, one a band. Band counts may differ.
    modality
        ``"optical"``, ``"sar"`` or ``"sar-db"`` for each image. ``"sar"`` takes amplitude, power,
        complex values, and dB with negative values. If omitted it is inferred, with a warning,
        where the evidence is clear.
    bands
        For each image, the bands to use: names, numbers from 1, or None for all.
    nodata
        For each image, a no-data value to use in place of its own. NaN says that it has none.
    grid
        Whose pixels to use where the images overlap: ``"coarser"``, ``"finer"``, ``"before"`` or
        ``"after"``. Or a resolution in the units of the CRS of `before`. Or a raster or an
        odc-geo GeoBox, whose grid is taken whole.
    mask
        A raster that is not zero on ground to leave out, such as a cloud mask. Or an area of
        interest to keep: a geometry, a GeoDataFrame or a vector file.
    storage_options
        Passed to fsspec for a Zarr URL.

    Returns
    -------
    xarray.Dataset
        ``before(band_before, y, x)`` and ``after(band_after, y, x)``, backed by Dask.

    Raises
    ------
    HetcdError
        If an image cannot be read, or the two cannot be brought onto one grid.

    Examples
    --------
    >>> import numpy as np
    >>> import hetcd_xr
    >>> rng = np.random.default_rng(0)
    >>> optical, radar = rng.random((3, 40, 50)), rng.random((40, 50))
    >>> ds = hetcd_xr.open_pair(optical, radar, modality=("optical", "sar"))
    >>> ds.before.shape, ds.after.shape
    ((3, 40, 50), (1, 40, 50))
    """
    images = []
    for role, source, kind, chosen, fill in zip(
        ROLES,
        (before, after),
        for_each("modality", modality),
        _bands(bands),
        for_each("nodata", nodata),
        strict=True,
    ):
        image = with_modality(
            open_image(source, f"the image {role}", chosen, storage_options), kind
        )
        images.append(image if fill is None else replace(image, nodata=_number("nodata", fill)))
    first, second = images
    grids = reconcile(first.name, first.grid, second.name, second.grid)
    images = [replace(image, grid=own).north_up() for image, own in zip(images, grids, strict=True)]
    target = _target(images[0], images[1], grid)
    area = layer = None
    if masks.is_area(mask):
        target, area = masks.area_on(mask, target)
    elif mask is not None:
        layer = open_layer(mask, "the mask", target)

    variables = {}
    for role, image in zip(ROLES, images, strict=True):
        if image.grid.control_points:
            warn(
                f"{image.name} has only ground control points. Warping by them is no terrain "
                "correction: slopes will be displaced and may show as change."
            )
        # Otherwise the fit does the probing, and opening reads no pixel.
        if image.modality is None or mask is not None or image.grid.offset_of(target) is None:
            image = without_collar(*inspect(image))
        image = place(image, target)
        if area is not None:
            image = masks.inside(image, area)
        if layer is not None:
            image = masks.unmasked(image, layer)
        variables[role] = _variable(image, f"band_{role}")
    return xr.Dataset(variables).assign_coords(coordinates(target))


def for_each(name: str, value: Any) -> tuple[Any, Any]:
    """Take one value for both images, or one for each."""
    if value is None or isinstance(value, str | Real):
        return value, value
    if not isinstance(value, Sequence) or len(value) != 2:
        raise HetcdError(
            f"{name} needs one entry for the image before and one for after, not {value!r}."
        )
    return value[0], value[1]


def _bands(bands: Any) -> list[Bands]:
    chosen: list[Any] = [
        [entry] if isinstance(entry, str | Integral) else entry
        for entry in for_each("bands", bands)
    ]
    if any(entry is not None and not len(entry) for entry in chosen):
        raise HetcdError("bands has an empty list. Name at least one band, or give None for all.")
    return chosen


def _number(name: str, value: object) -> float:
    if not isinstance(value, Real):
        raise HetcdError(f"{name} must be a number, not {value!r}.")
    return float(value)


def _target(first: Image, second: Image, choice: Any) -> Grid:
    if choice is None or isinstance(choice, Real) or (isinstance(choice, str) and choice in _GRIDS):
        if isinstance(choice, Real) and not 0 < float(choice) < np.inf:
            raise HetcdError(f"grid must be a resolution above zero, not {choice}.")
        wanted = float(choice) if isinstance(choice, Real) else choice or _GRIDS[0]
        target = common_grid(first.name, first.grid, second.name, second.grid, wanted)
    elif isinstance(choice, str) and choice.isalpha():
        raise unknown("grid", choice, [*_GRIDS, "a resolution", "a raster"])
    else:
        if hasattr(choice, "affine"):
            target = Grid(tuple(choice.shape), choice.affine, CRS.from_user_input(str(choice.crs)))
        else:
            target = open_image(choice, "grid").grid
        for image in (first, second):
            target = reconcile("grid", target, image.name, image.grid)[0]
            common_grid("grid", target, image.name, image.grid)
    if target.control_points or max(target.shape) > _LONGEST_SIDE:
        raise HetcdError(
            f"The grid of {target.shape[0]} x {target.shape[1]} pixels cannot be used. Give a "
            f"regular one of at most {_LONGEST_SIDE} a side, with a resolution in the CRS's units."
        )
    return target


def _variable(image: Image, band: str) -> xr.DataArray:
    attrs: dict[str, Any] = {"modality": image.modality}
    if image.nodata is not None:
        attrs["nodata"] = image.nodata
    named = any(isinstance(label, str) for label in image.bands)
    labels = [str(label) for label in image.bands] if named else list(image.bands)
    variable = xr.DataArray(image.data, {band: labels}, (band, "y", "x"), attrs=attrs)
    variable.encoding["source"] = image.name
    return variable
