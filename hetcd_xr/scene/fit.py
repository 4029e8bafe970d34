"""Fitting: from a sample of the scene to a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dask.base import tokenize

from ..core.arrays import Array, Labels, Mask
from ..core.pixels.radiometry import Radiometry
from ..core.protocol import Decision, Scorer
from ..core.tile import Tile
from ..decisions.background import Background
from ..decisions.rules import fit_decision
from ..errors import HetcdError
from ..version import __version__
from . import labels
from .lattice import Lattice
from .sample import draw
from .scene import Scene
from .settings import SIZE_LIMITS, FitSettings


@dataclass(frozen=True, repr=False, eq=False)
class Fitted:
    """Everything scene-wide that a tile needs.

    Attributes
    ----------
    size, widest
        The side of a lattice cell, and the extent of the user's widest superpixel (or 0).
    bands, collars
        Each image's band count, and the undeclared fill value found around it.
    median
        The sample's median difference.
    doubts
        Why the map may be wrong, in sentences for the user.
    token
        Equal for equal settings and samples.
    """

    settings: FitSettings
    size: int
    widest: int
    bands: tuple[int, ...]
    collars: tuple[float | None, ...]
    radiometry: tuple[Radiometry, ...]
    scorer: Scorer
    decision: Decision
    median: float
    doubts: tuple[str, ...]
    token: str


def fit(scene: Scene, settings: FitSettings) -> Fitted:
    """Sample the scene, and learn everything that is scene-wide."""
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
    tile = make_tile(settings, radiometry, lattice, sample.parts, sample.valid, sample.cells)
    scorer, scores, decision, doubts = method.fit(tile)
    if decision is None or settings.threshold != method.threshold:
        decision = fit_decision(settings.threshold, tile, scores)
    if isinstance(decision, Background):
        decision = decision.with_sensitivity(settings.sensitivity)
    return Fitted(
        settings,
        size,
        widest,
        bands,
        tuple(layer.collar for layer in scene.layers),
        radiometry,
        scorer,
        decision,
        float(np.median(scores.population(tile))),
        doubts,
        tokenize(
            repr(settings),
            [r.modality for r in radiometry],
            sample.parts,
            sample.cells,
            __version__,
        ),
    )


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
