"""Rules that split scores into two classes. A score above the threshold is changed."""

import numpy as np
from skimage.filters import threshold_otsu

from ..core.arrays import Array, Floats

_BINS = 1024


def _histogram(scores: Floats) -> tuple[Array, Array]:
    """Return counts and bin centres. The most extreme scores join the last bin within reach."""
    low, high = np.quantile(scores, [0.001, 0.999]).astype(float)
    reach = high - low or np.inf
    kept = np.clip(scores.astype(float), low - reach, high + reach)
    counts, edges = np.histogram(kept, _BINS)
    return counts.astype(float), (edges[:-1] + edges[1:]) / 2


def is_flat(scores: Floats) -> bool:
    """Tell whether the scores differ by no more than rounding."""
    return bool(np.ptp(scores) <= 1e-6 * np.abs(scores).max())


def otsu(scores: Floats) -> float:
    """Maximise the variance between the classes."""
    if is_flat(scores):
        return float(scores.max())
    counts, centres = _histogram(scores)
    return float(threshold_otsu(hist=(counts, centres)) + (centres[1] - centres[0]) / 2)


def kittler_illingworth(scores: Floats) -> float:
    """Minimise the error of a fit by two Gaussians."""
    if is_flat(scores):
        return float(scores.max())
    counts, centres = _histogram(scores)
    position = np.arange(_BINS)
    below = np.cumsum([counts, counts * position, counts * position**2], axis=1)
    cost = np.zeros(_BINS - 1)
    for count, first, second in (below[:, :-1], below[:, -1:] - below[:, :-1]):
        # A bin's own width keeps the variance of a class of equal scores above zero.
        variance = second / count - (first / count) ** 2 + 1 / 12
        share = count / len(scores)
        cost += share * (np.log(variance) - 2 * np.log(share))
    # The cost also dips where one class is only the lowest few scores. Change is the minority.
    cost[below[0, :-1] < min(len(scores) / 2, below[0, -2])] = np.inf
    return float(centres[np.argmin(cost) : np.argmin(cost) + 2].mean())


def k_means(scores: Floats) -> float:
    """Split midway between the centres that Lloyd's algorithm finds."""
    return float(np.mean(_centres(scores, fuzzy=False)))


def fuzzy_c_means(scores: Floats) -> float:
    """Split where the memberships of fuzzy c-means are equal."""
    return float(np.mean(_centres(scores, fuzzy=True)))


def unchanged_membership(scores: Floats) -> Floats:
    """Return each score's fuzzy c-means membership of the lower class."""
    return _membership(scores, *_centres(scores, fuzzy=True))


def _membership(scores: Floats, low: float, high: float) -> Array:
    if low == high:
        return np.ones(len(scores))
    to_low, to_high = (scores - low) ** 2, (scores - high) ** 2
    return np.asarray(to_high / (to_low + to_high))


def _centres(scores: Floats, fuzzy: bool) -> tuple[float, float]:
    if is_flat(scores):
        return float(scores.max()), float(scores.max())
    counts, values = _histogram(scores)
    lower = (values <= np.average(values, weights=counts)).astype(float)
    low = high = np.nan
    for _ in range(300):
        previous = low, high
        low, high = (np.average(values, weights=counts * part**2) for part in (lower, 1 - lower))
        if abs(low - previous[0]) + abs(high - previous[1]) < 1e-6 * (high - low):
            break
        lower = _membership(values, low, high)
        lower = lower if fuzzy else lower.round()
    return float(low), float(high)
