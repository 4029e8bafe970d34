"""The real pairs as scenes to score: through other sensors, exchanged, and made harder."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from common import index, mirrored, pairs_folder, read
from scipy import ndimage

import hetcd_xr
from hetcd_xr.methods.fusion.method import Fusion
from hetcd_xr.methods.fusion.network import Network
from training.scenes import PAIRINGS, fold_of

CHANGED = ("cross", "same", "hard", "fine", "water", "flood", *list(PAIRINGS)[:3])
# Nothing should have changed in these, so their figure is the share flagged.
STILL = ("quiet", "calm", "no change", "beside")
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
    # The top, the left and the side of a box to cut out.
    box: tuple[int, int, int] | None = None

    def opened(self) -> tuple[xr.Dataset, np.ndarray]:
        """Return the pair and its truth. Until the next call, fusion has never seen this event."""
        Fusion.network = Network.load(folds_folder() / f"fold-{fold_of(self.name)}.npz")
        facts, order = index()[self.name], slice(None, None, -1 if self.exchanged else 1)
        roles, modality = PAIRINGS.get(self.group, ("before", "after")), facts["modality"]
        images = [pairs_folder() / self.name / f"{role}.tif" for role in roles]
        truth = read(self.name)[2]
        if self.group in PAIRINGS:
            modality = ["optical" if r in ("before", "later_optical") else "sar-db" for r in roles]
        elif self.group != facts["group"]:
            *images, truth = _altered(self.name, self.group)
        ds = hetcd_xr.open_pair(*images[order], modality=modality[order])
        rows, columns = (
            (slice(i, i + self.box[2]) for i in self.box[:2]) if self.box else [slice(None)] * 2
        )
        return ds.isel(y=rows, x=columns), truth[:, rows, columns]


def folds_folder() -> Path:
    if not os.environ.get("HETCD_FOLDS"):
        sys.exit("Set HETCD_FOLDS to the folder that `python -m training --folds` wrote.")
    return Path(os.environ["HETCD_FOLDS"])


def boxes(chosen: list[Scene], share: float, slack: float) -> list[Scene]:
    """Cut from each scene the box that is nearest to a changed `share`, if it is within `slack`."""
    found = []
    for scene in chosen:
        (truth,) = read(scene.name)[2]
        side = min(320, min(truth.shape) * 3 // 5)
        changed, known = (
            ndimage.uniform_filter(x.astype("f4"), side)[
                side // 2 : -side // 2, side // 2 : -side // 2
            ]
            for x in (truth == 1, truth != 255)
        )
        miss = np.where(known > 0.8, np.abs(changed / np.maximum(known, 0.8) - share), 1)
        if miss.min() <= slack:
            found.append(
                scene._replace(box=(*map(int, divmod(miss.argmin(), miss.shape[1])), side))
            )
    return found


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
