"""IRG-McS: iterative robust graphs and Markovian co-segmentation (Sun, Lei, Guan and Kuang)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.arrays import Array, Levels, Mask
from ..core.graphs import cut
from ..core.graphs.neighbours import Horizon, Query
from ..core.graphs.spatial import SpatialGraph, agreement_weights, typical
from ..core.protocol import Decision, Fit, Method, Scores, choice, number
from ..core.tile import Tile
from ..decisions.rules import BALANCE
from ..decisions.thresholds import otsu
from .references import Fuser, References, in_batches

# With this share over either direction's threshold, a cut that keeps little of it is a guess.
_DISAGREEMENT = 0.25
_DOUBT = (
    "The map is doubtful: the forward and backward images disagree over much of the scene, as when "
    "a third of it changed. Take a larger area with more unchanged ground, or use fusion."
)


@dataclass(frozen=True)
class IrgMcs(Method):
    """Superpixels that are similar in one image should be similar in the other.

    Parameters
    ----------
    criterion
        Compare neighbours by their ``"distance"`` or their ``"similarity"``: the two lines of (8).
    bandwidth
        Eta of the similarity exp(-eta * distance).
    balance
        Lambda of (16) and (19): the weight of the data against the neighbours in the cut.
    iterations, tolerance
        Iter and xi0: at most so many rounds, fewer once the unchanged set grows by less than this.
    """

    criterion: str = choice("distance", "similarity")
    bandwidth: float = number(1.0, 1e-3, 1e3)
    balance: float = number(BALANCE, 1e-4, 0.9999)
    iterations: int = number(6, 1, 100)
    tolerance: float = number(0.001, 0, 1)

    threshold = "graph-cut"
    directed = True

    def fit(self, sample: Tile) -> Fit:
        references = References.of(sample)
        graph = SpatialGraph.of(sample.superpixels, 2 * sample.size)
        unchanged = np.ones(len(references), bool)
        for iteration in range(self.iterations):
            graphs = RobustGraphs.of(self, references, unchanged)
            levels = graphs.levels(references.themselves)
            fuser = Fuser.fit(levels)
            scores = fuser(levels)
            decision = CoSegmentation.fit(references, graph, scores, self.balance)
            previous, unchanged = unchanged, ~decision.cut(graph, references.themselves, scores)
            # The first set is every superpixel, so nothing can join it and xi is always 0.
            joined = (unchanged & ~previous).sum()
            if unchanged.sum() < 2 or (iteration and joined < self.tolerance * unchanged.sum()):
                break
        over = np.any(np.greater(scores.directions, np.array(decision.thresholds)[:, None]), axis=0)
        disagree = over.mean() > _DISAGREEMENT and (~unchanged).sum() < over.sum() / 2
        return Fit(IrgMcsScorer(graphs, fuser), scores, decision, (_DOUBT,) * bool(disagree))


@dataclass(frozen=True)
class RobustGraphs:
    """Adaptive nearest-neighbour graphs whose neighbours are all unchanged: (7)."""

    method: IrgMcs
    references: References
    unchanged: Mask
    k_max: int
    horizons: tuple[Horizon, ...]

    @classmethod
    def of(cls, method: IrgMcs, references: References, unchanged: Mask) -> Self:
        k_max = math.ceil(math.sqrt(unchanged.sum()))
        horizons = (r.horizon(r.nearest(r.itself, k_max, unchanged)) for r in references.images)
        return cls(method, references, unchanged, k_max, tuple(horizons))

    def levels(self, queries: list[Query]) -> Levels:
        """Return the forward and backward change levels of (8) and (10), as columns."""
        images = list(zip(self.references.images, queries, strict=True))
        k = np.minimum(
            *(
                image.adaptive_k(query, horizon, math.ceil(self.k_max / 10), self.k_max)
                for (image, query), horizon in zip(images, self.horizons, strict=True)
            )
        )
        graphs = [image.nearest(query, k, self.unchanged) for image, query in images]

        def cost(measured: int, found: int) -> Array:
            image, query = images[measured]
            edges = image.lengths(query, graphs[found]).astype(float)
            if self.method.criterion == "similarity":
                edges.data = -np.exp(-self.method.bandwidth * edges.data)
            return np.asarray(edges.sum(axis=1) / np.maximum(np.diff(edges.indptr), 1))

        return np.maximum(np.column_stack([cost(1, 0) - cost(1, 1), cost(0, 1) - cost(0, 0)]), 0)


@dataclass(frozen=True)
class IrgMcsScorer:
    graphs: RobustGraphs
    fuser: Fuser

    def score(self, tile: Tile) -> Scores:
        return self.fuser(in_batches(self.graphs.levels, self.graphs.references.queries(tile)))


@dataclass(frozen=True)
class CoSegmentation(Decision):
    """One cut of the forward and backward images together: (16) to (21)."""

    references: References
    balance: float
    thresholds: tuple[float, ...]
    contrasts: tuple[float, ...]
    hard: float
    reach = cut.REACH

    @classmethod
    def fit(
        cls, references: References, graph: SpatialGraph, scores: Scores, balance: float
    ) -> Self:
        queries = references.themselves
        contrasts = tuple(typical(graph.contrast(query.features)) for query in queries)
        hard = cut.strongest_pull(graph, _pull(graph, queries, contrasts, balance))
        return cls(references, balance, tuple(map(otsu, scores.directions)), contrasts, hard)

    @property
    def threshold(self) -> float:
        return sum(self.thresholds)

    def cut(self, graph: SpatialGraph, queries: list[Query], scores: Scores) -> Array:
        costs = [
            cut.data_costs(levels, threshold, self.balance, self.hard)
            for levels, threshold in zip(scores.directions, self.thresholds, strict=True)
        ]
        # The links between the two images cannot be cut, so their graphs fold into one.
        weights = 2 * _pull(graph, queries, self.contrasts, self.balance)
        return cut.minimum_cut(graph, weights, *np.sum(costs, axis=0))

    def decide(self, tile: Tile, scores: Scores) -> Mask:
        graph = SpatialGraph.of(tile.superpixels, 2 * tile.size)
        return tile.superpixels.paint(self.cut(graph, self.references.queries(tile), scores), False)


def _pull(
    graph: SpatialGraph, queries: list[Query], contrasts: tuple[float, ...], balance: float
) -> Array:
    """Return the n-links of one image's graph: (19), which (20) counts from both ends."""
    relative = (graph.contrast(q.features) / c for q, c in zip(queries, contrasts, strict=True))
    return np.asarray((1 - balance) * agreement_weights(*relative) / graph.length)
