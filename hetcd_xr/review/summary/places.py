"""The user's shapes beside a result's grid: in degrees, to be measured, and in its pixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from ...core.arrays import Array, Floats
from ...errors import HetcdError, warn
from ...geo.grid import LON_LAT, Grid
from ...read.layers.areas import Features, crs_of, surroundings

# In metres. A longer edge is cut, so that it still follows its course in another CRS.
_LONGEST_EDGE = 200
_METRES_A_DEGREE = 111_000


@dataclass(frozen=True)
class Frame:
    """Longitude and latitude around a grid. If that has no CRS, its own coordinates stand in."""

    grid: Grid
    near: shapely.Geometry | None

    @classmethod
    def of(cls, grid: Grid) -> Self:
        near = surroundings(grid) if grid.crs else None
        shapely.prepare(near)
        return cls(grid, near)

    def shapes(self, features: Features) -> Array:
        """Bring features into the frame. Blank ones become empty."""
        blank = shapely.is_missing(features.shapes)
        shapes = np.where(blank, shapely.Point(), features.shapes)
        broken = ~shapely.is_valid(shapes)
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
        if not self.grid.crs:
            return shapes
        crs = crs_of(shapes, features.crs, self.grid)
        assert crs is not None
        if crs != features.crs:
            warn(f"{features.name} has no CRS, or a wrong one. Assuming {crs}, in which it fits.")
        metres = _METRES_A_DEGREE if crs.is_geographic else crs.linear_units_factor[1]
        # No shape gets more than some thousands of points, however long it is.
        longest = np.maximum(_LONGEST_EDGE / metres, shapely.length(shapes) / 5000)
        xy, owner = shapely.get_coordinates(
            shapes := shapely.segmentize(shapes, longest), return_index=True
        )
        longitude, latitude = Grid((1, 1), crs=crs).to_degrees(xy[:, 0], xy[:, 1])
        if not (np.isfinite(longitude).all() and np.abs(latitude).max(initial=0) <= 90):
            raise HetcdError(
                f"{features.name} has points that are nowhere on the globe. Check its CRS."
            )
        # Shapes on this side of the globe stay whole across the antimeridian.
        middle = self.grid.to_degrees(*np.array([self.grid.shape[::-1]]).T / 2)[0]
        unwrapped = longitude - 360 * np.round((longitude - middle) / 360)
        far = np.bincount(owner, np.abs(unwrapped - middle) > 170, len(shapes))[owner] > 0
        degrees = np.column_stack([np.where(far, longitude, unwrapped), latitude])
        return np.asarray(shapely.set_coordinates(shapes, degrees))

    def pixels(self, xy: Floats) -> Floats:
        """Return the (column, row) of points. Far from the grid, where no map holds, it is NaN."""
        columns, rows = self.grid.to_pixels(xy[:, 0], xy[:, 1], LON_LAT if self.grid.crs else None)
        near = True if self.near is None else shapely.contains_xy(self.near, *xy.T)[:, None]
        return np.where(near, np.column_stack([columns, rows]), np.nan)

    def polygons(self, shapes: Array) -> Array:
        """Return the part of each polygon that lies within the grid, in its pixels."""
        crs = LON_LAT if self.grid.crs else None
        near = shapes if self.near is None else shapely.intersection(shapes, self.near)
        placed = shapely.transform(
            near, lambda xy: np.column_stack(self.grid.to_pixels(xy[:, 0], xy[:, 1], crs))
        )
        return np.asarray(shapely.intersection(shapely.make_valid(placed), self.scene))

    @property
    def scene(self) -> shapely.Geometry:
        return shapely.box(0, 0, *self.grid.shape[::-1])

    def from_pixels(self, shapes: Array) -> Array:
        """Bring shapes in the grid's pixels into the frame."""
        placed = shapely.transform(shapes, lambda xy: np.column_stack(self.grid.to_world(*xy.T)))
        return self.shapes(Features("the scene", np.atleast_1d(placed), {}, self.grid.crs))

    def area(self, shapes: Array) -> Floats:
        """Return true areas in square metres, or in pixels without a CRS."""
        if not self.grid.crs:
            return np.asarray(shapely.area(shapes) / abs(self.grid.transform.determinant))
        parts, owner = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
        areas = [
            self.grid.body.geometry_area_perimeter(part)[0] * (part.area > 0) for part in parts
        ]
        return np.asarray(np.bincount(owner, areas, len(shapes)), float)

    def length(self, starts: Floats, ends: Floats) -> Floats:
        """Return true lengths in metres, or in pixels without a CRS."""
        if not self.grid.crs:
            return np.asarray(np.hypot(*(self.pixels(ends) - self.pixels(starts)).T))
        return np.asarray(self.grid.body.inv(*starts.T, *ends.T)[2])
