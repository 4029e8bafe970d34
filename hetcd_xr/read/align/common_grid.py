"""Choosing the grid that two images share, or that tiles cover."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from affine import Affine

from ...core.arrays import Array
from ...errors import HetcdError, warn
from ...geo.grid import Grid, outline
from ...lazy.windows import Window, whole

_EDGE_POINTS = 1001
# Images that share this much of their joint ground are bands, unless their names say otherwise.
_SAME_GROUND = 0.8


def reconcile(first_name: str, first: Grid, second_name: str, second: Grid) -> tuple[Grid, Grid]:
    """Lend georeferencing to the side that lacks it, where that is safe to assume."""
    if first.placed == second.placed and (first.crs is None) == (second.crs is None):
        if first.placed or first.shape == second.shape:
            return first, second
    elif first.crs or (first.placed and not second.placed):
        return first, _borrow(second_name, second, first_name, first)
    else:
        return _borrow(first_name, first, second_name, second), second
    raise HetcdError(
        f"{first_name} is {_size(first)} and {second_name} is {_size(second)}, and neither has "
        "georeferencing. Georeference both, or give images of the same shape."
    )


def _borrow(name: str, grid: Grid, lender_name: str, lender: Grid) -> Grid:
    if not grid.placed and grid.shape == lender.shape:
        warn(f"{name} has no CRS or transform. Assuming that it lies on the grid of {lender_name}.")
        return lender
    assumed = replace(grid, crs=lender.crs)
    if grid.placed and _shared(lender, assumed).size:
        warn(f"{name} has no CRS. Assuming that of {lender_name}, in which the two overlap.")
        return assumed
    raise HetcdError(
        f"{name} ({_size(grid)}) has no CRS, and does not match the grid of {lender_name} "
        f"({_size(lender)}). Give it a CRS and a transform."
    )


def _size(grid: Grid) -> str:
    return f"{grid.shape[0]} x {grid.shape[1]} pixels"


def common_grid(
    first_name: str, first: Grid, second_name: str, second: Grid, choice: str | float = "coarser"
) -> Grid:
    """Return the intersection, on the pixels of the chosen image or at a given resolution."""
    shared = _shared(first, second)
    if shared.size:
        middle = np.median(shared, axis=1)
        frame = _frame(first, second, middle, choice)
        frame = frame.facing(second if frame.crs == first.crs else first)
        points = np.array(frame.locate(first, *shared))
        (left, top), (right, bottom) = (
            np.round([np.nanmin(points, axis=1), np.nanmax(points, axis=1)]).astype(int).tolist()
        )
        if bottom > top and right > left:
            return frame.crop((slice(top, bottom), slice(left, right)))
        if not isinstance(choice, str):
            unit = "degrees" if frame.crs and frame.crs.is_geographic else "the CRS's units"
            raise HetcdError(
                f"grid={choice:g} is in {unit}, and larger than the ground that the images share. "
                "Give a resolution in those units, or choose the pixels of one image."
            )
    raise HetcdError(
        f"{first_name} and {second_name} do not overlap. Check that they show the same ground, "
        "and that each has the right CRS."
    )


def _shared(first: Grid, second: Grid) -> Array:
    """Return (column, row) points of `first` on the rim of the ground that both cover."""
    found = []
    for grid, other in ((first, second), (second, first)):
        own = np.array(outline(whole(grid.shape), _EDGE_POINTS))
        seen = np.array(other.locate(grid, *own))
        inside = ((seen > -0.01) & (seen < np.array(other.shape)[::-1, None] + 0.01)).all(axis=0)
        if inside.any():
            # Far from its home a projection may fold other ground onto the image.
            own, seen = own[:, inside], seen[:, inside]
            returns = (
                np.abs(np.array(grid.locate(other, *seen)) - own) < 0.05 * max(grid.shape) + 1
            ).all(axis=0)
            found.append((own if grid is first else seen)[:, returns])
    return np.hstack(found) if found else np.empty((2, 0))


def _frame(first: Grid, second: Grid, middle: Array, choice: str | float) -> Grid:
    """Return a grid with the pixels to use. `middle` is a position in `first` that both cover."""
    if first.offset_of(second) is not None and not first.control_points and isinstance(choice, str):
        return first
    in_second = np.ravel(second.locate(first, middle[:1], middle[1:]))
    ratio = pixel_ratio(first, second, in_second)
    takes_second = {"coarser": ratio > 1.01, "finer": ratio < 0.99, "after": True}.get(
        str(choice), False
    )
    base, other = (second, first) if takes_second else (first, second)
    middle = in_second if takes_second else middle
    if isinstance(choice, str) and (
        base.upright or (choice in ("before", "after") and not base.control_points)
    ):
        return base
    host = other if other.upright and not base.upright else base
    if not isinstance(choice, str) and host.crs != first.crs:
        # A resolution is in the units of the first image's CRS.
        host = first.regular()
    step = _ground_size(base, middle, host) if isinstance(choice, str) else choice
    if host.upright and np.allclose([host.transform.a, -host.transform.e], step, rtol=1e-3, atol=0):
        return host
    x, y = (float(v[0]) for v in host.to_world(np.zeros(1), np.zeros(1)))
    shape = tuple(
        max(round(n * abs(host.transform.determinant) ** 0.5 / step), 1) for n in host.shape
    )
    return Grid((shape[0], shape[1]), Affine(step, 0, x, 0, -step, y), host.crs)


def _ground_size(grid: Grid, position: Array, host: Grid) -> float:
    """Return the side of a pixel of `grid` in the units of the host's CRS."""
    scale = math.sqrt(abs(host.transform.determinant))
    frame = Grid(host.shape, host.transform, host.crs)
    return pixel_ratio(frame, grid, position) * scale


