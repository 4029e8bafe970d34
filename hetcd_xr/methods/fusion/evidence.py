"""Each superpixel's own evidence of change: how far it lies from what the other image predicts."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...core.arithmetic import covariance, divisor, product, squared_distance
from ...core.arrays import Array, Floats, Labels, Mask
from ...core.graphs.regression import LEAST_SPREAD, Coded, Regression
from ...decisions.thresholds import otsu
from . import constants
from .view import Codebook, View


class Hypothesis(NamedTuple):
    """Which image shows the change, and the factors on its darker and its brighter residuals."""

    image: int
    darker: float = 1
    brighter: float = 1

    @classmethod
    def plain(cls, image: int, books: list[Codebook]) -> "Hypothesis":
        """Seek any change. Radar always has its tail of bright outliers."""
        return cls(image, 1, constants.BRIGHT if books[image].speckled else 1)

    def weights(self, gain: Floats) -> Floats:
        """Return the factor on each squared residual, given how much brighter it is."""
        return np.where(gain > 0, self.brighter**2, self.darker**2)


def predicting(
    image: int, coded: list[Coded], books: list[Codebook], weights: Floats
) -> Regression:
    """Fit the lines by which the other image predicts this one."""
    source, target = coded[1 - image], coded[image].features
    return Regression.fit(source, target, weights, books[1 - image].neighbours, 0.5)


def trusted(hypothesis: Hypothesis, coded: list[Coded], books: list[Codebook]) -> Floats:
    """Weigh each superpixel as a witness of unchanged ground, before any map exists.

    The search starts from the scene's usual value, not from the cover's own mean. So where a cover
    has two looks, the one that other covers share wins, even if it is the smaller.
    """
    image = hypothesis.image
    source, features, brighter = coded[1 - image], coded[image].features, books[image].brighter
    offset = features - np.median(features, axis=0)
    squared = squared_distance(offset, np.zeros(1)) * hypothesis.weights(product(offset, brighter))
    line = Regression.fit(source, features, _inliers(squared), books[1 - image].neighbours, 1)
    residual = line.residual(source, features)
    return _inliers(
        line.distance(source, residual) * hypothesis.weights(product(residual, brighter))
    )


def two_looks(image: int, coded: list[Coded], books: list[Codebook]) -> Floats:
    """Where covers clearly have two looks, as in a wide flood, mark the darker -1, the other 1."""
    line = predicting(image, coded, books, np.ones(len(coded[0].members)))
    residual = line.residual(coded[1 - image], coded[image].features)
    gain = product(residual, books[image].brighter)
    sides = np.where(gain > otsu(gain), 1.0, -1.0)
    # Otsu's split explains three quarters of the variance of a flat distribution.
    varied = residual.var(axis=0).sum() > LEAST_SPREAD and np.ptp(sides) > 0
    return sides * (varied and np.corrcoef(gain, sides)[0, 1] ** 2 > 3 / 4)


def plausible(changed: Mask, covers: Labels) -> Mask:
    """Leave out the covers that would have changed altogether. They were so all along."""
    count, flagged = (np.bincount(covers, weights) for weights in (None, changed))
    return np.asarray(changed & (flagged <= constants.ALREADY * count)[covers])


def _inliers(squared: Floats) -> Floats:
    """Fall from 1 to nearly 0 around three times the median residual."""
    ratio = squared / (9 * divisor(float(np.median(squared))))
    return np.asarray(0.02 + 1 / (1 + ratio * ratio * ratio))


@dataclass(frozen=True)
class Direct:
    """The difference of standardised bands, and the bands' least correlation between the images."""

    centres: list[Floats]
    spreads: list[Floats]
    precision: Floats
    correlation: float

    @classmethod
    def fit(cls, tables: list[Floats], weights: Floats) -> Self | None:
        """Fit on weighted superpixels, unless the bands cannot be compared one by one."""
        if tables[0].shape != tables[1].shape:
            return None
        means, shares = [table[:, :-1] for table in tables], weights / weights.sum()
        centres = [np.einsum("i,ij->j", shares, mean) for mean in means]
        moments = covariance(
            np.hstack([m - c for m, c in zip(means, centres, strict=True)]), weights
        )
        spreads, bands = divisor(np.sqrt(np.diag(moments))), len(centres[0])
        moments /= np.outer(spreads, spreads)
        correlation = float(np.diag(moments, bands).min())
        if correlation <= 0:
            return None
        step = np.hstack([-np.eye(bands), np.eye(bands)])
        spread = step @ moments @ step.T + LEAST_SPREAD * np.eye(bands)
        return cls(centres, np.split(spreads, 2), np.linalg.inv(spread), correlation)

    def squared(self, tables: list[Floats], hypothesis: Hypothesis) -> Floats:
        """Return the squared difference per band, in units of its spread on unchanged ground."""
        standard = [
            (table[:, :-1] - centre) / spread
            for table, centre, spread in zip(tables, self.centres, self.spreads, strict=True)
        ]
        step = standard[hypothesis.image] - standard[1 - hypothesis.image]
        squared = np.einsum("ij,ij->i", product(step, self.precision), step) / len(step.T)
        return np.asarray(squared * hypothesis.weights(np.einsum("ij->i", step)))


