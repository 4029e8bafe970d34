"""Calibration: make the log-odds true on events that the network did not see."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize
from scipy.special import expit

from hetcd_xr.core.arrays import Floats
from hetcd_xr.methods.fusion.method import Fusion, FusionScorer
from hetcd_xr.methods.fusion.network import Network

from .scenes import Labelled

_CELLS_A_SCENE = 10_000


def held_out(network: Network, sizes: dict[int, Labelled]) -> Floats:
    """Map a scene at its default size of cell. Return some cells' raw log-odds and labels."""
    scene = sizes[Fusion().size(None, sizes[5].changed.size * 25)]
    raw = FusionScorer.fit(network, scene.cells, 0)[1]
    chances = scene.known.ravel().astype(float)
    chosen = np.random.default_rng(0).choice(raw.size, _CELLS_A_SCENE, p=chances / chances.sum())
    return np.stack([raw.ravel()[chosen], scene.changed.ravel()[chosen]])


def slopes(scenes: Sequence[Floats]) -> Floats:
    """Return the likeliest factors on negative and on positive log-odds. The map stays the same."""
    raw, changed = np.hstack(scenes).astype(float)

    def slope(side: Floats) -> float:
        def gradient(factor: float) -> float:
            return float(raw[side] @ (expit(factor * raw[side]) - changed[side]))

        return float(optimize.brentq(gradient, 0.01, 10))

    return np.array([slope(raw < 0), slope(raw > 0)], np.float32)
