"""A stratified random sample of a result's pixels, drawn in one pass.

Each pixel has a random key that depends only on its place and the seed. A stratum's sample is its
pixels with the least keys, so the same points come from any tiling, and from a stored copy.
"""

import hashlib
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ...core.arrays import Array, Floats, Labels
from ...core.protocol import check_number
from ...errors import HetcdError
from ...geo.grid import Grid
from ...geo.result import Result
from ...lazy.tasks import compute
from ...lazy.windows import Window
from ..metrics import ranks_of

# The shares of the points: changed, the highest tenth of the rest, and the remainder. Missed change
# is rare, but gathers where the difference is high.
SHARES = np.array([0.2, 0.35, 0.45])
_SUSPECT = 0.1
SIZE_LIMITS = (10, 100_000)
# A difference falls in one of 2**16 bins by its leading bits. The change has one more, the last.
_BINS = 2**16
# For each point wanted, so many unchanged pixels are kept until the strata are known.
_SPARE = 40
_FIRST_TILES, _MOST_TILES = 8, 1024


class _Seen(NamedTuple):
    """The occupied bins with their pixels and area, and candidates as (key, bin, row, column)."""

    bins: Labels
    sums: Array
    candidates: Labels


@dataclass(frozen=True)
class PointSample:
    """Pixels in random order.

    Attributes
    ----------
    grid, places
        The result's grid, north up, and each point's row and column on it.
    strata, areas
        Each point's stratum, and each stratum's area. Without a CRS, areas are in pixels.
    name
        The size, the seed and a fingerprint of the result, from which it can be drawn again.
    """

    grid: Grid
    places: Labels
    strata: Labels
    areas: Floats
    name: str

    @classmethod
    def drawn(cls, result: Result, size: int, seed: int) -> Self:
        """Draw `size` points from a result. The same `seed` gives the same points."""
        size = check_number("size", size, *SIZE_LIMITS, whole=True)
        seed = check_number("seed", seed, 0, 2**32, whole=True)
        result, sums, kept = result.north_up(), np.zeros((_BINS + 1, 2)), np.empty((0, 4), np.int64)
        arrays, windows = [result.arrays["change"], result.arrays["difference"]], result.windows
        # Each batch returns only the pixels that beat those in hand, so its size costs no memory.
        done = 0
        while batch := windows[done : done + min(max(done, _FIRST_TILES), _MOST_TILES)]:
            scan, done = (
                partial(_scan, result.grid, size, seed, _cuts(kept, size)),
                done + len(batch),
            )
            for seen in compute(scan, arrays, batch, "Sampling"):
                sums[seen.bins] += seen.sums
                kept = _least(np.vstack([kept, seen.candidates]), size)
        counts = sums[:, 0].astype(np.int64)
        if not counts.any():
            raise HetcdError("The result has no valid pixel, so there is nothing to sample.")
        # Unchanged bins that hold the top tenth of the differences are stratum 1, and the rest 2.
        above = counts[-2::-1].cumsum()[::-1]
        stratum = np.append(np.where(above - counts[:-1] / 2 <= _SUSPECT * above[0], 1, 2), 0)
        held = [kept[stratum[kept[:, 1]] == i] for i in range(len(SHARES))]
        # A stratum that is empty, or has few pixels, leaves its points to the others.
        turns = np.hstack(
            [(np.arange(len(h)) + 0.5) / s for h, s in zip(held, SHARES, strict=True)]
        )
        chosen = np.random.default_rng(seed).permutation(
            np.vstack(held)[np.argsort(turns, kind="stable")[:size]]
        )
        mark = hashlib.sha256(counts.tobytes() + chosen.tobytes()).hexdigest()[:12]
        areas = np.bincount(stratum, sums[:, 1], len(SHARES)).astype(float)
        return cls(
            result.grid, chosen[:, 2:], stratum[chosen[:, 1]], areas, f"n{size}-s{seed}-{mark}"
        )

    @property
    def weights(self) -> Floats:
        """The area of each point's pixel."""
        return _areas(self.grid, self.places[:, 1], self.places[:, 0])


def _areas(grid: Grid, columns: Array, rows: Array) -> Floats:
    return np.nan_to_num(grid.pixel_areas(columns, rows), nan=1)


def _scan(
    grid: Grid,
    size: int,
    seed: int,
    cuts: list[int],
    window: Window,
    change: Array,
    difference: Array,
) -> _Seen:
    """Count one tile's pixels by bin, and return those whose keys lie under the `cuts`."""
    rows, columns = (np.arange(s.start, s.stop) for s in window)
    bins = np.where(change == 1, _BINS, (ranks_of(difference) >> 16) + _BINS // 2)
    valid = change <= 1
    areas = _areas(grid, np.full(len(rows), columns.mean()), rows)
    counts, weighted = (
        np.bincount(bins[valid], weights, _BINS + 1)
        for weights in (None, np.broadcast_to(areas[:, None], valid.shape)[valid])
    )
    keys, found = _keys(rows[:, None] * grid.shape[1] + columns, seed), []
    for part, most, cut in zip(
        (change == 1, change == 0), (size, _SPARE * size), cuts, strict=True
    ):
        own = keys[part & (keys < cut)]
        cut = np.partition(own, most)[most] if len(own) > most else cut
        y, x = np.nonzero(part & (keys < cut))
        found.append(np.column_stack([keys[y, x], bins[y, x], rows[y], columns[x]]))
    occupied = np.flatnonzero(counts)
    return _Seen(occupied, np.column_stack([counts, weighted])[occupied], np.vstack(found))


def _cuts(kept: Labels, size: int) -> list[int]:
    """Return the keys from which a changed and an unchanged pixel can no longer be chosen."""
    changed = kept[:, 1] == _BINS
    return [
        int(keys.max()) if len(keys) == most else np.iinfo(np.int64).max
        for keys, most in ((kept[changed, 0], size), (kept[~changed, 0], _SPARE * size))
    ]


def _least(candidates: Labels, size: int) -> Array:
    ordered = candidates[np.argsort(candidates[:, 0])]
    changed = ordered[:, 1] == _BINS
    return np.vstack([ordered[changed][:size], ordered[~changed][: _SPARE * size]])


def _keys(places: Labels, seed: int) -> Labels:
    """Hash by SplitMix64."""
    keys = places.astype(np.uint64) + np.random.SeedSequence(seed).generate_state(1, np.uint64)
    keys *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys.view(np.int64)
