"""The checks that a pair is like the one that a model was fitted on: in units, and in ground."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from ..core.arrays import Array, Floats, Mask
from ..core.pixels.nodata import present
from ..core.pixels.radiometry import Radiometry, looks_like_decibels
from ..errors import HetcdError, warn
from .scene import usable

# Even a crop of open water reaches a twelfth of a scene's brightest band.
_DIMMEST = 12
# Ground is compared by the mean levels of squares of this side, which damps speckle.
_SQUARE = 6
_EXAMPLES = 400
# The share of a pair that may be unlike anything in the model's own sample.
_MOST_UNLIKE = 0.3


@dataclass(frozen=True)
class KnownGround:
    """Some squares of the model's sample, and the distance within which the others lie of them."""

    examples: Floats
    radius: float

    @classmethod
    def fit(cls, parts: Sequence[Array], valid: Mask, radiometry: Sequence[Radiometry]) -> Self:
        squares = _squares(parts, valid, radiometry, 3 * _EXAMPLES)
        examples, others = squares[:_EXAMPLES], squares[_EXAMPLES:]
        if len(others) < _EXAMPLES / 4:
            return cls(examples, np.inf)
        return cls(examples, 1.5 * float(np.quantile(cdist(others, examples).min(axis=1), 0.98)))

    def unlike(self, squares: Floats) -> float:
        """Return the share of the squares that lie beyond the radius."""
        if len(squares) < 20 or np.isinf(self.radius):
            return 0
        return float((cdist(squares, self.examples).min(axis=1) > self.radius).mean())


def _squares(
    parts: Sequence[Array], valid: Mask, radiometry: Sequence[Radiometry], most: int
) -> Floats:
    """Return both images' mean levels in up to `most` squares with data, as (square, band)."""
    corners = np.argwhere(valid[: 1 - _SQUARE : _SQUARE, : 1 - _SQUARE : _SQUARE]) * _SQUARE
    chosen = corners[np.random.default_rng(0).permutation(len(corners))[:most]]
    y, x = chosen.T[..., None] + np.indices((_SQUARE, _SQUARE)).reshape(2, 1, -1)
    whole = valid[y, x].all(axis=1)
    levels = [radiometry[i].levels(parts[i][:, y[whole], x[whole]]) for i in (0, 1)]
    return np.vstack(levels).mean(axis=2).T


@dataclass(frozen=True)
class Familiarity:
    """Compares a few windows from all over a scene with what the model saw.

    The `parts` are each of the scene's arrays in the first window, then in the second, and so on.
    """

    names: Sequence[str]
    nodata: Sequence[float | None]
    radiometry: Sequence[Radiometry]
    ground: KnownGround | None

    def __call__(self, *parts: Array) -> None:
        """Refuse other units, and warn of other ground."""
        if refusal := self._other_units(parts):
            raise HetcdError(refusal)
        for doubt in self.doubts(parts):
            warn(doubt)

    def doubts(self, parts: Sequence[Array]) -> tuple[str, ...]:
        if self.ground is None or self._other_units(parts):
            return ()
        count = len(self.nodata)
        windows = (parts[start : start + count] for start in range(0, len(parts), count))
        squares = [_squares(w, usable(w, self.nodata), self.radiometry, 100) for w in windows]
        share = self.ground.unlike(np.vstack(squares))
        doubt = (
            f"The map is doubtful: about {share:.0%} of this pair looks unlike any ground that the "
            "model was fitted on. Fit a model on this pair, or call detect without one."
        )
        return (doubt,) * (share > _MOST_UNLIKE)

    def _other_units(self, parts: Sequence[Array]) -> str | None:
        for index, (name, stretch) in enumerate(zip(self.names, self.radiometry, strict=False)):
            own = parts[index :: len(self.nodata)]
            values = np.hstack([part[:, present(part, self.nodata[index])] for part in own])
            if values.shape[1] >= 100 and not _fits(values.astype(float), stretch):
                low, high = np.quantile(values, [0.01, 0.99])
                return (
                    f"{name} runs from {low:.3g} to {high:.3g}, but the model was fitted on "
                    f"{stretch.low.min():.3g} to {stretch.high.max():.3g}. Bring it to those "
                    "units, or fit a model on this pair."
                )
        return None


def _fits(values: Array, stretch: Radiometry) -> bool:
    bands = list(stretch.bands)
    values, low, high = values[bands], stretch.low[bands], stretch.high[bands]
    if stretch.modality == "sar":
        if looks_like_decibels(values):
            return False
        values, low, high = np.log(np.maximum(values, 1e-30)), np.log(low), np.log(high)
    elif stretch.modality == "sar-db" and high.max() < 20 and low.max() < -5:
        if values.min() >= 0:
            return False
    elif np.quantile(np.abs(values), 0.99, axis=1).max() * _DIMMEST < np.abs([low, high]).max():
        return False
    # Snow and cloud lie far above an optical stretch. In the log, nothing lies far outside.
    margin = (0.3 if stretch.speckled else 3) * (high - low)
    middle = np.median(values, axis=1)
    return bool(((middle > low - margin) & (middle < high + margin)).any())
