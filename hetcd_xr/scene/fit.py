"""Fitting: from a sample of the scene to a model."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from dask.base import tokenize

from ..core.arrays import Array, Labels, Mask
from ..core.pixels.radiometry import Radiometry
from ..core.protocol import Decision, Scorer
from ..core.tile import Tile
from ..decisions.background import Background
from ..decisions.correction import Correction
from ..decisions.doubt import Doubt
from ..decisions.kinds import Kinds
from ..decisions.rules import Level, fit_decision
from ..errors import HetcdError, warn
from ..version import __version__
from . import labels
from .familiar import Ground
from .lattice import Lattice
from .sample import Sample, around, draw
from .scene import Layer, Scene
from .settings import SIZE_LIMITS, FitSettings

_LEAST_TO_TELL = 256
# The cells around an example that are read to describe it.
_SURROUNDINGS = 10
# After so many examples the map is the user's, and the fit's doubts no longer describe it.
_OVERRULING = 10


@dataclass(frozen=True, repr=False, eq=False)
class Fitted:
    """Everything scene-wide that a tile needs.

    Attributes
    ----------
    size, widest
        The side of a lattice cell, and the extent of the user's widest superpixel (or 0).
    bands, arrays
        Each image's band count, and the names of the arrays that it was fitted on.
    median
        The sample's median difference.
    ground
        What the sample looks like, by which another pair is judged.
    expected_kappa
        What the map should score by its own probabilities, if its difference is log-odds.
    doubts
        Why the map may be wrong, in sentences for the user.
    examples
        The row, the column and the verdict of each example that was used.
    token
        Equal for equal settings and samples.
    """

    settings: FitSettings
    size: int
    widest: int
    bands: tuple[int, ...]
    arrays: tuple[str, ...]
    radiometry: tuple[Radiometry, ...]
    scorer: Scorer
    decision: Decision
    kinds: Kinds | None
    median: float
    ground: Ground
    expected_kappa: float | None
    doubts: tuple[str, ...]
    examples: Labels
    token: str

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


def fit(scene: Scene, settings: FitSettings, examples: Labels, with_kinds: bool) -> Fitted:
    """Sample the scene, and learn everything that is scene-wide. See `open_examples`."""
    method, (before, after) = settings.method, scene.layers[:2]
    bands = tuple(layer.data.shape[0] for layer in scene.layers)
    if method.compares_bands and bands[0] != bands[1]:
        raise HetcdError(
            f"{settings.name} compares band with band, but {before.name} has {bands[0]} and "
            f"{after.name} has {bands[1]}. Use fusion, mad or irmad, or choose matching `bands`."
        )
    size, widest = settings.superpixel_size, 0
    if scene.labelled:
        measured, widest = labels.survey(scene)
        size = size or min(measured, SIZE_LIMITS[1])
    size = method.size(size, scene.shape[0] * scene.shape[1])
    lattice = Lattice(scene.shape, size)
    sample = draw(scene, lattice, method.sample_cells, method.patch_cells, settings.seed)
    radiometry = tuple(
        Radiometry.fit(part, sample.valid, layer.modality)
        for part, layer in zip(sample.parts, scene.layers, strict=False)
    )
    _check_varies(scene, sample)
    tile = make_tile(settings, radiometry, lattice, sample.parts, sample.valid, sample.cells)
    scorer, scores, decision, doubts = method.fit(tile)
    if decision is None or settings.threshold != method.threshold:
        decision = fit_decision(settings.threshold, tile, scores)
    if isinstance(decision, Background):
        decision = decision.with_sensitivity(settings.sensitivity)
    elif settings.sensitivity != 1:
        decision = Level(-math.log(settings.sensitivity))
    expected_kappa = None
    if method.gives_log_odds:
        change = decision.decide(tile, scores)
        expected_kappa, said = Doubt.of(
            *(x[tile.valid][::7] for x in (scores.pixels(tile), change))
        )
        doubts = doubts or said
    inside = examples[examples[:, 0] >= 0]
    patches, found = around(scene, lattice, inside[:, :2], _SURROUNDINGS)
    used = inside[found[:, 0]]
    _count_unused(len(examples), len(inside), len(used))
    if patches:
        seen = make_tile(settings, radiometry, lattice, patches.parts, patches.valid, patches.cells)
        chosen = seen.superpixels.labels[found[:, 1], found[:, 2]]
        correction = Correction.fit(scorer, decision, tile, scores, seen, chosen, used[:, 2] == 1)
        scorer, scores, decision = correction, correction.corrected(tile, scores), correction.rule
    kinds = None
    if with_kinds:
        change = decision.decide(tile, scores) & tile.valid
        kinds = Kinds.fit(tile, change, _band_names(after, radiometry[1]))
    return Fitted(
        settings,
        size,
        widest,
        bands,
        tuple(array.name for array in scene.arrays),
        radiometry,
        scorer,
        decision,
        kinds,
        float(np.median(scores.population(tile))),
        Ground.fit(sample.parts, sample.valid, radiometry),
        None if patches else expected_kappa,
        doubts if len(used) < _OVERRULING else (),
        used,
        tokenize(
            repr(settings),
            method.revision,
            [r.modality for r in radiometry],
            sample.parts,
            sample.cells,
            (used, patches.parts) if patches else None,
            __version__,
        ),
    )


def _count_unused(given: int, inside: int, used: int) -> None:
    if used < given:
        warn(
            f"{given - used} of the {given} examples are not used: {given - inside} outside the "
            f"scene, and {inside - used} on no-data. Check their CRS, and that longitude comes "
            "before latitude."
        )


def _check_varies(scene: Scene, sample: Sample) -> None:
    """Refuse one blank image beside a real one. Two blank ones simply show no change."""
    where = np.flatnonzero(sample.valid)
    values = [
        part.reshape(len(part), -1)[:, where[:: len(where) // 10**5 + 1]]
        for part in sample.parts[:2]
    ]
    blank = [bool((each == each[:, :1]).all()) for each in values]
    if len(where) >= _LEAST_TO_TELL and sum(blank) == 1:
        which = blank.index(True)
        raise HetcdError(
            f"{scene.layers[which].name} is constant: it holds only {values[which][0, 0]:g} "
            "wherever both images have data. Check that the export covers the area."
        )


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
    segmentation = parts[count][0] if len(parts) > count else settings.superpixels
    images = tuple(parts[:count])
    return Tile(images, radiometry, valid, lattice.size, cells, segmentation, lattice.places)
