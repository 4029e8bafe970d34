"""Opening a result that was written earlier."""

import json
import uuid
from typing import Any

import xarray as xr

from ..errors import HetcdError, MissingFileError, StorageError
from ..geo.coordinates import coordinates
from ..geo.result import as_dataset
from ..geo.series import DATES, is_series, stacked, with_layers_over_time
from ..geo.variables import VARIABLES
from ..read.arguments import PathLike
from ..read.sources.cubes import open_dataset
from ..read.sources.raster import RasterFile
from ..remote.faults import reading
from ..remote.location import Location
from ..remote.origin import Origin
from ..version import FORMAT_VERSION
from .cog.writer import CogWriter, Stamp, stamp_of
from .zarr import MARK, ZarrWriter

# The file by which a folder of COGs is known for a series.
_SERIES = "observed_count"
_STORED = "hetcd_stored"


def open_result(path: PathLike, *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Open, lazily, a result that `to_cog` or `to_zarr` wrote.

    Parameters
    ----------
    path
        A folder of COGs or a Zarr store, local or as a URL.
    storage_options
        The endpoint and credentials for a URL, as fsspec takes them.

    Examples
    --------
    >>> import tempfile
    >>> import hetcd_xr
    >>> result = hetcd_xr.example_pair(200).hetcd.detect()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.hetcd.to_cog(folder)
    ...     hetcd_xr.open_result(folder).change.equals(result.change)
    True
    """
    place = Location.of(path, storage_options)
    with reading(place):
        names = place.among(
            [".zmetadata", "zarr.json", ".zgroup", *map("{}.tif".format, [*VARIABLES, _SERIES])]
        )
        stagings = (writer(place, False, False).staging for writer in (ZarrWriter, CogWriter))
        unfinished = next((each.folder for each in stagings if each.record()), None)
        if {".zmetadata", "zarr.json", ".zgroup"} & set(names):
            whole = (
                not unfinished or "zarr.json" in names or {".zgroup", ".zmetadata"} <= set(names)
            )
            result = _from_zarr(place) if whole else None
        elif f"{_SERIES}.tif" in names and (stamp := stamp_of(place, _SERIES)):
            result = _from_dated_cogs(place, stamp, unfinished)
        else:
            result = _from_cogs(place, [name.removesuffix(".tif") for name in names], unfinished)
    if result is None and unfinished:
        raise HetcdError(
            f"{place} is unfinished. Finish the run in {unfinished} with resume=True (--resume)."
        )
    if result is None:
        raise MissingFileError(f"{place} holds no result. Give a folder of COGs or a Zarr store.")
    if result.attrs.get("format_version", 0) > FORMAT_VERSION:
        raise HetcdError(
            f"{place} was written by hetcd-xr {result.attrs['hetcd_version']}. Upgrade to read it."
        )
    result.encoding[_STORED] = (
        place,
        [array.data.name for array in result.data_vars.values() if array.chunks],
    )
    return result


def stored_at(result: xr.Dataset) -> Location | None:
    """Return where a result was opened from, unless it was cut or revised since."""
    place, names = result.encoding.get(_STORED, (None, None))
    return place if names == [a.data.name for a in result.data_vars.values() if a.chunks] else None


def storage_of(result: xr.Dataset) -> dict[str, Any] | None:
    """Return the endpoint and credentials with which a result was opened."""
    return result.encoding[_STORED][0].options if _STORED in result.encoding else None


def _from_zarr(place: Location) -> xr.Dataset:
    lazy = open_dataset(place, "zarr")
    # Dask's keys must change when the store is written again.
    version = Origin.of(place / ".zmetadata").version or uuid.uuid4()
    chunks = {
        k: n for v in lazy.data_vars.values() for k, n in v.encoding["preferred_chunks"].items()
    }
    result = lazy.chunk(chunks, token=f"{place}-{version}")
    for variable in result.variables.values():
        # This is for GDAL alone, and NetCDF cannot hold it.
        variable.attrs.pop("_CRS", None)
        variable.attrs.pop(MARK, None)
        variable.encoding["source"] = str(place)
    return with_layers_over_time(result) if is_series(result) else result


def _from_dated_cogs(
    place: Location, stamp: Stamp, unfinished: Location | None
) -> xr.Dataset | None:
    """Stack the folders of a series' dates. The layers over time follow from them."""
    results = {}
    for date in json.loads(stamp.attrs[DATES]):
        own = stamp_of(place, f"{date}/change")
        names = [name for name in own.names if name in VARIABLES] if own else []
        result = (
            _from_cogs(place / date, names, unfinished) if own and own.run == stamp.run else None
        )
        if result is None and unfinished:
            return None
        if result is None:
            raise StorageError(
                f"{place} is not a whole series: {date} is missing or of another run."
            )
        results[date] = result
    return stacked(results)


def _from_cogs(place: Location, names: list[str], unfinished: Location | None) -> xr.Dataset | None:
    stamps = {name: stamp for name in names if (stamp := stamp_of(place, name))}
    # Files that another tool has rewritten may have lost their stamps.
    names = list(stamps) or names
    first = next(iter(stamps.values()), None)
    wanted = first.names if first and first.run else ["difference", "change"] * bool(unfinished)
    lacking = [name for name in wanted if name in VARIABLES and name not in names]
    if not names or (lacking and unfinished):
        return None
    if lacking or len({stamp.run for stamp in stamps.values()}) > 1:
        cause = f"{lacking[0]}.tif is missing or damaged" if lacking else "two runs wrote its files"
        raise StorageError(f"{place} is not a whole result: {cause}. Write it again.")
    files = {name: RasterFile(place / f"{name}.tif") for name in names}
    variables = {name: file.array([0])[0] for name, file in files.items()}
    like = xr.DataArray(variables[names[0]], coordinates(files[names[0]].grid), ("y", "x"))
    return as_dataset(variables, like, first.attrs if first else {})
