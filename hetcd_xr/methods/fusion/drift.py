"""Brightness that drifts across an image, as across a radar swath or under haze."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arithmetic import covariance, product
from ...core.arrays import Array, Floats
from ...core.kernel import kernel
from ...core.threads import both
from .prediction import Direction
from .view import Lexicon, brightness

# The darkest level of an optical stretch lies about this far above no light, in its own range.
_BLACK = 0.3
# Each image's plane tries to explain the whole mismatch, so neither is taken in full.
SHRINKAGE = 0.7


@dataclass(frozen=True)
class Drift:
    """For each image, a plane over the scene: an offset to radar in the log, or else a gain."""

    middle: Array
    slopes: list[Floats]
    speckled: list[bool]

    @classmethod
    def fit(cls, looks: list[Floats], speckled: list[bool], places: Array) -> Self:
        """Fit planes to what the other image does not explain, on ground that seems unchanged."""
        lexicons = Lexicon.pair(looks, speckled)
        directions = Direction.both(both(Lexicon.code, lexicons, looks), lexicons)[::-1]
        trusted = both(Direction.trusted, directions)
        weights = trusted[0] * trusted[1]
        middle = np.average(places, axis=0, weights=weights)
        slopes: list[Floats] = []
        for look, direction, own in zip(looks, directions, trusted, strict=True):
            excess = product(direction.residual(direction.fit(own)), direction.lexicon.brighter)
            terms = places - middle
            if not direction.lexicon.speckled:
                terms = terms * (brightness(look) + _BLACK)[:, None]
            # A flood on one side of the scene is a step, which a third term keeps out of the plane.
            step = direction.rarer_look()
            terms = np.column_stack([terms, step - np.average(step, weights=weights)])
            normal = covariance(terms, weights) + 1e-4 * np.eye(3)
            moment = np.einsum("i,ij,i->j", weights, terms, excess) / weights.sum()
            slopes.append(SHRINKAGE * np.linalg.solve(normal, moment)[:2])
        return cls(middle, slopes, speckled)

    def remove(self, looks: list[Floats], places: Array) -> list[Array]:
        """Return the looks as they would be in the middle of the scene."""
        flat = []
        for look, slope, speckled in zip(looks, self.slopes, self.speckled, strict=True):
            plane = np.nan_to_num(product(places, slope) - (self.middle * slope).sum())
            gain = np.ones(len(plane)) if speckled else 1 / np.clip(1 + plane, 0.5, 2)
            flat.append(_corrected(look, gain, -plane if speckled else _BLACK * (gain - 1)))
        return flat


@kernel
def _corrected(look: Floats, gain: Floats, offset: Floats) -> Floats:
    """Scale every feature, and shift all but the texture."""
    out = np.empty(look.shape)
    for i in range(len(look)):
        for j in range(look.shape[1]):
            out[i, j] = look[i, j] * gain[i] + offset[i] * (j + 1 < look.shape[1])
    return out
