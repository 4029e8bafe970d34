"""Evidence shared among neighbours, and among superpixels that look alike in both images."""

from dataclasses import dataclass
from typing import Self

from ...core.arrays import Array, Floats
from ...core.graphs import codebook
from . import constants
from .view import View

# The means are not run to convergence, which would flatten thin and faint change.
_PASSES = 6


@dataclass(frozen=True)
class Smoother:
    """Holds the sample's mean score for each joint code."""

    means: Floats

    @classmethod
    def fit(cls, view: View, evidence: Floats) -> tuple[Self, Array]:
        """Alternate between the scores and their means. Also return the scores."""
        scores = evidence
        for _ in range(_PASSES):
            smoother = cls(codebook.means(view.joint, scores, view.joint_count))
            scores = smoother._solve(view, evidence, 5e-2, scores)
        return smoother, scores

    def __call__(self, view: View, evidence: Floats) -> Floats:
        return self._solve(view, evidence, 1e-3, self.means[view.joint])

    def _solve(self, view: View, evidence: Floats, tolerance: float, start: Array) -> Floats:
        pull = constants.LOOKALIKES * view.typicality
        target = (evidence + pull * self.means[view.joint]) / constants.NEIGHBOURS
        return view.solver((1 + pull) / constants.NEIGHBOURS, target, tolerance, start)
