"""Train one network for each fold and one on everything, and calibrate them all on the folds."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from hetcd_xr.core.arrays import Floats
from hetcd_xr.methods.fusion.network import WEIGHTS, Network

from .calibrate import held_out, slopes
from .examples import Examples
from .optimise import train
from .scenes import FOLDS, Labelled, Scene, scenes

STEPS = 8000
Prepared = list[tuple[Scene, dict[int, Labelled]]]


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("pairs", type=Path, help="the folder of real pairs")
    parser.add_argument("calm", type=Path, help="a folder of radar dates with no change")
    parser.add_argument("--folds", type=Path, default=Path("folds"), help="where the folds go")
    parser.add_argument("--output", type=Path, default=WEIGHTS, help="by default the package's")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    options.folds.mkdir(parents=True, exist_ok=True)
    # A network is too small to share between threads, so each process trains its own.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        listed = list(scenes(options.pairs, options.calm))
        prepared = list(zip(listed, pool.map(_prepared, listed), strict=True))
        trained = list(pool.map(partial(_trained, prepared, options), [None, *range(len(FOLDS))]))
    calibration = slopes([scene for _, predicted in trained for scene in predicted])
    print(
        f"The log-odds are multiplied by {calibration[0]:.2f} below 0, {calibration[1]:.2f} above"
    )
    paths = [options.output, *(options.folds / f"fold-{i}.npz" for i in range(len(FOLDS)))]
    for path, (network, _) in zip(paths, trained, strict=True):
        Network(network.weights | {"calibration": calibration}).save(path)


def _prepared(scene: Scene) -> dict[int, Labelled]:
    """Small cells make boxes of a large flood, and large cells show it whole."""
    large = scene.name.startswith(("flood", "water"))
    return Labelled.of(scene, (3, 4, 5, 8) if large else (2, 3, 4, 5, 7))


def _trained(
    prepared: Prepared, options: argparse.Namespace, fold: int | None
) -> tuple[Network, list[Floats]]:
    """Train without one fold, and map its scenes."""
    print("Training on all scenes" if fold is None else f"Training without fold {fold}", flush=True)
    examples = Examples([each for each in prepared if each[0].fold != fold], options.seed)
    network = train(examples, options.steps, options.seed)
    left_out = [sizes for scene, sizes in prepared if scene.fold == fold and scene.trainable]
    return network, [held_out(network, sizes) for sizes in left_out]
