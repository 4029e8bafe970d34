"""A radar's digital numbers as sigma nought, by the tables that come with them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.arrays import Array
from ...lazy.derive import Step
from ...lazy.windows import Window, grow, overlap, within

# Rises whenever calibrated values change, so that an unfinished run starts over.
REVISION = 2
# Border noise lies within this many pixels of the image's edge.
_BORDER = 2000
# Under the instrument's own noise of -22 to -30 dB, which even calm water returns.
_DARKEST = np.float32(10 ** (-35 / 10))
_RUN = 9


class Table(NamedTuple):
    """Values at some lines and columns, between which they are linear."""

    lines: Array
    columns: Array
    values: Array

    def at(self, rows: Array, columns: Array) -> Array:
        across = np.array([np.interp(columns, self.columns, row) for row in self.values], "f4")
        position = np.interp(rows, self.lines, np.arange(len(self.lines)))
        above = position.astype(int)
        share = (position - above).astype(np.float32)[:, None]
        below = np.minimum(above + 1, len(across) - 1)
        return np.asarray(across[above] * (1 - share) + across[below] * share)


class Strip(NamedTuple):
    """A part of one sub-swath, and the factor on its noise at some lines."""

    window: Window
    lines: Array
    factors: Array


@dataclass(frozen=True)
class Calibrate(Step):
    """Sigma nought is (DN^2 - noise) / A^2. What the noise outweighs is dark, and not missing."""

    shape: tuple[int, int]
    gains: Table
    noise: Table | None
    strips: tuple[Strip, ...]

    def needs(self, window: Window) -> Window:
        return grow(window, _RUN, self.shape)

    def __call__(self, window: Window, *parts: Array) -> Array:
        outer = self.needs(window)
        rows, columns = (np.arange(s.start, s.stop) for s in outer)
        gain = np.square(self.gains.at(rows, columns))
        power = np.square(parts[0][0], dtype=np.float32) / gain
        missing, dark = ~(power > 0), ~(power > _DARKEST)
        for axis, along, n in ((1, rows[:, None], self.shape[0]), (0, columns, self.shape[1])):
            # Speckle has lone dark pixels. Only the border has whole runs of them.
            near = (along < _BORDER) | (along >= n - _BORDER)
            if near.any() and dark.any():
                runs = ndimage.minimum_filter1d(dark, _RUN, axis)
                missing |= ndimage.maximum_filter1d(runs, _RUN, axis) & near
        if self.noise:
            noise = self.noise.at(rows, columns)
            for strip in self.strips:
                if shared := overlap(strip.window, outer):
                    part = within(shared, outer)
                    noise[part] *= np.interp(rows[part[0]], strip.lines, strip.factors)[:, None]
            power = np.maximum(power - noise / gain, _DARKEST)
        power[missing] = np.nan
        return np.asarray(power[None, *within(window, outer)], np.float32)
