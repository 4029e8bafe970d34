"""The fit: everything scene-wide is learned from a bounded sample, before any tile is scored."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from dask.base import tokenize

from ..core.arrays import Array, Labels, Mask
from ..core.pixels.radiometry import Radiometry
from ..core.protocol import Decision, Scorer, Scores
from ..core.superpixels.segmenters import SEGMENTERS, UserLabels
from ..core.tile import Tile
from ..decisions.correction import Correction
from ..decisions.doubt import Doubt
from ..decisions.kinds import Kinds
from ..decisions.rules import fit_decision
from ..errors import HetcdError, warn
from ..version import __version__
from . import labels
from .familiar import KnownGround
from .lattice import Lattice
from .sample import Patches, around, draw
from .scene import Layer, Scene
from .settings import SIZE_LIMITS, FitSettings

# The cells around an example that are read to describe it.
_SURROUNDINGS = 10
# After so many examples the map is the user's, and the fit's doubts no longer describe it.
_OVERRULING = 10


@dataclass(frozen=True, repr=False, eq=False)
class SceneFit:
    """Everything scene-wide that a tile needs.

    Attributes
    ----------
    size, widest
        The side of a lattice cell, and the extent of the user's widest superpixel (or 0).
    bands, arrays
        Each image's band count, and the names of the Dask arrays that it was fitted on.
    radiometry
        Each image's stretch.
    median
        The sample's median difference.
    ground
        What the sample looks like, by which another pair is judged.
    expected_kappa
        What the map should score by its own probabilities. None unless `difference` is log-odds.
    doubts
        Why the map may be wrong, in sentences for the user.
    token
        Equal for equal settings and samples.
    examples
        The row, the column and the verdict of each example that was used.
    """

    settings: FitSettings
    size: int
    widest: int
    bands: tuple[int, ...]
    arrays: tuple[str, ...]
    radiometry: tuple[Radiometry, ...]
    scorer: Scorer
    decision: Decision
    median: float
    ground: KnownGround
    expected_kappa: float | None
    doubts: tuple[str, ...]
    token: str
    examples: Labels = field(default_factory=lambda: np.empty((0, 3), int))
    kinds: Kinds | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter, with defaults resolved."""
        settings = self.settings
        return {
            "superpixel_size": self.size,
            "superpixels": settings.superpixels,
            "threshold": settings.threshold,
            "sensitivity": settings.sensitivity,
            "seed": settings.seed,
            **{key: value for key, value in asdict(settings.method).items() if value is not None},
        }


