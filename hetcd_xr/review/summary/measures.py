"""What a table measures: the ground, a raster of counts, things by their number, or lines."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from ...core.arrays import Array, Floats, Labels
from ...core.pixels.nodata import as_float
from ...errors import HetcdError
from ...geo.grid import Grid
from ...geo.result import Result
from ...lazy.derive import Step
from ...lazy.sources import CHUNK
from ...lazy.tasks import compute
from ...lazy.windows import Window, blocks, extent
from ...read.align.common_grid import bounding, pixel_ratio
from ...read.image import Image
from ...read.layers.areas import is_area, open_features
from ...read.layers.raster import on_grid, plan_of
from ...read.pixels import read
from .places import Frame
from .zones import UNOBSERVED, Polygons, Sums, Zones


class Measure(ABC):
    """Adds something up by zone, for any map on one grid."""

    unit: str

    @abstractmethod
    def sums(self, result: Result) -> Sums: ...


def open_measure(of: Any, zones: Zones, frame: Frame) -> Measure:
    if of is None:
        return Surface.of_ground(zones, frame)
    return Points.of(of, zones, frame) if is_area(of) else Surface.of_counts(of, zones, frame)


def added(parts: Iterable[Sums]) -> Sums:
    total: Sums = {}
    for part in parts:
        for zone, sums in part.items():
            total[zone] = total.get(zone, 0) + sums
    return total


@dataclass(frozen=True)
class Surface(Measure):
    """The ground, or a `density` over it. `beyond` is what the zones hold outside the scene."""

    unit: str
    zones: Zones
    density: Image | None
    beyond: Sums

    @classmethod
    def of_ground(cls, zones: Zones, frame: Frame) -> Self:
        beyond: Sums = {}
        if isinstance(zones, Polygons):
            areas = zip(zones.names, frame.area(zones.beyond(frame)), strict=True)
            beyond = added({name: np.array([0, 0, area])} for name, area in areas)
        return cls("m2" if frame.grid.crs else "pixels", zones, None, beyond)

    @classmethod
    def of_counts(cls, source: Any, zones: Zones, frame: Frame) -> Self:
        """Share each cell's count, as of people, out over its ground."""
        counts, grid = read(plan_of(source, "the raster to add up")), frame.grid
        own = counts.grid if counts.grid.crs else on_grid(counts, grid, True).grid
        density = counts.derive(_Density(own, counts.nodata), np.float64)
        # Larger cells keep their density. Smaller ones are averaged.
        larger = not counts.grid.crs or pixel_ratio(own, grid, np.array(grid.shape[::-1]) / 2) <= 1
        beyond: Sums = {}
        if isinstance(zones, Polygons) and counts.grid.crs:
            outside = Polygons.placed("", zones.names, zones.beyond(frame), Frame.of(own))
            touched = bounding(shapely.GeometryCollection(list(outside.inside)))
            windows = blocks(own.shape, CHUNK, touched) if min(extent(touched)) > 0 else []
            beyond = added(
                compute(partial(_unseen, outside, own), [density.data], windows, "Summing")
            )
        return cls("sum", zones, on_grid(density, grid, categorical=larger), beyond)

    def sums(self, result: Result) -> Sums:
        layers = [*([self.density.data] if self.density else []), *self.zones.layers]
        tile = partial(_of_tile, self.zones, result.grid, bool(self.density))
        return added([self.beyond, *result.each_tile(tile, ["change"], "Summing", *layers)])


def _pixel_areas(grid: Grid, window: Window) -> Floats:
    """Return (y, x) square metres, or ones without a CRS."""
    rows = np.arange(window[0].start, window[0].stop)
    areas = grid.pixel_areas(np.full(len(rows), (window[1].start + window[1].stop) / 2), rows)
    return np.broadcast_to(np.nan_to_num(areas, nan=1)[:, None], extent(window))


def _of_tile(
    zones: Zones, grid: Grid, weighted: bool, window: Window, change: Array, *layers: Array
) -> Sums:
    weights = _pixel_areas(grid, window)
    if weighted:
        weights = weights * np.nan_to_num(layers[0][0])
    return zones.of_tile(window, np.minimum(change, UNOBSERVED), weights, *layers[weighted:])


def _unseen(zones: Zones, grid: Grid, window: Window, density: Array) -> Sums:
    return _of_tile(zones, grid, True, window, np.full(extent(window), UNOBSERVED), density)


@dataclass(frozen=True)
class _Density(Step):
    grid: Grid
    nodata: float | None

    def __call__(self, window: Window, *parts: Array) -> Array:
        counts = np.nan_to_num(as_float(parts[0], self.nodata))
        if counts.min() <= -9999:
            raise HetcdError(
                f"The raster to add up holds {counts.min():g}. Declare that as no-data."
            )
        return np.asarray(counts / _pixel_areas(self.grid, window))


