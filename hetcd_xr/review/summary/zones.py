"""The rows of a table: the whole scene, the user's polygons, or the classes of a raster."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import shapely

from ...core.arrays import Array, Floats, Labels
from ...core.pixels.nodata import as_float
from ...errors import HetcdError
from ...lazy.windows import Window
from ...read.layers.areas import is_area, open_features
from ...read.layers.raster import open_layer
from .places import Frame

# Sums by zone, each of (unchanged, changed, unobserved).
Sums = dict[Hashable, Floats]
UNOBSERVED = 2
_MOST_CLASSES = 10_000


class Zones(ABC):
    """Assigns ground to rows. `title` heads their column."""

    title: str

    @property
    def layers(self) -> list[da.Array]:
        """What `of_tile` needs besides the map."""
        return []

    @abstractmethod
    def of_tile(self, window: Window, states: Labels, weights: Floats, *layers: Array) -> Sums:
        """Add up a tile's (y, x) weights by zone and state."""

    @abstractmethod
    def of_points(self, xy: Floats, classes: Floats) -> tuple[Sequence[Hashable], Labels]:
        """Pair zones with the indices of the points in them. `classes` is `layers` at each."""

    def rows(self, found: Sums) -> list[Hashable]:
        """Return the zones to list, in order."""
        return sorted(found)  # type: ignore[type-var]


def open_zones(by: Any, field: str | None, frame: Frame) -> Zones:
    if by is not None and is_area(by):
        return Polygons.of(by, field, frame)
    if field is not None:
        raise HetcdError(f"field {field!r} names the polygons of `by`. Give polygons, or no field.")
    if by is None:
        return WholeScene()
    layer = open_layer(by, "the zones", frame.grid)
    return Classes(layer.name, layer.data, layer.nodata)


class WholeScene(Zones):
    title = "area"

    def of_tile(self, window: Window, states: Labels, weights: Floats, *layers: Array) -> Sums:
        return {"scene": np.bincount(states.ravel(), weights.ravel(), 3).astype(float)}

    def of_points(self, xy: Floats, classes: Floats) -> tuple[Sequence[Hashable], Labels]:
        return ["scene"] * len(xy), np.arange(len(xy))


@dataclass(frozen=True)
class Classes(Zones):
    """Each whole number of a raster is a zone. Its no-data is in none."""

    name: str
    data: da.Array
    nodata: float | None
    title = "class"

    @property
    def layers(self) -> list[da.Array]:
        return [self.data]

    def of_tile(self, window: Window, states: Labels, weights: Floats, *layers: Array) -> Sums:
        values = as_float(layers[0][0], self.nodata)
        known = ~np.isnan(values)
        classes, index = np.unique(values[known], return_inverse=True)
        self._check(classes)
        sums = np.bincount(index * 3 + states[known], weights[known], 3 * len(classes))
        return dict(zip(classes.astype(int).tolist(), sums.reshape(-1, 3), strict=True))

    def of_points(self, xy: Floats, classes: Floats) -> tuple[Sequence[Hashable], Labels]:
        known = np.flatnonzero(~np.isnan(classes) & (classes != self.nodata))
        self._check(np.unique(classes[known]))
        return classes[known].astype(int).tolist(), known

    def _check(self, classes: Floats) -> None:
        if len(classes) > _MOST_CLASSES or (classes % 1).any():
            raise HetcdError(
                f"{self.name} holds no classes, but fractions or over {_MOST_CLASSES:,} values. To "
                "add up what it holds, give it as `of` (--of)."
            )


@dataclass(frozen=True)
class Polygons(Zones):
    """Polygons of one name are one zone. A pixel on a border is shared by its area.

    `shapes` are whole and in the frame, and `inside` is their part within the grid, in its pixels.
    """

    title: str
    names: list[Hashable]
    shapes: Array
    inside: Array

    @classmethod
    def of(cls, source: Any, field: str | None, frame: Frame) -> "Polygons":
        features = open_features(source, "The zones", None)
        if field is not None and field not in features.fields:
            raise HetcdError(
                f"{features.name} has no field {field!r}. Choose from: "
                f"{', '.join(features.fields) or 'none, so leave field out'}."
            )
        field = field or next((key for key in features.fields if key.lower() == "name"), None)
        values = features.fields[field] if field else range(1, len(features.shapes) + 1)
        names = ["" if value is None or value != value else value for value in values]
        shapes = shapely.make_valid(
            frame.shapes(features), method="structure", keep_collapsed=False
        )
        if not (shapely.area(shapes) > 0).any():
            raise HetcdError(
                f"{features.name} holds no polygon. Give points or lines as `of` (--of)."
            )
        zones = cls.placed(field or "zone", names, shapes, frame)
        if not (shapely.area(zones.inside) > 0).any():
            raise HetcdError(
                f"{features.name} does not overlap the result. Check its CRS and place."
            )
        return zones

    @classmethod
    def placed(cls, title: str, names: list[Hashable], shapes: Array, frame: Frame) -> "Polygons":
        return cls(title, names, shapes, frame.polygons(shapes))

    def rows(self, found: Sums) -> list[Hashable]:
        return list(dict.fromkeys(self.names))

    def beyond(self, frame: Frame) -> Array:
        """Return each polygon's part outside the grid, in the frame."""
        (scene,) = frame.from_pixels(shapely.buffer(frame.scene, 1e-4, join_style="mitre"))
        return np.asarray(shapely.difference(self.shapes, scene))

    def of_tile(self, window: Window, states: Labels, weights: Floats, *layers: Array) -> Sums:
        from exactextract import exact_extract
        from exactextract.raster import NumPyRasterSource

        (top, bottom), (left, right) = ((s.start, s.stop) for s in window)
        box = shapely.box(left, top, right, bottom)
        touching = np.flatnonzero(shapely.intersects(shapely.envelope(self.inside), box))
        clipped = shapely.intersection(self.inside[touching], box)
        parts, owner = shapely.get_parts(clipped, return_index=True)
        polygons = shapely.area(parts) > 0
        if not polygons.any():
            return {}
        # exactextract counts y upward.
        flipped = shapely.transform(parts[polygons], lambda xy: xy * (1, -1))
        features = [{"type": "Feature", "geometry": each.__geo_interface__} for each in flipped]
        rasters = [
            NumPyRasterSource(
                weights * (states == state), left, -bottom, right, -top, name=f"s{state}"
            )
            for state in range(3)
        ]
        sums: Sums = {}
        found = exact_extract(rasters, features, "sum")
        for index, row in zip(touching[owner[polygons]], found, strict=True):
            own = np.array([row["properties"][f"s{state}_sum"] for state in range(3)])
            sums[self.names[index]] = sums.get(self.names[index], 0) + own
        return sums

    def of_points(self, xy: Floats, classes: Floats) -> tuple[Sequence[Hashable], Labels]:
        # The nudge puts a point on a border between two zones into just one of them.
        points = shapely.points(xy + np.array([1.3e-10, 0.7e-10]))
        zone, point = shapely.STRtree(points).query(self.shapes, "contains")
        return [self.names[index] for index in zone], point