class Fitting(NamedTuple):
    """A fit, while its sample and the sample's scores are at hand to add to it."""

    fit: SceneFit
    scene: Scene
    sample: Tile
    scores: Scores

    @classmethod
    def of(cls, scene: Scene, settings: FitSettings) -> Self:
        """Sample the scene, and fit the stretch, the method and the threshold."""
        method, (size, widest) = settings.method, _sizes(scene, settings)
        lattice = Lattice(scene.shape, size)
        patches = draw(scene, lattice, method.sample_cells, method.patch_cells, settings.seed)
        radiometry = tuple(
            Radiometry.fit(part, patches.valid, layer.modality)
            for part, layer in zip(patches.parts, scene.layers, strict=False)
        )
        sample = make_tile(settings, radiometry, lattice, *patches)
        scorer, scores, decision, doubts = method.fit(sample)
        if decision is None or settings.threshold != method.threshold:
            decision = fit_decision(settings.threshold, sample, scores, settings.sensitivity)
        kappa = None
        if method.gives_log_odds:
            log_odds, change = scores.pixels(sample), decision.decide(sample, scores)
            kappa, said = Doubt.of(log_odds[sample.valid][::7], change[sample.valid][::7])
            doubts = doubts or said
        modalities = [stretch.modality for stretch in radiometry]
        fit = SceneFit(
            settings,
            size,
            widest,
            tuple(layer.data.shape[0] for layer in scene.layers),
            tuple(array.name for array in scene.arrays),
            radiometry,
            scorer,
            decision,
            float(np.median(scores.population(sample))),
            KnownGround.fit(patches.parts, patches.valid, radiometry),
            kappa,
            doubts,
            tokenize(repr(settings), method.revision, modalities, patches, __version__),
        )
        return cls(fit, scene, sample, scores)

    def with_examples(
        self, examples: Labels, seen: dict[Any, Patches | None] | None = None
    ) -> "Fitting":
        """Correct the map by examples from `open_examples`. `seen` keeps what was read for them."""
        fit, lattice = self.fit, Lattice(self.scene.shape, self.fit.size)
        inside = examples[examples[:, 0] >= 0]
        patches, found = around(self.scene, lattice, inside[:, :2], _SURROUNDINGS, seen)
        used = inside[found[:, 0]]
        if len(used) < len(examples):
            warn(
                f"{len(examples) - len(used)} of the {len(examples)} examples are not used: "
                f"{len(examples) - len(inside)} outside the scene, and {len(inside) - len(used)} "
                "on no-data. Check their CRS, and that longitude comes before latitude."
            )
        if not patches:
            return self
        tile = make_tile(fit.settings, fit.radiometry, lattice, *patches)
        chosen = tile.superpixels.labels[found[:, 1], found[:, 2]]
        correction = Correction.fit(
            fit.scorer, fit.decision, self.sample, self.scores, tile, chosen, used[:, 2] == 1
        )
        scores = correction.corrected(self.sample, self.scores)
        corrected = replace(
            fit,
            scorer=correction,
            decision=correction.rule,
            median=float(np.median(scores.population(self.sample))),
            expected_kappa=None,
            doubts=fit.doubts if len(used) < _OVERRULING else (),
            token=tokenize(fit.token, used, patches.parts),
            examples=used,
        )
        return self._replace(fit=corrected, scores=scores)

    def with_kinds(self) -> "Fitting":
        """Group the sample's change by how it looked before and after."""
        change = self.fit.decision.decide(self.sample, self.scores) & self.sample.valid
        names = _band_names(self.scene.layers[1], self.fit.radiometry[1])
        return self._replace(fit=replace(self.fit, kinds=Kinds.fit(self.sample, change, names)))


def _sizes(scene: Scene, settings: FitSettings) -> tuple[int, int]:
    """Check that the method suits the images. Return the cell's side, and `SceneFit.widest`."""
    method, (before, after) = settings.method, scene.layers[:2]
    if method.compares_bands and len(before.data) != len(after.data):
        raise HetcdError(
            f"{settings.name} compares band with band, but {before.name} has {len(before.data)} "
            f"and {after.name} has {len(after.data)}. Use fusion, mad or irmad, or choose matching "
            "`bands`."
        )
    size, widest = settings.superpixel_size, 0
    if scene.labelled:
        measured, widest = labels.survey(scene)
        size = size or min(measured, SIZE_LIMITS[1])
    return method.size(size, scene.shape[0] * scene.shape[1]), widest


def _band_names(layer: Layer, stretch: Radiometry) -> list[str]:
    condensed = len(layer.bands) != len(stretch.low)
    return [f"band group {i + 1}" if condensed else layer.bands[i] for i in stretch.bands]


def make_tile(
    settings: FitSettings,
    radiometry: tuple[Radiometry, ...],
    lattice: Lattice,
    parts: Sequence[Array],
    valid: Mask,
    cells: Labels,
) -> Tile:
    """Bundle the scene's arrays within a window. One beyond the images holds the user's labels."""
    count = len(radiometry)
    own = UserLabels(parts[count][0]) if len(parts) > count else SEGMENTERS[settings.superpixels]
    return Tile(tuple(parts[:count]), radiometry, valid, lattice.size, cells, own, lattice.places)
