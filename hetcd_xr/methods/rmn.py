"""RMN: the mixed-norm multiresolution detector (Touati, Mignotte and Dahmane)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from ..core.arithmetic import divisor, squared_distance
from ..core.arrays import Array, Floats, Mask
from ..core.graphs import codebook
from ..core.pixels.filters import box_mean
from ..core.pixels.pyramid import enlarge, gradient_gaps, halve, shrink
from ..core.protocol import Decision, Fit, Method, Scores
from ..core.superpixels.segmenters import SEGMENTERS
from ..core.tile import Tile, grey
from ..decisions.thresholds import is_flat

_LEVELS = 3
_TEXTURE_WINDOW = 7
# The operator compares fine texture, so it runs where a superpixel is this many pixels wide.
_WORKING_SIZE = 8


def _reduction(size: int) -> int:
    return max(round(size / _WORKING_SIZE), 1)


@dataclass(frozen=True)
class Rmn(Method):
    """Edges and texture should be as strong in one image as in the other."""

    threshold = "k-means"
    on_lattice = False
    superpixel_count = 300
    size_limits = (_WORKING_SIZE, 6 * _WORKING_SIZE)
    sample_cells = 2500

    def size(self, requested: int | None, pixels: int) -> int:
        """Round the size so that every level of the pyramid is anchored to the lattice."""
        return _reduction(super().size(requested, pixels)) * _WORKING_SIZE

    def reach(self, size: int) -> int:
        # The coarsest operator sees 26 working pixels far, and the texture window 3 more.
        return max(-(-29 // _WORKING_SIZE), *(each.reach for each in SEGMENTERS.values())) + 2

    def fit(self, sample: Tile) -> Fit:
        greys, valid = _working(sample)
        contrast = divisor(greys[:, valid].std(axis=1)).astype(np.float32)
        features = _features(greys / contrast[:, None, None], valid)[:, valid].T
        scale = divisor(np.ptp(features, axis=0))
        # FastMap projects onto the line between two far-apart points. Its sign is arbitrary.
        first = second = features[0] / scale
        for _ in range(5):
            first, second = (
                second,
                features[squared_distance(features / scale, second).argmax()] / scale,
            )
        axis = (second - first) * np.sign((second - first).sum()) / scale
        scorer = RmnScorer(contrast, axis)
        if not is_flat(projected := features @ axis):
            span = 255 / np.ptp(projected)
            scorer = replace(scorer, axis=axis * span, offset=float(projected.min() * span))
        scores = scorer.score(sample)
        return Fit(scorer, scores, TextureClusters.fit(sample, scores))


def _working(tile: Tile) -> tuple[Array, Array]:
    """Return both grey images at the working resolution, and where they have data."""
    parts = [shrink(grey(levels), tile.valid, _reduction(tile.size)) for levels in tile.levels]
    return np.stack([image for image, _ in parts]), parts[0][1]


def _features(greys: Array, valid: Mask) -> Array:
    """Stack the operators (1) and (2) from every level of the pyramid."""
    features, shape = [], valid.shape
    for level in range(_LEVELS):
        if level:
            greys, valid = (
                np.stack([halve(image, valid) for image in greys]),
                shrink(valid, valid, 2)[1],
            )
        features += [enlarge(gap, 2**level, shape) for gap in gradient_gaps(greys, valid)]
    return np.stack(features)


@dataclass(frozen=True)
class RmnScorer:
    """The images' contrast, and the FastMap axis scaled to give 0 to 255 on the sample."""

    contrast: Array
    axis: Array
    offset: float = 0

    def score(self, tile: Tile) -> Scores:
        greys, valid = _working(tile)
        features = _features(greys / self.contrast[:, None, None], valid)
        similarity = (features * self.axis.astype(np.float32)[:, None, None]).sum(axis=0)
        regions = tile.segmenter.intersected(greys, valid, _WORKING_SIZE, _reduction(tile.size))
        filtered = regions.paint((regions.mean(similarity) - self.offset).astype(np.float32), 0)
        return Scores(by_pixel=enlarge(filtered, _reduction(tile.size), tile.valid.shape))


@dataclass(frozen=True)
class TextureClusters(Decision):
    """Algorithm 4: two-means on the local mean, spread and maximum. Centre 1 is change."""

    centres: Floats
    reach = 0

    @classmethod
    def fit(cls, sample: Tile, scores: Scores) -> Self:
        textures, valid = _textures(sample, scores)
        points = textures[valid.ravel()]
        changed = points[:, 0] > points[:, 0].mean()
        if is_flat(scores.population(sample)) or changed.all() or not changed.any():
            return cls(np.stack([points[0]] * 2))
        for _ in range(100):
            centres = codebook.means(changed, points, 2)
            previous, changed = changed, codebook.nearest(points, centres) == 1
            if np.array_equal(previous, changed):
                break
        return cls(centres[np.argsort(centres[:, 0])])

    @property
    def threshold(self) -> float:
        return float(self.centres[:, 0].mean())

    def decide(self, tile: Tile, scores: Scores) -> Mask:
        textures, valid = _textures(tile, scores)
        changed = codebook.nearest(textures, self.centres).reshape(valid.shape) == 1
        return enlarge(changed, _reduction(tile.size), tile.valid.shape)


def _textures(tile: Tile, scores: Scores) -> tuple[Array, Array]:
    step = _reduction(tile.size)
    image, valid = scores.pixels(tile)[::step, ::step], shrink(tile.valid, tile.valid, step)[1]
    mean = box_mean(image, valid, _TEXTURE_WINDOW)
    variance = np.maximum(box_mean(image**2, valid, _TEXTURE_WINDOW) - mean**2, 0)
    peak = ndimage.maximum_filter(np.where(valid, image, 0), _TEXTURE_WINDOW, mode="constant")
    return np.stack([mean, np.sqrt(variance), peak]).reshape(3, -1).T, valid
