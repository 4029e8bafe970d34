"""Evidence shared among neighbours, and among superpixels that look alike in both images."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.arrays import Array, Floats
from ...core.graphs import codebook
from ...core.graphs.solver import solve
from .view import View

# The means of kin are not run to convergence, which would flatten thin and faint change.
_PASSES = 6


@dataclass(frozen=True)
class Smoother:
    """The pulls of all neighbours and of the kin, against 1 for a superpixel's own evidence.

    `means` holds the sample's mean score for each kin.
    """

    neighbours: float
    kinship: float
    means: Floats

    @classmethod
    def fit(
        cls, neighbours: float, kinship: float, view: View, evidence: Floats
    ) -> tuple[Self, Array]:
        """Alternate between the scores and their means by kin. Also return the scores."""
        smoother, scores = cls(neighbours, kinship, np.empty(0)), evidence
        for _ in range(_PASSES):
            smoother = replace(smoother, means=codebook.means(view.kin, scores, view.kin_count))
            scores = smoother._solve(view, evidence, 1e-2, scores)
        return smoother, scores

    def smooth(self, view: View, evidence: Floats) -> Floats:
        return self._solve(view, evidence, 1e-3, self.means[view.kin])

    def _solve(self, view: View, evidence: Floats, tolerance: float, start: Array) -> Floats:
        kinship = self.kinship * view.typicality
        target = (evidence + kinship * self.means[view.kin]) / self.neighbours
        return solve((1 + kinship) / self.neighbours, view.laplacian, target, tolerance, start)
