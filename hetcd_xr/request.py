"""The method and its options, resolved once from the user's arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from .core.protocol import Method
from .errors import HetcdError, unknown
from .inputs import Raster
from .methods import DETECTORS
from .model import Model
from .scene.settings import FitSettings


@dataclass(frozen=True)
class Request:
    """What to fit, or the model that was fitted already, and the user's own superpixels."""

    plan: FitSettings | Model
    labels: Raster | None

    @classmethod
    def of(
        cls,
        method: str | Model,
        parameters: Mapping[str, Any],
        table: Mapping[str, type[Method]] = DETECTORS,
    ) -> Self:
        given, labels = dict(parameters), None
        superpixels = given.get("superpixels")
        if superpixels is not None and not (isinstance(superpixels, str) and superpixels.isalpha()):
            labels = given.pop("superpixels")
        if isinstance(method, Model):
            if fixed := [key for key, value in given.items() if value is not None]:
                raise HetcdError(f"A model fixes {fixed[0]!r}. Give it to fit, not to detect.")
            return cls(method, labels)
        if not isinstance(method, str) or method not in table:
            raise unknown("method", method, table)
        return cls(FitSettings.of(method, table[method], given, labels is not None), labels)
