"""Telling, by their values, the bands that measure nothing: classes, flags, angles and heights."""

import numpy as np

from ...core.arrays import Array, Floats

# Classes and bit flags: so few values hold nearly all the pixels, and most neighbours are equal.
_FEW, _NEARLY_ALL, _EQUAL_NEIGHBOURS = 16, 0.995, 0.6
# A measurement has at least this many distinct values.
_MANY = 64
# Angles and heights have far less than this share of the grain of backscatter, even if filtered.
_SMOOTH = 0.05


def categorical(windows: list[Floats]) -> dict[int, str]:
    """Find the bands of classes or flags beside continuous ones, and say what each holds.

    `windows` are (band, y, x), with NaN for no data. A constant band does no harm, and is passed.
    """
    values = np.hstack([window.reshape(len(window), -1) for window in windows])
    steps = np.hstack([np.diff(window).reshape(len(window), -1) for window in windows])
    counted = [np.unique(band[np.isfinite(band)], return_counts=True) for band in values]
    found = {}
    for index, ((distinct, counts), step) in enumerate(zip(counted, steps, strict=True)):
        few = np.sort(counts)[-_FEW:].sum() >= _NEARLY_ALL * counts.sum()
        if few and len(distinct) > 1 and (step == 0).sum() > _EQUAL_NEIGHBOURS * counts.sum():
            found[index] = f"holds only {listed(distinct)}, as classes or flags do"
    continuous = any(len(each) >= _MANY for i, (each, _) in enumerate(counted) if i not in found)
    return found if continuous else {}


def too_smooth(windows: list[Floats]) -> dict[int, str]:
    """Find the bands of a radar image that vary, but hardly from pixel to pixel."""
    if windows[0].shape[2] < 3:
        return {}
    bends = np.hstack([np.abs(np.diff(window, 2)).reshape(len(window), -1) for window in windows])
    values = np.hstack([window.reshape(len(window), -1) for window in windows])
    grain = np.full(len(bends), np.nan)
    for index, (bend, own) in enumerate(zip(bends, values, strict=True)):
        if np.isfinite(bend).any() and (spread := np.ptp(np.nanquantile(own, [0.25, 0.75]))):
            grain[index] = np.nanmedian(bend) / spread
    smooth = np.flatnonzero(grain < _SMOOTH * np.nan_to_num(grain).max()).tolist()
    return dict.fromkeys(smooth, "is too smooth for backscatter, as an angle or a height is")


def listed(distinct: Array) -> str:
    """Put sorted values into words."""
    if len(distinct) > 6:
        return f"{len(distinct)} values from {distinct[0]:g} to {distinct[-1]:g}"
    *first, last = (f"{value:g}" for value in distinct)
    return f"the values {', '.join(first)} and {last}" if first else f"the value {last}"
