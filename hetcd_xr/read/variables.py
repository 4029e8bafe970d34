"""Turning images into the variables of a pair, and a user's Dataset back into images to read."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import dask.array as da
import xarray as xr

from ..errors import HetcdError, noting, redacted, unknown
from ..geo.coordinates import image_dims, with_own_crs
from ..lazy.sources import origins_of, source_of
from ..record.record import ATTRIBUTE, Call, Record
from .align.register import register
from .align.warp import REVISION, place
from .arguments import Modalities, Names
from .band import Options, matching_order
from .image import Image
from .pixels import read
from .plan import Findings, Plan, plan
from .producers import MEASUREMENT, row_of
from .sources import xarray_objects
from .values.measure import measured

ROLES = ("before", "after")
# The attributes of a pair that say where it came from, and that its results carry on.
PROVENANCE = (
    "source_",
    "date_",
    "clouds_",
    "registration",
    "resampling_revision",
    "calibration_revision",
    "terrain",
    "before_items",
    "after_items",
    "warnings",
    "masks",
    "exclusions",
    ATTRIBUTE,
)
_STORED = (
    "_FillValue",
    "missing_value",
    "nodata",
    "scale_factor",
    "add_offset",
    "scales",
    "offsets",
)


def for_each(name: str, value: Any) -> tuple[Any, Any]:
    """Take one value for both images, or one for each."""
    if value is None or isinstance(value, str | Real):
        return value, value
    if not isinstance(value, Sequence) or len(value) != 2:
        raise HetcdError(
            f"{name} needs one entry for the image before and one for after, not {value!r}."
        )
    return value[0], value[1]


def as_variable(image: Image, band: str, plan: Plan | None = None) -> xr.DataArray:
    """Label an image, and note what its `plan` has settled, so that nothing is measured twice."""
    attrs: dict[str, Any] = {"modality": image.modality}
    if image.nodata is not None:
        attrs["nodata"] = image.nodata
    if plan and (plan.sure or plan.findings):
        attrs["nodata_settled"] = 1
    if plan and plan.findings:
        attrs["measured"] = 1
    if (plan and plan.chosen) or any(row_of(str(b)).role != MEASUREMENT for b in image.bands):
        attrs["bands_chosen"] = 1
    named = any(isinstance(label, str) for label in image.bands)
    labels = [str(label) for label in image.bands] if named else list(image.bands)
    variable = xr.DataArray(image.data, {band: labels}, (band, "y", "x"), attrs=attrs)
    variable.encoding["source"] = image.name
    return variable


def pair_of(dataset: xr.Dataset, names: tuple[Names, Names]) -> xr.Dataset:
    """Take the chosen variables as ``before`` and ``after``. A list of them are bands."""
    dataset, variables = with_own_crs(dataset), {}
    for role, chosen in zip(ROLES, names, strict=True):
        listed = list(chosen) if isinstance(chosen, list | tuple) else [chosen]
        for name in listed or [chosen]:
            if not listed or name not in dataset.data_vars:
                raise unknown("variable for `before` or `after`:", name, dataset.data_vars)
        variables[role] = first = dataset[listed[0]]
        if len(listed) > 1:
            image = read(_planned(dataset[listed], f"the image {role}", Options(picture=False)))
            dims = dict(zip(("y", "x"), image_dims(first, role), strict=True))
            own = {
                key: value
                for key, value in first.coords.items()
                if set(value.dims) <= set(dims.values())
            }
            stacked = as_variable(image, f"band_{role}").rename(dims).assign_coords(own)
            stacked.attrs.pop("bands_chosen", None)
            kept = {k: v for k, v in first.attrs.items() if k not in (*_STORED, "long_name")}
            variables[role] = stacked.assign_attrs(kept | stacked.attrs)
    if image_dims(variables["before"], str(names[0])) != image_dims(
        variables["after"], str(names[1])
    ):
        raise HetcdError(
            f"{names[0]!r} and {names[1]!r} are on different grids. Align them with open_pair."
        )
    # The images of a time series differ in their scalar coordinates.
    clashing = [
        key
        for key, value in variables["after"].coords.items()
        if not value.ndim
        and key in variables["before"].coords
        and not value.equals(variables["before"][key])
    ]
    variables["after"] = variables["after"].drop_vars(clashing)
    attrs = {key: value for key, value in dataset.attrs.items() if str(key).startswith(PROVENANCE)}
    if "exclusions" in attrs and "excluded" not in dataset.coords:
        del attrs["exclusions"]
    return xr.Dataset(variables, attrs=attrs | Record.of(attrs).reading(paths_of(dataset)).attrs)


def record_of(pair: xr.Dataset, plans: list[Plan]) -> Record:
    """Return a pair's record, given what was done to its arrays since they were opened."""
    record = Record.of(pair.attrs)
    arrays = [plan.bands[0].pixels.array(range(len(plan.bands))) for plan in plans]
    origins = [origin for array in arrays for origin in origins_of(array)[0]]
    if tuple(dict.fromkeys(origin.path for origin in origins)) != record.images:
        # These are other images, or in memory, so those of the record may not be shown for them.
        return Record(files=record.files).reading((), origins)
    counts = tuple(len(array) for array in arrays)
    if not all(map(source_of, arrays)) or counts != record.shape[:2]:
        return replace(record, part="computed")
    return replace(record, part="whole" if plans[0].grid.shape == record.shape[2:] else "slice")


