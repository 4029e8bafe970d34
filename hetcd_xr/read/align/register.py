"""Co-registration's last step: whether an estimated shift is worth applying, and its warnings."""

from dataclasses import dataclass

import numpy as np
from affine import Affine

from ...core.matching.correlation import REACH
from ...errors import warn
from ..image import Image
from .estimate import IN_PLACE, as_affine, coarse_factor, estimate

# Resampling blurs, so a smaller error in pixels is better left. So is one within the scatter.
# On real pairs of one modality, mending an error of three pixels still made the maps worse.
_WORTH_MOVING = {False: 1.5, True: 3.75}


@dataclass(frozen=True)
class Registration:
    """`moved` maps a pixel of the grid to where the moving image shows its ground."""

    moved: Affine
    attrs: dict[str, object]


def register(fixed: Image, moving: Image, role: str) -> Registration:
    """Match a bounded sample of windows. `role` names the moving image in the attributes."""
    found, grid = estimate(fixed, moving), fixed.grid
    if found is None:
        return Registration(Affine.identity(), {"registration": "too plain to tell"})
    terms, residual = found.terms, found.residual
    height, width = grid.shape
    corners = np.array([(1, y, x) for y in (0, height) for x in (0, width)]) @ terms
    error, (down, across) = np.hypot(*corners.T).max(), corners.mean(axis=0).tolist()
    alike = (fixed.modality == "optical") == (moving.modality == "optical")
    names = f"{fixed.name} and {moving.name}"
    moved, outcome, left = Affine.identity(), "in place", 0.0
    if found.clear and error >= max(_WORTH_MOVING[alike], 1.5 * residual, found.uncertainty):
        moved, outcome = as_affine(terms), f"moved {role}"
        # Windows that scatter by an error worth mending leave the move itself in doubt.
        left = max(found.uncertainty, residual * (residual > _WORTH_MOVING[alike]))
    elif error > IN_PLACE and found.clear:
        outcome, left = "unsure", max(error, found.uncertainty)
    elif error > IN_PLACE:
        outcome = "no match"
    if found.scattered:
        warn(
            f"{names} cannot be registered as a whole: {found.outliers:.0%} of the matches "
            "lie several pixels off. Radar in hills needs terrain correction, and tall buildings "
            "an orthoimage. If shores moved, no cure is needed."
        )
    elif outcome == "no match":
        warn(
            f"{names} could not be registered: they do not match within "
            f"{REACH * coarse_factor(grid.shape)} pixels. Check that they show the same ground "
            "and have the right CRS, or pass register=False (--no-register)."
        )
    if left and (found.uncertainty or not found.scattered):
        warn(
            f"{names} could be registered only roughly, and may still lie {left:.0f} pixels "
            "apart. Distrust thin change along edges, or pass register=False (--no-register) if "
            "you know that they are aligned."
        )
    quality = round(found.quality, 2)
    attrs: dict[str, object] = {"registration": outcome, "registration_quality": quality}
    if outcome not in ("no match", "unsure"):
        t = grid.transform
        ground = [-(t.a * across + t.b * down), -(t.d * across + t.e * down)]
        attrs |= {
            "registration_shift_pixels": [round(-down, 2), round(-across, 2)],
            "registration_shift_ground": [float(f"{value:.4g}") for value in ground],
            "registration_residual": round(max(residual, found.uncertainty), 2),
        }
    if found.is_affine and not moved.is_identity:
        attrs["registration_affine"] = [float(f"{value:.7g}") for value in moved[:6]]
    return Registration(moved, attrs)
