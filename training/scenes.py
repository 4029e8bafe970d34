"""The real scenes: which files make each, which event it shows, and its cells."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import rasterio

import hetcd_xr
from hetcd_xr.core.arrays import Array, Floats
from hetcd_xr.core.pixels.cells import cell_moments
from hetcd_xr.core.pixels.radiometry import Radiometry
from hetcd_xr.core.superpixels.segmenters import SEGMENTERS
from hetcd_xr.core.tile import Tile
from hetcd_xr.methods.fusion.cells import Cells
from hetcd_xr.read.pixels import read
from hetcd_xr.read.values.measure import measured
from hetcd_xr.read.variables import paired, plans_of
from hetcd_xr.scene.lattice import Lattice
from hetcd_xr.scene.scene import usable

# Scenes that may share an event, a place or a satellite pass share a fold. The numbered floods
# carry no place, so neighbouring numbers stay together.
FOLDS = (
    "flood_1 flood_32 flood_46 shuguang shuguang_shifted yellow_river farmland_a farmland_b szada "
    "tiszadob quiet_fields quiet_harbour oscd_dubai",
    "flood_255 flood_258 water_322 water_322_radar gloucester_ndvi gloucester_sar beijing_a "
    "beijing_b sulzberger quiet_mumbai oscd_lasvegas",
    "flood_400 flood_425 water_444 water_444_radar chongqing chongqing_sar sardinia taizhou "
    "nanjing wuhan quiet_nantes oscd_montpellier",
    "flood_france flood_albania flood_109 flood_723 water_timor water_timor_radar toulouse "
    "california madeirinha quiet_spain coast oscd_beirut",
)
# A flood's folder holds four images. Nothing happened between the two of `calm`.
PAIRINGS = {
    "radar-radar": ("earlier_radar", "after"),
    "radar-optical": ("earlier_radar", "later_optical"),
    "optical-optical": ("before", "later_optical"),
    "calm": ("before", "earlier_radar"),
}
CALM = ("quiet", "calm", "calm-radar")


def fold_of(name: str) -> int:
    for index, names in enumerate(FOLDS):
        if name in names.split():
            return index
    raise SystemExit(f"{name} is in no fold. Add it to FOLDS in {__file__}.")


@dataclass(frozen=True)
class Scene:
    """Two images of one event. `truth` is None where nothing is known to have changed."""

    name: str
    group: str
    paths: tuple[Path, Path]
    modality: tuple[str, str]
    truth: Path | None

    @property
    def fold(self) -> int:
        return fold_of(self.name)

    @property
    def trainable(self) -> bool:
        """OSCD's labels forbid commercial use, so they are only ever scored against."""
        return not self.name.startswith("oscd")

    def labels(self, shape: tuple[int, ...]) -> Array:
        """Return 1 for changed, 0 for unchanged and 255 for unlabelled."""
        if self.truth is None:
            return np.zeros(shape, np.uint8)
        with rasterio.open(self.truth) as file:
            return np.asarray(file.read(1))


def scenes(pairs: Path, calm_series: Path | None = None) -> Iterator[Scene]:
    """List every pair, each flood's other pairings, and some dates of a calm radar series."""
    for name, entry in json.loads((pairs / "pairs.json").read_text()).items():
        folder, group = pairs / name, entry["group"]
        kinds = {"before": entry["modality"][0], "after": entry["modality"][1]}
        kinds |= {"earlier_radar": "sar-db", "later_optical": "optical"}
        others = PAIRINGS if group == "flood" else {}
        for pairing, (first, second) in {group: ("before", "after"), **others}.items():
            paths = folder / f"{first}.tif", folder / f"{second}.tif"
            truth = None if pairing in CALM else folder / "truth.tif"
            if paths[0].exists() and paths[1].exists():
                yield Scene(name, pairing, paths, (kinds[first], kinds[second]), truth)
    dates = sorted(calm_series.glob("*.tif")) if calm_series else []
    for paths in zip(dates[::4], dates[::-3], strict=False):
        if calm_series and paths[0] != paths[1]:
            yield Scene(calm_series.name, "calm-radar", paths, ("sar", "sar"), None)


@dataclass(frozen=True)
class Labelled:
    """Cells, with the share of each that is labelled, and the share of that which changed."""

    cells: Cells
    changed: Floats
    known: Floats

    @classmethod
    def of(cls, scene: Scene, sizes: tuple[int, ...]) -> dict[int, Self]:
        """Open and register a scene as a user's would be, and reduce it to cells of some sizes."""
        with warnings.catch_warnings(action="ignore"):
            pair = hetcd_xr.open_pair(*scene.paths, modality=scene.modality)
            images = paired(*(read(measured(plan)) for plan in plans_of(pair)))
            parts = tuple(image.data.compute() for image in images)
            labels = scene.labels(parts[0].shape[1:])
        valid = usable(parts, [image.nodata for image in images])
        stretches = tuple(map(Radiometry.fit, parts, (valid, valid), scene.modality))
        flags = np.stack([(labels == 1) & valid, (labels != 255) & valid]).view(np.uint8)
        found = {}
        for size in sizes:
            lattice = Lattice(labels.shape, size)
            ids = lattice.ids((slice(0, labels.shape[0]), slice(0, labels.shape[1])))
            tile = Tile(parts, stretches, valid, size, ids, SEGMENTERS["squares"], lattice.places)
            changed, known = cell_moments(flags, np.ones_like(valid), size)[0]
            found[size] = cls(Cells.of(tile), changed / np.maximum(known, 1e-3), known)
        return found