def plans_of(pair: xr.Dataset, modality: Modalities = None) -> list[Plan]:
    """Plan the variables ``before`` and ``after``."""
    if missing := [role for role in ROLES if role not in pair.data_vars]:
        raise HetcdError(f"The pair has no variable {missing[0]!r}. Make it with open_pair.")
    plans = []
    for role, kind in zip(ROLES, for_each("modality", modality), strict=True):
        attrs, name = pair[role].attrs, pair[role].encoding.get("source", f"the image {role}")
        own = _planned(
            pair[role], name, Options(modality=kind, picture=not attrs.get("bands_chosen"))
        )
        known = attrs.get("measured") and own.modality == attrs.get("modality")
        plans.append(replace(own, findings=Findings()) if known else own)
    return plans


def images_of(pair: xr.Dataset) -> list[Image]:
    return paired(*map(read, plans_of(pair)))


def _planned(source: xr.DataArray | xr.Dataset, name: str, options: Options) -> Plan:
    return plan(name, xarray_objects.describe(source, name), options)


def paired(before: Image, after: Image) -> list[Image]:
    """Put the bands of one sensor in one order."""
    order = matching_order(before.bands, after.bands)
    return [before, after.selected(order) if order else after]


def registered(dataset: xr.Dataset, names: tuple[Names, Names], modality: Modalities) -> xr.Dataset:
    """Return a Dataset with its later image moved onto the earlier, if they clearly lie apart."""
    with noting() as notes:
        fixed, moving = map(measured, plans_of(pair_of(dataset, names), modality))
        found = register(read(fixed), read(moving), "after")
    attrs = {k: v for k, v in dataset.attrs.items() if not str(k).startswith("registration")}
    out = dataset.copy()
    out.attrs = attrs | found.attrs | with_notes(attrs, notes)
    if found.moved.is_identity:
        return out
    if opened := (record := Record.of(attrs)).opened:
        kept = {key: value for key, value in opened.arguments.items() if key != "register"}
        out.attrs |= replace(record, opened=Call(opened.function, kept)).attrs
    for name in names[1] if isinstance(names[1], list | tuple) else [names[1]]:
        array = with_own_crs(dataset)[name]
        own, seen = (
            _planned(array, str(name), Options(picture=False)),
            moving.findings or Findings(),
        )
        # Flags must not be blended, and neither may dB of an unknown scale be taken for power.
        kind = moving.modality if seen.scale == 1 else None
        image = read(replace(own, modality=kind, findings=Findings(seen.collar)))
        flags = all(band.row.role != MEASUREMENT for band in own.bands)
        image = place(image, image.grid, found.moved, flags)
        dims = image_dims(array, str(name))
        order = [*(dim for dim in array.dims if dim not in dims), *dims]
        data = image.data.reshape([array.sizes[dim] for dim in order])
        kept = {key: value for key, value in dataset[name].attrs.items() if key not in _STORED}
        out[name] = xr.Variable(order, data, kept).transpose(*array.dims)
    return out.assign_attrs(resampling_revision=REVISION)


def paths_of(*sources: object) -> list[str]:
    """Name the files beneath xarray objects, as far as their graphs and encodings remember them."""
    paths: list[object] = []
    for source in sources:
        if isinstance(source, list | tuple):
            paths += paths_of(*source)
        elif isinstance(source, xr.Dataset):
            paths += [source.encoding.get("source"), *Record.of(source.attrs).files]
            paths += paths_of(*source.data_vars.values())
        elif isinstance(source, xr.DataArray):
            paths.append(source.encoding.get("source"))
            if source.chunks and isinstance(source.data, da.Array):
                paths += [origin.path for origin in origins_of(source.data)[0]]
    return sorted({redacted(path) for path in paths if isinstance(path, str)})


def with_notes(attrs: dict[Hashable, Any], notes: Sequence[str]) -> dict[str, str]:
    """Return the attribute ``warnings`` with these added, one a line."""
    lines = dict.fromkeys([*str(attrs.get("warnings", "")).splitlines(), *notes])
    return {"warnings": "\n".join(lines)} if lines else {}
