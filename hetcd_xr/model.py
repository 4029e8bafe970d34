"""The public face of a fit."""

from dataclasses import asdict, dataclass
from typing import Any

from .geo.grid import Grid
from .read.bands import Label
from .read.probe import Findings
from .scene.fit import Fitted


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

    _fitted: Fitted
    _grid: Grid
    _findings: tuple[Findings, ...]
    _bands: tuple[tuple[Label, ...], ...]
    _notes: tuple[str, ...]

    @property
    def method(self) -> str:
        """The method's name."""
        return self._fitted.settings.name

    @property
    def threshold(self) -> float:
        """The difference around which the decision tips."""
        return float(self._fitted.decision.threshold)

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter of the fit, with defaults resolved."""
        settings = self._fitted.settings
        return {
            "superpixel_size": self._fitted.size,
            "superpixels": settings.superpixels,
            "threshold": settings.threshold,
            "sensitivity": settings.sensitivity,
            "seed": settings.seed,
            **{key: value for key, value in asdict(settings.method).items() if value is not None},
        }

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"Model({self.method!r}, {listed})"
