"""The papers' methods beside their published figures: python benchmarks/papers.py [PART]."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import in_parallel, index, kappa, main, read, table
from sklearn.metrics import roc_auc_score

import hetcd_xr

# A method (with + for GLGDE on top), the measure that its paper reports, and the paper's figures.
PUBLISHED = {
    "irg-mcs": (
        "kappa",
        {
            "sardinia": 0.739,
            "toulouse": 0.420,
            "gloucester_ndvi": 0.714,
            "shuguang": 0.794,
            "gloucester_sar": 0.737,
        },
    ),
    "scem": (
        "pr_auc",
        {
            "sardinia": 0.659,
            "toulouse": 0.598,
            "shuguang": 0.759,
            "yellow_river": 0.780,
            "gloucester_sar": 0.763,
        },
    ),
    "egsr": ("kappa", {"chongqing": 0.733, "toulouse": 0.503, "chongqing_sar": 0.659}),
    "rmn": (
        "kappa",
        {"sardinia": 0.367, "toulouse": 0.511, "shuguang": 0.328, "gloucester_sar": 0.628},
    ),
    "log-ratio": ("kappa", {"farmland_a": 0.351, "farmland_b": 0.352}),
    "mean-ratio": ("kappa", {"farmland_a": 0.470, "farmland_b": 0.238}),
    "neighborhood-ratio": ("pr_auc", {"farmland_a": 0.794, "farmland_b": 0.860}),
    "cva": ("kappa", {"beijing_a": 0.185, "beijing_b": 0.073}),
    "mad": ("pr_auc", {"beijing_a": 0.420, "beijing_b": 0.192}),
    "irmad": ("pr_auc", {"beijing_a": 0.687, "beijing_b": 0.224}),
    "log-ratio+": ("kappa", {"farmland_a": 0.802, "farmland_b": 0.863}),
    "mean-ratio+": ("kappa", {"farmland_a": 0.841, "farmland_b": 0.898}),
    "cva+": ("kappa", {"beijing_a": 0.631, "beijing_b": 0.195}),
}
SHORT = ("irg-mcs", "egsr", "rmn")
# The area under the ROC curve of the difference image, where a paper gives it.
AREAS = {
    "irg-mcs": (0.900, 0.798, 0.948, 0.980, 0.936),
    "egsr": (0.8545, 0.8169, 0.8586),
}


def detected(method: str, name: str, images: list[np.ndarray]) -> Any:
    """Detect without co-registration, as the pairs were published."""
    ds = hetcd_xr.open_pair(*images[:2], modality=index()[name]["modality"], register=False)
    result = ds.hetcd.detect(method.rstrip("+"))
    return (ds.hetcd.enhance(result.difference) if method.endswith("+") else result).compute()


def published() -> None:
    """Each method beside the figures of its paper."""

    def rows() -> Iterator[list[Any]]:
        for method, (measure, theirs) in PUBLISHED.items():
            ours = {
                name: detected(method, name, read(name)).hetcd.evaluate(read(name)[2])[measure]
                for name in theirs
            }
            each = ", ".join(f"{name} {ours[name]:.2f} / {theirs[name]:.2f}" for name in ours)
            means = (np.mean(list(figures.values())) for figures in (ours, theirs))
            yield [method.replace("+", " + GLGDE"), measure, *means, each]

    table(["method", "measure", "ours", "paper", "ours / paper by pair"], rows())


def _turned(method: str, name: str, view: int) -> float:
    """Score one of the eight flips and transposes, with the lattice moved by a few pixels."""
    down, across = view * 3 % 7, view * 5 % 7
    images = [x[:, :: -1 if view & 1 else 1, :: -1 if view & 2 else 1] for x in read(name)]
    images = [(x.transpose(0, 2, 1) if view & 4 else x)[:, down:, across:].copy() for x in images]
    return kappa(detected(method, name, images).change.values, images[2])


def noise() -> None:
    """The spread over a dozen offsets of the lattice, flips and transposes."""

    def rows() -> Iterator[list[str]]:
        for method in SHORT:
            theirs = PUBLISHED[method][1]
            runs = {n: in_parallel(partial(_turned, method, n), range(12)) for n in theirs}
            runs["mean"] = np.mean(list(runs.values()), axis=0)
            for (name, k), paper in zip(
                runs.items(), [*theirs.values(), np.mean(list(theirs.values()))], strict=True
            ):
                spread = f"{np.mean(k):.3f} ± {np.std(k, ddof=1):.3f}"
                yield [method, name, f"{paper:.3f}", spread, f"{min(k):.2f} to {max(k):.2f}"]

    table(["method", "pair", "paper", "ours", "range"], rows())


def _plain(method: str, variants: list[dict[str, Any]], name: str) -> list[str]:
    sys.path.append(str(Path(__file__).parents[1]))
    from tests.methods.plain import PLAIN

    *images, truth = read(name)
    result = detected(method, name, images)
    for i, modality in enumerate(index()[name]["modality"]):
        image = np.log1p(images[i] * 1.0) if modality == "sar" else images[i] * 1.0
        image -= image.min(axis=(1, 2), keepdims=True)
        images[i] = image / image.max(axis=(1, 2), keepdims=True)
    found = [(result.difference.values, result.change.values)]
    found += [PLAIN[method](*images, **options) for options in variants]
    return [
        f"{kappa(change, truth):.2f} ({roc_auc_score(truth.ravel() == 1, difference.ravel()):.2f})"
        for difference, change in found
    ]


def plain() -> None:
    """Kappa (and ROC area) beside a whole-image, dense version of each. EGSR's needs 8 GB."""
    variants: dict[str, dict[str, dict[str, Any]]] = {
        "irg-mcs": {"plain": {}, "plain, as the authors' program": {"program": True}},
        "egsr": {"plain": {}},
        "rmn": {"plain": {}},
    }
    for method, options in variants.items():
        theirs = PUBLISHED[method][1]
        areas = [f" ({area:.2f})" for area in AREAS.get(method, ())] or [""] * len(theirs)
        ours = in_parallel(partial(_plain, method, list(options.values())), theirs)
        rows = (
            [name, f"{theirs[name]:.2f}{area}", *own]
            for name, area, own in zip(theirs, areas, ours, strict=True)
        )
        table([method, "paper", "ours", *options], rows)


def _reduced(method: str, name: str) -> list[float]:
    images = ([x[:, ::step, ::step].copy() for x in read(name)] for step in (1, 2, 4))
    return [kappa(detected(method, name, each).change.values, each[2]) for each in images]


def resolution() -> None:
    """Mean kappa on the large pairs that are at their full size, and on every nth pixel of them."""
    names = ["shuguang", "gloucester_ndvi", "chongqing", "chongqing_sar"]
    rows = ([m, *np.mean(in_parallel(partial(_reduced, m), names), axis=0)] for m in SHORT)
    table(["method", "full", "half", "quarter"], rows)


if __name__ == "__main__":
    main(published, noise, plain, resolution, default=[published])
