"""What fusion's parts and constants earn: python benchmarks/ablation.py [PART].

For speed, each variant is fitted on a scene's sample and scored there, by superpixel.
"""

import re
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from common import in_parallel, kappa, main, table
from scenes import CHANGED, STILL, Scene, by_group, scenes, shown

from hetcd_xr.methods.fusion import Fusion, constants


def _nothing(*_: object) -> None:
    return None


GROUPS = (*CHANGED, "drift after", "quiet", "calm")
# Each replaces some names within hetcd_xr.methods.fusion.
ABLATIONS: dict[str, dict[str, Any]] = {
    "as shipped": {},
    "no smoothing among neighbours": {"constants.NEIGHBOURS": 1e-3},
    "no smoothing among look-alikes": {"constants.LOOKALIKES": 0},
    "no test of patches": {"constants.MASS": 1e-6},
    "no robust first fit": {"evidence._inliers": np.ones_like},
    "no refits": {"method.ROUNDS": 1},
    "bright residuals count in full": {"constants.BRIGHT": 1},
    "no direct difference": {"evidence.Direct.fit": _nothing},
    "no drift": {"constants.LEAST_DRIFT": 1e3},
    "always the later image": {"constants.PRIOR": 1e3},
    "no prior": {"constants.PRIOR": 0},
}
TUNED = [
    name for name, value in vars(constants).items() if type(value) is float and name != "ALREADY"
]


def _figures(variants: list[dict[str, Any]], scene: Scene) -> list[float]:
    ds, truth = scene.opened()
    with mock.patch.object(Fusion, "fit", autospec=True, side_effect=Fusion.fit) as fit:
        ds.hetcd.fit(kinds=False)
    sample = fit.call_args.args[1]
    rows, columns = np.divmod(sample.superpixels.ids, -(-truth.shape[2] // sample.size))
    # The truth at each superpixel's centre, which is counted from its cell.
    corners = np.column_stack(np.divmod(sample.superpixels.places, sample.cells.shape[1]))
    places = sample.superpixels.centres + (np.column_stack([rows, columns]) - corners) * sample.size
    true = truth[:, *np.clip(places.round().astype(int), 0, np.subtract(truth.shape[1:], 1)).T]
    figures = []
    for variant in variants:
        with ExitStack() as stack:
            for name, value in variant.items():
                stack.enter_context(mock.patch(f"hetcd_xr.methods.fusion.{name}", value))
            _, scores, decision, _ = Fusion().fit(sample)
        change = decision.significant(sample, scores.by_superpixel)
        figures.append(change.mean() if scene.group in STILL else kappa(change, true))
    return figures


def _grid(chosen: list[Scene], variants: list[dict[str, Any]]) -> np.ndarray:
    """Return the figures as (variant, scene)."""
    return np.transpose(in_parallel(partial(_figures, variants), chosen))


def _row(label: str, chosen: list[Scene], figures: np.ndarray) -> list[str]:
    found = by_group(dict(zip(chosen, figures, strict=True)))
    mean = np.mean([value for group, value in found.items() if group not in STILL])
    return [label, f"{mean:.3f}", *(shown(*item) for item in found.items())]


def parts() -> None:
    """Fusion without each of its parts. The order of the dates matters only through the prior."""
    variants = {**ABLATIONS, "dates exchanged": {"constants.PRIOR": -constants.PRIOR}}
    grid = _grid(chosen := scenes(*GROUPS), list(variants.values()))
    rows = (_row(label, chosen, figures) for label, figures in zip(variants, grid, strict=True))
    table(["fusion", "mean kappa", *GROUPS], rows)


def tuning(draws: str = "12") -> None:
    """Score each event with the best of some random settings on all the other events."""
    rng, chosen = np.random.default_rng(0), scenes(*GROUPS)
    variants = [
        {f"constants.{k}": getattr(constants, k) * 1.3 ** rng.uniform(-1, 1) for k in TUNED}
        for _ in range(int(draws))
    ]
    grid = _grid(chosen, variants)
    events = np.array([re.sub(r"_(sar|ndvi|[ab])$", "", scene.name) for scene in chosen])
    # One point of false alarms weighs as much as 0.03 of kappa.
    merit = grid * [-3 if scene.group in STILL else 1 for scene in chosen]
    held_out = [grid[merit[:, events != e].sum(axis=1).argmax(), i] for i, e in enumerate(events)]
    rows = {"chosen without the event": held_out, "a random setting, on average": grid.mean(axis=0)}
    table(["settings", "mean kappa", *GROUPS], (_row(k, chosen, v) for k, v in rows.items()))


if __name__ == "__main__":
    main(parts, tuning, default=[parts])
