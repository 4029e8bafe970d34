"""The checked parameters of a request, in two parts: those of the fit, and those of the tiles."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from ..core.protocol import Method, check_number
from ..core.superpixels.segmenters import SEGMENTERS
from ..decisions import RULES
from ..errors import HetcdError, unknown
from ..geo.patches import MinArea

SIZE_LIMITS = (2, 200)
TILE_LIMITS = (16, 16384)
MOST_TILES = 10**6
_COMMON = ("superpixel_size", "superpixels", "threshold", "sensitivity", "seed")


@dataclass(frozen=True)
class FitSettings:
    """Everything that a model depends on besides the pixels."""

    name: str
    method: Method
    superpixel_size: int | None
    superpixels: str
    threshold: str | float
    sensitivity: float
    seed: int

    @classmethod
    def of(cls, name: str, kind: type[Method], given: Mapping[str, Any], labelled: bool) -> Self:
        """Check `given`, in which None stands for a default."""
        own = [parameter.name for parameter in fields(kind)]
        if "expect" not in own:
            if given.get("expect") is not None:
                raise HetcdError(
                    f"{name} cannot tell darker from brighter. Use fusion, or leave `expect` out."
                )
            given = {key: value for key, value in given.items() if key != "expect"}
        for key in given.keys() - {*own, *_COMMON}:
            raise unknown(f"parameter of {name}:", key, [*own, *_COMMON])
        given = {key: value for key, value in given.items() if value is not None}

        size = given.get("superpixel_size")
        if size is not None:
            size = check_number("superpixel_size", size, *SIZE_LIMITS, whole=True)
        superpixels = "labels" if labelled else given.get("superpixels", kind.superpixels)
        if not labelled and superpixels not in SEGMENTERS:
            raise unknown("superpixels", superpixels, [*SEGMENTERS, "a label image"])
        threshold = given.get("threshold", kind.threshold)
        if not isinstance(threshold, str):
            threshold = check_number("threshold", threshold, -1e30, 1e30)
        elif threshold not in RULES:
            raise unknown("threshold", threshold, [*RULES, "a number"])
        sensitivity = check_number("sensitivity", given.get("sensitivity", 1), 0.05, 20)
        if sensitivity != 1 and threshold not in ("background", *[0] * kind.gives_log_odds):
            raise HetcdError(
                f"sensitivity has no effect on the threshold {threshold!r}. "
                "Choose fusion's own threshold or 'background', or leave sensitivity out."
            )
        seed = check_number("seed", given.get("seed", 0), 0, 2**32, whole=True)
        method = kind(**{key: given[key] for key in own if key in given})
        return cls(name, method, size, superpixels, threshold, sensitivity, seed)


@dataclass(frozen=True)
class ApplySettings:
    """What can vary between two uses of one model."""

    tile_size: int | None
    min_area: MinArea
    confidence: bool
    directions: bool
    kinds: bool

    @classmethod
    def of(
        cls,
        tile_size: int | None = None,
        min_area: int | str = 0,
        confidence: bool = False,
        directions: bool = False,
        kinds: bool = False,
    ) -> Self:
        if tile_size is not None:
            tile_size = check_number("tile_size", tile_size, *TILE_LIMITS, whole=True)
        return cls(tile_size, MinArea.of(min_area), bool(confidence), bool(directions), bool(kinds))

    def check(self, fit: FitSettings, size: int, shape: tuple[int, int]) -> None:
        """Refuse what the method, its superpixel size or the scene rules out."""
        if self.tile_size and shape[0] * shape[1] > MOST_TILES * self.tile_size**2:
            raise HetcdError(
                f"tile_size {self.tile_size} cuts this scene into over {MOST_TILES:,} tiles. "
                "Use larger ones."
            )
        if self.directions and not fit.method.directed:
            raise HetcdError(f"{fit.name} has no forward and backward images. Use irg-mcs or egsr.")
        if self.tile_size and self.tile_size < 4 * size:
            raise HetcdError(
                f"tile_size {self.tile_size} is under 4 superpixels of size {size}. "
                f"Use a tile_size of {4 * size} or more, or smaller superpixels."
            )
