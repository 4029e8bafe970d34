"""Kinds of change: changed superpixels, grouped by how they looked before and after."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from ..core.arithmetic import divisor, squared_distance
from ..core.arrays import Floats, Labels, Mask
from ..core.graphs import codebook
from ..core.superpixels.features import moments
from ..core.tile import Tile

MOST = 6
# One more kind must explain this share of what the others leave. Halving a round cloud of points
# in two dimensions explains 0.32 of it.
_GAIN = 0.4
# Nor is it worth a colour if it holds less than this share of the change, or lies nearer to
# another than this, in standard deviations of the scene.
_LEAST_SHARE = 0.02
_LEAST_DISTANCE = 0.8
# What ground turned into says more about a change than what it was.
_BEFORE = 0.5
_UNSEEN = "change that the sample did not show"


@dataclass(frozen=True)
class Kinds:
    """The scaling of both images' band means, and each kind's centre and description."""

    scales: Floats
    centres: Floats
    descriptions: tuple[str, ...]

    @classmethod
    def fit(cls, sample: Tile, change: Mask, bands: Sequence[str]) -> Self:
        """Learn from the sample's change map. `bands` names the later image's informative bands."""
        means = _means(sample)
        scales = np.hstack(
            [
                weight / divisor(part.std(axis=0)) / np.sqrt(part.shape[1])
                for weight, part in zip((_BEFORE, 1), means, strict=True)
            ]
        )
        changed = sample.superpixels.mean(change.view(np.uint8)) > 0.5
        if not changed.any():
            return cls(scales, np.zeros((1, len(scales))), (_UNSEEN,))
        features = _pooled(sample, np.hstack(means) * scales, changed)[changed]
        centres = _centres(features)
        members = codebook.nearest(features, centres)
        order = np.argsort(-np.bincount(members, sample.superpixels.area[changed]), kind="stable")
        was, became = (
            codebook.means(members, f, len(centres)) for f in _departures(means, changed)
        )
        return cls(scales, centres[order], _descriptions(was[order], became[order], bands))

    def assign(self, tile: Tile, change: Mask) -> Labels:
        """Return each pixel's kind from 1, or 0 where nothing changed."""
        share = tile.superpixels.mean(change.view(np.uint8))
        features = _pooled(tile, np.hstack(_means(tile)) * self.scales, share > 0.5)
        kinds = (codebook.nearest(features, self.centres) + 1).astype(np.uint8)
        return np.asarray(tile.superpixels.paint(kinds, 0) * change)


def _means(tile: Tile) -> list[Floats]:
    return [moments(levels, tile.superpixels)[0] for levels in tile.levels[:2]]


def _pooled(tile: Tile, features: Floats, changed: Mask) -> Floats:
    """Average with the changed neighbours, twice, so that a patch is not speckled with kinds."""
    graph = tile.adjacency
    # A superpixel on the rim, which changed only in part, follows the patch that it borders.
    links = graph.laplacian(np.ones(len(graph.first)))
    weights = np.column_stack([features, np.ones(len(features))]) * (changed + 1e-3)[:, None]
    for _ in range(2):
        weights = (graph.degree()[:, None] + 1) * weights - links @ weights
        weights *= (changed + 1e-3)[:, None]
    return np.asarray(weights[:, :-1] / weights[:, -1:])


def _centres(features: Floats) -> Floats:
    """Run k-means for ever more kinds, while each tells markedly more."""
    features, rng = features[:: len(features) // 5000 + 1], np.random.default_rng(0)
    best = features.mean(axis=0)[None]
    left = float(squared_distance(features, best).sum())
    for count in range(2, MOST + 1):
        trials = [codebook.learn(features, count, rng, rounds=12) for _ in range(6)]
        errors = [codebook.match(features, trial)[1].sum() for trial in trials]
        centres, error = trials[int(np.argmin(errors))], float(min(errors))
        shares = np.bincount(codebook.nearest(features, centres)) / len(features)
        apart = squared_distance(centres[:, None], centres)[np.triu_indices(len(centres), 1)]
        distinct = len(centres) == count and apart.min() > _LEAST_DISTANCE**2
        if not distinct or shares.min() < _LEAST_SHARE:
            break
        if error < left * (1 - _GAIN) ** (count - len(best)):
            best, left = centres, error
    return best


def _departures(means: list[Floats], changed: Mask) -> tuple[Floats, Floats]:
    """Return how far changed ground lay from the scene before, and from similar ground after.

    Both are in standard deviations of the scene.
    """
    before, after = ((part - part.mean(axis=0)) / divisor(part.std(axis=0)) for part in means)
    codes = codebook.learn(before[:: len(before) // 5000 + 1], 32, np.random.default_rng(0))
    # Changed ground is compared with the unchanged members of its own and of similar clusters.
    members, weights = codebook.match(before, codes)[0], ~changed + 1e-3
    terms = np.column_stack([weights, weights[:, None] * after])
    sums = np.transpose([np.bincount(members, term, len(codes)) for term in terms.T])
    pooled = (1 + cdist(codes, codes, "sqeuclidean")) ** -3 @ sums
    usual = pooled[:, 1:] / pooled[:, :1]
    return before[changed], (after - usual[members])[changed]


def _descriptions(before: Floats, after: Floats, bands: Sequence[str]) -> tuple[str, ...]:
    """Describe each kind. Where words do not tell two apart, number them."""
    texts = [_described(was, became, bands) for was, became in zip(before, after, strict=True)]
    return tuple(
        text if texts.count(text) == 1 else f"{text} (group {texts[:number].count(text)})"
        for number, text in enumerate(texts, 1)
    )


def _described(before: Floats, after: Floats, bands: Sequence[str]) -> str:
    was = float(before.mean())
    ground = f"; it was {'dark' if was < 0 else 'bright'} before" * (abs(was) > 0.5)
    top = int(np.abs(after).argmax())
    size, way = abs(after[top]), "brighter" if after[top] > 0 else "darker"
    if size < 0.3:
        return f"as bright as similar ground{ground}"
    every = len(after) > 2 and (after / after[top] > 0.6).all()
    degree = "much " if size > 1.5 else "slightly " if size < 0.7 else ""
    where = "" if len(after) == 1 and bands[0] == "band 1" else f" in {bands[top]}"
    if (after / after[top] < -0.5).any():
        other = bands[int((after / after[top]).argmin())]
        where += f" and {'darker' if after[top] > 0 else 'brighter'} in {other}"
    return f"{degree}{way}{' in all bands' if every else where} than similar ground{ground}"
