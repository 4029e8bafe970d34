"""How good a map is likely to be, judged by its own probabilities."""

from typing import NamedTuple, Self

from scipy.special import expit

from ..core.arrays import Floats, Mask

# On events left out of training, most wrong maps expect less than this, and few good ones do.
LEAST_KAPPA = 0.48
# A map that flags less than this share of the ground counts as empty.
_EMPTY = 0.002
_CURE = (
    'say what to look for with expect="darker" or "brighter" (--expect), or with examples '
    "(--examples)"
)
NO_CHANGE = f"No clear change was found. Faint change can be missed: if you know of some, {_CURE}."


class Doubt(NamedTuple):
    """The kappa that a map would have if its probabilities were true, and what to say of it."""

    expected_kappa: float
    sentences: tuple[str, ...]

    @classmethod
    def of(cls, log_odds: Floats, change: Mask) -> Self:
        """Judge some pixels of the sample."""
        probability = expit(log_odds.astype(float))
        flagged, true = float(change.mean()), float(probability.mean())
        wrong = flagged + true - 2 * float((probability * change).mean())
        kappa = round(1 - wrong / max(flagged + true - 2 * flagged * true, 1e-12), 3)
        if kappa >= LEAST_KAPPA:
            return cls(kappa, ())
        poor = (
            f"The map is doubtful: by its own probabilities its kappa is only about {kappa:.2f}. "
            f"Mask clouds, take a larger area with more unchanged ground, or {_CURE}."
        )
        return cls(kappa, (NO_CHANGE if flagged < _EMPTY else poor,))
