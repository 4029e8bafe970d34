"""The U-Net that turns the evidence into log-odds. Training runs `forward` with PyTorch."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.arrays import Floats
from ...core.pixels.planes import convolve, mix

WEIGHTS = Path(__file__).with_name("weights.npz")
# The grid is halved three times, so a tile must begin at a multiple of this many cells.
STRIDE = 8
_LEVELS = (1, 2, 3)
# So many rows of all the features stay in the cache. A copy of a whole tile's would not.
_STRIP = 16


class Layers(NamedTuple):
    """The operations of one array library, on (..., plane, row, column)."""

    mix: Callable[..., Any]
    convolve: Callable[..., Any]
    rectify: Callable[[Any], Any]
    halve: Callable[[Any], Any]
    add_doubled: Callable[[Any, Any], Any]


def shapes(planes: int, scalars: int, width: int) -> dict[str, tuple[int, int]]:
    """Return each layer's outputs and inputs. All but the first also have a bias."""
    return {
        "scene": (2 * width, scalars),
        "enter": (2 * width, planes),
        "narrow": (width, 2 * width),
        **{f"down{level}": (width, 9 * width) for level in _LEVELS},
        **{f"up{level}": (width, 9 * width) for level in _LEVELS[:-1]},
        "border": (width // 2, 9 * width),
        "leave": (1, width // 2),
    }


def forward(layers: Layers, weights: Mapping[str, Any], planes: Any, scalars: Any) -> Any:
    """Return the raw log-odds. The grid's sides are multiples of `STRIDE`."""
    return _unet(layers, weights, _embed(layers, weights, planes, scalars))


def _embed(layers: Layers, weights: Mapping[str, Any], planes: Any, scalars: Any) -> Any:
    """The layers that see one cell at a time. Cells without data become zero."""
    bias = scalars @ weights["scene"].T + weights["enter_bias"]
    entered = layers.mix(weights["enter"], planes, bias, True)
    narrowed = layers.mix(weights["narrow"], entered, weights["narrow_bias"], False)
    return narrowed * planes[..., :1, :, :]


def _unet(layers: Layers, weights: Mapping[str, Any], embedded: Any) -> Any:
    def layer(operation: Callable[..., Any], name: str, values: Any, rectify: bool = False) -> Any:
        return operation(weights[name], values, weights[f"{name}_bias"], rectify)

    pyramid = [embedded]
    for level in _LEVELS:
        halved = layers.halve(pyramid[-1])
        pyramid.append(halved + layer(layers.convolve, f"down{level}", layers.rectify(halved)))
    hidden = pyramid.pop()
    for level in _LEVELS[-2::-1]:
        joined = layers.add_doubled(pyramid.pop(), hidden)
        hidden = layer(layers.convolve, f"up{level}", layers.rectify(joined))
    joined = layers.rectify(layers.add_doubled(pyramid.pop(), hidden))
    return layer(layers.mix, "leave", layer(layers.convolve, "border", joined, True))[..., 0, :, :]


@dataclass(frozen=True)
class Network:
    """Trained weights. Those named ``calibration`` are the slopes below and above even odds."""

    weights: dict[str, Floats]

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path, allow_pickle=False) as file:
            return cls(dict(file))

    def save(self, path: Path) -> None:
        np.savez(path, allow_pickle=False, **self.weights)

    @property
    def checksum(self) -> int:
        return zlib.crc32(b"".join(self.weights[name].tobytes() for name in sorted(self.weights)))

    def __call__(self, planes: Sequence[Floats], scalars: Floats) -> Floats:
        """Return the raw log-odds, which are what the next round of the fit was trained on."""
        rows, columns = planes[0].shape
        padded = rows + -rows % STRIDE, columns + -columns % STRIDE
        embedded = np.zeros((len(self.weights["narrow"]), *padded), np.float32)
        for top in range(0, rows, _STRIP):
            part = slice(top, min(top + _STRIP, rows))
            strip = np.array([plane[part] for plane in planes], np.float32)
            embedded[:, part, :columns] = _embed(_NUMPY, self.weights, strip, scalars)
        return np.asarray(_unet(_NUMPY, self.weights, embedded)[:rows, :columns])

    def calibrated(self, raw: Floats) -> Floats:
        """Return log-odds that hold on events which training did not see."""
        below, above = self.weights["calibration"]
        out = np.maximum(raw, 0)
        out *= above / below - 1
        out += raw
        out *= below
        return np.asarray(out)


def _halve(planes: Floats) -> Floats:
    rows = planes[:, ::2] + planes[:, 1::2]
    return np.asarray((rows[..., ::2] + rows[..., 1::2]) / 4)


def _add_doubled(fine: Floats, coarse: Floats) -> Floats:
    """Add in place, since no layer reads `fine` afterwards."""
    for y, x in np.ndindex(2, 2):
        fine[:, y::2, x::2] += coarse
    return fine


_NUMPY = Layers(mix, convolve, lambda planes: np.maximum(planes, 0), _halve, _add_doubled)
