"""`Scene`: the lazy arrays of one detection, which the sample and the tiles both read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import dask.array as da

from ..core.arrays import Array, Mask
from ..core.pixels.bands import average_runs
from ..core.pixels.nodata import present
from ..lazy.derive import Step, derive
from ..lazy.windows import Window

# Neighbouring bands of a larger stack are averaged into this many.
MOST_BANDS = 16


@dataclass(frozen=True)
class Layer:
    """One (band, y, x) image."""

    name: str
    data: da.Array
    nodata: float | None
    modality: str
    bands: tuple[str, ...] = ()


@dataclass(frozen=True)
class Scene:
    """Before, after, perhaps a difference image, and perhaps the user's superpixels."""

    layers: tuple[Layer, ...]
    arrays: tuple[da.Array, ...]
    nodata: tuple[float | None, ...]

    @classmethod
    def of(cls, layers: Sequence[Layer], labels: Layer | None) -> Self:
        inputs = [_condensed(layer) for layer in layers]
        inputs += [(labels.data, labels.nodata)] if labels else []
        return cls(tuple(layers), *zip(*inputs, strict=True))

    @property
    def shape(self) -> tuple[int, int]:
        return self.arrays[0].shape[1], self.arrays[0].shape[2]

    @property
    def labelled(self) -> bool:
        return len(self.arrays) > len(self.layers)


def usable(parts: Sequence[Array], nodata: Sequence[float | None]) -> Mask:
    """Return where every input has data."""
    valid = present(parts[0], nodata[0])
    for part, value in zip(parts[1:], nodata[1:], strict=True):
        valid &= present(part, value)
    return valid


def _condensed(layer: Layer) -> tuple[da.Array, float | None]:
    bands, *shape = layer.data.shape
    if bands <= MOST_BANDS:
        return layer.data, layer.nodata
    # Files mostly come in blocks of 512, each of which a smaller block would decode again.
    step = AverageBands(layer.nodata, 512 if bands * layer.data.dtype.itemsize <= 1024 else 256)
    return derive(step, [layer.data], (MOST_BANDS, *shape), "f4"), None


@dataclass(frozen=True)
class AverageBands(Step):
    """Average runs of neighbouring bands, in blocks that bound the memory."""

    nodata: float | None
    side: int

    @property
    def block(self) -> int:
        return self.side

    def __call__(self, window: Window, *parts: Array) -> Array:
        return average_runs(parts[0], self.nodata, MOST_BANDS)
