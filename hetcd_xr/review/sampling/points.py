"""A sample as a file of points, which a person judges and hands back."""

import csv
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from ...core.arrays import Floats, Labels
from ...errors import HetcdError, warn
from ...geo.result import Result
from ...read.layers.areas import Features, in_pixels
from ...read.layers.marks import open_marks
from ...remote.location import Location
from ...store.protected import inputs_of
from ...store.single import check_file, drafting, publish_file
from .draw import PointSample


def write_sample(result: Result, target: Location, size: int, seed: int, overwrite: bool) -> None:
    """The file does not hold the map's answer, which would sway whoever judges."""
    suffix, inputs = Path(target.name).suffix.lower(), inputs_of(result.dataset)
    if suffix not in _WRITERS:
        raise HetcdError(f"{target} must end in {', '.join(_WRITERS)}.")
    check_file(target, overwrite, inputs)
    sample = PointSample.drawn(result, size, seed)
    with drafting(target) as folder:
        _WRITERS[suffix](draft := folder / f"sample{suffix}", sample)
        publish_file(draft, target, overwrite, inputs)


def read_sample(
    result: Result, source: Any, storage: dict[str, Any] | None
) -> tuple[PointSample, Floats]:
    """Draw a file's sample again. Also return each point's verdict, which is NaN if it has none."""
    features, verdicts = open_marks(source, "The sample", storage)
    names = set(map(str, features.fields.get("sample", ())))
    told = re.fullmatch(r"n(\d+)-s(\d+)-\w+", names.pop().strip()) if len(names) == 1 else None
    numbers = [str(value).strip().removesuffix(".0") for value in features.fields.get("point", ())]
    if not told or not numbers or not all(map(str.isdigit, numbers)):
        raise HetcdError(
            f"{features.name} is not one sample from to_sample (hetcd sample). Keep its fields "
            "'sample' and 'point', and add no points of your own: they would bias the estimate."
        )
    sample, index = (
        PointSample.drawn(result, int(told[1]), int(told[2])),
        np.array(numbers, int) - 1,
    )
    if sample.name != told[0]:
        raise HetcdError(
            f"{features.name} is a sample of another result. Give the result that it was drawn "
            "from, or draw a new sample of this one."
        )
    if len(set(index)) < len(index) or not 0 <= index.min() <= index.max() < len(sample.places):
        raise HetcdError(f"{features.name} has a point twice, or a strange one. Remove it.")
    judged = np.full(len(sample.places), np.nan)
    judged[_by_place(sample, features, index)] = verdicts
    return sample, judged


def _by_place(sample: PointSample, features: Features, index: Labels) -> Labels:
    """Check each point's number against its place. A verdict is of the ground that was seen."""
    if shapely.is_missing(features.shapes).any() or shapely.is_empty(features.shapes).any():
        raise HetcdError(f"{features.name} has a point without a place. Restore or remove it.")
    given = shapely.centroid(features.shapes)
    places, centres = (
        shapely.get_coordinates(in_pixels(given, features.crs, sample.grid)),
        sample.places[:, ::-1] + 0.5,
    )
    # A spreadsheet keeps only the decimals that it shows.
    xy = shapely.get_coordinates(given)
    decimals = next((n for n in range(9) if np.allclose(xy, xy.round(n), rtol=0, atol=1e-11)), 9)
    beside = in_pixels(shapely.points(xy[:1] + 10.0**-decimals), features.crs, sample.grid)
    slack = 0.75 + float(np.abs(shapely.get_coordinates(beside) - places[:1]).max())
    astray = np.abs(places - centres[index]).max(axis=1) > slack
    if not astray.any():
        return index
    distance, nearest = KDTree(centres).query(places, p=np.inf)
    if (distance > slack).any() or len(set(nearest)) < len(nearest):
        raise HetcdError(
            f"Point {index[astray][0] + 1} of {features.name} is not where it was drawn, so its "
            "verdict may be of other ground. Restore its coordinates, or leave it out."
        )
    warn(f"The points of {features.name} were numbered anew. Going by their coordinates.")
    return np.asarray(nearest)


def coordinates(sample: PointSample) -> Floats:
    """Return longitudes and latitudes, or without a CRS the grid's own coordinates."""
    rows, columns = sample.places.T + 0.5
    return np.column_stack(sample.grid.to_degrees(columns, rows)).round(9)


def as_geojson(sample: PointSample, verdicts: Floats | None = None) -> dict[str, Any]:
    """List the points with their verdicts, of which NaN is a blank."""
    known = np.full(len(sample.places), np.nan) if verdicts is None else verdicts
    answers = [None if np.isnan(verdict) else int(verdict) for verdict in known]
    features = [
        {
            "type": "Feature",
            "properties": {"point": number, "changed": answers[number - 1], "sample": sample.name},
            "geometry": {"type": "Point", "coordinates": place},
        }
        for number, place in enumerate(coordinates(sample).tolist(), 1)
    ]
    return {"type": "FeatureCollection", "features": features}


def a_feature_a_line(collection: dict[str, Any]) -> str:
    return json.dumps(collection).replace('{"type": "Feature",', '\n{"type": "Feature",')


def _geojson(path: Path, sample: PointSample) -> None:
    path.write_text(a_feature_a_line(as_geojson(sample)))


def _table(path: Path, sample: PointSample) -> None:
    axes = ("longitude", "latitude") if sample.grid.crs else ("x", "y")
    rows = ([i, *place, "", sample.name] for i, place in enumerate(coordinates(sample).tolist(), 1))
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["point", *axes, "changed", "sample"], *rows])


def _geopackage(path: Path, sample: PointSample) -> None:
    from pyogrio import raw

    count, crs = len(sample.places), sample.grid.crs
    points = shapely.points(*sample.grid.to_world(*(sample.places.T[::-1] + 0.5)))
    fields = [
        np.arange(1, count + 1),
        np.zeros(count, np.int16),
        np.full(count, sample.name, object),
    ]
    raw.write(
        str(path),
        shapely.to_wkb(points),
        fields,
        ["point", "changed", "sample"],
        field_mask=[None, np.ones(count, bool), None],
        geometry_type="Point",
        crs=crs.to_wkt() if crs else None,
    )


_WRITERS = {".geojson": _geojson, ".gpkg": _geopackage, ".csv": _table}
