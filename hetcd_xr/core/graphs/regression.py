"""Predict one image's features from the other's, by look-alike superpixels that did not change.

Around every code of the source image a straight line is fitted to the nearest share of the
sample, with the spread of its residuals. Applying it is a table look-up.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arithmetic import squared_distance
from ..arrays import Array, Floats, Labels
from ..kernel import kernel
from .codebook import match

# In units of an image's variance per feature: the ridge flattens a line through a cloud that is
# hardly wider than its noise, and no spread is taken to be smaller than the least.
RIDGE = 0.2
LEAST_SPREAD = 0.05


@dataclass(frozen=True)
class Coded:
    """One image's features, with the nearest code of each and its squared distance in a unit."""

    features: Floats
    members: Labels
    misfit: Floats

    @classmethod
    def of(cls, features: Floats, codes: Floats, unit: float = 1) -> Self:
        members, misfit = match(features, codes)
        return cls(features, members, misfit.astype(float) / unit)

    @property
    def familiarity(self) -> Floats:
        """1 within the unit of a code, and soon 0 beyond."""
        return np.asarray(1 / (1 + np.square(np.square(self.misfit))))


def neighbourhoods(codes: Floats, members: Labels, share: float) -> Floats:
    """Weigh, for each code, the nearest codes that together hold `share` of the sample."""
    mass = np.bincount(members, minlength=len(codes)) / len(members)
    distance = squared_distance(codes[:, None], codes)
    order = np.argsort(distance, axis=1, kind="stable")
    room = share - (np.cumsum(mass[order], axis=1) - mass[order])
    weights = np.empty(order.shape)
    np.put_along_axis(weights, order, np.clip(room / np.maximum(mass[order], 1e-12), 0, 1), axis=1)
    return weights


@dataclass(frozen=True)
class Regression:
    """A line and its spread for each code of the source, and the share of variance explained."""

    source_mean: Floats
    target_mean: Floats
    slope: Floats
    residual_precision: Floats
    explained: float

    @classmethod
    def fit(
        cls, source: Coded, target: Array, weights: Floats, neighbours: Array, pooling: float
    ) -> Self:
        """Fit by weighted least squares over each code's `neighbourhoods`.

        Each spread is drawn by `pooling`, from 0 to 1, toward the mean of all.
        """
        sums = _scatter(source.features, target, source.members, weights, len(neighbours))
        pooled = np.einsum("ab,bk->ak", neighbours, sums.reshape(len(sums), -1)).reshape(sums.shape)
        mean, covariance = _moments(pooled)
        d = source.features.shape[1]
        source_precision = np.linalg.inv(covariance[:, :d, :d] + RIDGE * np.eye(d) / d)
        slope = source_precision @ covariance[:, :d, d:]
        spread = covariance[:, d:, d:] - covariance[:, d:, :d] @ slope
        common = np.average(spread, axis=0, weights=sums[:, 0, 0])
        total = np.trace(_moments(sums.sum(axis=0)[None])[1][0, d:, d:])
        spread += pooling * (common - spread) + LEAST_SPREAD * np.eye(len(common)) / len(common)
        return cls(
            mean[:, :d].copy(),
            mean[:, d:].copy(),
            slope,
            np.linalg.inv(spread),
            float(np.clip(1 - np.trace(common) / max(total, 1e-12), 0, 1)),
        )

    def residual(self, source: Coded, target: Array) -> Floats:
        """Return the target less its prediction."""
        tables = self.source_mean, self.target_mean, self.slope
        return _residual(source.features, target, source.members, *tables)

    def distance(self, source: Coded, residual: Floats) -> Floats:
        """Return the squared residual per feature, in units of its code's spread."""
        return _quadratic(residual, source.members, self.residual_precision)


def _moments(sums: Array) -> tuple[Array, Array]:
    products = sums / np.maximum(sums[:, :1, :1], 1e-12)
    mean = products[:, 0, 1:]
    return mean, products[:, 1:, 1:] - mean[:, :, None] * mean[:, None, :]


@kernel
def _scatter(source: Array, target: Array, members: Labels, weights: Floats, size: int) -> Array:
    """Sum, by code, the weighted products of every two of 1, the source and the target."""
    split = 1 + source.shape[1]
    width = split + target.shape[1]
    sums, row = np.zeros((size, width, width)), np.ones(width)
    for i in range(len(members)):
        for a in range(1, width):
            row[a] = source[i, a - 1] if a < split else target[i, a - split]
        out = sums[members[i]]
        for a in range(width):
            weighted = weights[i] * row[a]
            for b in range(width):
                out[a, b] += weighted * row[b]
    return sums


@kernel
def _residual(
    source: Array,
    target: Array,
    members: Labels,
    source_mean: Floats,
    target_mean: Floats,
    slope: Floats,
) -> Array:
    out = np.empty(target.shape)
    for i in range(len(members)):
        code = members[i]
        for b in range(target.shape[1]):
            value = target[i, b] - target_mean[code, b]
            for a in range(source.shape[1]):
                value -= (source[i, a] - source_mean[code, a]) * slope[code, a, b]
            out[i, b] = value
    return out


@kernel
def _quadratic(rows: Array, members: Labels, matrices: Floats) -> Array:
    out, width = np.empty(len(rows)), rows.shape[1]
    for i in range(len(rows)):
        code, total = members[i], 0.0
        for a in range(width):
            inner = 0.0
            for b in range(width):
                inner += matrices[code, a, b] * rows[i, b]
            total += rows[i, a] * inner
        out[i] = total / width
    return out
