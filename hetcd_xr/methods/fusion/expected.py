"""Each superpixel's own evidence of a change whose direction the user knows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from ...core.arithmetic import product, squared_distance
from ...core.arrays import Array, Floats
from ...decisions.thresholds import otsu
from .prediction import Direction
from .view import View, brightness

SIGNS = {"darker": -1, "brighter": 1}
# A cover was that dark all along, as water is, if about this share of it is dark.
ALREADY = 0.95
_SOFTNESS = 0.03
# Codes within about this squared distance, in units of the image's variance, are one cover.
_SAME_COVER = 0.03
# In units of the stretch. Less means near copies, whose misfit is no noise to go by.
_LEAST_DEVIATION = 0.02


@dataclass(frozen=True)
class Excess:
    """The brightness in `after` of each cover of `before`, and its deviation, where unchanged.

    Brightness is multiplied by `sign`, so that change is always an excess. The comments speak of
    a flood, which is darker.
    """

    sign: int
    already: Floats
    usual: Floats
    deviation: float

    @classmethod
    def start(cls, view: View, codes: Floats, sign: int) -> tuple[Self, Array]:
        """Suspect all that is dark, but for covers that are nothing else. Return who is not."""
        seen, members = sign * brightness(view.looks[1]), view.coded[0].members
        dark = seen > otsu(seen)
        near = np.exp(-squared_distance(codes[:, None], codes) / _SAME_COVER)
        count, flagged = (product(near, np.bincount(members, w, len(codes))) for w in (None, dark))
        share = flagged / np.maximum(count, 1e-9)
        return cls(sign, expit((share - ALREADY) / _SOFTNESS), np.empty(0), 1), 1.0 - dark

    def refit(self, view: View, forward: Direction, unchanged: Floats) -> Self:
        """Average each cover over its look-alikes that did not change."""
        seen, members = self.sign * brightness(view.looks[1]), forward.source.members
        weights = np.maximum(unchanged, self.already[members]) + 1e-4
        sums = np.stack([np.bincount(members, weights * x, len(self.already)) for x in (seen, 1)])
        pooled = np.einsum("ab,kb->ka", forward.neighbours, sums * (1 - self.already))
        own, around = (total / np.maximum(weight, 1e-9) for total, weight in (sums, pooled))
        # Flooded ground is equally dark on every cover, so the midpoint between the two looks
        # of a bright cover lies only half as much brighter.
        middle = (around + np.average(seen, weights=unchanged + 1e-9)) / 2
        usual = np.where(self.already > 0.5, own, around)
        deviation = float(np.sqrt(np.average((seen - usual[members]) ** 2, weights=weights)))
        usual = np.where(self.already > 0.5, own, np.maximum(around, middle))
        return replace(self, usual=usual, deviation=max(deviation, _LEAST_DEVIATION))

    def evidence(self, view: View) -> Floats:
        """Return the excess over the cover's own look, in standard deviations.

        A cover unlike any in the sample has no known look.
        """
        before = view.coded[0]
        excess = self.sign * brightness(view.looks[1]) - self.usual[before.members]
        return np.asarray(excess * before.familiarity / self.deviation)
