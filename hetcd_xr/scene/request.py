"""What to detect, and in what, resolved once from the user's arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import xarray as xr

from ..errors import HetcdError, unknown
from ..geo.grid import Grid
from ..methods import DETECTORS, ENHANCERS
from ..read.arguments import Modalities, Names, Raster
from ..read.band import Label
from ..read.plan import Findings
from .fit import Fitted
from .settings import FitSettings


@dataclass(frozen=True, repr=False, eq=False)
class Learned:
    """A fit, with the grid and the bands that it was made on, and what was found and said."""

    fitted: Fitted
    grid: Grid
    findings: tuple[Findings, ...]
    bands: tuple[tuple[Label, ...], ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Request:
    """The images, what to fit or what was fitted already, and the user's own layers."""

    dataset: xr.Dataset
    names: tuple[Names, Names]
    modality: Modalities
    plan: FitSettings | Learned
    labels: Raster | None
    difference: Raster | None
    examples: Any

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        names: tuple[Names, Names],
        modality: Modalities,
        method: str | Learned,
        parameters: Mapping[str, Any],
        examples: Any,
        difference: Raster | None = None,
    ) -> Self:
        """With a `difference` image, the method is one that enhances it."""
        given, labels = dict(parameters), None
        superpixels = given.get("superpixels")
        if superpixels is not None and not (isinstance(superpixels, str) and superpixels.isalpha()):
            labels = given.pop("superpixels")
        if isinstance(difference, xr.Dataset):
            difference = difference.get("difference", difference)
        table = DETECTORS if difference is None else ENHANCERS
        if isinstance(method, Learned):
            given["examples"] = examples
            if fixed := [key for key, value in given.items() if value is not None]:
                raise HetcdError(f"A model fixes {fixed[0]!r}. Give it to fit, not to detect.")
            return cls(dataset, names, modality, method, labels, difference, None)
        if not isinstance(method, str) or method not in table:
            raise unknown("method", method, table)
        plan = FitSettings.of(method, table[method], given, labels is not None)
        return cls(dataset, names, modality, plan, labels, difference, examples)
