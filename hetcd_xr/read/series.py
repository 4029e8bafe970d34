"""One image before and several after, as a tree of pairs on one grid."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from ..errors import HetcdError, noting, unknown
from ..geo.series import label_of
from ..record.record import Call
from ..remote.location import Location
from .arguments import Raster
from .band import ONE_PASS
from .pair import Opening, open_pairs
from .sources import describe, locate
from .sources.cubes import open_dataset
from .variables import for_each

_IN_A_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)([01]\d)\2([0-3]\d)(?!\d)")
_CURE = 'Give each image with its date, as in {"2023-09-07": image} or 2023-09-07=IMAGE.'


def open_series(before: Raster | Sequence[Raster], after: Any, **options: Any) -> xr.DataTree:
    """Open one image before an event and any number after it, lazily, on one grid.

    Parameters
    ----------
    before
        An image, as for `open_pair`.
    after
        A mapping from dates to images; a list of images whose products or file names tell their
        dates; or a DataArray, Dataset, NetCDF file or Zarr store with a dimension of time.
    **options
        As for `open_pair`. The modality of `after` may be a list, with one entry for each image.

    Returns
    -------
    xarray.DataTree
        One pair for each date, named as in ``"2023-09-07"``. Each is registered to `before`, and
        has its own gaps. ``series.hetcd.detect()`` maps them all.

    Examples
    --------
    >>> import hetcd_xr
    >>> ds = hetcd_xr.example_pair(200)
    >>> series = hetcd_xr.open_series(ds.before, {"2023-09-07": ds.after, "2023-09-13": ds.after})
    >>> list(series.children)
    ['2023-09-07', '2023-09-13']
    """
    return series_of(
        before, after, Call.of(open_series, before=before, after=after, **options), options
    )


def series_of(before: Any, after: Any, call: Call, options: Mapping[str, Any]) -> xr.DataTree:
    """Do the work of `open_series`, for the `call` that is to be recorded."""
    names = [each.name for each in fields(Opening)]
    for name in options.keys() - set(names):
        raise unknown("option of a series:", name, names)
    opening = Opening(**options)
    first, later = for_each("modality", opening.modality)
    with noting(quiet=True):
        dated = _dated(after, replace(opening, modality=None))
    kinds = list(later) if isinstance(later, list | tuple) else [later] * len(dated)
    if len(kinds) != len(dated):
        raise HetcdError(f"modality lists {len(kinds)} for the {len(dated)} images after.")
    images = zip(_labels([time for time, _ in dated]), dated, kinds, strict=True)
    later = {label: (image, kind) for label, (_, image), kind in sorted(images, key=lambda e: e[0])}
    return xr.DataTree.from_dict(
        open_pairs(before, later, replace(opening, modality=(first, None)), call)
    )


def pairs_of(series: xr.DataTree) -> dict[str, xr.Dataset]:
    """Return the pairs of a tree from `open_series`, by their dates."""
    dated = all(re.fullmatch(r"\d{4}-\d\d-\d\d(T\d{6})?", name) for name in series.children)
    if not (series.children and dated):
        raise HetcdError("This tree is no series of pairs. Make one with open_series.")
    return {name: node.to_dataset() for name, node in sorted(series.children.items())}


def moment(date: object) -> datetime:
    """Read a date, perhaps with a time, which is in UTC unless it says otherwise."""
    try:
        found = datetime.fromisoformat(str(date).strip())
    except ValueError:
        raise HetcdError(
            f"date must be year, month and day, as in 2023-09-06. Not {date!r}."
        ) from None
    if not 1950 <= found.year <= 2200:
        raise HetcdError(f"No satellite saw the year {found.year}. Check the date {date!r}.")
    return found.astimezone(UTC) if found.tzinfo else found.replace(tzinfo=UTC)


def _dated(after: Any, opening: Opening) -> list[tuple[np.datetime64, Any]]:
    """Return each image after with its time, in the order in which they were given."""
    if isinstance(after, Mapping) and not isinstance(after, xr.Dataset) and "assets" not in after:
        found = [(_time(date), image) for date, image in after.items()]
    else:
        listed = after if isinstance(after, list | tuple) else [after]
        found = [
            pair
            for image in listed
            for pair in passes_of(image, opening.storage_options) or [(_own(image, opening), image)]
        ]
    if not found:
        raise HetcdError("A series needs at least one image after.")
    return found


def _time(date: object) -> np.datetime64:
    return np.datetime64(moment(date).replace(tzinfo=None), "s")


def passes_of(cube: Any, storage: dict[str, Any] | None) -> list[tuple[np.datetime64, Any]]:
    """Split a cube along time, keeping the tiles of one pass together. Other images have none."""
    if isinstance(cube, str | os.PathLike) and str(cube).rstrip("/").endswith((".nc", ".zarr")):
        place = Location.of(locate(cube), storage)
        cube = open_dataset(place, "zarr" if place.name.endswith(".zarr") else "netcdf4")
    if not isinstance(cube, xr.DataArray | xr.Dataset):
        return []
    dim = next((dim for dim in cube.dims if cube[dim].dtype.kind == "M"), None)
    if dim is None:
        return []
    cube = cube.sortby(dim)
    times = cube[dim].values
    starts = np.flatnonzero(np.diff(times) > np.timedelta64(ONE_PASS)) + 1
    passes = np.split(np.arange(len(times)), starts)
    return [
        (_time(times[own[0]].astype("M8[s]")), cube.isel({dim: slice(own[0], own[-1] + 1)}))
        for own in passes
    ]


def _own(image: Any, opening: Opening) -> np.datetime64:
    """Take the date of a product, or else the one date in a file's name."""
    bands = describe(image, "an image after", opening.options[1])
    if date := next((band.date for band in bands if band.date), None):
        return _time(date)
    name = bands[0].pixels.name
    days = {(y, m, d) for y, _, m, d in _IN_A_NAME.findall(re.split(r"[/\\]", name)[-1])}
    if len(days) != 1:
        raise HetcdError(f"Nothing tells the date of {name}. {_CURE}")
    return _time("-".join(days.pop()))


def _labels(times: list[np.datetime64]) -> list[str]:
    """Name the dates by their days, and by their times only where a day has two passes."""
    days = Counter(time.astype("M8[D]") for time in times)
    ordered = np.sort(times)
    if len(close := np.flatnonzero(np.diff(ordered) <= np.timedelta64(ONE_PASS))):
        raise HetcdError(
            f"Two images after are of {label_of(ordered[close[0]])}. If they are bands or tiles of "
            f"one pass, give them as one list, or joined by a comma. Else add their times. {_CURE}"
        )
    return [label_of(t if days[t.astype("M8[D]")] > 1 else t.astype("M8[D]")) for t in times]
