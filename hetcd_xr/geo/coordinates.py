"""Reading a `Grid` from an xarray object's coordinates, and writing coordinates for a grid."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyproj
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine
from rasterio.crs import CRS
from rasterio.errors import CRSError

from ..errors import HetcdError, warn
from .grid import LON_LAT, Grid

_CRS_KEYS = ("crs", "_CRS", "proj:wkt2", "proj:code", "proj:epsg", "epsg")
_STANDARD_NAMES = {
    "Y": ("projection_y_coordinate", "latitude"),
    "X": ("projection_x_coordinate", "longitude"),
}
_NAMES = {
    "Y": ("y", "lat", "latitude", "northing", "row", "rows", "line", "height"),
    "X": (
        "x",
        "lon",
        "long",
        "longitude",
        "easting",
        "col",
        "column",
        "columns",
        "sample",
        "width",
    ),
}


def spatial_dims(array: xr.DataArray) -> tuple[Hashable, Hashable] | None:
    """Return the dimensions of rows and of columns, if their names or CF attributes tell."""
    found = [
        dim
        for axis, names in _NAMES.items()
        for dim in array.dims
        if str(dim).lower() in names
        or array[dim].attrs.get("axis") == axis
        or array[dim].attrs.get("standard_name") in _STANDARD_NAMES[axis]
    ]
    return (found[0], found[1]) if len(found) == 2 else None


def image_dims(array: xr.DataArray, name: str) -> tuple[Hashable, Hashable]:
    """Return the dimensions of rows and of columns. Unnamed ones are the two longest, in order."""
    if dims := spatial_dims(array):
        return dims
    if array.ndim < 2:
        raise HetcdError(
            f"{name} has dimensions {array.dims}, but an image needs rows and columns."
        )
    bands_last = array.ndim == 3 and array.shape[2] < min(array.shape[:2])
    rows, columns = array.dims[:2] if bands_last else array.dims[-2:]
    return rows, columns


def with_own_crs(dataset: xr.Dataset) -> xr.Dataset:
    """Let each variable see a grid mapping that is a variable, or a CRS that is the Dataset's."""
    marks = {"crs_wkt", "grid_mapping_name", "GeoTransform", "spatial_ref"}
    dataset = dataset.set_coords(
        [k for k, v in dataset.data_vars.items() if marks & set(v.attrs) and not v.ndim]
    )
    own = {key: dataset.attrs[key] for key in _CRS_KEYS if key in dataset.attrs}
    nested = dataset.attrs.get("other_metadata")
    if isinstance(nested, dict) and "horizontal_CRS_code" in nested:
        own.setdefault("crs", nested["horizontal_CRS_code"])
    dataset = dataset.copy()
    for variable in dataset.data_vars.values():
        if not set(_CRS_KEYS) & set(variable.attrs):
            variable.attrs.update(own)
    return dataset


def _crs(array: xr.DataArray, name: str) -> CRS | None:
    """Read the CRS as CF, GDAL's Zarr, STAC or stackstac gives it."""
    keys = "crs_wkt", "spatial_ref", "epsg_code"
    said = [coordinate.attrs.get(key) for key in keys for coordinate in array.coords.values()]
    said += [array.attrs.get(key) for key in _CRS_KEYS] + [array.coords.get("epsg")]
    given = next((value for value in said if value is not None), None)
    if isinstance(given, dict):
        given = given.get("wkt") or given.get("url") or json.dumps(given.get("projjson", given))
    try:
        crs = array.rio.crs
        if crs or given is None:
            return crs
        return CRS.from_user_input(given if isinstance(given, str | CRS) else int(given))
    except (CRSError, TypeError, pyproj.exceptions.CRSError) as error:
        raise HetcdError(
            f"The CRS of {name} cannot be read: {error}. Set it with .rio.write_crs."
        ) from None


def grid_of(array: xr.DataArray, dims: tuple[Hashable, Hashable], name: str) -> Grid:
    """Read the grid. Coordinates win over a stored transform, which slicing leaves stale."""
    shape = array.sizes[dims[0]], array.sizes[dims[1]]
    attrs: dict[Any, Any] = next(
        (
            c.attrs
            for c in array.coords.values()
            if {"crs_wkt", "spatial_ref", "gcps"} & set(c.attrs)
        ),
        {},
    )
    if "gcps" in attrs and not _stored(array, attrs):
        return _from_control_points(array, dims, name)
    crs = _crs(array, name)
    if crs is None and str(dims[0]).lower().startswith("lat"):
        crs = LON_LAT
    stored = _stored(array, attrs)
    if stored and not Grid(shape, stored).upright:
        return Grid(shape, _rotated(array, dims, stored), crs)
    if not all(dim in array.coords for dim in dims):
        return Grid(shape, stored or Affine.identity(), crs)
    y, x = (
        _axis(array[dim].values, step, f"{name}'s coordinate {dim!r}")
        for dim, step in zip(dims, (stored.e, stored.a) if stored else (1, 1), strict=True)
    )
    transform = Affine(x[1], 0, x[0], 0, y[1], y[0])
    if crs is None and x[1] == y[1] == 1:
        return Grid(shape)
    if stored:
        # stackstac labels pixels by their corners, where all others take their centres.
        corner = Affine.translation(0.5, 0.5) if "transform" in array.attrs else Affine.identity()
        for candidate in (transform, transform @ corner):
            if offset := Grid(shape, stored).offset_of(Grid(shape, candidate)):
                return Grid(shape, stored @ Affine.translation(*offset[::-1]), crs)
    return Grid(shape, transform, crs)


