"""Each superpixel's own evidence of any change."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.arithmetic import covariance, divisor, product
from ...core.arrays import Array, Floats
from .prediction import LEAST_TRUST, Direction, Predictor
from .view import View

# A second opinion that is fully valid counts as much as the first.
SECOND = 0.5
# How much an edge in both images excuses a squared residual: they may be a pixel apart.
EDGE = 0.25
# Evidence levels off here, so that smoothing does not spread a glaring change far past its edge.
CEILING = 15.0
# Real pairs surprise more than this. Less means near copies, whose misfit is no noise to go by.
_LEAST_MEAN = 0.35
_LEAST_DEVIATION = 0.15
# A second opinion cannot clear a superpixel altogether, unless it explains all the variance.
_DOUBT = 0.4
# Direct comparison begins to count at the first correlation, and counts fully from the second.
_COMPARABLE = (0.1, 0.4)


@dataclass(frozen=True)
class Direct:
    """The difference of standardised bands, and the bands' least correlation between the images."""

    centres: list[Floats]
    spreads: list[Floats]
    precision: Floats
    correlation: float

    @classmethod
    def fit(cls, looks: list[Floats], weights: Floats) -> Self | None:
        """Fit on weighted superpixels, unless the bands cannot be compared one by one."""
        if looks[0].shape != looks[1].shape:
            return None
        means = [look[:, :-1] for look in looks]
        centres = [np.average(mean, axis=0, weights=weights) for mean in means]
        centred = [mean - centre for mean, centre in zip(means, centres, strict=True)]
        spreads = [
            divisor(np.sqrt(np.average(part**2, axis=0, weights=weights))) for part in centred
        ]
        before, after = (part / spread for part, spread in zip(centred, spreads, strict=True))
        correlation = float(np.average(before * after, axis=0, weights=weights).min())
        if correlation <= _COMPARABLE[0]:
            return None
        spread = covariance(after - before, weights) + 0.03 * np.eye(before.shape[1])
        return cls(centres, spreads, np.linalg.inv(spread), correlation)

    def surprise(self, looks: list[Floats]) -> Floats:
        """Return the squared difference per band, in units of its spread on unchanged ground."""
        before, after = (
            (look[:, :-1] - centre) / spread
            for look, centre, spread in zip(looks, self.centres, self.spreads, strict=True)
        )
        step = after - before
        return np.asarray(np.einsum("ij,ij->i", product(step, self.precision), step) / len(step.T))


@dataclass(frozen=True)
class Surprise:
    """The predictions, and the mean and deviation of their surprise on unchanged ground.

    `predictors` run forward and backward. The one at index `lead` raises the alarm, and the other
    can calm or confirm it as far as it predicts at all.
    """

    predictors: list[Predictor]
    lead: int
    direct: Direct | None
    mean: float = 0
    deviation: float = 1

    @classmethod
    def fit(
        cls, view: View, directions: list[Direction], lead: int, trusted: Floats, unchanged: Floats
    ) -> tuple[Self, Array]:
        """Fit on weighted superpixels. Also return their `evidence`."""
        lines = [
            direction.fit(trusted if index == lead else unchanged + LEAST_TRUST)
            for index, direction in enumerate(directions)
        ]
        predictors = [
            Predictor(line, back.source_mean, direction.lexicon)
            for line, back, direction in zip(lines, lines[::-1], directions, strict=True)
        ]
        model = cls(predictors, lead, Direct.fit(view.looks, trusted))
        raw = model._raw(view)
        mean = float(np.average(raw, weights=unchanged))
        deviation = float(np.sqrt(np.average((raw - mean) ** 2, weights=unchanged)))
        mean, deviation = max(mean, _LEAST_MEAN), max(deviation, _LEAST_DEVIATION)
        model = replace(model, mean=mean, deviation=deviation)
        return model, model._standard(raw)

    @property
    def alike(self) -> float:
        """From 0 to 1, how far the images can be compared band by band."""
        return float(np.interp(self.direct.correlation, _COMPARABLE, (0, 1))) if self.direct else 0

    def evidence(self, view: View) -> Floats:
        """Return the surprise in standard deviations above its mean on unchanged ground."""
        return self._standard(self._raw(view))

    def _raw(self, view: View) -> Floats:
        source, target = view.coded[self.lead], view.coded[1 - self.lead]
        leading, other = self.predictors[self.lead], self.predictors[1 - self.lead]
        squared = leading.surprise(source, target)
        explained = other.line.explained
        squared = _blend(squared, other.surprise(target, source), explained, explained)
        if self.direct:
            linear = min(self.direct.correlation**2, 0.999)
            # Where the lines leave far less unexplained, the difference is mostly a curve.
            apt = float(np.clip(2 * (0.98 - explained) / (1 - linear), 0, 1))
            squared = _blend(squared, self.direct.surprise(view.looks), self.alike * apt, linear)
        return np.asarray(np.sqrt(squared / (1 + EDGE * view.roughness)))

    def _standard(self, raw: Floats) -> Floats:
        return np.asarray(CEILING * np.tanh((raw - self.mean) / (CEILING * self.deviation)))


def _blend(squared: Floats, other: Array, validity: float, explained: float) -> Floats:
    """Take a geometric mean, so that either kind of evidence can calm the other."""
    ratio = (other + _DOUBT * (1 - explained)) / (squared + 1e-9)
    return np.asarray(squared * ratio ** (SECOND * validity))
