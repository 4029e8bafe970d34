"""How well windows of two images match at every shift, whatever their sensors.

Edges run the same way in optical and radar images even where their brightness does not. So this
correlates channels of oriented gradients, after Ye et al., "Fast and Robust Matching for Multimodal
Remote Sensing Image Registration", 2019, doi:10.1109/TGRS.2019.2924684.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array, Floats, Mask
from ..pixels.filters import averaged, blurred
from ..pixels.radiometry import Radiometry

# The side of a window, and the greatest shift that is tried.
SIDE = 128
REACH = 64
_ANGLES = np.arange(6) * np.pi / 6
_MOST_BANDS = 3
# Of pure noise or speckle, a blur of two pixels leaves 0.02 of the variance.
_PLAIN = 0.06


class Match(NamedTuple):
    """A window's centre as (y, x), and its correlation at each shift from -`REACH` to `REACH`."""

    centre: tuple[float, float]
    surface: Floats


class Edges(NamedTuple):
    """An image's channels of oriented gradients, and its bands' detail before and after a blur."""

    channels: Floats
    detail: Floats

    @classmethod
    def of(cls, image: Array, valid: Mask, modality: str) -> "Edges":
        """Take a (band, y, x) image, its (y, x) mask, and its modality."""
        stretch = Radiometry.fit(image[:, ::3, ::3], valid[::3, ::3], modality)
        groups = np.array_split(stretch.levels(image), min(len(stretch.bands), _MOST_BANDS))
        sigma = 1.5 if stretch.speckled else 1.0
        channels = np.zeros((len(_ANGLES), *valid.shape), np.float32)
        detail = np.zeros((2, *valid.shape), np.float32)
        for group in groups:
            band = group.mean(axis=0, dtype=np.float32)
            band = np.where(valid, band - band[valid].mean(), 0) / max(float(band[valid].std()), 1)
            smooth = blurred(band, sigma)
            down, across = np.gradient(smooth)
            for channel, angle in zip(channels, _ANGLES.tolist(), strict=True):
                channel += np.abs(
                    across * np.float32(np.cos(angle)) + down * np.float32(np.sin(angle))
                )
            wide = averaged(band, 31)
            detail += np.square([band - wide, averaged(band, 7) - wide])
        # The edge of the data is no edge of the ground.
        inner = valid if valid.all() else ndimage.minimum_filter(valid, 11)
        channels = np.stack([blurred(channel, 1) for channel in channels])
        length = np.sqrt(np.einsum("kij,kij->ij", channels, channels))
        channels *= inner / (length + np.float32(np.median(length[valid][::7]) / 2 + 1e-9))
        weight = np.maximum(averaged(inner.astype(np.float32), 27), 1e-3)
        for channel in channels:
            channel -= averaged(channel, 27) / weight
        return cls(channels * inner, detail * inner)

    def is_plain(self, window: tuple[slice, slice]) -> bool:
        """Tell open water, cloud or noise from ground with shapes to match."""
        fine, coarse = self.detail[:, *window].mean(axis=(1, 2))
        return bool(coarse <= _PLAIN * fine or fine < 1e-3)


def matches(
    images: list[Array],
    valid: list[Mask],
    modalities: list[str],
    windows: list[tuple[slice, slice]],
) -> list[Match]:
    """Correlate each window of the first (band, y, x) image with the second, at every shift.

    `valid` is each image's (y, x) mask. Windows with little data or no texture are skipped.
    """
    windows = [w for w in windows if min(each[w].sum() for each in valid) > SIDE**2 / 3]
    if not windows:
        return []
    fixed, moving = map(Edges.of, images, valid, modalities)
    padded = np.pad(moving.channels, ((0, 0), (REACH, REACH), (REACH, REACH)))
    size, found = (SIDE + 2 * REACH,) * 2, []
    for rows, columns in windows:
        if fixed.is_plain((rows, columns)) or moving.is_plain((rows, columns)):
            continue
        template = fixed.channels[:, rows, columns]
        area = padded[
            :, rows.start : rows.stop + 2 * REACH, columns.start : columns.stop + 2 * REACH
        ]
        spectrum = (fft.rfft2(area, size) * fft.rfft2(template, size).conj()).sum(axis=0)
        surface = fft.irfft2(spectrum, size)[: 2 * REACH + 1, : 2 * REACH + 1]
        centre = (rows.start + rows.stop) / 2, (columns.start + columns.stop) / 2
        found.append(Match(centre, surface / max(float(surface.std()), 1e-9)))
    return found