@dataclass(frozen=True)
class Points(Measure):
    """Weighted points: one in each building, or in each piece of a road that one pixel holds.

    `xy` is in the frame, and `pixels` is (column, row), which is NaN far from the grid.
    """

    unit: str
    zones: Zones
    xy: Floats
    pixels: Floats
    weights: Floats

    @classmethod
    def of(cls, source: Any, zones: Zones, frame: Frame) -> Self:
        features = open_features(source, "The things to count", None)
        shapes = frame.shapes(features)
        shapes = shapes[~shapely.is_empty(shapes)]
        lines = shapely.get_dimensions(shapes) == 1
        if lines.any() and not lines.all():
            raise HetcdError(
                f"{features.name} mixes lines with other shapes. Save each kind apart."
            )
        if lines.any():
            xy, weights = _pieces(shapes, frame)
        else:
            xy, weights = (
                shapely.get_coordinates(shapely.point_on_surface(shapes)),
                np.ones(len(shapes)),
            )
        unit = ("m" if frame.grid.crs else "pixels") if lines.any() else "count"
        points = cls(unit, zones, xy, frame.pixels(xy), weights)
        if np.isnan(points.pixels).all():
            raise HetcdError(
                f"{features.name} has nothing near the result. Check its CRS and place."
            )
        return points

    def sums(self, result: Result) -> Sums:
        states, classes = self._looked_up(result)
        zones, index = self.zones.of_points(self.xy, classes)
        codes, names = pd.factorize(np.array(zones, object))
        sums = np.bincount(codes * 3 + states[index], self.weights[index], 3 * len(names))
        return dict(zip(names.tolist(), sums.reshape(-1, 3), strict=True))

    def _looked_up(self, result: Result) -> tuple[Labels, Floats]:
        """Read the map and any classes at each point, from the tiles that hold some."""
        shape, side = result.grid.shape, result.tile
        inside = np.flatnonzero(((self.pixels >= 0) & (self.pixels < shape[::-1])).all(axis=1))
        places = self.pixels[inside, ::-1].astype(int)
        groups = pd.DataFrame(places // side * side).groupby([0, 1]).indices
        windows = [w for w in result.windows if (w[0].start, w[1].start) in groups]
        wanted = {corner: places[own] - corner for corner, own in groups.items()}
        arrays = [result.arrays["change"], *self.zones.layers]
        states, classes = np.full(len(self.xy), UNOBSERVED), np.full(len(self.xy), np.nan)
        for window, found in zip(
            windows, compute(partial(_at, wanted), arrays, windows, "Summing"), strict=True
        ):
            own = inside[groups[window[0].start, window[1].start]]
            states[own], classes[own] = np.minimum(found[0], UNOBSERVED), found[-1]
        return states, classes


def _at(wanted: dict[Any, Labels], window: Window, *parts: Array) -> list[Array]:
    rows, columns = wanted[window[0].start, window[1].start].T
    return [part[..., rows, columns].ravel() for part in parts]


def _pieces(lines: Array, frame: Frame) -> tuple[Floats, Floats]:
    """Cut lines where they pass from pixel to pixel. Return each piece's middle and its length."""
    xy, owner = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    starts, ends = (each[owner[1:] == owner[:-1]] for each in (xy[:-1], xy[1:]))
    first, last = frame.pixels(starts), frame.pixels(ends)
    # Each edge is cut at its two ends, and at every border of a pixel within the grid.
    edges, cuts = [np.arange(len(starts))] * 2, [np.zeros(len(starts)), np.ones(len(starts))]
    low, high = np.minimum(first, last), np.maximum(first, last)
    near = ((high >= 0) & (low <= frame.grid.shape[::-1])).all(axis=1)
    for axis, size in enumerate(frame.grid.shape[::-1]):
        least = np.where(near, np.maximum(np.floor(low[:, axis]) + 1, 0), 0)
        most = np.where(near, np.minimum(np.ceil(high[:, axis]) - 1, size), -1)
        counts = np.maximum(most - least + 1, 0).astype(int)
        edge = np.repeat(edges[0], counts)
        borders = (
            least[edge] + np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        )
        edges.append(edge)
        cuts.append((borders - first[edge, axis]) / (last - first)[edge, axis])
    edge, cut = np.concatenate(edges), np.concatenate(cuts)
    order = np.lexsort((cut, edge))
    edge, cut = edge[order], cut[order]
    same = edge[1:] == edge[:-1]
    edge, middle, share = edge[1:][same], ((cut[1:] + cut[:-1]) / 2)[same], np.diff(cut)[same]
    places = starts[edge] + middle[:, None] * (ends - starts)[edge]
    return places, share * frame.length(starts, ends)[edge]
