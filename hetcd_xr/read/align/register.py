"""Co-registration: estimating how far two images on one grid lie apart, and saying so."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from affine import Affine

from ...core.arrays import Array, Floats
from ...core.matching.consensus import Consensus, consensus, likeliest_turn
from ...core.matching.correlation import REACH, SIDE, Match, matches
from ...core.pixels.nodata import present
from ...errors import warn
from ...lazy.tasks import compute
from ...lazy.windows import Window, blocks, extent, grow, scattered, within
from ..image import Image
from .common_grid import place

# Windows are read in squares of four, until there are enough or so many squares were tried.
_ENOUGH = 36
_BATCH = 4
_MOST_TRIED = 72
_LEAST_WINDOWS = 4
# The ratio of the peak to its best rival. Images of different places reach about 1.4.
_CLEAR = 1.8
_NO_MATCH = 1.5
# Resampling blurs, so a smaller error in pixels is better left. So is one within the scatter.
# On real pairs of one modality, mending an error of three pixels still made the maps worse.
_WORTH_MOVING = {False: 1.5, True: 3.75}
# By chance, one peak in 300 would lie this near to no shift.
_IN_PLACE = 4.0
_MOST_ASTRAY = 0.3


@dataclass(frozen=True)
class Registration:
    """`moved` maps a pixel of the grid to where the moving image shows its ground."""

    moved: Affine
    attrs: dict[str, object]


def register(fixed: Image, moving: Image, role: str) -> Registration:
    """Match a bounded sample of windows. `role` names the moving image in the attributes."""
    found, grid = _sample(fixed, moving), fixed.grid
    if len(found) < _LEAST_WINDOWS:
        return Registration(Affine.identity(), {"registration": "too plain to tell"})
    terms, quality, residual, unanimous, astray = _estimate(found, fixed, moving)
    height, width = grid.shape
    corners = np.array([(1, y, x) for y in (0, height) for x in (0, width)]) @ terms
    error, (down, across) = np.hypot(*corners.T).max(), corners.mean(axis=0).tolist()
    alike = (fixed.modality == "optical") == (moving.modality == "optical")
    names = f"{fixed.name} and {moving.name}"
    moved, outcome = Affine.identity(), "in place"
    if (quality >= _CLEAR or unanimous) and error >= max(_WORTH_MOVING[alike], 1.5 * residual):
        moved, outcome = _as_affine(terms), f"moved {role}"
    elif error > _IN_PLACE:
        outcome = "no match" if quality < _NO_MATCH else "unsure"
    if astray > _MOST_ASTRAY:
        warn(
            f"{names} cannot be registered as a whole: {astray:.0%} of the places that match lie "
            "several pixels off. Radar in hills needs terrain correction, and tall buildings an "
            "orthoimage."
        )
    elif outcome == "no match":
        warn(
            f"{names} could not be registered: they do not match within {REACH} pixels. Check that "
            "they show the same ground and have the right CRS, or pass register=False "
            "(--no-register)."
        )
    attrs: dict[str, object] = {"registration": outcome, "registration_quality": round(quality, 2)}
    if outcome not in ("no match", "unsure"):
        t = grid.transform
        ground = [-(t.a * across + t.b * down), -(t.d * across + t.e * down)]
        attrs |= {
            "registration_shift_pixels": [round(-down, 2), round(-across, 2)],
            "registration_shift_ground": [float(f"{value:.4g}") for value in ground],
            "registration_residual": round(residual, 2),
        }
    if terms[1:].any() and not moved.is_identity:
        attrs["registration_affine"] = [float(f"{value:.7g}") for value in moved[:6]]
    return Registration(moved, attrs)


def _estimate(found: list[Match], fixed: Image, moving: Image) -> Consensus:
    """A turn or a scale smears each window's peak, so look again once it is undone."""
    first = consensus(found)
    if first.terms[1:].any():
        guess, needed = first.terms, 0.0
    elif (
        first.quality < _NO_MATCH and not first.unanimous and np.hypot(*first.terms[0]) > _IN_PLACE
    ):
        guess, needed = likeliest_turn(found), _CLEAR
    else:
        return first
    again = _sample(fixed, place(moving, fixed.grid, False, _as_affine(guess)))
    if len(again) < _LEAST_WINDOWS or (second := consensus(again)).quality < needed:
        return first
    return second._replace(terms=guess + second.terms + second.terms @ guess[1:])


def _as_affine(terms: Floats) -> Affine:
    (y0, x0), (y_by_y, x_by_y), (y_by_x, x_by_x) = terms.tolist()
    return Affine(1 + x_by_x, x_by_y, x0, y_by_x, 1 + y_by_y, y0)


def _sample(fixed: Image, moving: Image) -> list[Match]:
    shape = fixed.grid.shape
    squares = blocks(shape, 2 * SIDE) if max(shape) * min(shape) <= 12 * 512**2 else []
    if squares:
        order = scattered(-(-np.array(shape) // (2 * SIDE)), 32 * len(squares), 0)
        squares = [squares[row * -(-shape[1] // (2 * SIDE)) + column] for row, column in order]
    else:
        # In the middle of a file's usual block, so that the square and its reach cost one block.
        for slot in scattered(np.maximum(np.array(shape) // 512, 1), _MOST_TRIED, 0):
            rows, columns = (
                slice(start := 512 * i + SIDE * (n >= 512), min(start + 2 * SIDE, n))
                for i, n in zip(slot, shape, strict=True)
            )
            squares.append((rows, columns))
    images = fixed, moving
    search = partial(_search, shape, [i.nodata for i in images], [str(i.modality) for i in images])
    needs, found = partial(grow, margin=REACH, shape=shape), []
    for start in range(0, min(len(squares), _MOST_TRIED), _BATCH):
        batch = squares[start : start + _BATCH]
        for part in compute(search, [fixed.data, moving.data], batch, "Registering", needs):
            found += part
        if len(found) >= _ENOUGH or (len(found) >= _ENOUGH / 3 and _is_in_place(found)):
            break
    return found


def _is_in_place(found: list[Match]) -> bool:
    """Tell whether the first windows already leave no doubt that nothing need move."""
    early = consensus(found)
    still = not early.terms[1:].any() and np.hypot(*early.terms[0]) < _WORTH_MOVING[False] / 2
    return bool(still and early.quality > 2 * _CLEAR and not early.astray)


def _search(
    shape: tuple[int, int],
    nodata: Sequence[float | None],
    modalities: list[str],
    square: Window,
    *parts: Array,
) -> list[Match]:
    outer = grow(square, REACH, shape)
    inner = within(square, outer)
    rows, columns = (
        [slice(s.start + i, s.start + min(i + SIDE, n)) for i in range(0, n, SIDE)]
        for s, n in zip(inner, extent(inner), strict=True)
    )
    found = matches(
        list(parts), list(map(present, parts, nodata)), modalities, list(product(rows, columns))
    )
    return [Match((y + outer[0].start, x + outer[1].start), surface) for (y, x), surface in found]
