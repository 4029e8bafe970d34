"""GLGDE: enhancing a difference image on a global and a local graph (Zheng and others)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core.arithmetic import divisor
from ..core.arrays import Array
from ..core.graphs.neighbours import Query, edge_rows
from ..core.graphs.solver import solve
from ..core.graphs.spatial import SpatialGraph, agreement_weights, typical
from ..core.protocol import Fit, Method, Scores, number
from ..core.tile import Tile
from .references import CrossedGraphs, Crossing, References, in_batches

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Glgde(Method):
    """Smooth a difference image among neighbouring and among similar superpixels: solve (14).

    Parameters
    ----------
    smoothness
        Alpha: the weight of the global graph. The local graph gets the same total weight.
    width
        The width of the kernels (3) and (4), relative to the mean distance along the edges.
    """

    smoothness: float = number(0.5, 1e-3, 100)
    width: float = number(0.3, 1e-2, 100)

    superpixels = "gmm"

    def reach(self, size: int) -> int:
        return 6

    def fit(self, sample: Tile) -> Fit:
        references = References.of(sample)
        queries, graphs = references.themselves, CrossedGraphs.of(references)
        crossings = list(graphs.crossings(queries))
        lengths = (c.image.lengths(c.query, c.outward).data for c in crossings)
        features = FeatureGraph(graphs, tuple(self.width * typical(part) for part in lengths))
        weights = self.smoothness * features.weigh(crossings)
        graph = SpatialGraph.of(sample.superpixels, 2 * sample.size)
        contrasts = tuple(typical(graph.contrast(query.features)) for query in queries)
        scorer = GlgdeScorer(features, self.smoothness, contrasts, 1.0, np.empty(0))
        beta = float(weights.sum() / divisor(scorer.local(graph, queries).diagonal().sum()))
        scorer = replace(scorer, beta=beta)
        coupling = scorer.local(graph, queries) - weights
        solved = solve(coupling, 1 + weights.sum(axis=1), _initial(sample), _TOLERANCE)
        return Fit(replace(scorer, solved=solved), _rounded(solved))


def _initial(tile: Tile) -> Array:
    """Average the difference image over each superpixel, on a scale of about 0 to 1."""
    stretch = tile.radiometry[2]
    mean = tile.superpixels.mean(stretch.linear(tile.images[2])[0])
    return np.asarray((mean - stretch.low[0]) / (stretch.high[0] - stretch.low[0]))


def _rounded(solved: Array) -> Scores:
    """Drop the digits that the solver leaves unsettled, so that a flat image stays flat."""
    return Scores(solved.round(4))


@dataclass(frozen=True)
class FeatureGraph:
    """The global graph of (5), between any superpixels and the references."""

    graphs: CrossedGraphs
    widths: tuple[float, ...]

    def weights(self, queries: list[Query]) -> sparse.csr_array:
        return self.weigh(self.graphs.crossings(queries))

    def weigh(self, crossings: Iterable[Crossing]) -> sparse.csr_array:
        parts = []
        for crossing, width in zip(crossings, self.widths, strict=True):
            edges = crossing.image.lengths(crossing.query, crossing.outward + crossing.inward)
            least = crossing.closest[edge_rows(edges)] + crossing.references_closest[edges.indices]
            edges.data = np.exp(-np.maximum(2 * edges.data - least, 0) / width)
            parts.append(edges)
        return parts[0] + parts[1]


@dataclass(frozen=True)
class GlgdeScorer:
    """Solves a tile with the references held at their solved values, which keeps it local."""

    features: FeatureGraph
    alpha: float
    contrasts: tuple[float, ...]
    beta: float
    solved: Array

    def local(self, graph: SpatialGraph, queries: list[Query]) -> sparse.csr_array:
        """Return beta times the Laplacian of the local graph (9)."""
        relative = (
            graph.contrast(q.features) / c for q, c in zip(queries, self.contrasts, strict=True)
        )
        return graph.laplacian(self.beta * agreement_weights(*relative) / graph.length)

    def score(self, tile: Tile) -> Scores:
        queries = self.features.graphs.references.queries(tile)
        columns = self.alpha * np.column_stack([np.ones(len(self.solved)), self.solved])
        degree, pull = in_batches(lambda q: self.features.weights(q) @ columns, queries).T
        local = self.local(SpatialGraph.of(tile.superpixels, 2 * tile.size), queries)
        return _rounded(solve(local, 1 + degree, _initial(tile) + pull, _TOLERANCE))
