"""Opening: from what the user gives to lazy pairs on one grid. A pair is a series of one date."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr
from rasterio.crs import CRS

from ..errors import HetcdError, about, noting, unknown, warn
from ..geo.coordinates import coordinates
from ..geo.grid import Grid
from ..geo.variables import CLOUD, MASK, REASONS
from ..lazy.sources import origins_of
from ..record.record import Call, Record
from .align import register as registration
from .align.common_grid import common_grid, pixel_ratio, reconcile, union_grid
from .align.mosaic import UNMOVED
from .align.terrain import Terrain
from .align.warp import REVISION, place
from .arguments import Modalities, Raster
from .band import Bands, Options
from .description import in_a_line
from .image import Image
from .layers.exclude import first_reason, open_exclusions, wants_slope
from .layers.mask import Masks, masks_on
from .layers.raster import plan_of
from .pixels import clouds, masked, read
from .plan import Plan, plan
from .sources import describe
from .values import calibration
from .values.measure import measured, share_flagged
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
    exclude: Mapping[str, Any] | None = None,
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
    exclude
        Ground to leave out, by name, as in ``{"permanent water": ("occurrence.tif", ">", 80)}``.
        A layer is polygons, a raster that is not 0 there, or a raster with a comparison.
        ``"slope"`` stands for the slope of `dem` in degrees. A result's ``excluded`` names each.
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
    opening = Opening(
        modality, bands, nodata, grid, mask, bbox, mask_clouds, register, dem, exclude,
        storage_options,
    )  # fmt: skip
    call = Call.of(open_pair, before=before, after=after, **vars(opening))
    return open_pairs(before, {"": (after, None)}, opening, call)[""]


@dataclass(frozen=True)
class Opening:
    """The options of `open_pair`."""

    modality: Any = None
    bands: Sequence[Bands] | None = None
    nodata: Sequence[float | None] | float | None = None
    grid: Any = "coarser"
    mask: Any = None
    bbox: Sequence[float] | None = None
    mask_clouds: bool = True
    register: str | bool = "auto"
    dem: Raster | Sequence[Raster] | None = None
    exclude: Mapping[str, Any] | None = None
    storage_options: dict[str, Any] | None = None

    @property
    def options(self) -> list[Options]:
        """Deal the user's choices out to the image before and the image after."""
        choices = map(for_each, ("modality", "nodata"), (self.modality, self.nodata))
        return [
            Options(self.storage_options, chosen, kind, _fill(fill), self.mask_clouds)
            for chosen, kind, fill in zip(_bands(self.bands), *choices, strict=True)
        ]


def open_pairs(
    before: Any, later: Mapping[str, tuple[Any, object]], opening: Opening, call: Call
) -> dict[str, xr.Dataset]:
    """Open a pair for each image after, given by its date with any modality of its own.

    They share the image before, the grid, the masks and the exclusions. `call` is recorded.
    """
    if opening.register not in ("auto", True, False, None):
        raise unknown("register", opening.register, ["auto", False])
    options, storage = opening.options, opening.storage_options
    afters, targets, notes = {}, [], {}
    with noting() as common:
        first = planned(before, "before", options[0])
    for date, (source, modality) in later.items():
        with about(date), noting() as notes[date]:
            own = planned(
                source, "after", replace(options[1], modality=modality or options[1].modality)
            )
            (first, afters[date]), target = on_one_grid([first, own], opening.grid, storage)
            targets.append(target)
    with noting() as shared:
        ground = _Ground.of(first, list(afters.values()), _joined(targets, opening.grid), opening)
    record = Record(call).reading([*call.paths, *paths_of(before, opening.mask, opening.grid)])
    pairs = {}
    for date, plan_after in afters.items():
        with about(date), noting() as said:
            pair = ground.paired_with(plan_after, date)
        origins = [origin for role in ROLES for origin in origins_of(pair[role].data)[0]]
        own_record = replace(
            record.reading(paths_of(later[date][0]), origins),
            images=tuple(dict.fromkeys(origin.path for origin in origins)),
            shape=(len(pair.before), len(pair.after), *ground.masks.grid.shape),
        )
        pair.attrs |= own_record.attrs | with_notes({}, [*common, *notes[date], *shared, *said])
        pairs[date] = pair
    return pairs


