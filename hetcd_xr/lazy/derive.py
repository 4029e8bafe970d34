"""Lazy arrays computed window by window from others: decoded, cropped, stacked or warped."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.base import tokenize
from numpy.typing import DTypeLike

from ..core.arrays import Array
from .sources import CHUNK, Source, source_of
from .tasks import layer
from .windows import Window, blocks, in_blocks


class Step(ABC):
    """How to compute a window of a new array. Steps are frozen dataclasses."""

    # Whether it only moves pixels, so that their no-data value still holds.
    keeps_values: ClassVar[bool] = False

    @property
    def block(self) -> int | None:
        """The longest side to compute at once, where the inputs are far larger than the result."""
        return None

    def needs(self, window: Window) -> Window | None:
        """Return the window of the inputs that bears on `window`."""
        return window

    @abstractmethod
    def __call__(self, window: Window, *parts: Array) -> Array:
        """Compute (band, y, x) from the inputs within ``needs(window)``."""


def derive(
    step: Step, inputs: Sequence[da.Array], shape: tuple[int, ...], dtype: DTypeLike
) -> da.Array:
    """Return the array that `step` makes. If every input is a source, so is the result."""
    token = tokenize(step, [array.name for array in inputs], shape)
    sources = tuple(filter(None, map(source_of, inputs)))
    if len(sources) == len(inputs):
        origins = tuple(origin for source in sources for origin in source.origins)
        return _Derived(shape, np.dtype(dtype), origins, step, sources).as_array(token)
    name, side = f"{type(step).__name__.lower()}-{token}", min(step.block or CHUNK, CHUNK // 2)
    windows = {(name, 0, w[0].start // side, w[1].start // side): w for w in blocks(shape, side)}
    graph = layer(name, step, inputs, windows, step.needs)
    return da.Array(graph, name, normalize_chunks((-1, side, side), shape), dtype=dtype)


@dataclass(frozen=True)
class _Derived(Source):
    step: Step
    inputs: tuple[Source, ...]

    def read(self, window: Window) -> Array:
        return in_blocks(self._compute, window, self.step.block, self.shape, self.dtype)

    def _compute(self, window: Window) -> Array:
        needed = self.step.needs(window)
        return self.step(window, *(source.read(needed) for source in self.inputs if needed))
