"""Principal components of superpixel features, which make a few of many bands.

The kinds of change and the correction by examples compare superpixels in them.
"""

from typing import NamedTuple, Self

import numpy as np

from ..arithmetic import covariance, divisor, product
from ..arrays import Floats


class Components(NamedTuple):
    """Principal components whose variances sum to one.

    They are half whitened: colour counts beside brightness, and noise is not blown up.
    """

    centre: Floats
    axes: Floats
    gain: Floats

    @classmethod
    def fit(cls, table: Floats, most: int) -> Self:
        centre = table.mean(axis=0)
        variance, axes = (part[..., -most:] for part in np.linalg.eigh(covariance(table - centre)))
        variance = np.maximum(variance, 0)
        gain = divisor(variance + 1e-3 * variance.max()) ** -0.25
        return cls(centre, axes, gain / np.sqrt(divisor((variance * gain**2).sum())))

    def __call__(self, table: Floats) -> Floats:
        return product(table - self.centre, self.axes * self.gain)