@dataclass(frozen=True)
class _Ground:
    """What all dates share: the image before, the grid with its masks, and the user's layers."""

    before: Plan
    masks: Masks
    exclusions: dict[str, Image]
    terrain: Terrain | None
    opening: Opening

    @classmethod
    def of(cls, before: Plan, afters: list[Plan], grid: Grid, opening: Opening) -> "_Ground":
        storage, terrain = opening.storage_options, None
        masks = masks_on(grid, opening.mask, opening.bbox, storage)
        masks.grid.check_size("The grid", "Give a resolution in the CRS's units, or a `bbox`.")
        if opening.dem is not None:
            if not (any(map(_has_orbit, [before, *afters])) or wants_slope(opening.exclude)):
                raise HetcdError(
                    "`dem` corrects a Sentinel-1 GRD by its orbit, which neither image has. Give "
                    "the whole product, or leave `dem` out for radar that is corrected already."
                )
            terrain = Terrain.of(opening.dem, masks.grid, storage)
        exclusions = open_exclusions(opening.exclude, masks.grid, terrain, storage)
        ground = cls(before, masks, exclusions, terrain, opening)
        return replace(ground, before=ground._measured(before))

    def paired_with(self, after: Plan, date: str) -> xr.Dataset:
        """Register an image after, and label both. `date` is its label in a series, or ""."""
        grid, placer = self.masks.grid, self.terrain or place
        plans, hidden = [self.before, self._measured(after)], self._hidden
        attrs, warped = _provenance(plans, grid, self.terrain), [_is_warped(p, grid) for p in plans]
        images = [masked(read(each, grid, UNMOVED, placer), hidden) for each in plans]
        if self.opening.register:
            choice = self.opening.grid
            moving = int(bool(date) or not (isinstance(choice, str) and choice == "after"))
            found = registration.register(images[1 - moving], images[moving], ROLES[moving])
            attrs |= found.attrs
            if found.moved != UNMOVED:
                # Ground that its own cloud layer covers, as the user sees it, stays out too.
                own, warped[moving] = plans[moving], True
                moved = read(own, grid, found.moved, placer)
                images[moving] = masked(moved, [*hidden, *clouds(own, grid)])
        optional = {
            "resampling_revision": REVISION * any(warped),
            "masks": "\n".join(self.masks.effects),
            "exclusions": json.dumps(list(self.exclusions)) * bool(self.exclusions),
            "date_after": date[:10] * (not str(attrs.get("date_after")).startswith(date[:10])),
        }
        variables = {
            role: as_variable(image, f"band_{role}", each)
            for role, image, each in zip(ROLES, paired(*images), plans, strict=True)
        }
        pair = xr.Dataset(variables, attrs=attrs | {k: v for k, v in optional.items() if v})
        pair = pair.assign_coords(coordinates(grid))
        reasons = [
            *enumerate(self.exclusions.values(), len(REASONS)),
            *((MASK, layer) for layer in self.masks.layers),
            *((CLOUD, layer) for each in plans for layer in clouds(each, grid)),
        ]
        if reasons:
            pair = pair.assign_coords(excluded=(("y", "x"), first_reason(reasons, grid)))
        for role, each in zip(ROLES, plans, strict=True):
            pair[role].encoding["understood"] = in_a_line(each)
        return pair

    @property
    def _hidden(self) -> list[Image]:
        return [*self.masks.layers, *self.exclusions.values()]

    def _measured(self, plan: Plan) -> Plan:
        """Where nothing needs the findings yet, the fit measures, and opening reads no pixel."""
        needed = self.opening.register or self._hidden or _is_warped(plan, self.masks.grid)
        doubtful = not plan.modality or any(p.bands[0].doubtful_offset for p in plan.pieces)
        return measured(plan) if needed or doubtful else plan


def _has_orbit(plan: Plan) -> bool:
    return any(piece.bands[0].orbit for piece in plan.pieces)


def _joined(grids: list[Grid], choice: Any) -> Grid:
    """Extend the coarsest of the dates' grids, or the finest, over the ground of them all."""
    middle, finer = (
        np.array(grids[0].shape[::-1]) / 2,
        isinstance(choice, str) and choice == "finer",
    )
    ratios = [
        round(pixel_ratio(grid, grids[0], middle), 2) if i else 1 for i, grid in enumerate(grids)
    ]
    chosen = grids[int(np.argmax(ratios) if finer else np.argmin(ratios))]
    return union_grid("the series", [chosen, *grids])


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
    attrs: dict[str, object] = (
        terrain.attrs(target) if terrain and any(map(_has_orbit, plans)) else {}
    )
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
        share = 0.0
        if layers := clouds(each, target):
            attrs[f"clouds_{role}"] = share = share_flagged(layers)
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


def _bands(bands: Any) -> list[Bands]:
    chosen: list[Any] = [
        [entry] if isinstance(entry, str | Integral) else entry
        for entry in for_each("bands", bands)
    ]
    if any(entry is not None and not len(entry) for entry in chosen):
        raise HetcdError("bands has an empty list. Name at least one band, or give None for all.")
    return chosen


def _fill(value: object) -> float | None:
    # A run's record holds NaN as text.
    if not isinstance(value, Real | None) and value not in ("nan", "inf", "-inf"):
        raise HetcdError(f"nodata must be a number, not {value!r}.")
    return None if value is None else float(value)  # type: ignore[arg-type]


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
