"""What to detect, and in what: the user's arguments, checked before any pixel is read."""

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
from ..record.record import Call
from .fit import SceneFit
from .settings import ApplySettings, FitSettings

_APPLIED = ("tile_size", "min_area", "confidence", "directions", "kinds")


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """What a method has learned about a scene: small, frozen and picklable.

    ``ds.hetcd.fit`` makes one and ``ds.hetcd.detect`` applies it. A pickle is for passing a model
    between processes of one version; it is not a storage format.

    Examples
    --------
    >>> import hetcd_xr
    >>> ds = hetcd_xr.example_pair(200)
    >>> model = ds.hetcd.fit("egsr", superpixel_size=8)
    >>> model.method, model.parameters["superpixel_size"]
    ('egsr', 8)
    """

    _fit: SceneFit
    # The grid and the bands that it was fitted on, and what was found and said of those images.
    _grid: Grid
    _bands: tuple[tuple[Label, ...], ...]
    _findings: tuple[Findings, ...]
    _notes: tuple[str, ...]
    _call: Call

    @property
    def method(self) -> str:
        """The method's name."""
        return self._fit.settings.name

    @property
    def threshold(self) -> float:
        """The difference around which the decision tips."""
        return float(self._fit.decision.threshold)

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter of the fit, with defaults resolved."""
        return self._fit.parameters

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"Model({self.method!r}, {listed})"


@dataclass(frozen=True)
class Request:
    """One call of `fit`, `detect` or `enhance`.

    Attributes
    ----------
    dataset, names, modality
        The pair, its two variables, and what they are.
    plan, options
        What to fit, or the model that was fitted already, and how to apply it.
    labels, difference, examples
        The user's own superpixels, difference image and examples, as they were given.
    call
        The same, for the run's record.
    date
        In a series, this pair's date.
    """

    dataset: xr.Dataset
    names: tuple[Names, Names]
    modality: Modalities
    plan: FitSettings | Model
    options: ApplySettings
    labels: Raster | None
    difference: Raster | None
    examples: Any
    call: Call
    date: str | None = None

    @classmethod
    def of(cls, dataset: xr.Dataset, call: Call, arguments: Mapping[str, Any]) -> Self:
        """Check the `arguments` of a `call`. Those that are left out have their defaults."""
        given = dict(arguments)
        names = given.pop("before", "before"), given.pop("after", "after")
        modality, examples = given.pop("modality", None), given.pop("examples", None)
        options = ApplySettings.of(**{key: given.pop(key) for key in _APPLIED if key in given})
        method, difference = given.pop("method", "glgde"), given.pop("difference", None)
        superpixels, labels = given.get("superpixels"), None
        if superpixels is not None and not (isinstance(superpixels, str) and superpixels.isalpha()):
            labels = given.pop("superpixels")
        if isinstance(difference, xr.Dataset):
            difference = difference.get("difference", difference)
        table = DETECTORS if difference is None else ENHANCERS
        if isinstance(method, Model):
            given["examples"] = examples
            if fixed := [key for key, value in given.items() if value is not None]:
                raise HetcdError(f"A model fixes {fixed[0]!r}. Give it to fit, not to detect.")
            fitted = {key: value for key, value in method._call.arguments.items() if key != "kinds"}
            call = Call(call.function, call.arguments | fitted)
            return cls(dataset, names, modality, method, options, labels, difference, None, call)
        if not isinstance(method, str) or method not in table:
            raise unknown("method", method, table)
        plan = FitSettings.of(method, table[method], given, labels is not None)
        return cls(dataset, names, modality, plan, options, labels, difference, examples, call)
