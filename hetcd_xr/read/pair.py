"""Two images in, one lazy Dataset on one grid out."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from ..errors import HetcdError, noting, unknown, warn
from ..geo.coordinates import coordinates
from ..geo.grid import Grid
from ..lazy.tasks import as_they_are, compute
from ..lazy.windows import glances
from .align import register as registration
from .align.common_grid import common_grid, place, reconcile
from .align.warp import REVISION, pixel_ratio
from .any_image import open_image
from .arguments import Modalities, Raster
from .bands import Bands
from .image import Image
from .mask import masks_on
from .options import Options
from .probe import examined, with_modality
from .quality import unmasked
from .variables import ROLES, as_variable, for_each, paired, paths_of, with_notes

_GRIDS = ("coarser", "finer", *ROLES)
# A resolution this many times finer than both images' is one in the wrong units.
_FINEST = 100


def open_pair(
    before: Raster | Sequence[Raster],
    after: Raster | Sequence[Raster],
    *,
    modality: Modalities = None,
    bands: Sequence[Bands] | None = None,
    nodata: Sequence[float | None] | float | None = None,
    grid: Any = "coarser",
    mask: Any = None,
    bbox: Sequence[float] | None = None,
    mask_clouds: bool = True,
    register: str | bool = "auto",
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Open two images of the same ground, lazily, on one grid.

    Parameters
    ----------
    before, after
        A path or URL of a Sentinel-1, Sentinel-2 or Landsat product, a raster, a NetCDF file or
        a Zarr store; a DataArray, Dataset or NumPy array; or a list of these. Files on the same
        ground are bands, and files on different ground a mosaic. Band counts may differ.
    modality
        ``"optical"``, ``"sar"`` or ``"sar-db"`` for each image. ``"sar"`` takes amplitude, power,
        complex values, and dB with negative values. If omitted it is inferred, with a warning,
        where the evidence is clear.
    bands
        For each image, the bands to use: names, numbers from 1, or None for the measurements.
    nodata
        For each image, the stored value to take for no-data. NaN says that it has none.
    grid
        Whose pixels to use where the images overlap: ``"coarser"``, ``"finer"``, ``"before"`` or
        ``"after"``. Or a resolution in the units of the CRS of `before`. Or a raster or an
        odc-geo GeoBox, whose grid is taken whole.
    mask
        A raster that is not zero on ground to leave out, such as a cloud mask. Or an area of
        interest to keep: a geometry, a GeoDataFrame or a vector file. Or a list of these. An SCL
        or QA_PIXEL layer is decoded.
    bbox
        Crop to (west, south, east, north), in longitude and latitude.
    mask_clouds
        Leave out what an image's own quality layer calls cloud or shadow.
    register
        With ``"auto"``, move `after` onto `before` if they clearly lie apart, or the other way
        when ``grid="after"``. This reads a bounded sample now. False turns it off.
    storage_options
        The endpoint and credentials for a URL, as fsspec takes them.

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
    if register not in ("auto", True, False, None):
        raise unknown("register", register, ["auto", False])
    with noting() as notes:
        images = []
        for role, source, kind, chosen, fill in zip(
            ROLES,
            (before, after),
            for_each("modality", modality),
            _bands(bands),
            for_each("nodata", nodata),
            strict=True,
        ):
            fill = None if fill is None else _number("nodata", fill)
            options = Options(storage_options, nodata=fill, clouds=mask_clouds)
            images.append(
                with_modality(open_image(source, f"the image {role}", chosen, options), kind)
            )
        first, second = paired(*images)
        grids = reconcile(first.name, first.grid, second.name, second.grid)
        images = [_upright(image, own) for image, own in zip((first, second), grids, strict=True)]
        target = _target(images[0], images[1], grid, storage_options)
        target, masks = masks_on(target, mask, bbox, storage_options)
        target.check_size("The grid", "Give a resolution in the CRS's units, or a `bbox`.")
        images = [_examined(image, target, bool(masks or register)) for image in images]
        placed, attrs = [place(image, target) for image in images], _provenance(images, target)
        if register:
            moving = int(not (isinstance(grid, str) and grid == "after"))
            seen = [_masked(image, masks) for image in placed]
            found = registration.register(seen[1 - moving], seen[moving], ROLES[moving])
            attrs |= found.attrs
            if not found.moved.is_identity:
                placed[moving] = _moved(images[moving], target, found.moved)
    if any(image.resampled for image in placed):
        attrs["resampling_revision"] = REVISION
    variables = {
        role: as_variable(_masked(image, masks), f"band_{role}")
        for role, image in zip(ROLES, placed, strict=True)
    }
    pair = xr.Dataset(variables, attrs=attrs | with_notes({}, notes))
    pair = pair.assign_coords(coordinates(target))
    pair.encoding["inputs"] = paths_of(before, after, mask, grid, pair)
    return pair


def _upright(image: Image, grid: Grid) -> Image:
    if any(each.grid.control_points for each in image.parts or (image,)):
        warn(
            f"{image.name} is placed only by ground control points or RPCs. That is no terrain "
            "correction: slopes will be displaced and may show as change. In hills, use SNAP's "
            "Terrain Correction, or an RTC product from ASF HyP3, OPERA or the Planetary Computer."
        )
    return replace(image, grid=grid).north_up()


def _examined(image: Image, target: Grid, needed: bool) -> Image:
    # Otherwise the fit does the probing, and opening reads no pixel.
    needed = needed or image.modality is None or image.grid.offset_of(target) is None
    if not needed:
        return image
    looked, findings = examined(image)
    if image.parts and not looked.parts:
        looked = replace(looked, parts=tuple(findings.applied(part) for part in image.parts))
    return looked


def _moved(image: Image, target: Grid, moved: Affine) -> Image:
    """Move an image. Ground that its own cloud layer covers, as the user sees it, stays out too."""
    clouds = [_clouds(image, target)] if image.clouds else []
    return replace(_masked(place(image, target, False, moved), clouds), resampled=True)


def _clouds(image: Image, target: Grid) -> Image:
    first, *others = image.clouds
    return place(replace(first, parts=image.clouds) if others else first, target, categorical=True)


def _masked(image: Image, masks: list[Image]) -> Image:
    for mask in masks:
        image = unmasked(image, mask)
    return image


def _provenance(images: list[Image], target: Grid) -> dict[str, object]:
    """Record each image's name, date and share of cloud, and warn of what is amiss with them."""
    attrs: dict[str, object] = {}
    for role, image in zip(ROLES, images, strict=True):
        if image.name != f"the image {role}":
            attrs[f"source_{role}"] = PurePosixPath(image.name.replace("\\", "/")).name
        if image.date:
            attrs[f"date_{role}"] = str(image.date)
        if image.clouds:
            attrs[f"clouds_{role}"] = share = round(_cloud_share(image, target), 4)
            if share:
                warn(
                    f"Leaving out about {share:.1%} of the area, which {image.name} marks as cloud "
                    "or shadow. Pass mask_clouds=False (--no-mask-clouds) to keep it."
                )
    first, second = (str(image.date or "") for image in images)
    if first[: len(second)] > second[: len(first)]:
        warn(
            f"The image before is of {first}, which is later than the image after, of {second}. "
            "Swap them unless you mean it."
        )
    return attrs


def _cloud_share(image: Image, target: Grid) -> float:
    """Estimate from 36 windows, which in a small scene are all of it."""
    side = min(-(-max(target.shape) // 6), 128)
    layer = _clouds(image, target)
    seen = compute(as_they_are, [layer.data], glances(target.shape, side, 6), "Probing")
    return float(np.mean([(parts[0] == 1).mean() for parts in seen]))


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


def _target(first: Image, second: Image, choice: Any, storage: dict[str, Any] | None) -> Grid:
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
            target = open_image(choice, "grid", None, Options(storage, colours=False)).grid
        for image in (first, second):
            target = reconcile("grid", target, image.name, image.grid)[0]
            common_grid("grid", target, image.name, image.grid)
    if target.control_points:
        raise HetcdError("The raster given as `grid` has only control points. Give a regular one.")
    middle = np.array(target.shape[::-1]) / 2
    if all(pixel_ratio(image.grid, target, middle) * _FINEST < 1 for image in (first, second)):
        raise HetcdError(
            f"The grid is over {_FINEST} times finer than both images. Give a resolution in the "
            "units of the CRS of the image before."
        )
    return target
