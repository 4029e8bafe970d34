"""What a method is given: one tile with its halo, and the layers derived from it on first use."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Floats, Labels, Levels, Mask
from .graphs.spatial import SpatialGraph
from .once import once
from .pixels.cells import cell_moments
from .pixels.filters import box_mean
from .pixels.radiometry import Radiometry
from .superpixels.features import describe, statistics
from .superpixels.segmentation import Superpixels
from .superpixels.segmenters import Segmenter


@dataclass(frozen=True)
class Tile:
    """The pixels that a method sees. The sample that it is fitted on is a tile too.

    Attributes
    ----------
    images
        Before and after as (band, y, x), then the difference image if one is being enhanced.
    radiometry
        The scene's stretch for each image.
    valid
        Where every image has data.
    size, cells
        The side of a lattice cell, and the scene-wide id of each cell. The tile begins at the
        corner of one.
    segmenter
        What cuts it into superpixels.
    locate
        Maps the ids of cells to their `places`.
    """

    images: tuple[Array, ...]
    radiometry: tuple[Radiometry, ...]
    valid: Mask
    size: int
    cells: Labels
    segmenter: Segmenter
    locate: Callable[[Array], Array]

    @once
    def levels(self) -> tuple[Levels, ...]:
        """Each image's informative bands, stretched to uint8."""
        return tuple(r.levels(x) for r, x in zip(self.radiometry, self.images, strict=True))

    @once
    def moments(self) -> tuple[tuple[Floats, Floats], ...]:
        """For each image, the mean and the variance of its levels in each square cell."""
        return tuple(cell_moments(levels, self.valid, self.size) for levels in self.levels)

    @once
    def guide(self) -> Levels:
        """One grey channel an image, with speckle damped: what superpixels follow."""
        return np.stack(
            [
                box_mean(grey(levels), self.valid, 3) if radiometry.speckled else grey(levels)
                for radiometry, levels in zip(self.radiometry, self.levels, strict=True)
            ]
        )

    @once
    def superpixels(self) -> Superpixels:
        """The segmentation that all the images share."""
        return self.segmenter.superpixels(self)

    @once
    def places(self) -> Floats:
        """Each superpixel's (y, x), from 0 to 1 across the scene of the fit. NaN lies outside."""
        return self.locate(self.segmenter.cells(self))

    @once
    def statistics(self) -> list[Array]:
        """For each of the two images, every superpixel's band means, then half its deviation."""
        return [statistics(levels, self.superpixels) for levels in self.levels[:2]]

    @once
    def descriptions(self) -> tuple[Array, ...]:
        """The papers' features of the superpixels, in the image before and in the image after."""
        return tuple(describe(levels, self.valid, self.superpixels) for levels in self.levels[:2])

    @once
    def adjacency(self) -> SpatialGraph:
        """Each superpixel joined to the eight or so around it."""
        return self.segmenter.adjacency(self)


def grey(levels: Levels) -> Levels:
    """Average the bands."""
    if len(levels) == 1:
        return np.asarray(levels[0])
    total = levels[0].astype(np.uint16)
    for band in levels[1:]:
        total += band
    total //= np.uint16(len(levels))
    return total.astype(np.uint8)
