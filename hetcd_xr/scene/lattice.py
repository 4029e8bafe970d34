"""The scene-wide lattice of cells, and the tiles cut along it."""

from dataclasses import dataclass

import numpy as np
from affine import Affine

from ..core.arrays import Floats, Labels
from ..lazy.windows import Window


@dataclass(frozen=True)
class Lattice:
    """Square cells of `size` pixels from the origin of a scene, numbered in reading order.

    `frame` maps a pixel's (x, y) to fractions of the scene that was fitted, if that is another.
    """

    shape: tuple[int, int]
    size: int
    frame: Affine | None = None

    @property
    def columns(self) -> int:
        return -(-self.shape[1] // self.size)

    @property
    def count(self) -> int:
        return -(-self.shape[0] // self.size) * self.columns

    @property
    def id_type(self) -> type[np.integer]:
        return np.int32 if self.count < 2**31 else np.int64

    def ids(self, window: Window) -> Labels:
        """Return the ids of the cells in a window that begins at the corner of one."""
        rows, columns = (np.arange(s.start // self.size, -(-s.stop // self.size)) for s in window)
        return np.asarray(rows[:, None] * self.columns + columns, self.id_type)

    def places(self, ids: Labels) -> Floats:
        """Return the (y, x) of cells in the `frame`, held to its edges."""
        own = Affine.scale(1 / self.shape[1], 1 / self.shape[0])
        t = own if self.frame is None else self.frame
        y, x = ((part + 0.5) * self.size for part in np.divmod(ids, self.columns))
        return np.clip(np.column_stack([t.d * x + t.e * y + t.f, t.a * x + t.b * y + t.c]), 0, 1)
