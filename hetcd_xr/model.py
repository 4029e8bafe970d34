"""The public face of a fit."""

from dataclasses import dataclass
from typing import Any

from .scene.request import Learned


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

    _learned: Learned

    @property
    def method(self) -> str:
        """The method's name."""
        return self._learned.fitted.settings.name

    @property
    def threshold(self) -> float:
        """The difference around which the decision tips."""
        return float(self._learned.fitted.decision.threshold)

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter of the fit, with defaults resolved."""
        return self._learned.fitted.parameters

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"Model({self.method!r}, {listed})"
