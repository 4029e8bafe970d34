"""EGSR: enhanced graph structure representation (Tang, Yang, Han, Zhang, Zou and Feng)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core.arithmetic import divisor, squared_distance
from ..core.arrays import Array, Floats
from ..core.graphs.neighbours import Horizon, Query
from ..core.protocol import Fit, Method, Scores, number
from ..core.tile import Tile
from ..decisions.thresholds import unchanged_membership
from .references import Fuser, References, in_batches


@dataclass(frozen=True)
class Egsr(Method):
    """A superpixel's neighbours in one image should average out like those in the other.

    Parameters
    ----------
    neighbour_ratio
        k_ratio: the most neighbours of a superpixel, as a share of the references.
    iterations
        T: the rounds in which likely unchanged neighbours gain weight.
    """

    neighbour_ratio: float = number(0.15, 1e-3, 0.5)
    iterations: int = number(5, 0, 50)

    threshold = "fuzzy-c-means"
    directed = True

    def fit(self, sample: Tile) -> Fit:
        references = References.of(sample)
        k_max = max(int(self.neighbour_ratio * len(references)), 1)
        horizons = tuple(r.horizon(r.nearest(r.itself, k_max)) for r in references.images)
        graphs = EnhancedGraphs(references, k_max, horizons, np.ones((2, len(references))))
        adjacency = graphs.adjacency(references.themselves)
        levels = graphs.intensity(adjacency)
        for _ in range(self.iterations):
            # (9) and (10). The graph of the image before is enhanced by the backward intensity.
            unchanged = np.array([unchanged_membership(column) for column in levels.T[::-1]])
            weights = graphs.weights * (1 + np.where(unchanged >= 0.5, unchanged, 0))
            graphs = replace(graphs, weights=weights)
            levels = graphs.intensity(adjacency)
        fuser = Fuser.fit(levels)
        return Fit(EgsrScorer(graphs, fuser), fuser(levels))


@dataclass(frozen=True)
class EnhancedGraphs:
    """Adaptive nearest-neighbour graphs, with a weight on every reference in each."""

    references: References
    k_max: int
    horizons: tuple[Horizon, ...]
    weights: Floats

    def adjacency(self, queries: list[Query]) -> list[sparse.csr_array]:
        least = max(self.k_max // 10, 1)
        return [
            image.nearest(query, image.adaptive_k(query, horizon, least, self.k_max))
            for image, query, horizon in zip(
                self.references.images, queries, self.horizons, strict=True
            )
        ]

    def intensity(self, adjacency: list[sparse.csr_array]) -> Array:
        """Return the forward and backward change intensities of (12) and (11), as columns."""
        before, after = (image.features for image in self.references.images)
        rows = np.hstack([before, after, np.ones((len(before), 1))])
        sums = [
            graph @ (rows * (weights / weights.mean())[:, None]).astype(np.float32)
            for graph, weights in zip(adjacency, self.weights, strict=True)
        ]
        first, second = (total[:, :-1] / divisor(total[:, -1:]) for total in sums)
        parts = np.s_[:, before.shape[1] :], np.s_[:, : before.shape[1]]
        levels = np.column_stack([squared_distance(first[part], second[part]) for part in parts])
        # Below this lies only the rounding of the sums, which fusing would blow up.
        return np.where(levels > 1e-8, levels.astype(float), 0)


@dataclass(frozen=True)
class EgsrScorer:
    graphs: EnhancedGraphs
    fuser: Fuser

    def score(self, tile: Tile) -> Scores:
        queries = self.graphs.references.queries(tile)
        return self.fuser(
            in_batches(lambda q: self.graphs.intensity(self.graphs.adjacency(q)), queries)
        )
