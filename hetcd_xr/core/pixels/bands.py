"""Averaging neighbouring bands of a hyperspectral stack, before any method sees it."""

import numpy as np

from ..arrays import Array, Mask
from ..kernel import kernel
from .nodata import present


def average_runs(image: Array, nodata: float | None, runs: int) -> Array:
    """Average runs of neighbouring bands to float32, skipping values without data.

    A run of dead bands, such as a water-vapour gap, is 0. A pixel with no data at all is NaN.
    """
    out = np.zeros((runs, *image.shape[1:]), np.float32)
    anywhere = np.zeros(image.shape[1:], bool)
    for mean, run in zip(out, np.array_split(image, runs), strict=True):
        count = np.zeros(mean.shape, np.float32)
        for band in run:
            _add(band.ravel(), present(band[None], nodata).ravel(), mean.ravel(), count.ravel())
        mean /= np.maximum(count, 1)
        anywhere |= count > 0
    out[:, ~anywhere] = np.nan
    return out


@kernel
def _add(values: Array, valid: Mask, total: Array, count: Array) -> None:
    for i in range(len(values)):
        value = np.float32(values[i])
        total[i] += value if valid[i] else np.float32(0)
        count[i] += np.float32(valid[i])
