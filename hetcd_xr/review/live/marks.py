"""The file in which `review` keeps the analyst's marks and threshold.

It is GeoJSON that ``detect(examples=...)`` and ``revise(edits=...)`` read as it stands: the field
``use`` of each mark says which of the two it is for. Every action reads the file, changes it and
replaces it, so nothing waits in memory and two tabs cannot undo each other.
"""

import json
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import shapely
from dask.base import tokenize

from ...errors import HetcdError
from ...geo.grid import LON_LAT, Grid
from ...geo.result import Result
from ...read.layers.areas import in_pixels
from ...record.record import Record
from ...remote.faults import reading, writing
from ...remote.location import Location
from ...remote.origin import Origin
from ..pages.suggestions import used
from ..sampling.points import a_feature_a_line

# A mark as the page has it: id, shape as a list of [row, column], changed, use and date.
Mark = dict[str, Any]
Collection = dict[str, Any]
USES = ("example", "edit")


class MarksFile:
    """The marks of one result, whose dates are `results`, north up.

    It begins with the examples and the edits that the result was made with, so that those can be
    removed too. The file is not made until the first action.
    """

    def __init__(self, place: Location, results: Mapping[str, Result]) -> None:
        self.place, self._lock = place, threading.Lock()
        first = next(iter(results.values()))
        self._grid, attrs = first.grid, first.dataset.attrs
        marks = [m for day, each in results.items() for m in (*used(each, day), *_edits(each, day))]
        record, origin = Record.of(attrs), Origin.of(place)
        own = origin.path in record.files and place.exists()
        made_with = [self._feature(m | {"id": tokenize(m)}) for m in marks]
        self._inherited = [] if own else made_with
        steps = [step.arguments for step in record.steps if step.function == "revise"]
        revised = any({"threshold", "sensitivity"} & set(step) for step in steps)
        self._threshold = (
            {"value": attrs["threshold"], "taught": "examples" in attrs} if revised else None
        )
        # The marks that the stored map follows. A file that was changed since is ahead of it.
        current = own and record.files[origin.path] == origin.version
        original = {"features": made_with, "threshold": self._threshold}
        self.as_saved = self.read() if current or not place.exists() else original

    def read(self) -> Collection:
        found: Collection = {
            "type": "FeatureCollection",
            "features": [],
            "threshold": self._threshold,
        }
        try:
            with reading(self.place):
                found |= json.loads(self.place.read()) if self.place.exists() else {}
            if self._inherited and found.get("inherited") != tokenize(self._inherited):
                found["inherited"] = tokenize(self._inherited)
                found["features"] = [*self._inherited, *found["features"]]
            self.marks(found)
        except (ValueError, KeyError, TypeError, IndexError, shapely.errors.ShapelyError) as error:
            raise HetcdError(
                f"{self.place} is not a file of marks as review writes it ({error}). Move it away."
            ) from None
        return found

    def fingerprinted(self) -> tuple[Collection, Origin | None]:
        """Return the marks, and the file's fingerprint as it held them, if it holds any."""
        with self._lock:
            found = self.read()
            held = found["features"] and self.place.exists()
            return found, Origin.of(self.place) if held else None

    def marks(self, collection: Collection) -> list[Mark]:
        """List a collection's marks for the page."""
        features = collection["features"]
        shapes = np.array([shapely.geometry.shape(each["geometry"]) for each in features], object)
        placed = in_pixels(shapes, self._grid.crs and LON_LAT, self._grid) if features else shapes
        return [
            {
                "id": _id(feature),
                "shape": _corners(shape),
                "changed": int(feature["properties"]["changed"]),
                "use": feature["properties"].get("use") or USES[0],
                "date": feature["properties"].get("date") or "",
            }
            for feature, shape in zip(features, placed, strict=True)
        ]

    def change(self, add: Sequence[Mark], remove: Sequence[object]) -> None:
        """Add some marks, and remove others by their ids."""
        new = list(map(self._feature, add))
        gone = {*map(str, remove), *map(_id, new)}
        with self._editing() as collection:
            collection["features"] = [f for f in collection["features"] if _id(f) not in gone] + new

    def set_threshold(self, value: float) -> None:
        """Examples put the difference on another scale, so the file notes whether it had any."""
        with self._editing() as collection:
            collection["threshold"] = {"value": value, "taught": bool(only(collection, "example"))}

    @contextmanager
    def _editing(self) -> Iterator[Collection]:
        with self._lock:
            collection = self.read()
            yield collection
            with writing(self.place):
                self.place.replace(a_feature_a_line(collection).encode())

    def _feature(self, mark: Mark) -> dict[str, Any]:
        rows, columns = np.array(mark["shape"], float).T
        corners = np.column_stack(self._grid.to_degrees(columns, rows)).round(9)
        if (
            not np.isfinite(corners).all()
            or mark["changed"] not in (0, 1)
            or mark["use"] not in USES
        ):
            raise ValueError("no mark")
        shape = shapely.Point(corners[0]) if len(corners) == 1 else shapely.Polygon(corners)
        fields = {"mark": str(mark.get("id") or uuid.uuid4()), "changed": int(mark["changed"])}
        fields |= {"use": mark["use"]} | ({"date": str(mark["date"])} if mark["date"] else {})
        geometry = json.loads(shapely.to_geojson(shape))
        return {"type": "Feature", "properties": fields, "geometry": geometry}


def only(collection: Collection, use: str) -> Collection | None:
    """Keep the marks of one use. Return None if there are none."""
    kept = [f for f in collection["features"] if (f["properties"].get("use") or USES[0]) == use]
    return {"type": "FeatureCollection", "features": kept} if kept else None


def threshold_of(collection: Collection) -> float | None:
    """Return the slider's threshold, unless it was set for a difference of another scale."""
    chosen = collection["threshold"]
    current = chosen and chosen["taught"] == bool(only(collection, "example"))
    return float(chosen["value"]) if current else None


def version_of(collection: Collection) -> str:
    """Return a name that differs whenever the map would."""
    return str(tokenize(json.dumps(collection["features"]), threshold_of(collection)))


def _id(feature: dict[str, Any]) -> str:
    return str(feature["properties"].get("mark") or tokenize(feature))


def _corners(shape: shapely.Geometry) -> list[list[float]]:
    outline = shapely.get_coordinates(getattr(shape, "exterior", shape))
    return list(outline[: max(len(outline) - 1, 1), ::-1].round(4).tolist())


def _edits(result: Result, date: str) -> Iterator[Mark]:
    """Yield the edits that a result was revised with. Any with holes come as triangles."""
    grid: Grid = result.grid
    for text, changed in json.loads(result.dataset.attrs.get("edits", "[]")):
        (shape,) = in_pixels(np.array([shapely.from_wkt(text)]), grid.crs, grid)
        for part in shapely.get_parts(shape if shape.area else shape.buffer(0.5, 1)):
            pieces = (
                shapely.constrained_delaunay_triangles(part).geoms if part.interiors else [part]
            )
            for piece in pieces:
                yield {"shape": _corners(piece), "changed": changed, "use": "edit", "date": date}