def footprint(grid: Grid, frame: Grid) -> shapely.Geometry:
    """Return the ground of a grid, in the pixels of another."""
    points = np.column_stack(frame.locate(grid, *outline(whole(grid.shape), 9)))
    return shapely.multipoints(points[np.isfinite(points).all(axis=1)]).convex_hull


def bounding(area: shapely.Geometry) -> Window:
    left, top, right, bottom = (round(bound) for bound in np.nan_to_num(area.bounds))
    return slice(top, bottom), slice(left, right)


def grounds_of(grids: Sequence[Grid]) -> list[int]:
    """Number the grids, alike where they share most of their ground."""
    distinct = list({id(grid): grid for grid in grids}.values())
    if not all(grid.placed for grid in distinct) or len(distinct) == 1:
        return [0] * len(grids)
    seen: list[shapely.Geometry] = []
    numbers = {}
    for grid in distinct:
        own = footprint(grid, grids[0])
        shared = shapely.area(shapely.intersection(seen, own))
        same = np.flatnonzero(shared > _SAME_GROUND * (shapely.area(seen) + own.area - shared))
        numbers[id(grid)] = int(same[0]) if len(same) else len(seen)
        seen += [own] * (not len(same))
    return [numbers[id(grid)] for grid in grids]


def union_grid(name: str, grids: Sequence[Grid]) -> Grid:
    """Extend the first grid over all the others."""
    if all(grid == grids[0] for grid in grids):
        return grids[0]
    frame = grids[0].regular()
    outlines = [footprint(grid, frame) for grid in grids]
    if any(area.is_empty for area in outlines):
        raise HetcdError(f"The files of {name} lie too far apart for one grid. Check each CRS.")
    grid = frame.crop(bounding(shapely.GeometryCollection(outlines)))
    grid.check_size(f"The mosaic of {name}", "Check the CRS and the place of each file.")
    return grid


def pixel_ratio(grid: Grid, other: Grid, position: Array) -> float:
    """Return how many pixels of `grid` span one of `other`, at a (column, row) of `other`."""
    return float(np.sqrt(abs(np.linalg.det(grid.steps(other, position)))))