@dataclass(frozen=True)
class Evidence:
    """The predictions under one hypothesis, and the scale of their residuals on unchanged ground.

    Attributes
    ----------
    lines
        For each image, its prediction from the other.
    relevance
        From 0 to 1, how far each cover of the image that shows the change is found among it.
    """

    hypothesis: Hypothesis
    books: list[Codebook]
    lines: list[Regression]
    direct: Direct | None
    relevance: Floats
    mean: float = 0
    deviation: float = 1

    @classmethod
    def fit(
        cls,
        hypothesis: Hypothesis,
        view: View,
        books: list[Codebook],
        weights: list[Floats],
        known: Mask,
    ) -> tuple[Self, Array]:
        """Fit each image's lines with its `weights`, given what is `known` to have changed."""
        image, unchanged = hypothesis.image, ~known + 1e-3
        lines = [predicting(i, view.coded, books, weights[i]) for i in (0, 1)]
        members, near = view.coded[image].members, books[image].neighbours
        count, changed = (product(near, np.bincount(members, w, len(near))) for w in (None, known))
        relevance = np.minimum((changed + 1) / (count * known.mean() + 1), 1)
        model = cls(hypothesis, books, lines, Direct.fit(view.tables, weights[image]), relevance)
        raw = model._residual(view)
        mean = float(np.average(raw, weights=unchanged))
        deviation = float(np.sqrt(np.average((raw - mean) ** 2, weights=unchanged)))
        least = constants.LEAST_RESIDUAL
        model = replace(model, mean=max(mean, least), deviation=max(deviation, least / 2))
        return model, model._standard(view, raw)

    @property
    def correlation(self) -> float:
        return self.direct.correlation if self.direct else 0

    @property
    def linearity(self) -> float:
        """From 0 to 1. Where the lines leave far less unexplained, the difference is a curve."""
        linear, explained = (
            min(self.correlation**2, 0.999),
            self.lines[1 - self.hypothesis.image].explained,
        )
        return float(
            np.clip(min(linear / max(explained, 1e-3), 2 * (0.98 - explained) / (1 - linear)), 0, 1)
        )

    def __call__(self, view: View) -> Floats:
        """Return the residual in standard deviations above its mean on unchanged ground."""
        return self._standard(view, self._residual(view))

    def _residual(self, view: View) -> Floats:
        """The other two opinions count up to half each, as far as they explain any variance."""
        other = 1 - self.hypothesis.image
        explained = self.lines[other].explained
        opinions = [(self._squared(view, Hypothesis.plain(other, self.books)), explained)]
        if self.direct:
            opinions.append((self.direct.squared(view.tables, self.hypothesis), self.linearity))
        # A geometric mean, so that each can calm the others, though none can clear a superpixel.
        logarithm = np.log(self._squared(view, self.hypothesis).astype(np.float32) + 1e-9)
        for squared, weight in opinions:
            calm = np.log((squared + 2 * constants.LEAST_RESIDUAL**2).astype(np.float32))
            logarithm += np.float32(weight / 2) * (calm - logarithm)
        # Where both images show an edge, they may simply lie a pixel apart.
        return np.asarray(np.exp(logarithm / 2) / np.sqrt(1 + view.roughness / 2))

    def _squared(self, view: View, hypothesis: Hypothesis) -> Floats:
        """Being unusual is not change, so the mean of a superpixel's cover may stand in for it."""
        image = hypothesis.image
        source, target, line = view.coded[1 - image], view.coded[image], self.lines[image]
        residual = line.residual(source, target.features)
        usual = self.lines[1 - image].source_mean.take(target.members, axis=0)
        excused = residual + (usual - target.features)
        squared = np.minimum(line.distance(source, residual), line.distance(source, excused))
        gain = product(residual, self.books[image].brighter)
        return np.asarray(squared * hypothesis.weights(gain) * source.familiarity)

    def _standard(self, view: View, residual: Floats) -> Floats:
        """A cover that the changed patches lack counts half, unless the sample lacked it too."""
        target = view.coded[self.hypothesis.image]
        standard = (residual - self.mean) / self.deviation
        lacking = (1 - self.relevance[target.members]) * target.familiarity
        return np.asarray(standard - np.maximum(standard, 0) * lacking / 2)
