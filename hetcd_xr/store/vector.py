"""Changed areas as a file of polygons."""

import json
import tempfile
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
import shapely

from ..errors import HetcdError, warn
from ..geo.grid import LON_LAT, Grid
from ..geo.patches import Patches, trace
from ..geo.result import Result, kinds_of
from ..remote.faults import writing
from ..remote.location import Location
from .protected import inputs_of
from .single import check_file, publish_file

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON"}
# SQLite would replay the log of an earlier GeoPackage into the new one.
_LOGS = ("-wal", "-shm", "-journal")
_BATCH = 20_000


def check_vector(
    target: Location, overwrite: bool, inputs: Collection[Location], grid: Grid | None = None
) -> None:
    """Refuse a destination that cannot be used."""
    driver = _DRIVERS.get(Path(target.url).suffix.lower())
    if driver is None:
        raise HetcdError(f"{target} must end in .gpkg or .geojson, which sets the format.")
    if driver == "GeoJSON" and grid and grid.crs:
        try:
            Grid((1, 1), crs=LON_LAT).locate(grid, np.zeros(1), np.zeros(1))
        except HetcdError:
            raise HetcdError(
                f"GeoJSON cannot hold this CRS, so {target} must be a .gpkg."
            ) from None
    check_file(target, overwrite, inputs)


def write_vector(result: Result, target: Location, overwrite: bool) -> None:
    """Write each edge-connected patch of change with its pixel count, area and mean difference."""
    from pyogrio import errors, raw

    inputs, grid, suffix = inputs_of(result.dataset), result.grid, Path(target.url).suffix.lower()
    check_vector(target, overwrite, inputs, grid)
    if not grid.crs:
        warn(f"The result has no CRS, so {target} will have none, and no areas in square metres.")
    with writing(target), tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        draft, count = Path(folder) / "change.gpkg", 0
        try:
            for patches in trace(result):
                _append(draft, patches, result)
                count += len(patches.sums)
            if _DRIVERS[suffix] == "GeoJSON":
                draft = _as_geojson(draft, count, bool(grid.crs))
            elif (
                raw.read(str(draft), columns=[], read_geometry=False, return_fids=True)[1].size
                != count
            ):
                raise OSError("the file was cut short")
        except (errors.DataSourceError, errors.DataLayerError) as error:
            raise OSError(str(error)) from error
        publish_file(draft, target, overwrite, inputs, _LOGS if suffix == ".gpkg" else ())


def _append(draft: Path, patches: Patches, result: Result) -> None:
    from pyogrio import raw

    grid = result.grid
    polygons = shapely.transform(patches.outlines, lambda xy: np.column_stack(grid.to_world(*xy.T)))
    fields = {
        "pixels": patches.pixels,
        "area_m2": patches.area.copy(),
        "mean_difference": patches.mean_difference,
    }
    if "kind" in result.arrays:
        names = np.array(["", *kinds_of(result.dataset.attrs)], object)
        fields |= {"kind": patches.kind, "kind_name": names[patches.kind]}
    raw.write(
        str(draft),
        shapely.to_wkb(polygons),
        list(fields.values()),
        list(fields),
        layer="change",
        driver="GPKG",
        geometry_type="Polygon",
        crs=grid.crs.to_wkt() if grid.crs else None,
        append=draft.exists(),
        dataset_options={} if draft.exists() else {"VERSION": "1.2"},
    )


def _as_geojson(draft: Path, count: int, placed: bool) -> Path:
    """Convert in batches. GDAL moves each to longitude and latitude, split at the antimeridian."""
    from pyogrio import raw

    whole, batch = draft.with_suffix(".geojson"), draft.with_name("batch.geojson")
    options = {"RFC7946": "YES", "COORDINATE_PRECISION": "9"} if placed else {}
    with whole.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "name": "change", "features": [')
        for start in range(0, count, _BATCH):
            meta, _, shapes, columns = raw.read(
                str(draft), skip_features=start, max_features=_BATCH
            )
            crs = meta["crs"] if placed else None
            raw.write(
                str(batch),
                shapes,
                columns,
                meta["fields"],
                crs=crs,
                geometry_type="Polygon",
                layer_options=options,
            )
            features = json.loads(batch.read_text(encoding="utf-8"))["features"]
            file.write("," * (start > 0) + "\n" + ",\n".join(map(json.dumps, features)))
        file.write("\n]}\n")
    return whole
