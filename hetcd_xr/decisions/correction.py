"""A map corrected by examples: a Gaussian process on what they say that the map does not.

The prior is the map, p = +-(0.3 + z / (1 + z)), where z is the score's distance from the threshold
in standard deviations. With r what each example needs to come out on its own side, the corrected
score is

    p(x) + k(x, X) (k(X, X) + noise)^-1 r,

and what is above zero has changed. The kernel k is high between superpixels that look alike in
both images, with their surroundings, and somewhat higher if they also lie near each other.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ..core.arithmetic import divisor
from ..core.arrays import Array, Floats, Labels, Mask
from ..core.graphs.spatial import typical
from ..core.kernel import kernel
from ..core.protocol import Decision, Scorer, Scores
from ..core.superpixels.components import Components
from ..core.tile import Tile
from .rules import Level

REVISION = 1
# The least certainty of the map, and how far past zero an example asks its score to go.
_LEAST, _VERDICT = 0.3, 0.6
# The variance of an example, of which some are slips.
_NOISE = 0.2
# Random places at which the map is weakly taken as right keep a correction from overshooting.
_ANCHORS, _ANCHOR_NOISE = 150, 2.0
# A place whose kernel with a lone example is within this of 1 is that example's to judge.
_SAME_GROUND = 0.12
# The kernel's length among the features, in their standard deviations.
_LENGTH = 1.5
# The share of the kernel that fades with distance, and over what share of the scene's side.
_LOCAL, _NEAR = 0.35, 0.15
# Passes of diffusion, in cells, after which the features are taken: the spot and its surroundings.
_PASSES = (1, 4)
_BATCH = 256


@dataclass(frozen=True)
class _Features:
    """What makes superpixels alike. `contrast` and `link` are the usual ones between neighbours."""

    components: list[Components]
    contrast: float
    link: float

    @classmethod
    def fit(cls, sample: Tile) -> Self:
        features = cls([Components.fit(table, 3) for table in sample.statistics], 1, 1)
        own = features._own(sample)
        features = replace(features, contrast=typical(sample.adjacency.contrast(own)))
        return replace(features, link=typical(features._links(sample, own)))

    def __call__(self, tile: Tile) -> Array:
        """Return the features of every scale, as (feature, superpixel)."""
        own, graph = self._own(tile), tile.adjacency
        links = self._links(tile, own).astype(np.float32)
        scale = (1 / (2 + graph.degree(links))).astype(np.float32)
        rows, scales = own.astype(np.float32), []
        for passes in _PASSES:
            for _ in range(passes):
                rows = _diffused(rows, graph.first, graph.second, links)
                rows *= scale[:, None]
            scales.append(rows.T)
        return np.vstack(scales)

    def _own(self, tile: Tile) -> Floats:
        return np.hstack([f(t) for f, t in zip(self.components, tile.statistics, strict=True)])

    def _links(self, tile: Tile, own: Floats) -> Floats:
        graph = tile.adjacency
        return 1 / ((1 + graph.contrast(own) / self.contrast) * graph.length * self.link)


@dataclass(frozen=True)
class Correction:
    """A scorer around any other. `centres` are the features of the examples and the anchors."""

    scorer: Scorer
    decision: Decision
    deviation: float
    features: _Features
    centres: Array
    weights: Array

    @classmethod
    def fit(
        cls,
        scorer: Scorer,
        decision: Decision,
        sample: Tile,
        scores: Scores,
        patches: Tile,
        chosen: Labels,
        changed: Mask,
    ) -> Self:
        """The examples are the superpixels `chosen` in `patches`, which have `changed` or not."""
        values = scores.superpixels(sample)
        deviation, none = float(divisor(values.std())), np.empty(0)
        model = cls(scorer, decision, deviation, _Features.fit(sample), none, none)
        drawn = np.random.default_rng(0).permutation(len(values))[:_ANCHORS]
        seen = scorer.score(patches)
        own, flagged = seen.superpixels(patches), decision.flagged(patches, seen)
        # A patch of the map may be too small to count within these few cells, yet count in all.
        flagged[chosen[~changed]] |= own[chosen[~changed]] > decision.threshold
        signs = np.where(changed, 1, -1)
        # A lone example is taken at its word. Many are mostly odd spots, and must agree.
        trust = len(chosen) ** -0.5
        against = -signs * model._prior(own, flagged)[chosen]
        short = signs * np.maximum(_VERDICT + (1 + trust) * against, 0)
        examples = model._vectors(patches, own)[:, chosen].T
        anchors = model._vectors(sample, values)[:, drawn].T
        anchors = anchors[_alike(anchors, examples).max(axis=1) <= 1 - _SAME_GROUND * trust]
        centres = np.ascontiguousarray(np.vstack([examples, anchors]))
        apart = cdist(centres[:, -2:], centres[:, -2:], "sqeuclidean")
        covariance = (1 - _LOCAL + _LOCAL / (1 + apart)) * _alike(centres, centres)
        covariance += np.diag(np.repeat([_NOISE, _ANCHOR_NOISE], [len(examples), len(anchors)]))
        weights = linalg.solve(covariance, np.pad(short, (0, len(anchors))), assume_a="pos")
        return replace(model, centres=centres, weights=weights.astype(np.float32))

    @property
    def rule(self) -> Level:
        """The decision that goes with the corrected scores."""
        return Level(0.0, self.decision.reach + sum(_PASSES))

    def score(self, tile: Tile) -> Scores:
        return self.corrected(tile, self.scorer.score(tile))

    def corrected(self, tile: Tile, scores: Scores) -> Scores:
        values = scores.superpixels(tile)
        prior = self._prior(values, self.decision.flagged(tile, scores))
        shift = _weighed(self._vectors(tile, values), self.centres, self.weights, _LOCAL)
        return Scores(prior + shift, None, scores.directions, smooth=True)

    def _prior(self, values: Floats, flagged: Mask) -> Floats:
        signs = np.where(flagged, 1, -1)
        margin = np.maximum(signs * (values - self.decision.threshold) / self.deviation, 0)
        return np.asarray(signs * (_LEAST + margin / (1 + margin)))

    def _vectors(self, tile: Tile, values: Floats) -> Array:
        """Return (feature, superpixel), in the kernel's lengths. The last two are the place."""
        features = self.features(tile)
        out = np.empty((len(features) + 3, len(values)), np.float32)
        out[:-3] = features
        # Two very high scores are alike, however far apart.
        out[-3] = np.arcsinh((values - self.decision.threshold) / self.deviation)
        out[:-2] /= 2 * _LENGTH
        out[-2:] = np.nan_to_num(tile.places.T) / _NEAR
        return out


