"""`Grid`: the shape, transform and CRS that place pixels on the ground, in every later stage."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pyproj
from affine import Affine
from rasterio.crs import CRS
from scipy.interpolate import RBFInterpolator

from ..core.arrays import Array
from ..errors import HetcdError
from ..lazy.windows import Window, extent, whole

LON_LAT = CRS.from_epsg(4326)
# Grids that differ by less than this many pixels everywhere are the same grid.
TOLERANCE = 0.05
LONGEST_SIDE = 10**7
MOST_PIXELS = 2 * 10**12


@dataclass(frozen=True)
class Grid:
    """A shape with an affine transform, or with control points as (row, column, x, y).

    An image with no georeferencing has the identity transform and no CRS.
    """

    shape: tuple[int, int]
    transform: Affine = Affine.identity()  # noqa: RUF009
    crs: CRS | None = None
    control_points: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def from_control_points(cls, shape: tuple[int, int], points: Array, crs: CRS) -> Self:
        """Move geographic control points to their UTM zone, where a spline fits them well."""
        rows, columns, x, y = points.T
        if crs.is_geographic:
            longitude = np.degrees(np.angle(np.exp(1j * np.radians(x)).mean()))
            zone = int((longitude + 180) // 6) % 60 + 1
            # Zone 61 is the polar stereographic grid.
            zone = 61 if abs(y.mean()) > 80 else zone
            utm = CRS.from_epsg((32600 if y.mean() >= 0 else 32700) + zone)
            (x, y), crs = _reproject(crs, utm, x, y), utm
        return cls(
            shape, crs=crs, control_points=tuple(map(tuple, np.c_[rows, columns, x, y].tolist()))
        )

    def check_size(self, name: str, cure: str) -> None:
        """Refuse a grid that is larger than any real scene."""
        if max(self.shape) > LONGEST_SIDE or self.shape[0] * self.shape[1] > MOST_PIXELS:
            raise HetcdError(
                f"{name} has {self.shape[0]:,} x {self.shape[1]:,} pixels. The limits are "
                f"{LONGEST_SIDE:,} a side and {MOST_PIXELS:,} in all. {cure}"
            )

    @property
    def placed(self) -> bool:
        """Whether the grid says anything about position."""
        return self.crs is not None or not self.transform.almost_equals(Affine.identity())

    @property
    def upright(self) -> bool:
        """Whether rows and columns run along the axes of the CRS."""
        t = self.transform
        drift = abs(t.b) * self.shape[0] + abs(t.d) * self.shape[1]
        return not self.control_points and bool(drift <= 1e-6 * min(abs(t.a), abs(t.e)))

    def regular(self) -> Self:
        """Return this grid, or for control points a north-up one with pixels of the same area."""
        if not self.control_points:
            return self
        x, y = self.to_world(np.array([0.0, self.shape[1], 0]), np.array([0.0, 0, self.shape[0]]))
        area = abs(np.linalg.det([x[1:] - x[0], y[1:] - y[0]])) / self.shape[0] / self.shape[1]
        step = float(np.sqrt(area))
        return type(self)(self.shape, Affine(step, 0, x[0], 0, -step, y[0]), self.crs)

    def north_up(self) -> Self:
        """Return the same pixels from north to south, and from west to east."""
        t = self.transform
        if not (self.placed and self.upright):
            return self
        down, right = (n * flip for n, flip in zip(self.shape, (t.e > 0, t.a < 0), strict=True))
        flip = Affine(-1 if right else 1, 0, right, 0, -1 if down else 1, down)
        return replace(self, transform=t @ flip)

    def facing(self, other: "Grid") -> Self:
        """Turn a grid that goes round the globe, so that its seam lies far from another."""
        if not (self.crs and self.crs.is_geographic and self.shape[1] * self.transform.a > 359):
            return self
        edges = self.locate(other, *outline(whole(other.shape), 9))[0]
        middle = self.locate(other, *np.array([other.shape[::-1]]).T / 2)[0][0]
        if not (np.ptp(edges) > self.shape[1] / 2 and np.isfinite(middle)):
            return self
        shift = Affine.translation(round(middle - self.shape[1] / 2), 0)
        return replace(self, transform=self.transform @ shift)

    def steps(self, other: "Grid", position: Array) -> Array:
        """Return how far the columns and rows move with a column and a row of `other`."""
        columns, rows = self.locate(other, *(position[:, None] + [[0, 1, 0], [0, 0, 1]]))
        across = columns[1:] - columns[0]
        if self.crs and self.crs.is_geographic and self.transform.a:
            turn = 360 / abs(self.transform.a)
            across -= turn * np.round(across / turn)
        return np.array([across, rows[1:] - rows[0]])

    def crop(self, window: Window) -> Self:
        shift = Affine.translation(window[1].start, window[0].start)
        return replace(self, shape=extent(window), transform=self.transform @ shift)

    def to_world(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        """Map pixel positions, counted from the corner, into the grid's CRS."""
        if not self.control_points:
            return _affine(self.transform, columns, rows)
        return _through(self.control_points, False, columns, rows)

    def to_pixels(self, x: Array, y: Array, crs: CRS | None) -> tuple[Array, Array]:
        """Map positions in `crs` to columns and rows, which are NaN where the map is undefined."""
        if crs and self.crs and crs != self.crs and (beyond := self._past_the_antimeridian):
            projection, middle = beyond
            longitude, latitude = _reproject(crs, LON_LAT, x, y)
            longitude = longitude - 360 * np.round((longitude - middle) / 360)
            return _affine(~self.transform, *_defined(*projection.transform(longitude, latitude)))
        x, y = _reproject(crs, self.crs, x, y)
        if self.control_points:
            return _through(self.control_points, True, x, y)
        if self.crs and self.crs.is_geographic:
            # Take each longitude on this grid's side of the antimeridian.
            centre = _affine(self.transform, self.shape[1] / 2, self.shape[0] / 2)[0]
            x = x - 360 * np.round((x - centre) / 360)
        return _affine(~self.transform, x, y)

    @property
    def _past_the_antimeridian(self) -> tuple[pyproj.Transformer, float] | None:
        if self.control_points or not (self.crs and self.crs.is_projected):
            return None
        ends = self.to_world(np.linspace(0, self.shape[1], 3), np.full(3, self.shape[0] / 2))
        return _overrun(self.crs.to_wkt(), *(tuple(each.tolist()) for each in ends))

    def locate(self, other: "Grid", columns: Array, rows: Array) -> tuple[Array, Array]:
        """Map pixel positions of `other` to those of this grid."""
        return self.to_pixels(*other.to_world(columns, rows), other.crs)

    def offset_of(self, other: "Grid") -> tuple[int, int] | None:
        """Return the (row, column) at which `other` begins, if its pixels are this grid's."""
        if self.control_points or other.control_points:
            return (0, 0) if self == other else None
        columns, rows = (
            a.ravel() for a in np.meshgrid(*(np.linspace(0, n, 3) for n in other.shape[::-1]))
        )
        shifts = np.subtract(self.locate(other, columns, rows), (columns, rows))
        whole = np.round(shifts[:, :1])
        same = np.abs(shifts - whole).max() < TOLERANCE
        return (int(whole[1, 0]), int(whole[0, 0])) if same else None

    def frame_of(self, other: "Grid") -> Affine | None:
        """Map the pixels of `other` to fractions of this grid: None if same, NaN if elsewhere."""
        if other.shape == self.shape and self.offset_of(other) == (0, 0):
            return None
        height, width = other.shape
        found = self.locate(other, np.array([0.0, width, 0]), np.array([0.0, 0, height]))
        x, y = found[0] / self.shape[1], found[1] / self.shape[0]
        if not (0 <= x[1:].mean() <= 1 and 0 <= y[1:].mean() <= 1):
            return Affine(*[np.nan] * 6)
        steps = [((v[1] - v[0]) / width, (v[2] - v[0]) / height, v[0]) for v in (x, y)]
        return Affine(*steps[0], *steps[1])

    def to_degrees(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        """Map pixel positions to longitude and latitude on the CRS's own planet."""
        degrees = _body(self.crs.to_wkt())[0] if self.crs else None
        return _reproject(self.crs, degrees, *self.to_world(columns, rows))

    def pixel_sides(self, columns: Array, rows: Array) -> tuple[Array, Array, Array]:
        """Return a pixel's width and height in metres, and their angle, at each position."""
        assert self.crs is not None
        here, right, below = (
            self.to_degrees(columns + i, rows + j) for i, j in ((0, 0), (1, 0), (0, 1))
        )
        (across, _, width), (down, _, height) = (self.body.inv(*here, *to) for to in (right, below))
        return width, height, np.radians(across - down)

    @property
    def on_earth(self) -> bool:
        """Whether its CRS converts to longitude and latitude."""
        try:
            Grid((1, 1), crs=LON_LAT).locate(self, np.zeros(1), np.zeros(1))
        except HetcdError:
            return False
        return self.crs is not None

    @property
    def body(self) -> pyproj.Geod:
        """The ellipsoid on which the result of `to_degrees` lies."""
        return _body((self.crs or LON_LAT).to_wkt())[1]

    def pixel_areas(self, columns: Array, rows: Array) -> Array:
        """Return the square metres that a pixel covers at each position, or NaN without a CRS.

        Where the projection is true to within 1%, as UTM is, this is the pixel's nominal area.
        """
        if self.crs is None or not (self.crs.is_projected or self.crs.is_geographic):
            return np.full(len(rows), np.nan)
        width, height, angle = self.pixel_sides(columns, rows)
        true = np.asarray(width * height * np.abs(np.sin(angle)))
        if self.crs.is_geographic:
            return true
        nominal = abs(self.transform.determinant) * self.crs.linear_units_factor[1] ** 2
        return np.where(np.abs(true / nominal - 1) > 0.01, true, nominal)


def outline(window: Window, points: int) -> tuple[Array, Array]:
    """Return the columns and rows of so many points along each edge of a window."""
    rows, columns = (np.linspace(s.start, s.stop, points) for s in window)
    return (
        np.concatenate([columns, columns, *(np.full(points, c) for c in columns[[0, -1]])]),
        np.concatenate([*(np.full(points, r) for r in rows[[0, -1]]), rows, rows]),
    )


def _through(
    points: tuple[tuple[float, ...], ...], inverse: bool, x: Array, y: Array
) -> tuple[Array, Array]:
    """Map columns and rows to the ground by control points, or back."""
    given = np.column_stack([x, y])
    known, out = np.isfinite(given).all(axis=1), np.full(given.shape, np.nan)
    out[known] = _spline(points, inverse)(given[known])
    return out[:, 0], out[:, 1]


@lru_cache(maxsize=32)
def _spline(points: tuple[tuple[float, ...], ...], inverse: bool) -> RBFInterpolator:
    """Fit a thin-plate spline, as GDAL does."""
    table = np.array(points)
    pixels, ground = table[:, [1, 0]], table[:, 2:]
    source, target = (ground, pixels) if inverse else (pixels, ground)
    distinct = np.unique(source, axis=0, return_index=True)[1]
    try:
        return RBFInterpolator(source[distinct], target[distinct], kernel="thin_plate_spline")
    except (ValueError, np.linalg.LinAlgError):
        raise HetcdError(
            "The ground control points are too few, or lie in one line. Georeference the image."
        ) from None


def _affine(t: Affine, x: Any, y: Any) -> tuple[Array, Array]:
    return t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f


def _reproject(source: CRS | None, target: CRS | None, x: Array, y: Array) -> tuple[Array, Array]:
    if source is None or target is None or source == target:
        return x, y
    return _defined(*_transformer(source.to_wkt(), target.to_wkt()).transform(x, y))


@lru_cache(maxsize=64)
def _overrun(
    wkt: str, x: tuple[float, ...], y: tuple[float, ...]
) -> tuple[pyproj.Transformer, float] | None:
    """Tell whether the west, the middle or the east of a grid lies past its projection's edge.

    PROJ would wrap such ground round to the other edge. If so, return a projection from longitude
    and latitude that does not wrap, and the longitude of the grid's middle.
    """
    if _body(wkt)[0] != LON_LAT:
        return None
    degrees = _transformer(wkt, LON_LAT.to_wkt()).transform(x, y)
    back = np.array(_transformer(LON_LAT.to_wkt(), wkt).transform(*degrees)[0])
    if not (np.isfinite(back).all() and np.abs(back - x).max() > 1e6):
        return None
    projection = pyproj.Transformer.from_crs(4326, wkt, always_xy=True, force_over=True)
    return projection, projection.transform(x[1], y[1], direction="INVERSE")[0]


def _defined(x: Array, y: Array) -> tuple[Array, Array]:
    undefined = ~(np.isfinite(x) & np.isfinite(y))
    return np.where(undefined, np.nan, x), np.where(undefined, np.nan, y)


@lru_cache(maxsize=16)
def _body(wkt: str) -> tuple[CRS, Any]:
    own = pyproj.CRS.from_wkt(wkt)
    # Some geodetic CRSs of the Earth count in grads, or from Paris.
    earth = own.ellipsoid is not None and abs(own.ellipsoid.semi_major_metre - 6.375e6) < 1e4
    if earth or own.geodetic_crs is None:
        return LON_LAT, pyproj.Geod(ellps="WGS84")
    return CRS.from_wkt(own.geodetic_crs.to_wkt()), own.get_geod()


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        names = " and ".join(repr(pyproj.CRS.from_wkt(text).name) for text in (source, target))
        raise HetcdError(
            f"Nothing converts between {names}. Check that each CRS is right, and of one planet."
        ) from None
