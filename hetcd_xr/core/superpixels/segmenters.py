"""The ways to cut a tile into superpixels: on the scene-wide lattice, or by the user's labels."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ..arrays import Array, Floats, Labels, Levels, Mask
from ..graphs.spatial import SpatialGraph
from ..pixels.pyramid import enlarge
from . import gmm, slic
from .segmentation import Superpixels, connected_pieces, first_pixels

if TYPE_CHECKING:
    from ..tile import Tile


class Segmenter(ABC):
    """Makes a tile's superpixels, and knows how they lie."""

    # From this many cells inside a tile's edge, its superpixels are those of the whole scene.
    reach: int = 0
    # Whether a pixel's score may be blended from the superpixels around it.
    blends: ClassVar[bool] = True
    # Whether the superpixels are the lattice's cells themselves.
    is_lattice: ClassVar[bool] = False

    @abstractmethod
    def superpixels(self, tile: "Tile") -> Superpixels:
        """Return the superpixels that both images share."""

    @abstractmethod
    def intersected(self, greys: Floats, valid: Mask, size: int, step: int) -> Superpixels:
        """Segment two (y, x) images apart, and intersect them. They are `step` times reduced."""

    def cells(self, tile: "Tile") -> Labels:
        """Return the scene-wide id of each superpixel's cell."""
        return tile.superpixels.ids

    def adjacency(self, tile: "Tile") -> SpatialGraph:
        """Join each superpixel to the eight or so around it."""
        return SpatialGraph.of_lattice(tile.superpixels, tile.cells.shape)


@dataclass(frozen=True)
class Seeded(Segmenter):
    """One superpixel grows from each cell. `segment` is as `slic.slic`."""

    segment: Callable[[Levels, Mask, int], Labels]
    reach: int

    def superpixels(self, tile: "Tile") -> Superpixels:
        labels = self.segment(tile.guide, tile.valid, tile.size)
        return Superpixels.from_labels(labels, tile.cells.ravel())

    def intersected(self, greys: Floats, valid: Mask, size: int, step: int) -> Superpixels:
        first, second = (self.segment(g[None].round().astype(np.uint8), valid, size) for g in greys)
        # A pixel's two cells are neighbours, so row and column modulo 3 tell the second.
        rows, columns = np.indices(-(-np.array(valid.shape) // size)).reshape(2, -1)
        corner = (rows % 3 * 3 + columns % 3).astype(np.int32)
        labels = np.where(valid, first * 9 + corner[second], -1)
        return Superpixels.from_labels(labels, np.arange(len(rows) * 9))


class Squares(Segmenter):
    """The cells as they are."""

    is_lattice = True

    def superpixels(self, tile: "Tile") -> Superpixels:
        return Superpixels.from_labels(_squares(tile.valid, tile.size), tile.cells.ravel())

    def intersected(self, greys: Floats, valid: Mask, size: int, step: int) -> Superpixels:
        labels = _squares(valid, size)
        return Superpixels.from_labels(labels, np.arange(labels.max() + 1))


def _squares(valid: Mask, size: int) -> Labels:
    rows, columns = (-(-n // size) for n in valid.shape)
    order = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)
    return np.where(valid, enlarge(order, size, valid.shape), np.int32(-1))


@dataclass(frozen=True)
class UserLabels(Segmenter):
    """The connected pieces of the user's (y, x) label image within a tile."""

    labels: Array
    blends = False

    def superpixels(self, tile: "Tile") -> Superpixels:
        pieces, size = connected_pieces(self.labels, tile.valid), tile.size
        # The place of a piece's first pixel names it alike in every tile.
        y, x = np.divmod(first_pixels(pieces), pieces.shape[1])
        cell = tile.cells[y // size, x // size].astype(np.int64)
        return Superpixels.from_labels(pieces, (cell * size + y % size) * size + x % size)

    def intersected(self, greys: Floats, valid: Mask, size: int, step: int) -> Superpixels:
        pieces = connected_pieces(self.labels[::step, ::step], valid)
        return Superpixels.from_labels(pieces, np.arange(pieces.max() + 1))

    def cells(self, tile: "Tile") -> Labels:
        return tile.superpixels.ids // tile.size**2

    def adjacency(self, tile: "Tile") -> SpatialGraph:
        return SpatialGraph.of(tile.superpixels, 1.5 * tile.size)


SEGMENTERS: dict[str, Segmenter] = {
    "slic": Seeded(slic.slic, slic.ROUNDS + 1),
    "gmm": Seeded(gmm.gmm, gmm.ROUNDS + 1),
    "squares": Squares(),
}
