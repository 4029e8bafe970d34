"""The scene-wide stretch that turns any sensor's values into levels from 0 to 255."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arithmetic import divisor
from ..arrays import Array, Floats, Levels, Mask
from ..kernel import kernel

MODALITIES = ("optical", "sar", "sar-db")
# The share of pixels that saturates at each end. The log of SAR has a long dark tail.
_CLIPPED = 0.002
_CLIPPED_DARK_SAR = 0.005
_MOST_PIXELS = 200_000
_ROWS = 32


def looks_like_decibels(values: Array) -> bool:
    """Tell SAR in dB from linear SAR, which dips below zero by no more than its noise."""
    if not values.size:
        return False
    low, high = np.quantile(values, [0.01, 0.99])
    return bool(low < -1 and low < -0.05 * abs(high))


@dataclass(frozen=True)
class Radiometry:
    """How one image's bands become levels.

    SAR is stretched in the log, so amplitude, power and dB give the same levels.

    Attributes
    ----------
    modality
        One of `MODALITIES`.
    bands
        The bands that carry information: neither constant nor a copy of another.
    low, high
        For every band, the values that become levels 0 and 255.
    """

    modality: str
    bands: tuple[int, ...]
    low: Array
    high: Array

    @classmethod
    def fit(cls, image: Array, valid: Mask, modality: str) -> Self:
        """Learn the stretch from the valid pixels of a (band, y, x) sample."""
        where = np.flatnonzero(valid)
        pixels = image.reshape(len(image), -1)[:, where[:: len(where) // _MOST_PIXELS + 1]]
        pixels = pixels.astype(float)
        if modality == "sar" and looks_like_decibels(pixels):
            modality = "sar-db"
        low, high = np.transpose([_limits(band, modality) for band in pixels])
        bands = tuple(
            i
            for i, band in enumerate(pixels)
            if np.ptp(band) > 0 and not any(np.array_equal(band, other) for other in pixels[:i])
        )
        return cls(modality, bands or (0,), low, high)

    @property
    def speckled(self) -> bool:
        return self.modality != "optical"

    @property
    def scale(self) -> tuple[Floats, Floats]:
        """For each informative band, the value of level 0 and of one level. Linear SAR is in dB."""
        low, high = self.low[list(self.bands)], self.high[list(self.bands)]
        if self.modality == "sar":
            low, high = 10 * np.log10(low), 10 * np.log10(high)
        return low, (high - low) / 255

    def levels(self, image: Array) -> Levels:
        """Stretch the informative bands to uint8."""
        out = np.empty((len(self.bands), *image.shape[1:]), np.uint8)
        for target, band in zip(out, self.bands, strict=True):
            values = image[band]
            if values.dtype.kind in "iu" and values.itemsize <= 2:
                every = np.arange(256**values.itemsize, dtype=f"u{values.itemsize}")
                table = self._stretch(every.view(values.dtype), band)
                _translate(np.ascontiguousarray(values).view(every.dtype), table, target)
            else:
                # A few rows at a time stay in the cache through all the steps.
                for top in range(0, len(values), _ROWS):
                    target[top : top + _ROWS] = self._stretch(values[top : top + _ROWS], band)
        return out

    def linear(self, image: Array) -> Floats:
        """Return every band as float32 in linear units, with hot pixels reined in."""
        reach = (self.high - self.low)[:, None, None]
        values = np.clip(image, self.low[:, None, None] - reach, self.high[:, None, None] + reach)
        return np.nan_to_num(self._to_linear(values).astype(np.float32), copy=False)

    @property
    def brightest(self) -> float:
        """The top of the stretch, in the units of `linear`."""
        return float(self._to_linear(self.high).max())

    def _to_linear(self, values: Array) -> Array:
        return 10 ** (values / 20) if self.modality == "sar-db" else values

    def _stretch(self, values: Array, band: int) -> Levels:
        low, high = float(self.low[band]), float(self.high[band])
        # Types wider than float32 may hold an offset that dwarfs their range.
        kind = np.result_type(values.dtype, np.float32)
        values = np.fmin(np.fmax(values, low, dtype=kind), high)
        if self.modality == "sar":
            values, span = np.log(values / low), np.log(high / low)
        else:
            values, span = values - low, high - low
        values *= 255 / float(span)
        return np.rint(values, out=values).astype(np.uint8)


def _limits(values: Array, modality: str) -> tuple[float, float]:
    if modality == "sar":
        values = values[values > 0] if values.max() > 0 else np.ones(1)
    dark = _CLIPPED if modality == "optical" else _CLIPPED_DARK_SAR
    low, high = np.quantile(values, [dark, 1 - _CLIPPED], method="nearest")
    if low == high:
        low, high = values.min(), values.max()
    if low == high:
        reach = divisor(abs(low)) / 2
        low, high = low - reach, high + reach
    return float(low), float(high)


@kernel
def _translate(values: Array, table: Array, out: Array) -> None:
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            out[y, x] = table[values[y, x]]
