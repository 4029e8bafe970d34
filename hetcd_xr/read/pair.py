"""Two images in, one lazy Dataset on one grid out."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr
from rasterio.crs import CRS

from ..errors import HetcdError, noting, unknown, warn
from ..geo.coordinates import coordinates
from ..geo.grid import Grid
from .align import register as registration
from .align.common_grid import common_grid, pixel_ratio, reconcile
from .align.mosaic import UNMOVED
from .align.terrain import Terrain
from .align.warp import REVISION, place
from .arguments import Modalities, Raster
from .band import Bands, Options
from .description import in_a_line
from .layers.mask import masks_on
from .layers.raster import plan_of
from .pixels import clouds, read, screened
from .plan import Plan, plan
from .sources import describe
from .values import calibration
from .values.measure import glance, measured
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
    dem: Raster | Sequence[Raster] | None = None,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Open two images of the same ground, lazily, on one grid.

    Parameters
    ----------
    before, after
        A path or URL of a Sentinel-1, Sentinel-2 or Landsat product, a raster, a NetCDF file or
        a Zarr store; a STAC item; a DataArray, Dataset or NumPy array; or a list of these. Files
        on the same ground are bands, and files on different ground a mosaic. Band counts may
        differ.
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
    dem
        Heights in metres, as a raster or a list of tiles, by which a Sentinel-1 GRD is corrected
        for terrain. Layover and shadow are left out, and the brightness of slopes is flattened.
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
        options = options_of(modality, bands, nodata, mask_clouds, storage_options)
        plans = list(map(planned, (before, after), ROLES, options))
        plans, target = on_one_grid(plans, grid, storage_options)
        target, masks = masks_on(target, mask, bbox, storage_options)
        target.check_size("The grid", "Give a resolution in the CRS's units, or a `bbox`.")
        warped = [_is_warped(each, target) for each in plans]
        # Otherwise the fit does the measuring, and opening reads no pixel.
        plans = [
            measured(each) if register or masks or moves or not each.modality else each
            for each, moves in zip(plans, warped, strict=True)
        ]
        terrain = None if dem is None else Terrain.of(dem, plans, target, storage_options)
        attrs, placer = _provenance(plans, target, terrain), terrain or place
        images = [screened(read(each, target, UNMOVED, placer), masks) for each in plans]
        if register:
            moving = int(not (isinstance(grid, str) and grid == "after"))
            found = registration.register(images[1 - moving], images[moving], ROLES[moving])
            attrs |= found.attrs
            if found.moved != UNMOVED:
                # Ground that its own cloud layer covers, as the user sees it, stays out too.
                own, warped[moving] = plans[moving], True
                images[moving] = screened(
                    read(own, target, found.moved, placer), [*masks, *clouds(own, target)]
                )
    if any(warped):
        attrs["resampling_revision"] = REVISION
    variables = {
        role: as_variable(image, f"band_{role}", each.sure or bool(each.findings))
        for role, image, each in zip(ROLES, paired(*images), plans, strict=True)
    }
    pair = xr.Dataset(variables, attrs=attrs | with_notes({}, notes))
    pair = pair.assign_coords(coordinates(target))
    pair.encoding["inputs"] = paths_of(before, after, mask, grid, pair)
    pair.encoding["understood"] = list(map(in_a_line, plans))
    return pair


def options_of(
    modality: Modalities, bands: Any, nodata: Any, clouds: bool, storage: dict[str, Any] | None
) -> list[Options]:
    """Deal the user's choices out to the two images."""
    choices = map(for_each, ("modality", "nodata"), (modality, nodata))
    return [
        Options(storage, chosen, kind, _fill(fill), clouds)
        for chosen, kind, fill in zip(_bands(bands), *choices, strict=True)
    ]


def planned(source: Any, role: str, options: Options) -> Plan:
    """Describe and plan one image, and pass on what its plan has to say."""
    found = plan(f"the image {role}", describe(source, f"the image {role}", options), options)
    for caveat in found.caveats:
        warn(caveat)
    return found


def on_one_grid(
    plans: list[Plan], choice: Any, storage: dict[str, Any] | None
) -> tuple[list[Plan], Grid]:
    """Lend georeferencing to an image that lacks it, and choose the grid of the pair."""
    grids = reconcile(plans[0].name, plans[0].grid, plans[1].name, plans[1].grid)
    plans = [each.placed_on(own) for each, own in zip(plans, grids, strict=True)]
    first, second = (replace(each, grid=each.grid.north_up()) for each in plans)
    return plans, _target(first, second, choice, storage)


def _is_warped(plan: Plan, target: Grid) -> bool:
    return any(piece.grid.north_up().offset_of(target) is None for piece in plan.pieces)


def _provenance(plans: list[Plan], target: Grid, terrain: Terrain | None) -> dict[str, object]:
    """Record each image's name, date and share of cloud, and warn of what is amiss with them."""
    attrs: dict[str, object] = terrain.attrs if terrain else {}
    for role, each in zip(ROLES, plans, strict=True):
        if any(p.grid.control_points and not (terrain and p.bands[0].orbit) for p in each.pieces):
            warn(
                f"{each.name} is placed only by ground control points or RPCs. That is no terrain "
                "correction: slopes will be displaced and may show as change. In hills, give a "
                "Sentinel-1 product a `dem` (--dem), or use an RTC product or SNAP."
            )
        if each.name != f"the image {role}":
            attrs[f"source_{role}"] = PurePosixPath(each.name.replace("\\", "/")).name
        if each.bands[0].date:
            attrs[f"date_{role}"] = str(each.bands[0].date)
        if each.bands[0].calibration:
            attrs["calibration_revision"] = calibration.REVISION
        if (share := cloud_share(each, target)) is not None:
            attrs[f"clouds_{role}"] = share
        if share:
            warn(
                f"Leaving out about {share:.1%} of the area, which {each.name} marks as cloud "
                "or shadow. Pass mask_clouds=False (--no-mask-clouds) to keep it."
            )
    first, second = (str(each.bands[0].date or "") for each in plans)
    if first[: len(second)] > second[: len(first)]:
        warn(
            f"The image before is of {first}, which is later than the image after, of {second}. "
            "Swap them unless you mean it."
        )
    return attrs


def cloud_share(plan: Plan, target: Grid) -> float | None:
    """Estimate from 36 windows, which in a small scene are all of it. None with no cloud layer."""
    side = min(-(-max(target.shape) // 6), 128)
    seen = [np.array(glance(layer, side, 6)[0]) == 1 for layer in clouds(plan, target)]
    return round(float(np.any(seen, axis=0).mean()), 4) if seen else None


def _bands(bands: Any) -> list[Bands]:
    chosen: list[Any] = [
        [entry] if isinstance(entry, str | Integral) else entry
        for entry in for_each("bands", bands)
    ]
    if any(entry is not None and not len(entry) for entry in chosen):
        raise HetcdError("bands has an empty list. Name at least one band, or give None for all.")
    return chosen


def _fill(value: object) -> float | None:
    if not isinstance(value, Real | None):
        raise HetcdError(f"nodata must be a number, not {value!r}.")
    return None if value is None else float(value)


def _target(first: Plan, second: Plan, choice: Any, storage: dict[str, Any] | None) -> Grid:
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
            target = plan_of(choice, "grid", storage).grid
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
