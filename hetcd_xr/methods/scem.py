"""SCEM: the structure-consistency energy model (Sun, Lei and Kuang)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core.arithmetic import divisor
from ..core.arrays import Array
from ..core.graphs.neighbours import Query, edge_rows
from ..core.graphs.spatial import SpatialGraph
from ..core.protocol import Fit, Method, Scores, number
from ..core.tile import Tile
from ..decisions.rules import Cut
from .references import CrossedGraphs, References, in_batches

_MOMENTUM = 0.5
_SETTLED = 0.01
# The least `Energy.stretch` of images that differ, and of images that differ enough for SCEM.
_COPIES = 1.05
_NEAR_COPIES = 2.0
_DOUBT = (
    "The map is doubtful: the images are nearly copies, in which SCEM takes unusual ground for "
    "change. Use fusion or irmad."
)


@dataclass(frozen=True)
class Scem(Method):
    """Find the sparsest change that explains every broken likeness: minimise (10).

    Parameters
    ----------
    sparsity
        Lambda*: the cost of calling a superpixel changed.
    smoothness
        The weight of the spatial term (12), relative to the sparsity cost. 0 leaves it out.
    step, iterations
        Alpha and N_iter of Algorithm 1.
    """

    sparsity: float = number(4.0, 1e-2, 1e3)
    smoothness: float = number(2.0, 0, 100)
    step: float = number(0.01, 1e-5, 1)
    iterations: int = number(20, 1, 200)

    threshold = "graph-cut"
    superpixels = "gmm"

    def reach(self, size: int) -> int:
        return 6 if self.smoothness else 1

    def fit(self, sample: Tile) -> Fit:
        references = References.of(sample, with_variance=False)
        energy = Energy(CrossedGraphs.of(references))
        parts = energy.parts(references.themselves)
        sums = np.array([part.sum() for part in parts])
        # The energy also counts each image's own scatter, which in copies is all that there is.
        stretch = energy.stretch()
        energy = replace(energy, scales=tuple(sums.mean() / divisor(sums) * (stretch > _COPIES)))
        matrix = energy.combine(parts)
        degree = matrix.sum(axis=1)
        top = float(divisor(degree.max()))
        start = degree / top
        penalty = self.sparsity * float((1 - start) @ (matrix @ (1 - start))) / (2 * len(start))

        trajectory: list[Array] = []

        def pull(_: int, p: Array) -> Array | None:
            if trajectory and np.linalg.norm(p - trajectory[-1]) <= _SETTLED * np.linalg.norm(p):
                return None
            trajectory.append(p)
            return np.asarray(matrix @ (p - 1))

        scores = Scores(self.descend(sample, start, penalty, pull))
        scorer = ScemScorer(self, energy, top, penalty, np.column_stack(trajectory))
        doubts = (_DOUBT,) * (_COPIES < stretch < _NEAR_COPIES)
        return Fit(scorer, scores, Cut.fit(sample, scores, most=1), doubts)

    def descend(
        self, tile: Tile, p: Array, penalty: float, pull: Callable[[int, Array], Array | None]
    ) -> Array:
        """Run Algorithm 1 until `pull`, the gradient of (8), ends it. Return p before its clip."""
        stiffness = self._stiffness(tile, penalty)
        velocity, unclipped = np.zeros(len(p)), p
        for iteration in range(self.iterations):
            gradient = pull(iteration, p)
            if gradient is None:
                break
            velocity = _MOMENTUM * velocity + (1 - _MOMENTUM) * (gradient + penalty + stiffness @ p)
            unclipped = p - self.step * velocity
            p = np.clip(unclipped, 0, 1)
        return unclipped

    def _stiffness(self, tile: Tile, penalty: float) -> sparse.csr_array:
        """Return the Hessian of (13), for weights that fall with distance."""
        if not self.smoothness:
            return sparse.csr_array((len(tile.superpixels),) * 2)
        graph = SpatialGraph.of(tile.superpixels, 2 * tile.size)
        # A lattice vertex has a degree of about 8 in these units. Any stiffer would oscillate.
        weight = min(self.smoothness * penalty, 2 / self.step) / 8
        return graph.laplacian(weight * tile.size / np.maximum(graph.length, tile.size))


@dataclass(frozen=True)
class Energy:
    """The matrix B of (7), between any superpixels and the references."""

    graphs: CrossedGraphs
    scales: tuple[float, ...] = (1, 1)

    def parts(self, queries: list[Query]) -> list[sparse.csr_array]:
        """Return the rows of B + B' for the distances in each image, on the other's graph."""
        parts = []
        for crossing in self.graphs.crossings(queries):
            outward = crossing.image.lengths(crossing.query, crossing.outward)
            outward.data = outward.data - crossing.closest[edge_rows(outward)]
            inward = crossing.image.lengths(crossing.query, crossing.inward)
            inward.data = np.maximum(inward.data - crossing.references_closest[inward.indices], 0)
            parts.append(outward + inward)
        return parts

    def stretch(self) -> float:
        """Return how much longer links are in the other image than that image's own are."""
        ratios = []
        for crossing in self.graphs.crossings(self.graphs.references.themselves):
            image, query = crossing.image, crossing.query
            own = image.lengths(query, image.nearest(query, self.graphs.k)).sum()
            ratios.append(image.lengths(query, crossing.outward).sum() / divisor(own))
        return float(max(ratios))

    def matrix(self, queries: list[Query]) -> sparse.csr_array:
        return self.combine(self.parts(queries))

    def combine(self, parts: list[sparse.csr_array]) -> sparse.csr_array:
        return self.scales[0] * parts[0] + self.scales[1] * parts[1]


@dataclass(frozen=True)
class ScemScorer:
    """Replays the descent for a tile, against the path that the references took."""

    method: Scem
    energy: Energy
    top: float
    penalty: float
    trajectory: Array

    def score(self, tile: Tile) -> Scores:
        columns = np.column_stack([self.trajectory - 1, np.ones(len(self.trajectory))])
        queries = self.energy.graphs.references.queries(tile)
        *pulls, degree = in_batches(lambda q: self.energy.matrix(q) @ columns, queries).T
        start = np.minimum(degree / self.top, 1)
        return Scores(
            self.method.descend(
                tile, start, self.penalty, lambda i, _: pulls[i] if i < len(pulls) else None
            )
        )