def coordinates(grid: Grid) -> xr.Coordinates:
    """Return `y`, `x` and `spatial_ref`. A rotated grid has `row` and `column` for y and x."""
    t, (rows, columns) = grid.transform, (np.arange(n) for n in grid.shape)
    axes: dict[str, Any] = {"row": ("y", rows), "column": ("x", columns)}
    if grid.upright:
        axes = {"y": t.f + t.e * (rows + 0.5), "x": t.c + t.a * (columns + 0.5)}
    frame = xr.Dataset(coords=axes)
    if grid.crs:
        frame = frame.rio.write_crs(grid.crs)
        frame = frame.rio.write_coordinate_system() if grid.upright else frame
    return (frame.rio.write_transform(t) if grid.placed else frame).coords


def _stored(array: xr.DataArray, attrs: dict[Any, Any]) -> Affine | None:
    attrs = attrs or (array.spatial_ref.attrs if "spatial_ref" in array.coords else {})
    if "GeoTransform" in attrs:
        transform = Affine.from_gdal(*map(float, attrs["GeoTransform"].split()))
    elif np.size(
        own := tuple(array.attrs.get("transform", array.attrs.get("proj:transform", ())))
    ) in (6, 9):
        transform = Affine(*own[:6])
    else:
        return None
    return None if transform.is_identity else transform


def _axis(values: Any, usual_step: float, what: str) -> tuple[float, float]:
    """Return the outer edge and the step of evenly spaced pixel centres."""
    if values.dtype.kind not in "iuf":
        raise HetcdError(f"{what} is not numeric. Drop it, or give it the pixels' centres.")
    values, index = values.astype(float), np.arange(len(values))
    if len(values) == 1:
        return float(values[0] - usual_step / 2), usual_step
    # A fitted line averages away the rounding of float32 coordinates.
    step = (values[-1] - values[0]) / index[-1]
    start = values[0] - step / 2
    error = values - values[0] - step * index
    if np.abs(error).max() > 1e-6 * abs(step):
        slope, intercept = np.polyfit(index, error, 1)
        start, step, error = start + intercept, step + slope, error - intercept - slope * index
    if not np.abs(error).max() < 0.4 * abs(step):
        raise HetcdError(f"{what} is not evenly spaced. Resample the image to a regular grid.")
    return float(start), float(step)


def _rotated(array: xr.DataArray, dims: tuple[Hashable, Hashable], stored: Affine) -> Affine:
    """Follow any slicing of a rotated image, by our indices or by rioxarray's 2-D centres."""
    if {"row", "column"} <= set(array.coords):
        y, x = (_axis(array[name].values, 1, name) for name in ("row", "column"))
        return stored @ Affine(x[1], 0, x[0] + 0.5, 0, y[1], y[0] + 0.5)
    if {"xc", "yc"} <= set(array.coords) and min(array.xc.shape) > 1:
        centres = (array[name].transpose(*dims)[:2, :2].values for name in ("xc", "yc"))
        steps = [(c[0, 1] - c[0, 0], c[1, 0] - c[0, 0], c[0, 0]) for c in centres]
        return Affine(*steps[0], *steps[1]) @ Affine.translation(-0.5, -0.5)
    return stored


def _from_control_points(array: xr.DataArray, dims: tuple[Hashable, Hashable], name: str) -> Grid:
    points = np.array([(p.row, p.col, p.x, p.y) for p in array.rio.get_gcps()])
    for axis, dim in enumerate(dims):
        if dim in array.coords:
            edge, step = _axis(array[dim].values, 1, str(dim))
            points[:, axis] = (points[:, axis] - edge) / step
    shape = array.sizes[dims[0]], array.sizes[dims[1]]
    if (
        not all(dim in array.coords for dim in dims)
        and (points[:, :2] > np.add(shape, 2) * 1.02).any()
    ):
        warn(
            f"The control points of {name} reach beyond it, so it was sliced. Unless its first row "
            "and column were kept, it is misplaced. Give the whole image, and crop with `bbox`."
        )
    return Grid.from_control_points(shape, points, array.rio.crs or LON_LAT)
