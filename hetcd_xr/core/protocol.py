"""The protocol that every method follows: fit on the sample, then score any tile."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..errors import HetcdError, unknown
from .arrays import Floats, Mask
from .superpixels.refine import refine
from .tile import Tile


@dataclass(frozen=True)
class Scores:
    """How changed a tile is: by superpixel, by pixel, or both. Larger is more changed."""

    by_superpixel: Floats | None = None
    by_pixel: Floats | None = None
    # Forward, then backward, by superpixel.
    directions: tuple[Floats, ...] = ()
    # Whether the scores of neighbouring superpixels may be blended.
    smooth: bool = False

    def refined(self, tile: Tile) -> "Scores":
        """Give smooth scores their edges at the pixel. A user's own superpixels keep theirs."""
        if self.smooth and tile.segmenter.blends:
            return replace(self, by_pixel=refine(tile, self.superpixels(tile)))
        return self

    def superpixels(self, tile: Tile) -> Floats:
        if self.by_superpixel is not None:
            return self.by_superpixel
        return tile.superpixels.mean(self.pixels(tile))

    def pixels(self, tile: Tile) -> Floats:
        """Return the float32 difference image. Its values where there is no data mean nothing."""
        if self.by_pixel is not None:
            return self.by_pixel
        return tile.superpixels.paint(self.superpixels(tile).astype(np.float32), 0)

    def population(self, tile: Tile) -> Floats:
        """Return the values that a threshold is chosen from."""
        if self.by_superpixel is not None:
            return self.by_superpixel.astype(np.float32)
        return np.asarray(self.pixels(tile)[tile.valid])


class Scorer(Protocol):
    """What a method has learned. It takes no statistic from the tile that it scores."""

    def score(self, tile: Tile) -> Scores: ...


class Decision(ABC):
    """A fitted rule that turns scores into a change map."""

    if TYPE_CHECKING:

        @property
        def threshold(self) -> float:
            """The difference around which the rule tips."""

        @property
        def reach(self) -> int:
            """How many cells of superpixels around a pixel bear on it."""

    @abstractmethod
    def decide(self, tile: Tile, scores: Scores) -> Mask:
        """Return whether each pixel changed, as (y, x)."""

    def flagged(self, tile: Tile, scores: Scores) -> Mask:
        """Return whether each superpixel changed."""
        return tile.superpixels.mean(self.decide(tile, scores)) > 0.5


class Fit(NamedTuple):
    """A scorer, its scores on the sample, and the method's own form of its default threshold.

    `doubts` are sentences for the user, each with a cause and a cure.
    """

    scorer: Scorer
    scores: Scores
    decision: Decision | None = None
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Method(ABC):
    """A detector. Its fields, made with `number` and `choice`, are its parameters."""

    # Rises whenever the method's numbers change, so that an unfinished run starts over.
    revision: ClassVar[int] = 1
    threshold: ClassVar[str | float] = "otsu"
    # Whether its scores are the calibrated log-odds of change.
    gives_log_odds: ClassVar[bool] = False
    superpixels: ClassVar[str] = "slic"
    # Whether it scores the tile's shared superpixels, and whether it does so in two directions.
    on_lattice: ClassVar[bool] = True
    directed: ClassVar[bool] = False
    compares_bands: ClassVar[bool] = False
    # The default size gives this many superpixels, within these limits.
    superpixel_count: ClassVar[int] = 5000
    size_limits: ClassVar[tuple[int, int]] = (3, 16)
    # The sample's size in cells, and the side of its patches.
    sample_cells: ClassVar[int] = 6400
    patch_cells: ClassVar[int] = 8
    # A haloed tile begins at a multiple of this many cells.
    stride: ClassVar[int] = 1

    def __post_init__(self) -> None:
        for parameter in fields(self):
            value = parameter.metadata["check"](parameter.name, getattr(self, parameter.name))
            object.__setattr__(self, parameter.name, value)

    def size(self, requested: int | None, pixels: int) -> int:
        """Resolve the side of a lattice cell for a scene of so many pixels."""
        suited = round(math.sqrt(pixels / self.superpixel_count))
        return requested or int(np.clip(suited, *self.size_limits))

    def in_a_series(self) -> "Method":
        """Return the method for one of many dates, any of which may show no event."""
        return self

    def reach(self, size: int) -> int:
        """Return how many cells around a superpixel, or a pixel, bear on its score."""
        return 1

    @abstractmethod
    def fit(self, sample: Tile) -> Fit:
        """Learn everything that is scene-wide."""


def check_number(name: str, value: object, low: float, high: float, whole: bool = False) -> Any:
    """Return `value` as a plain int or float, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        value = repr(value)
    elif low <= float(value) <= high:
        return int(value) if whole else float(value)  # type: ignore[call-overload]
    kind = "a whole number" if whole else "a number"
    raise HetcdError(f"{name} must be {kind} from {low:g} to {high:g}, not {value}.")


def number(default: float, low: float, high: float) -> Any:
    """Declare a numeric parameter. It is whole if its default is."""

    def check(name: str, value: Any) -> Any:
        return check_number(name, value, low, high, whole=isinstance(default, int))

    return field(default=default, metadata={"check": check})


def choice(*names: str | None) -> Any:
    """Declare a parameter that is one of `names`, by default the first."""

    def check(name: str, value: Any) -> Any:
        if value not in names:
            raise unknown(name, value, names)
        return value

    return field(default=names[0], metadata={"check": check})
