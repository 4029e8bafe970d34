"""The changed areas of a result as a file of polygons."""

import json
from collections.abc import Collection
from pathlib import Path

import numpy as np
import shapely

from ..core.protocol import check_number
from ..errors import HetcdError, warn
from ..geo.grid import Grid
from ..geo.patches import Outlines, trace
from ..geo.result import Result
from ..geo.variables import kinds_of
from ..remote.location import Location
from .protected import inputs_of
from .single import check_file, drafting, publish_file

_DRIVERS = {
    ".gpkg": "GPKG",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".shp": "ESRI Shapefile",
    ".kml": "KML",
    ".fgb": "FlatGeobuf",
}
_IN_DEGREES = ("GeoJSON", "KML")
# A Shapefile is several files, of which the last two are indexes that a GIS may have added.
_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn")
# A Shapefile's field names have ten letters at most.
_SHORT = {"mean_difference": "mean_diff"}
_BATCH = 20_000


def check_vector(
    target: Location, overwrite: bool, inputs: Collection[Location], grid: Grid | None = None
) -> None:
    """Refuse a destination that cannot be used."""
    driver = _DRIVERS.get(Path(target.url).suffix.lower())
    if driver is None:
        raise HetcdError(f"{target} must end in .gpkg or .geojson, or in .shp, .kml or .fgb.")
    if grid and driver in _IN_DEGREES and not (grid.on_earth if grid.crs else driver == "GeoJSON"):
        raise HetcdError(f"{driver} cannot hold this CRS, so {target} must be a .gpkg.")
    for file in (target, *_companions(target)):
        check_file(file, overwrite, inputs)


def write_vector(result: Result, target: Location, simplify: float, overwrite: bool) -> None:
    """Write each edge-connected patch of change with its pixel count, area and mean difference.

    `simplify` is how far an outline may move, in pixels.
    """
    from pyogrio import read_info

    inputs, grid, suffix = inputs_of(result.dataset), result.grid, Path(target.url).suffix.lower()
    simplify = check_number("simplify", simplify, 0, 1000)
    check_vector(target, overwrite, inputs, grid)
    if not grid.crs:
        warn(f"The result has no CRS, so {target} will have none, and no areas in square metres.")
    with drafting(target) as folder:
        draft, count = folder / "change.gpkg", 0
        for patches in trace(result):
            _append(draft, patches, result, simplify)
            count += len(patches.sums)
        if _DRIVERS[suffix] == "GeoJSON":
            draft = _as_geojson(draft, count, bool(grid.crs))
        else:
            draft = draft if suffix == ".gpkg" else _converted(draft, suffix)
            if count and read_info(str(draft), force_feature_count=True)["features"] != count:
                raise OSError("the file was cut short")
        target.parent.make_folder()
        for file in _companions(target):
            part = draft.with_suffix(Path(file.url).suffix)
            file.take(part) if part.exists() else file.remove()
        publish_file(draft, target, overwrite, inputs)


def _companions(target: Location) -> list[Location]:
    stem, _, suffix = target.name.rpartition(".")
    return [target.parent / f"{stem}{part}" for part in _SHAPEFILE * (suffix.lower() == "shp")]


def _append(draft: Path, patches: Outlines, result: Result, simplify: float) -> None:
    from pyogrio import raw

    grid = result.grid
    outlines = shapely.simplify(patches.outlines, simplify) if simplify else patches.outlines
    polygons = shapely.transform(outlines, lambda xy: np.column_stack(grid.to_world(*xy.T)))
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


def _converted(draft: Path, suffix: str) -> Path:
    """Convert all at once, since these formats cannot be appended to."""
    from pyogrio import raw

    meta, _, shapes, columns = raw.read(str(draft))
    names = [_SHORT.get(name, name) if suffix == ".shp" else name for name in meta["fields"]]
    options = {"driver": _DRIVERS[suffix], "geometry_type": "Polygon", "crs": meta["crs"]}
    raw.write(
        str(file := draft.with_suffix(suffix)), shapes, columns, names, layer="change", **options
    )
    return file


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
