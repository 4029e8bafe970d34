"""A Laplacian on the lattice, whose systems are solved without a sparse matrix.

Chebyshev's iteration needs no sums over the tile, so its loops are plain vector code in float32.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array, Floats
from ..kernel import kernel
from .spatial import SpatialGraph


@dataclass(frozen=True)
class Stencil:
    """The cells in reading order, within a rim of empty ones.

    Attributes
    ----------
    places, width
        Each vertex's cell, and the cells in a row.
    links
        For each cell, the weights to its right, lower left, lower and lower right neighbour.
    degree
        For each vertex, the sum of its links.
    """

    places: Array
    width: int
    links: Array
    degree: Floats

    @classmethod
    def of(cls, graph: SpatialGraph, weights: Floats, cells: Array, columns: int) -> Self:
        """Take a graph `of_lattice`, and each vertex's cell in a lattice of so many columns."""
        width = columns + 2
        places = cells + 2 * (cells // columns) + width + 1
        links = np.zeros((4, places.max(initial=0) + width + 2), np.float32)
        _spread(graph.first, graph.second, np.asarray(weights, float), places, width, links)
        return cls(places, width, links, graph.degree(weights))

    def solve(self, diagonal: Floats, target: Floats, tolerance: float, start: Array) -> Floats:
        """Solve (diag(`diagonal`) + L) x = `target`, to `tolerance` of the error of `start`."""
        inverse = 1 / (diagonal + self.degree)
        # The spectrum of Jacobi's step, by Gershgorin.
        radius = float((self.degree * inverse).max(initial=0.1))
        rounds = int(np.log(tolerance / 2) / np.log(radius / (1 + np.sqrt(1 - radius**2)))) + 1
        arrays = np.zeros((4, self.links.shape[1]), np.float32)
        for array, values in zip(arrays, (inverse, target, start), strict=False):
            array[self.places] = values
        scale, known, now, before = arrays
        factor = 1.0
        for done in range(rounds):
            _step(self.links, self.width, scale, known, now, np.float32(factor), before)
            now, before = before, now
            factor = 1 / (1 - radius**2 * (factor / 4 if done else 1 / 2))
        return now[self.places].astype(float)


@kernel
def _spread(
    first: Array, second: Array, weights: Floats, places: Array, width: int, links: Array
) -> None:
    for edge in range(len(first)):
        place = places[first[edge]]
        step = places[second[edge]] - place
        links[0 if step == 1 else step - width + 2, place] = weights[edge]


@kernel
def _step(
    links: Array, width: int, scale: Array, target: Array, x: Array, factor: np.float32, out: Array
) -> None:
    """Move `out`, which holds the last but one solution, past Jacobi's step from `x`."""
    rim = width + 1
    a, b, c, d = links[0, rim:], links[1, rim:], links[2, rim:], links[3, rim:]
    e, f, g, h = links[0, width:], links[1, 2:], links[2, 1:], links[3]
    right, below, left = x[rim + 1 :], x[2 * width :], x[width:]
    own, known, inverse = out[rim:], target[rim:], scale[rim:]
    for i in range(len(x) - 2 * rim):
        lower = b[i] * below[i] + c[i] * below[i + 1] + d[i] * below[i + 2]
        upper = h[i] * x[i] + g[i] * x[i + 1] + f[i] * x[i + 2]
        total = known[i] + a[i] * right[i] + e[i] * left[i] + lower + upper
        own[i] += factor * (total * inverse[i] - own[i])
