"""Choosing the grid that two images share, and putting an image on a grid."""

import math
from dataclasses import replace

import numpy as np
from affine import Affine

from ...core.arrays import Array
from ...errors import HetcdError, warn
from ...geo.grid import Grid, outline
from ...lazy.windows import overlap, whole
from ..image import Image
from .mosaic import bounding, footprint, laid_out
from .warp import Warp, pixel_ratio

_EDGE_POINTS = 1001
_UNMOVED = Affine.identity()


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


def place(image: Image, grid: Grid, categorical: bool = False, moved: Affine = _UNMOVED) -> Image:
    """Put an image on a grid, with no resampling if its pixels already lie there.

    `moved` maps a pixel of the grid to where the image really shows its ground.
    """
    if image.parts:
        return _place_parts(image, grid, categorical, moved)
    seen = replace(grid, transform=grid.transform @ moved)
    for candidate in (image, image.north_up()):
        if offset := candidate.grid.offset_of(grid if moved.is_identity else seen):
            return candidate.shifted(grid, offset)
    warped = image.derive(Warp.of(image, grid, categorical, moved), image.float_type, grid)
    return replace(warped, resampled=True)


def _place_parts(image: Image, grid: Grid, categorical: bool, moved: Affine) -> Image:
    """Place each tile of a mosaic by itself, so that nothing is resampled twice."""
    tiles, seen = [], replace(grid, transform=grid.transform @ moved)
    for part in image.parts:
        if window := overlap(bounding(footprint(part.grid, seen)), whole(grid.shape)):
            corner = Affine.translation(window[1].start, window[0].start)
            own = moved if moved.is_identity else ~corner @ moved @ corner
            part = replace(part, modality=image.modality)
            tiles.append((window, place(part, grid.crop(window), categorical, own)))
    resampled = any(tile.resampled for _, tile in tiles)
    data = laid_out(tiles, image, grid)
    return replace(image, data=data, grid=grid, nodata=None, parts=(), resampled=resampled)
