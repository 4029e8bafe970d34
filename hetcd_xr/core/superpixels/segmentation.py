"""A tile's superpixels: averaging pixels into them, and painting their values onto pixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from skimage.measure import label

from ..arrays import Array, Floats, Labels, Mask
from ..kernel import kernel


@dataclass(frozen=True)
class Superpixels:
    """The non-empty superpixels of a tile.

    Attributes
    ----------
    labels
        For each pixel, its superpixel's index in the arrays below, or -1 for no data.
    ids, places, area, centres
        For each superpixel: its scene-wide id, its index among the tile's cells, its number of
        pixels, and its mean (y, x).
    """

    labels: Labels
    ids: Labels
    places: Array
    area: Array
    centres: Floats

    @classmethod
    def from_labels(cls, labels: Labels, ids: Labels) -> Self:
        """Build from (y, x) `labels`, which index `ids` and are renumbered in place.

        Cells that won no pixel are dropped.
        """
        sums = _positions(labels, len(ids))
        kept = sums[:, 0] > 0
        if not kept.all():
            _look_up(labels, np.append(-1, np.cumsum(kept) - 1).astype(np.int32), labels)
        return cls(
            labels, ids[kept], np.flatnonzero(kept), sums[kept, 0], sums[kept, 1:] / sums[kept, :1]
        )

    def __len__(self) -> int:
        return len(self.ids)

    def paint(self, values: Array, fill: float) -> Array:
        """Give each pixel its superpixel's value, and `fill` where it has none."""
        out = np.empty(self.labels.shape, values.dtype)
        _look_up(self.labels, np.concatenate([np.array([fill], values.dtype), values]), out)
        return out

    def mean(self, image: Array) -> Floats:
        """Average a 2-D image over each superpixel."""
        return _sums(self.labels, image, len(self)) / self.area


def connected_pieces(labels: Labels, valid: Mask) -> Labels:
    """Number the connected pieces of a label image from 0 in reading order. No data is -1."""
    marked = np.where(valid, labels, 0).astype(np.int64)
    outside = marked.min() - 1
    marked[~valid] = outside
    return np.asarray(label(marked, background=outside), np.int32) - 1


def first_pixels(pieces: Labels) -> Labels:
    """Return the flat index at which each of the `connected_pieces` begins."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(pieces.ravel()), prepend=-1))


@kernel
def _positions(labels: Labels, count: int) -> Array:
    """Return each superpixel's pixel count, and the sums of its rows and of its columns."""
    sums = np.zeros((count + 1, 3), np.int64)
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            slot = np.uint64(labels[y, x] + 1)
            sums[slot, 0] += 1
            sums[slot, 1] += y
            sums[slot, 2] += x
    return sums[1:]


@kernel
def _sums(labels: Labels, image: Array, count: int) -> Array:
    sums = np.zeros(count + 1)
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            sums[np.uint64(labels[y, x] + 1)] += image[y, x]
    return sums[1:]


@kernel
def _look_up(labels: Labels, table: Array, out: Array) -> None:
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            out[y, x] = table[np.uint64(labels[y, x] + 1)]
