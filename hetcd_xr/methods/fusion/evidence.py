"""The evidence of change, given the last map of the sample.

Ground that looks alike in one image looks alike in the other, unless it changed. So each image is
predicted from the other by a regression on ground that the last map leaves unchanged. All that the
map feeds back is a regression or a table by cluster, which a tile can apply without that map.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...core.arrays import Floats
from ...core.pixels.planes import mix
from .appearance import JOINT, MEMBERS, PREDICTORS, Appearance, mean_square, squashed
from .statistics import Statistics
from .weighted import Weighted, log_odds

Value = TypeVar("Value")


class Evidence:
    """The network's input. The sample comes `weighted`, so that its statistics can be measured.

    Attributes
    ----------
    planes, scalars
        The features of each cell, beginning with whether it has data, and of the whole scene.
    explained
        For each image, the share of its variance on unchanged ground that the other explains.
    brightening
        How much brighter each cell of the later image is than predicted, in standard deviations.
    """

    def __init__(
        self, appearance: Appearance, known: Statistics, weighted: Weighted | None = None
    ) -> None:
        self.appearance, self._known, self._weighted = appearance, known, weighted
        self.planes, self.scalars = list(appearance.planes), list(appearance.scalars)
        self.explained: list[float] = []
        self._join(np.stack([self._predict(target) for target in (0, 1)]))
        if appearance.comparable:
            self._compare()
        else:
            self.planes += [np.zeros_like(appearance.valid)] * 4
            self.scalars.append(0)
        self.scalars += self._statistic("", Weighted.progress)

    @property
    def inputs(self) -> tuple[list[Floats], Floats]:
        return self.planes, np.array(self.scalars, np.float32)

    def _statistic(
        self, of: str, measure: Callable[..., Value], *planes: Floats, **options: Any
    ) -> Value:
        bound = partial(measure, self._weighted, **options)
        return self._known(f"{measure.__name__} of {of}", bound, *planes)

    def _predict(self, target: int) -> Floats:
        """Add how far one image lies from what the other predicts, and return that misfit."""
        basis, own = self.appearance.basis, self.appearance.descriptors[target]
        source, name = 1 - target, f"image {target}"
        line = self._statistic(name, Weighted.regression, own, source=source)
        residual = own - mix(line, basis[PREDICTORS[source]])
        misfit, near, wide = self._distances(name, residual)
        usual = self._statistic(name, Weighted.usual, misfit, part=MEMBERS[source])
        tables = self._statistic(name, Weighted.by_cluster, misfit, part=MEMBERS[target])
        common, changed, cluster_misfit = mix(tables, basis[MEMBERS[target]])
        self.planes += [
            # Whitening keeps the brightness first, and then the texture.
            squashed(near[0]),
            *squashed(wide[:2]),
            mix(usual, basis[MEMBERS[source]])[0],
            np.log(common + 0.01) / 2,
            log_odds(changed),
            cluster_misfit,
        ]
        summary = self._statistic(name, Weighted.summary, own, residual, misfit)
        self.scalars += summary
        self.explained.append(summary[0])
        self.brightening = wide[0]
        return misfit

    def _join(self, misfits: Floats) -> None:
        """Add what holds for ground that looks like the cell in both images."""
        basis, smoothed = self.appearance.basis, self.appearance.smoothed
        tables = self._statistic("both", Weighted.by_cluster, misfits, part=JOINT)
        changed, *cluster_misfits = mix(tables[1:], basis[JOINT])
        likely = mix(self._statistic("both", Weighted.cooccurrence), basis[MEMBERS[1]])
        matrix, bias = self._statistic("both", Weighted.changed_class, smoothed)
        self.planes += [
            log_odds(changed),
            *cluster_misfits,
            np.log(np.einsum("kij,kij->ij", likely, basis[MEMBERS[0]]) + 0.02),
            np.log(mean_square(mix(matrix, smoothed, bias)) + 0.1),
        ]

    def _compare(self) -> None:
        """Add the difference of the bands, once they agree on unchanged ground."""
        bands = np.vstack(self.appearance.bands)
        matrix, bias, correlation = self._statistic("bands", Weighted.normalisation, bands)
        step = mix(matrix, bands, bias) * self.appearance.valid
        self._distances("bands", step)
        self.planes.append(squashed(2 * step.mean(axis=0)))
        self.scalars.append(correlation)

    def _distances(self, name: str, residual: Floats) -> tuple[Floats, Floats, Floats]:
        """Add the Mahalanobis distance at two scales, and the part along changed ground's own.

        Returns the log of the wider distance, and the whitened residual at both scales.
        """
        blurred = self.appearance.blurred(self.appearance.blurred(residual))
        near = mix(self._statistic(name, Weighted.whitening, residual), residual)
        wide = mix(self._statistic(f"blurred {name}", Weighted.whitening, blurred), blurred)
        along = mix(self._statistic(name, Weighted.direction, wide)[None], wide)[0]
        misfit = np.log(mean_square(wide) + 0.2)
        self.planes += [np.log(mean_square(near) + 0.2), misfit, squashed(along)]
        return misfit, near, wide
