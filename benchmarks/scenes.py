"""The real pairs as scenes to score: through other sensors, exchanged, and made harder."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from common import index, mirrored, pairs_folder, read

import hetcd_xr

# Each flood through other sensors. Both images of `calm` precede it.
PAIRINGS = {
    "radar, radar": ("earlier_radar", "after"),
    "radar, optical": ("earlier_radar", "later_optical"),
    "optical, optical": ("before", "later_optical"),
    "calm": ("before", "earlier_radar"),
}
CHANGED = ("cross", "same", "hard", "fine", "flood", *list(PAIRINGS)[:3])
# Nothing should have changed in these, so their figure is the share flagged.
STILL = ("quiet", "calm", "no change")
# Where the truth marks next to no change, as (top, bottom, left, right).
QUIET = {
    "gloucester_sar": (0, 560, 0, None),
    "gloucester_ndvi": (0, None, 450, None),
    "shuguang": (260, None, 0, 700),
    "toulouse": (250, None, 0, 220),
    "sardinia": (0, None, 0, 100),
}
RARE = ("gloucester_sar", "gloucester_ndvi", "shuguang")


class Scene(NamedTuple):
    """A pair as a member of a group: its own, a pairing, or a way in which it is altered."""

    group: str
    name: str
    exchanged: bool = False

    def opened(self) -> tuple[xr.Dataset, np.ndarray]:
        """Return the pair and its truth."""
        facts, order = index()[self.name], slice(None, None, -1 if self.exchanged else 1)
        roles, modality = PAIRINGS.get(self.group, ("before", "after")), facts["modality"]
        images = [pairs_folder() / self.name / f"{role}.tif" for role in roles]
        truth = read(self.name)[2]
        if self.group in PAIRINGS:
            modality = ["optical" if r in ("before", "later_optical") else "sar-db" for r in roles]
        elif self.group != facts["group"]:
            *images, truth = _altered(self.name, self.group)
        return hetcd_xr.open_pair(*images[order], modality=modality[order]), truth


def scenes(*groups: str, exchanged: bool = False) -> list[Scene]:
    return [Scene(group, name, exchanged) for group in groups for name in _names(group)]


def _names(group: str) -> list[str]:
    if group in PAIRINGS:
        files = [f"{role}.tif" for role in PAIRINGS[group]]
        return [n for n in index() if all((pairs_folder() / n / f).exists() for f in files)]
    made = {"rare change": RARE, "no change": QUIET}
    source = "cross" if group.startswith(("large", "drift")) else group
    return list(made.get(group) or (name for name in index() if index()[name]["group"] == source))


def by_group(found: dict[Scene, float]) -> dict[str, float]:
    groups = dict.fromkeys(scene.group for scene in found)
    return {g: float(np.mean([found[s] for s in found if s.group == g])) for g in groups}


def shown(group: str, value: float) -> str:
    return f"{value:.1%}" if group in STILL else f"{value:.2f}"


def _ramp(image: np.ndarray, axis: int) -> np.ndarray:
    """Let the brightness drift by 6 dB from one edge to the other."""
    gain = 10 ** (np.linspace(-3, 3, image.shape[axis]) / 20)
    return (image * np.expand_dims(gain, 2 - axis)).astype("float32")


def _altered(name: str, kind: str) -> list[np.ndarray]:
    """Return a pair and its truth as a harder scene.

    A rare scene is the pair amid eight times as much ground mirrored from its quiet window.
    """
    images = read(name)
    if kind.startswith("drift"):
        which = int(kind.endswith("after"))
        images[which] = _ramp(images[which], 1 + which)
    elif kind == "large":
        images = [mirrored(image, (4096, 4096)) for image in images]
    else:
        top, bottom, left, right = QUIET[name]
        for i, image in enumerate(images):
            images[i] = quiet = image[:, top:bottom, left:right]
            if kind == "rare change":
                _, height, width = image.shape
                images[i] = mirrored(quiet, (3 * height, 3 * width))
                images[i][:, height : 2 * height, width : 2 * width] = image
    return images
