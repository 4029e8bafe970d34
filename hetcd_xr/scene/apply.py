"""The step after the fit: lazy result arrays, with one Dask task for each tile and its halo."""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from scipy.special import expit

from ..core.arrays import Array
from ..core.pixels.nodata import FILLS, present
from ..core.pixels.specks import LONGEST_SPECK, drop_specks
from ..core.protocol import Scores
from ..core.superpixels.segmenters import SEGMENTERS
from ..core.tile import Tile
from ..decisions.confidence import confidence
from ..errors import HetcdError
from ..geo.variables import NO_DATA_AFTER, NO_DATA_BEFORE, VARIABLES
from ..lazy.sources import CHUNK, source_of
from ..lazy.tasks import Gate, layer
from ..lazy.windows import Window, blocks, extent, grow, spread_windows, within
from .familiar import Familiarity
from .fit import SceneFit, make_tile
from .lattice import Lattice
from .scene import Scene, usable
from .settings import ApplySettings


def tile_size(model: SceneFit, settings: ApplySettings) -> int:
    """Resolve the tile size. Small superpixels get smaller tiles, which bounds memory."""
    return settings.tile_size or (CHUNK if model.size > 4 else 1024 if model.size > 2 else 512)


def apply(
    scene: Scene, detector: "TileDetector", in_series: bool
) -> tuple[dict[str, da.Array], tuple[str, ...]]:
    """Return the result's lazy variables, and any doubts of this pair.

    The dates of a series share each window of the image before.
    """
    model, settings, lattice = detector.model, detector.settings, detector.lattice
    _check(scene, model)
    if settings.kinds and not model.kinds:
        raise HetcdError("The model was fitted with kinds=False. Fit it again without that.")
    settings.check(model.settings, model.size, scene.shape)
    side, options = tile_size(model, settings), (settings, detector.min_area, lattice.frame)
    token = tokenize(model.token, repr((options, scene.nodata)), [a.name for a in scene.arrays])
    name = f"detect-{token}"
    windows = {(name, w[0].start // side, w[1].start // side): w for w in blocks(scene.shape, side)}
    gate, doubts = _compared(scene, model)
    tiles = layer(name, detector, scene.arrays, windows, detector.needs, gate, in_series)

    def variable(label: str, fill: Any) -> da.Array:
        own = f"{label}-{token}"
        picks = (Task((own, *key[1:]), operator.getitem, TaskRef(key), label) for key in windows)
        graph = HighLevelGraph(
            {**tiles.layers, own: {task.key: task for task in picks}},
            {**tiles.dependencies, own: {name}},
        )
        return da.Array(graph, own, normalize_chunks(side, scene.shape), dtype=fill.dtype)

    variables = {label: variable(label, fill) for label, fill in detector.fills.items()}
    if model.settings.superpixels == "squares" and model.settings.method.on_lattice:
        change, meta = variables["change"], np.empty((0, 0), lattice.id_type)
        variables["superpixel"] = change.map_blocks(
            partial(_squares, lattice), name=f"superpixel-{token}", meta=meta
        )
    return {label: variables[label] for label in VARIABLES if label in variables}, doubts


def _squares(lattice: Lattice, change: Array, block_info: Any = None) -> Array:
    """Number each pixel with data by its cell. This is no part of detection, so it waits apart."""
    rows, columns = (
        np.arange(*span, dtype=lattice.id_type) // lattice.size
        for span in block_info[0]["array-location"]
    )
    ids = rows[:, None] * lattice.columns + columns
    np.copyto(ids, FILLS["superpixel"], where=change == FILLS["change"])
    return np.asarray(ids)


def _compared(scene: Scene, model: SceneFit) -> tuple[Gate | None, tuple[str, ...]]:
    """Compare another pair with the model's own.

    Files can be looked at now. Any other lazy array has to wait until the result is computed.
    """
    if tuple(array.name for array in scene.arrays) == model.arrays:
        return None, ()
    names, windows = [image.name for image in scene.layers[:2]], spread_windows(scene.shape, 128, 4)
    check = Familiarity(names, scene.nodata, model.radiometry, model.ground)
    sources = list(filter(None, map(source_of, scene.arrays)))
    if len(sources) < len(scene.arrays):
        return Gate(check, windows), ()
    parts = [source.read(window) for window in windows for source in sources]
    return Gate(replace(check, ground=None), windows), check.doubts(parts)


def _check(scene: Scene, model: SceneFit) -> None:
    for image, bands, radiometry in zip(scene.layers, model.bands, model.radiometry, strict=True):
        if image.data.shape[0] != bands or (image.modality != "optical") != radiometry.speckled:
            raise HetcdError(
                f"The model was fitted on {bands} {radiometry.modality} band(s), but {image.name} "
                f"has {image.data.shape[0]} {image.modality}. Fit a model on this pair."
            )
    if scene.labelled != (model.settings.superpixels == "labels"):
        raise HetcdError("Give the same label image as `superpixels` to both fit and detect.")


@dataclass(frozen=True)
class TileDetector:
    """A pure function of one haloed tile."""

    model: SceneFit
    settings: ApplySettings
    min_area: int
    lattice: Lattice
    nodata: tuple[float | None, ...]

    @property
    def fills(self) -> dict[str, Any]:
        """The variables, each with its value for no data in its own type."""
        fit = self.model.settings
        fills: dict[str, Any] = {
            "difference": np.float32("nan"),
            "change": np.uint8(FILLS["change"]),
            "excluded": np.uint8(NO_DATA_AFTER),
        }
        if fit.method.on_lattice and fit.superpixels not in ("labels", "squares"):
            fills["superpixel"] = self.lattice.id_type(FILLS["superpixel"])
        if self.settings.kinds:
            fills["kind"] = np.uint8(FILLS["kind"])
        optional = ["confidence"] * self.settings.confidence
        optional += ["forward", "backward"] * self.settings.directions
        return fills | dict.fromkeys(optional, fills["difference"])

    def needs(self, window: Window) -> Window:
        """Add the halo within which anything bears on a pixel."""
        model, size = self.model, self.lattice.size
        fit = model.settings
        cells = fit.method.reach(size) + model.decision.reach + 3 * self.settings.kinds
        segmented = fit.method.on_lattice or model.decision.reach or self.settings.kinds
        if segmented and fit.superpixels in SEGMENTERS:
            cells += SEGMENTERS[fit.superpixels].reach
        # A pixel's superpixel and that one's neighbour may each be of the widest.
        pixels = min(self.min_area, LONGEST_SPECK) + 2 * model.widest
        haloed = grow(window, cells + -(-pixels // size), self.lattice.shape, size)
        return grow(haloed, 0, self.lattice.shape, size * fit.method.stride)

    def __call__(self, window: Window, *parts: Array) -> dict[str, Array]:
        """Return every variable within a window, given the arrays within ``needs(window)``."""
        tile, core = self.tile(window, *parts), within(window, self.needs(window))
        missing = ~tile.valid[core]
        if missing.all():
            out = {name: np.full(extent(window), fill) for name, fill in self.fills.items()}
        else:
            out = self.variables(window, tile, self.model.scorer.score(tile))
        if missing.any():
            unseen = ~present(parts[0][:, *core], self.nodata[0])
            np.copyto(out["excluded"], NO_DATA_BEFORE, where=unseen)
        return out

    def tile(self, window: Window, *parts: Array) -> Tile:
        valid, cells = usable(parts, self.nodata), self.lattice.ids(self.needs(window))
        model = self.model
        return make_tile(model.settings, model.radiometry, self.lattice, parts, valid, cells)

    def variables(self, window: Window, tile: Tile, scores: Scores) -> dict[str, Array]:
        """Decide on a haloed tile's scores, and cut every variable down to the window."""
        model, fills, core = self.model, self.fills, within(window, self.needs(window))
        valid, scores = tile.valid, scores.refined(tile)
        change = model.decision.decide(tile, scores) & valid
        if self.min_area > 1:
            change = drop_specks(change, self.min_area)
        out: dict[str, Array] = {"difference": scores.pixels(tile)[core], "change": change[core]}
        out["excluded"] = np.zeros(extent(window), np.uint8)
        if "superpixel" in fills:
            out["superpixel"] = tile.superpixels.paint(tile.superpixels.ids, -1)[core]
        if "kind" in fills and model.kinds:
            out["kind"] = model.kinds.assign(tile, change)[core]
        if "confidence" in fills and model.expected_kappa is not None:
            out["confidence"] = expit(out["difference"])
        elif "confidence" in fills:
            out["confidence"] = confidence(
                out["difference"], out["change"], model.median, model.decision.threshold
            )
        if "forward" in fills:
            for name, values in zip(("forward", "backward"), scores.directions, strict=True):
                out[name] = tile.superpixels.paint(values.astype(np.float32), 0)[core]
        out = {name: out[name].astype(fill.dtype, copy=False) for name, fill in fills.items()}
        if (missing := ~valid[core]).any():
            for name, fill in fills.items():
                np.copyto(out[name], fill, where=missing)
        return out
