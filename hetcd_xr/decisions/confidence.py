"""`confidence` for methods that give no probability: a fixed curve around the threshold."""

import numpy as np
from scipy.special import expit

from ..core.arithmetic import divisor
from ..core.arrays import Array, Floats

# The curve is calibrated for no method, so it only ranks pixels. The margin counts in distances
# from the scene's median difference to the threshold. Below the threshold the log-odds fall
# steadily. Above it the odds only grow as a power, since clouds and ships score as high as floods.
_STEEPNESS = 3.4
_POWER = 1.15
_OVERRULED = 0.33


def confidence(difference: Floats, change: Array, median: float, threshold: float) -> Floats:
    """Map the difference to [0, 1], at or above one half exactly where `change` is set.

    Where the decision overrules the threshold, as for a lone speck, it is only two thirds sure.
    """
    margin = (difference - threshold) / float(divisor(abs(threshold - median)))
    likely = expit(np.where(margin > 0, _POWER * np.log1p(np.abs(margin)), _STEEPNESS * margin))
    overruled = np.where(change, 1 - _OVERRULED, _OVERRULED)
    return np.where((likely >= 0.5) == change, likely, overruled).astype(np.float32)