def _alike(first: Array, second: Array) -> Floats:
    return np.asarray((1 + cdist(first[:, :-2], second[:, :-2], "sqeuclidean")) ** -4)


@kernel
def _diffused(rows: Array, first: Array, second: Array, links: Array) -> Array:
    """Add to each row, counted twice, its neighbours by their links."""
    out = rows + rows
    for edge in range(len(links)):
        a, b, link = first[edge], second[edge], links[edge]
        for k in range(np.uint64(rows.shape[1])):
            out[a, k] += link * rows[b, k]
            out[b, k] += link * rows[a, k]
    return out


@kernel
def _weighed(columns: Array, centres: Array, weights: Array, local: float) -> Array:
    """Sum the kernel over the centres. (1 + d / 4)^-4 is near exp(-d), at a part of its cost."""
    out, one, share = np.zeros(columns.shape[1], np.float32), np.float32(1), np.float32(local)
    unlike, last = np.empty(_BATCH, np.float32), len(columns) - 3
    for start in range(0, len(out), _BATCH):
        total = out[start : start + _BATCH]
        score, down, across = columns[last, start:], columns[-2, start:], columns[-1, start:]
        for centre in range(len(centres)):
            own, weight = centres[centre], weights[centre]
            p, y, x = own[last], own[-2], own[-1]
            for i in range(len(total)):
                unlike[i] = one + (score[i] - p) ** 2
            # The features come in two scales, so in pairs.
            for feature in range(0, last, 2):
                a, b = columns[feature, start:], columns[feature + 1, start:]
                p, q = own[feature], own[feature + 1]
                for i in range(len(total)):
                    unlike[i] += (a[i] - p) ** 2 + (b[i] - q) ** 2
            for i in range(len(total)):
                square, apart = (
                    unlike[i] * unlike[i],
                    one + (down[i] - y) ** 2 + (across[i] - x) ** 2,
                )
                total[i] += weight * ((one - share) * apart + share) / (square * square * apart)
    return out
