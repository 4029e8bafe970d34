"""The changed area and the map's accuracy, from a judged sample (Olofsson et al. 2014).

With A_h the area of stratum h and p_h the share of its points that changed, the area is the sum of
A_h p_h. The usual interval has no width where a stratum shows no error, so ours is taken from
Jeffreys' posterior of each share, Beta(k + 1/2, n - k + 1/2).
"""

import numpy as np

from ...core.arrays import Array, Floats
from ...errors import HetcdError, warn
from .draw import PointSample

_DRAWS = 100_000


def estimate(sample: PointSample, verdicts: Floats) -> dict[str, float]:
    """`verdicts` are 1, 0 or NaN for each point."""
    judged, strata = ~np.isnan(verdicts), len(sample.areas)
    count, area, changed = (
        np.bincount(sample.strata[judged], weights, strata)
        for weights in (None, sample.weights[judged], (sample.weights * verdicts)[judged])
    )
    blank, unseen = (
        int((~judged).sum()),
        (count == 0) & (np.bincount(sample.strata, minlength=strata) > 0),
    )
    if unseen.any():
        raise HetcdError(
            f"{blank} of the {len(judged)} points are blank, which leaves a part of the map "
            "unchecked. Fill in the field 'changed' with 1 or 0."
        )
    if blank:
        warn(
            f"{blank} of the {len(judged)} points are blank, and are left out. If they were the "
            "hard ones, the estimate is biased: judge them too."
        )
    shares = changed / np.maximum(area, 1e-300)
    drawn = np.random.default_rng(0).beta(
        shares * count + 0.5, (1 - shares) * count + 0.5, (_DRAWS, strata)
    )
    found: dict[str, float] = {}
    best, spread = _measures(sample, shares), _measures(sample, drawn)
    for (name, unit), value in best.items():
        low, high = np.quantile(spread[name, unit], [0.025, 0.975])
        found |= {
            f"{name}{unit}": float(value),
            f"{name}_low{unit}": float(np.minimum(low, value)),
            f"{name}_high{unit}": float(np.maximum(high, value)),
        }
    mapped = float(sample.areas[0]) if sample.grid.crs else np.nan
    return found | {"mapped_area_m2": mapped, "points": int(judged.sum()), "blank_points": blank}


def _measures(sample: PointSample, shares: Floats) -> dict[tuple[str, str], Array]:
    """The first stratum is the map's change."""
    parts = shares * sample.areas
    area = parts.sum(axis=-1)
    with np.errstate(invalid="ignore"):
        return {
            ("area", "_m2"): area * (1 if sample.grid.crs else np.nan),
            ("share", ""): area / sample.areas.sum(),
            ("precision", ""): parts[..., 0] / sample.areas[0],
            ("recall", ""): parts[..., 0] / area,
        }
