"""The input of fusion: both images reduced to square cells."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.pixels.cells import cell_cover
from ...core.pixels.planes import mix
from ...core.tile import Tile

# Two images whose values lie more steps of the 8-bit stretch apart are plainly in different units.
_FARTHEST = 10_000


@dataclass(frozen=True)
class Cells:
    """A pair on a grid of cells.

    Attributes
    ----------
    images
        Before and after as (plane, row, column): each band's mean in the image's own units, from a
        common origin and in dB for linear radar, and then the pixels' standard deviation over
        all bands.
    valid
        The cells with data.
    places
        Each cell's y and x, from 0 to 1 across the scene of the fit.
    radar
        Whether each image is radar.
    """

    images: tuple[Floats, Floats]
    valid: Mask
    places: Floats
    radar: tuple[bool, bool]

    @classmethod
    def of(cls, tile: Tile) -> Self:
        images, origin = [], tile.radiometry[0].scale[0].mean()
        for (mean, variance), stretch in zip(tile.moments, tile.radiometry, strict=True):
            black, step = stretch.scale
            # Only differences of values matter, and float32 would lose them beside a large offset.
            offset, most = black.mean() - origin, _FARTHEST * step.max()
            black = black - black.mean() + np.clip(offset, -most, most)
            deviation = np.sqrt(mix(step[None] ** 2 / len(step), variance))
            images.append(np.vstack([mix(np.diag(step), mean, black), deviation]))
        places = tile.locate(tile.cells.ravel()).T.reshape(2, *tile.cells.shape)
        return cls(
            (images[0], images[1]),
            cell_cover(tile.valid, tile.size),
            places.astype(np.float32),
            (tile.radiometry[0].speckled, tile.radiometry[1].speckled),
        )

    @property
    def comparable(self) -> bool:
        """Whether the images may be from one sensor, so that their bands can be subtracted."""
        return self.radar[0] == self.radar[1] and len(self.images[0]) == len(self.images[1])
