"""The bounded sample on which a method is fitted.

A small scene is its own sample. From a large one, patches are spread evenly over the part that
has data and laid side by side in one image, with gutters of no-data between them.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, Labels, Mask
from ..core.pixels.nodata import present
from ..errors import NothingToCompareError
from ..lazy.sources import CHUNK
from ..lazy.tasks import compute
from ..lazy.windows import Window, blocks, grow, scattered, whole
from .lattice import Lattice
from .scene import Scene, usable

_GUTTER = 2
_LEAST_TO_TELL = 256
_MOST_PIXELS = 8_000_000
# Files mostly come in blocks of this side, each of which is decoded whole.
_BLOCK = 512


class Patches(NamedTuple):
    """Some of the scene: its arrays as (band, y, x), where they have data, and the cells' ids."""

    parts: tuple[Array, ...]
    valid: Mask
    cells: Labels


def draw(scene: Scene, lattice: Lattice, cells: int, patch_cells: int, seed: int) -> Patches:
    """Sample about `cells` cells with data, in square patches of `patch_cells` a side."""
    cells = max(min(cells, _MOST_PIXELS // lattice.size**2), 256)
    if lattice.count <= 1.25 * cells:
        patches = _read(scene, lattice, [whole(scene.shape)])
    else:
        # Fewer than some dozens of patches would miss whole land covers.
        patch_cells = min(patch_cells, max(math.isqrt(cells // 48), 4))
        patches = _patches(scene, lattice, cells, patch_cells, np.random.default_rng(seed))
    if not patches:
        raise NothingToCompareError(_why_empty(scene))
    sample = patches[0] if len(patches) == 1 else _mosaic(patches, lattice.size)
    _check_varies(scene, sample)
    return sample


def _check_varies(scene: Scene, sample: Patches) -> None:
    """Refuse one blank image beside a real one. Two blank ones simply show no change."""
    where = np.flatnonzero(sample.valid)
    values = [
        part.reshape(len(part), -1)[:, where[:: len(where) // 10**5 + 1]]
        for part in sample.parts[:2]
    ]
    blank = [bool((each == each[:, :1]).all()) for each in values]
    if len(where) >= _LEAST_TO_TELL and sum(blank) == 1 and len(values) == 2:
        which = blank.index(True)
        raise NothingToCompareError(
            f"{scene.layers[which].name} is constant: it holds only {values[which][0, 0]:g} "
            "wherever both images have data. Check that the export covers the area."
        )


def around(
    scene: Scene,
    lattice: Lattice,
    pixels: Labels,
    cells: int,
    seen: dict[Any, Patches | None] | None,
) -> tuple[Patches | None, Labels]:
    """Read so many cells around each of some (row, column), and tell where those with data went.

    Each row of the second value holds an index into `pixels`, and a row and column of the sample.
    What is read is kept in `seen`, if that is given, and is not read again.
    """
    boxes = [(slice(y, y + 1), slice(x, x + 1)) for y, x in pixels.tolist()]
    windows = [grow(box, cells, scene.shape, lattice.size) for box in boxes]
    seen, keys = {} if seen is None else seen, list(map(repr, windows))
    new = {key: window for key, window in zip(keys, windows, strict=True) if key not in seen}
    patch_of = partial(_patch, scene.nodata, lattice)
    seen.update(
        zip(new, compute(patch_of, scene.arrays, list(new.values()), "Sampling"), strict=True)
    )
    read = [seen[key] for key in keys]
    patches = []
    for index, (patch, window, pixel) in enumerate(zip(read, windows, pixels, strict=True)):
        if patch and patch.valid[at := tuple(pixel - [s.start for s in window])]:
            mark = np.zeros((1, *patch.valid.shape), np.int16)
            mark[0, *at] = index + 1
            patches.append(patch._replace(parts=(*patch.parts, mark)))
    if not patches:
        return None, np.empty((0, 3), int)
    sample = _mosaic(patches, lattice.size)
    (marks,), places = sample.parts[-1], np.nonzero(sample.parts[-1][0])
    return sample._replace(parts=sample.parts[:-1]), np.column_stack([marks[places] - 1, *places])


def _patches(
    scene: Scene, lattice: Lattice, cells: int, patch_cells: int, rng: np.random.Generator
) -> list[Patches]:
    side = patch_cells * lattice.size
    slots = -(-np.array(scene.shape) // side)
    count = -(
        -cells
        // (
            min(patch_cells, -(-scene.shape[0] // lattice.size)) * min(patch_cells, lattice.columns)
        )
    )
    queue = scattered(slots, 32 * count, rng)
    if side > _BLOCK / 4 and np.prod(slots) > 16 * count:
        # A large patch that lies within one block costs half as much to read.
        queue.sort(key=lambda place: any(i * side % _BLOCK + side > _BLOCK for i in place))
    chosen: list[Patches] = []
    tried: set[tuple[int, ...]] = set()

    def take(candidates: list[tuple[int, ...]]) -> float:
        """Read candidates until the sample is full, and return how full it is."""
        filled = sum(_occupied(patch.valid, lattice.size).sum() for patch in chosen)
        while candidates and filled < 0.9 * cells and len(chosen) < 4 * count:
            batch = count if not chosen else max(count // 4, 1)
            places, candidates = candidates[:batch], candidates[batch:]
            tried.update(places)
            found = _read(scene, lattice, [_slot(place, side, scene.shape) for place in places])
            chosen.extend(found)
            filled += sum(_occupied(patch.valid, lattice.size).sum() for patch in found)
        return float(max(filled / cells, len(chosen) / (4 * count)))

    if take(queue[: 8 * count]) < 0.25:
        # So little has data that chance misses it. One pass over the scene finds it all.
        windows = blocks(scene.shape, max(CHUNK // side, 1) * side)
        search = partial(_slots_with_data, scene.nodata, side)
        found = np.vstack(compute(search, scene.arrays, windows, "Finding data"))
        take([place for place in map(tuple, rng.permutation(found).tolist()) if place not in tried])
    return chosen


def _slot(place: tuple[int, ...], side: int, shape: tuple[int, int]) -> Window:
    rows, columns = (
        slice(i * side, min((i + 1) * side, n)) for i, n in zip(place, shape, strict=True)
    )
    return rows, columns


def _occupied(valid: Mask, side: int) -> Mask:
    """Return which squares of `side` pixels hold any data."""
    for axis in (1, 0):
        valid = np.logical_or.reduceat(valid, np.arange(0, valid.shape[axis], side), axis=axis)
    return valid


def _slots_with_data(
    nodata: tuple[float | None, ...], side: int, window: Window, *parts: Array
) -> Array:
    corner = np.array([s.start // side for s in window])
    return np.asarray(np.argwhere(_occupied(usable(parts, nodata), side)) + corner)


def _read(scene: Scene, lattice: Lattice, windows: list[Window]) -> list[Patches]:
    patches = compute(partial(_patch, scene.nodata, lattice), scene.arrays, windows, "Sampling")
    return [patch for patch in patches if patch]


def _patch(
    nodata: tuple[float | None, ...], lattice: Lattice, window: Window, *parts: Array
) -> Patches | None:
    valid = usable(parts, nodata)
    # Copies, since a view would keep its whole chunk alive.
    return Patches(tuple(map(np.array, parts)), valid, lattice.ids(window)) if valid.any() else None


def _mosaic(patches: list[Patches], size: int) -> Patches:
    across = math.ceil(math.sqrt(len(patches)))
    pitch = np.max([patch.cells.shape for patch in patches], axis=0) + _GUTTER
    cells = np.full(
        pitch * (-(-len(patches) // across), across) - _GUTTER, -1, patches[0].cells.dtype
    )
    valid = np.zeros(np.multiply(cells.shape, size), bool)
    parts = tuple(np.zeros((len(part), *valid.shape), part.dtype) for part in patches[0].parts)
    for index, patch in enumerate(patches):
        corner = pitch * divmod(index, across)
        _paste(cells, patch.cells, corner)
        for target, piece in zip((valid, *parts), (patch.valid, *patch.parts), strict=True):
            _paste(target, piece, corner * size)
    return Patches(parts, valid, cells)


def _paste(target: Array, piece: Array, corner: Array) -> None:
    target[..., corner[0] :, corner[1] :][..., *whole(piece.shape)] = piece


def _why_empty(scene: Scene) -> str:
    windows = blocks(scene.shape, CHUNK)
    found = compute(partial(_have_data, scene.nodata), scene.arrays, windows, "Finding data")
    for index, layer in enumerate(scene.layers):
        *bands, together = np.any([tile[index] for tile in found], axis=0)
        empty = [name for name, has_data in zip(layer.bands, bands, strict=False) if not has_data]
        if any(bands) and empty:
            return (
                f"{layer.name} has no valid pixel in {', '.join(empty)}. Leave that out with "
                "`bands`, or check its no-data value."
            )
        if not together:
            return (
                f"{layer.name} has no valid pixel: each is no-data, NaN, cloud or masked in some "
                "band. Check its no-data value and the mask."
            )
    return "The images have no valid pixel in common. Check their footprints and the mask."


def _have_data(nodata: tuple[float | None, ...], window: Window, *parts: Array) -> list[list[bool]]:
    """Tell, for each array, whether each band has data, and whether any pixel has it in all."""
    return [
        [bool(present(each, value).any()) for each in (*part[:, None], part)]
        for part, value in zip(parts, nodata, strict=True)
    ]
