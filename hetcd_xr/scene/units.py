"""The check that a pair is in the units that a model was fitted on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.pixels.nodata import present
from ..core.pixels.radiometry import Radiometry, looks_like_decibels
from ..errors import HetcdError

# Even a crop of open water reaches a twelfth of a scene's brightest band.
_DIMMEST = 12


@dataclass(frozen=True)
class UnitCheck:
    """Compares glances from all over a scene with the model's stretch of the two images."""

    names: Sequence[str]
    nodata: Sequence[float | None]
    radiometry: Sequence[Radiometry]

    def __call__(self, *parts: Array) -> None:
        for index, (name, stretch) in enumerate(zip(self.names, self.radiometry, strict=False)):
            glances = parts[index :: len(self.nodata)]
            values = np.hstack([part[:, present(part, self.nodata[index])] for part in glances])
            if values.shape[1] >= 100 and not _fits(values.astype(float), stretch):
                low, high = np.quantile(values, [0.01, 0.99])
                raise HetcdError(
                    f"{name} runs from {low:.3g} to {high:.3g}, but the model was fitted on "
                    f"{stretch.low.min():.3g} to {stretch.high.max():.3g}. Bring it to those "
                    "units, or fit a model on this pair."
                )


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
