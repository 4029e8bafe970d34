"""Estimating how far two images on one grid lie apart, from a bounded sample at two scales."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from affine import Affine

from ...core.arrays import Array, Floats
from ...core.matching.consensus import CLEAR, Consensus, consensus, likeliest_turn
from ...core.matching.correlation import REACH, SIDE, Match, matches
from ...core.pixels.nodata import present
from ...lazy.tasks import compute
from ...lazy.windows import Window, blocks, extent, grow, scattered, within
from ..image import Image
from .warp import place

# Windows are read in squares of four, until there are enough or so many squares were tried.
_ENOUGH = 36
_BATCH = 4
_MOST_TRIED = 72
_LEAST_WINDOWS = 4
_MOST_LOOKS = 3
# By chance, one peak in 300 would lie this near to no shift.
IN_PLACE = 4.0
# Half the least error that is worth mending.
_STILL = 0.75
_COARSEST = 4
# On real pairs, a coarse match lies up to this many of its pixels from the fine one.
_COARSE_ERROR = 2


def estimate(fixed: Image, moving: Image) -> Consensus | None:
    """Match at full resolution, or failing that coarse to fine. None if the images are plain."""
    first = _matched(fixed, moving)
    if first is None or (_is_settled(first) and _is_tight(first)):
        return first
    # From afar, a shore that moved is one edge again, and a wide shift is in reach.
    grid, factor = fixed.grid, coarse_factor(fixed.grid.shape)
    coarse = replace(
        grid,
        shape=(grid.shape[0] // factor, grid.shape[1] // factor),
        transform=grid.transform @ Affine.scale(factor),
    )
    rough = _matched(place(fixed, coarse), place(moving, coarse), least_windows=1)
    if rough is None or not rough.clear:
        return first
    guess = rough.terms * [[factor], [1], [1]]
    closer = _matched(fixed, place(moving, grid, moved=as_affine(guess)))
    if closer is not None and closer.clear and _is_tight(closer):
        return _on_top(guess, closer)
    outliers = (closer or first).outliers
    return rough._replace(terms=guess, outliers=outliers, uncertainty=_COARSE_ERROR * factor)


def coarse_factor(shape: tuple[int, int]) -> int:
    """Reduce as far as still leaves a whole window."""
    return int(np.clip(min(shape) // SIDE, 2, _COARSEST))


def as_affine(terms: Floats) -> Affine:
    (y0, x0), (y_by_y, x_by_y), (y_by_x, x_by_x) = terms.tolist()
    return Affine(1 + x_by_x, x_by_y, x0, y_by_x, 1 + y_by_y, y0)


def _matched(fixed: Image, moving: Image, least_windows: int = _LEAST_WINDOWS) -> Consensus | None:
    """A turn or a scale smears each window's peak, so look again once it is undone."""
    found = _sample(fixed, moving)
    if len(found) < least_windows:
        return None
    best = consensus(found)
    if best.is_affine:
        guess, needed = best.terms, 0.0
    elif _is_settled(best):
        return best
    else:
        guess, needed = likeliest_turn(found), CLEAR
    for _ in range(_MOST_LOOKS):
        again = _sample(fixed, place(moving, fixed.grid, moved=as_affine(guess)))
        if len(again) < least_windows or (rest := consensus(again)).quality < needed:
            break
        best = _on_top(guess, rest)
        if not rest.is_affine:
            break
        guess = best.terms
    return best


def _is_settled(match: Consensus) -> bool:
    return match.clear or bool(not match.is_affine and np.hypot(*match.terms[0]) <= IN_PLACE)


def _is_tight(match: Consensus) -> bool:
    """Windows scatter when each has locked on to another shore that moved."""
    return not match.scattered and match.residual <= IN_PLACE


def _on_top(guess: Floats, match: Consensus) -> Consensus:
    """Add what was left after undoing a guess to that guess."""
    return match._replace(terms=guess + match.terms + match.terms @ guess[1:])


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
    still = not early.is_affine and np.hypot(*early.terms[0]) < _STILL
    return bool(still and early.quality > 2 * CLEAR and not early.outliers)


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
