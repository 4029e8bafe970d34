"""Scene-wide statistics: measured on the sample, and looked up in every tile."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from ...core.arrays import Floats, Labels, Mask

Value = TypeVar("Value")


@dataclass(frozen=True)
class Statistics:
    """Lets one piece of code compute the features of the sample and those of a tile.

    On the sample, `cells` holds the flat indices of the cells to measure, and each statistic is
    measured when it is first asked for. A tile gets only the `values`, so it can measure nothing.
    """

    cells: Labels | None = None
    values: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, valid: Mask, most: int) -> Self:
        """Prepare to measure up to `most` of the valid cells, in a random order."""
        return cls(np.random.default_rng(0).permutation(np.flatnonzero(valid))[:most])

    def __call__(self, name: str, measure: Callable[..., Value], *planes: Floats) -> Value:
        """Return a statistic. `measure` gets each of the `planes` as (plane, cell)."""
        if self.cells is not None and name not in self.values:
            self.values[name] = measure(*map(self.sampled, planes))
        return self.values[name]

    def sampled(self, planes: Floats) -> Floats:
        """Pick the measured cells out of the last two axes."""
        assert self.cells is not None
        return np.take(planes.reshape(*planes.shape[:-2], -1), self.cells, axis=-1)

    def fitted(self) -> "Statistics":
        """Return what a tile needs."""
        return Statistics(None, self.values)
