"""What IRG-McS, SCEM, EGSR and GLGDE share: nearest-neighbour graphs, and fusing two directions.

The papers search the whole image for a superpixel's neighbours. Here the *references*, among which
neighbours are sought, are the superpixels of the scene's sample, and the *queries* are a tile's.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..core.arithmetic import divisor
from ..core.arrays import Array, Levels
from ..core.graphs.neighbours import Horizon, Query, Reference, row_minimum
from ..core.protocol import Scores
from ..core.tile import Tile

_BATCH = 4096


@dataclass(frozen=True)
class References:
    """The sample's superpixels, described in the image before and in the image after."""

    with_variance: bool
    images: tuple[Reference, ...]

    @classmethod
    def of(cls, sample: Tile, with_variance: bool = True) -> Self:
        ids = sample.superpixels.ids
        images = (Reference.of(ids, part) for part in _features(sample, with_variance))
        return cls(with_variance, tuple(images))

    def __len__(self) -> int:
        return len(self.images[0])

    @property
    def themselves(self) -> list[Query]:
        return [image.itself for image in self.images]

    def queries(self, tile: Tile) -> list[Query]:
        return [
            image.query(tile.superpixels.ids, part)
            for image, part in zip(self.images, _features(tile, self.with_variance), strict=True)
        ]


def _features(tile: Tile, with_variance: bool) -> list[Array]:
    """The columns are each band's mean, median and variance. Some methods omit the last third."""
    return [part[:, : part.shape[1] // 3 * (2 + with_variance)] for part in tile.descriptions]


class Crossing(NamedTuple):
    """Links that one image finds, for the other `image` to measure.

    Attributes
    ----------
    outward, inward
        From each query to its neighbours, and to the references whose neighbour it is.
    closest, references_closest
        The distance in `image` to the nearest neighbour, for each query and each reference.
    """

    image: Reference
    query: Query
    outward: sparse.csr_array
    inward: sparse.csr_array
    closest: Array
    references_closest: Array


@dataclass(frozen=True)
class CrossedGraphs:
    """Each image's graph of k nearest neighbours, where k is the square root of the references.

    For each image, `horizons` tell how far each reference's neighbourhood reaches, and `closest`
    is its distance to its nearest neighbour.
    """

    references: References
    k: int
    horizons: tuple[Horizon, ...]
    closest: tuple[Array, ...]

    @classmethod
    def of(cls, references: References) -> Self:
        k = round(math.sqrt(len(references)))
        graphs = [(image, image.nearest(image.itself, k)) for image in references.images]
        horizons = (image.horizon(graph) for image, graph in graphs)
        closest = (row_minimum(image.lengths(image.itself, graph)) for image, graph in graphs)
        return cls(references, k, tuple(horizons), tuple(closest))

    def crossings(self, queries: list[Query]) -> Iterator[Crossing]:
        """Yield what is measured in the image before, then in the image after."""
        images = list(zip(self.references.images, queries, strict=True))
        graphs = [image.nearest(query, self.k) for image, query in images]
        for measured, (image, query) in enumerate(images):
            other, other_query = images[1 - measured]
            yield Crossing(
                image,
                query,
                graphs[1 - measured],
                other.reverse(other_query, self.horizons[1 - measured]),
                row_minimum(image.lengths(query, graphs[measured])),
                self.closest[measured],
            )


def in_batches(compute: Callable[[list[Query]], Array], queries: list[Query]) -> Array:
    """Run `compute` on a few thousand queries at a time, which bounds the size of their graphs."""
    rows = (slice(i, i + _BATCH) for i in range(0, len(queries[0].own), _BATCH))
    return np.concatenate([compute([query[part] for query in queries]) for part in rows])


@dataclass(frozen=True)
class Fuser:
    """Sums the forward and backward levels, each clipped at mean + 3 sd and divided by its mean."""

    ceiling: Array
    mean: Array

    @classmethod
    def fit(cls, levels: Levels) -> Self:
        """Learn from (superpixel, direction) levels."""
        ceiling = levels.mean(axis=0) + 3 * levels.std(axis=0)
        return cls(ceiling, divisor(np.minimum(levels, ceiling).mean(axis=0)))

    def __call__(self, levels: Levels) -> Scores:
        scaled = np.minimum(levels, self.ceiling) / self.mean
        return Scores(scaled.sum(axis=1), directions=tuple(scaled.T))
