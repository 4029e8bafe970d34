"""Accuracy on the real pairs: python benchmarks/accuracy.py [PART]."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pkgutil import resolve_name
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from common import index, main, mirrored, pairs_folder, read, table
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.registration import phase_cross_correlation
from sklearn.metrics import cohen_kappa_score

import hetcd_xr
from hetcd_xr.methods import DETECTORS
from hetcd_xr.methods.fusion.method import ANY_CHANGE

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
# The highest published kappa that we know of for each pair. docs/accuracy.md gives the sources.
BEST = {
    "sardinia": 0.787,
    "toulouse": 0.688,
    "gloucester_ndvi": 0.867,
    "shuguang": 0.838,
    "gloucester_sar": 0.847,
    "chongqing": 0.733,
    "chongqing_sar": 0.659,
    "farmland_a": 0.853,
    "farmland_b": 0.898,
    "beijing_a": 0.858,
    "beijing_b": 0.876,
    "california": 0.553,
}
# Where the truth marks next to no change, as (top, bottom, left, right).
QUIET = {
    "gloucester_sar": (0, 560, 0, None),
    "gloucester_ndvi": (0, None, 450, None),
    "shuguang": (260, None, 0, 700),
    "toulouse": (250, None, 0, 220),
    "sardinia": (0, None, 0, 100),
}
RARE = ("gloucester_sar", "gloucester_ndvi", "shuguang")

GROUPS = ("cross", "same", "flood", "fine", "quiet")

_SCALE = "methods.fusion.method.ANY_CHANGE"
ABLATIONS: dict[str, dict[str, Any]] = {
    "as shipped": {},
    "no smoothing among neighbours": {_SCALE: ANY_CHANGE._replace(neighbours=1e-6)},
    "no smoothing among kin": {_SCALE: ANY_CHANGE._replace(kinship=0)},
    "no test of patches": {_SCALE: ANY_CHANGE._replace(mass=0)},
    "least squares for the first fit": {"methods.fusion.prediction.OUTLYING": 1e6},
    "bright radar counts in full": {"methods.fusion.prediction.GLARE": 1},
    "no second opinions": {"methods.fusion.surprise.SECOND": 0},
    "no refits": {"methods.fusion.method.ROUNDS": 1},
    "no drift": {"methods.fusion.drift.SHRINKAGE": 0},
}
# The constants that were tuned on the pairs, and the factor by which `tuning` varies each.
TUNED = {
    "methods.fusion.method.ALIKE_MASS": 3,
    "methods.fusion.prediction.OUTLYING": 1.3,
    "methods.fusion.prediction.GLARE": 1.4,
    "methods.fusion.surprise.SECOND": 1.5,
    "methods.fusion.surprise.EDGE": 3,
    "methods.fusion.drift.SHRINKAGE": 1.4,
    "decisions.background.SHARE": 1.15,
}
SCALE_FACTORS = (1.7, 1.7, 1.3, 1.7)


def ramp(image: np.ndarray, axis: int) -> np.ndarray:
    """Let the brightness drift by 6 dB from one edge to the other."""
    gain = 10 ** (np.linspace(-3, 3, image.shape[axis]) / 20)
    return (image * np.expand_dims(gain, 2 - axis)).astype("float32")


def altered(name: str, kind: str) -> list[np.ndarray]:
    """Return a pair and its truth as a harder scene.

    A rare scene is the pair amid eight times as much ground mirrored from its quiet window.
    """
    images = read(name)
    if kind.startswith("drift"):
        which = int(kind.endswith("after"))
        images[which] = ramp(images[which], 1 + which)
    elif kind == "large":
        images = [mirrored(image, (4096, 4096)) for image in images]
    else:
        top, bottom, left, right = QUIET[name]
        for i, image in enumerate(images):
            images[i] = quiet = image[:, top:bottom, left:right]
            if kind == "rare":
                _, height, width = image.shape
                images[i] = mirrored(quiet, (3 * height, 3 * width))
                images[i][:, height : 2 * height, width : 2 * width] = image
    return images


@cache
def scene(name: str, kind: str = "whole", register: bool = True) -> tuple[xr.Dataset, np.ndarray]:
    """Return a pair and its truth: whole from its files, or else `altered`."""
    files = [pairs_folder() / name / f"{role}.tif" for role in ("before", "after")]
    before, after, truth = [*files, read(name)[2]] if kind == "whole" else altered(name, kind)
    return hetcd_xr.open_pair(
        before, after, modality=index()[name]["modality"], register=register
    ), truth


def score(
    name: str, method: str = "fusion", kind: str = "whole", register: bool = True, **options: Any
) -> dict[str, float]:
    ds, truth = scene(name, kind, register)
    result = ds.hetcd.detect(method.rstrip("+"), **options)
    if method.endswith("+"):
        result = ds.hetcd.enhance(result.difference)
    change = (result := result.compute()).change.values
    # Ground without a result counts as unchanged, as it would for a user.
    filled = result.assign(change=result.change.where(change != 255, 0)).fillna(-1e9)
    return filled.hetcd.evaluate(truth) | {"flagged": (change == 1).sum() / (change != 255).sum()}


def figure(name: str, **options: Any) -> float:
    """Return the kappa, or on a quiet pair the share flagged."""
    return score(name, **options)["flagged" if name in group("quiet") else "kappa"]


def shown(label: str, value: Any) -> str:
    return f"{value:.1%}" if label == "quiet" else f"{value:.2f}"


def radar_threshold(name: str) -> float:
    """Return the kappa of Otsu's threshold on the radar alone, after a 5 x 5 mean."""
    _, radar, truth = (image[0] for image in read(name))
    total, count = (ndimage.uniform_filter(x.astype("float32"), 5) for x in (radar, radar > 0))
    mean = total / np.maximum(count, 1e-3)
    flooded = mean < threshold_otsu(mean[radar > 0])
    return float(cohen_kappa_score(flooded[truth != 255], truth[truth != 255] == 1))


def group(label: str) -> list[str]:
    return [name for name, facts in index().items() if facts["group"] == label]


def mean_kappa(names: Any, **options: Any) -> float:
    return float(np.mean([score(name, **options)["kappa"] for name in names]))


def summary(**options: Any) -> list[str]:
    return [shown(g, np.mean([figure(name, **options) for name in group(g)])) for g in GROUPS]


def patched(constants: dict[str, Any]) -> ExitStack:
    stack = ExitStack()
    for name, value in constants.items():
        stack.enter_context(mock.patch(f"hetcd_xr.{name}", value))
    return stack


def papers() -> None:
    """Each method beside the figures of its paper, on the pairs as they were published."""

    def rows() -> Iterator[list[Any]]:
        for method, (measure, published) in PUBLISHED.items():
            ours = {name: score(name, method, register=False)[measure] for name in published}
            each = ", ".join(f"{name} {ours[name]:.2f} / {published[name]:.2f}" for name in ours)
            means = (np.mean(list(figures.values())) for figures in (ours, published))
            yield [method.replace("+", " + GLGDE"), measure, *means, each]

    table(["method", "measure", "ours", "paper", "ours / paper by pair"], rows())


def groups() -> None:
    """Fusion on every pair, beside the best published figure or a threshold on the radar."""

    def rows() -> Iterator[list[str]]:
        for label in (*GROUPS, "misregistered"):
            ours = {name: figure(name) for name in group(label)}
            each = (
                f"{name} {shown(label, value)}" + (f" ({BEST[name]:.2f})" if name in BEST else "")
                for name, value in ours.items()
            )
            yield [label, shown(label, np.mean(list(ours.values()))), ", ".join(each)]

    table(["group", "mean", "by pair (best published)"], rows())
    floods = {
        n: [figure(n), figure(n, expect="darker"), radar_threshold(n)] for n in group("flood")
    }
    floods["mean"] = list(np.mean(list(floods.values()), axis=0))
    table(
        ["scene", "fusion", '`expect="darker"`', "Otsu on the radar"],
        ([name, *(f"{kappa:.2f}" for kappa in kappas)] for name, kappas in floods.items()),
    )


def methods() -> None:
    """The other methods that work across sensors, on every group."""
    choices = [(m, DETECTORS[m].threshold) for m in ("irg-mcs", "scem", "egsr", "rmn", "irmad")]
    choices += [("fusion", "otsu")]
    rows = ([m, t, *summary(method=m, threshold=t)] for m, t in choices)
    table(["method", "threshold", *GROUPS], rows)


def harder() -> None:
    """Fusion on scenes made from the pairs: large, drifting, quiet, and with rare change."""
    cross = group("cross")
    drift = np.mean([mean_kappa(cross, kind=f"drift {role}") for role in ("before", "after")])
    flagged = np.mean([score(name, kind="quiet")["flagged"] for name in QUIET])
    rows = [
        ["large", f"{mean_kappa(cross, kind='large'):.2f}"],
        ["drift", f"{drift:.2f}"],
        ["rare change", f"{mean_kappa(RARE, kind='rare'):.2f}"],
        ["no change", f"{flagged:.1%} flagged"],
    ]
    table(["scene", "fusion"], rows)


def registration() -> None:
    """The error on planted shifts, beside scikit-image's phase correlation."""
    rng, errors = np.random.default_rng(0), []
    for name in group("cross") + group("flood"):
        before, after, _ = read(name)
        modality, shift = index()[name]["modality"], rng.uniform(-30, 30, 2)
        moved = ndimage.shift(after.astype("float32"), (0, *-shift), order=1)
        # Each pair has an offset of its own, so the planted shift is the difference of two runs.
        ours = [
            hetcd_xr.open_pair(before, x, modality=modality).attrs.get("registration_shift_pixels")
            for x in (after, moved)
        ]
        theirs = [
            phase_cross_correlation(before.mean(axis=0), x.mean(axis=0), upsample_factor=20)[0]
            for x in (after, moved)
        ]
        errors.append(
            [
                np.inf if a is None or b is None else np.hypot(*(np.subtract(b, a) - shift))
                for a, b in (ours, theirs)
            ]
        )
    rows = (
        [label, f"{(each < 1).sum()} of {len(each)}", f"{np.median(each[each < 1]):.2f}"]
        for label, each in zip(("hetcd-xr", "phase correlation"), np.transpose(errors), strict=True)
    )
    table(["", "found to within a pixel", "median error of those"], rows)


def changed_pairs() -> list[str]:
    return [name for name in index() if name not in group("quiet")]


def sensitivity() -> None:
    """What `sensitivity` trades."""

    def row(value: float) -> list[Any]:
        scores = [score(name, sensitivity=value) for name in changed_pairs()]
        rates = (np.mean([s[key] for s in scores]) for key in ("miss_rate", "false_alarm_rate"))
        return [
            f"{value:g}",
            *(f"{rate:.1%}" for rate in rates),
            np.mean([s["kappa"] for s in scores]),
        ]

    table(["sensitivity", "missed", "false alarms", "kappa"], map(row, (0.7, 1, 1.4, 2)))


def ablation() -> None:
    """Fusion without each of its parts."""

    def row(label: str) -> list[Any]:
        with patched(ABLATIONS[label]):
            return [label, *summary()]

    table(["fusion", *GROUPS], map(row, ABLATIONS))


def confidence() -> None:
    """How often pixels of each confidence had changed, with every pair weighted alike."""
    edges = [0, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1]
    sums = np.zeros((3, len(edges) - 1))
    names = changed_pairs()
    for name in names:
        ds, truth = scene(name)
        stated = ds.hetcd.detect(confidence=True).confidence.values.astype(float)
        labelled = (truth[0] != 255) & ~np.isnan(stated)
        stated = stated[labelled]
        for row, weights in zip(
            sums, (np.ones(len(stated)), stated, truth[0, labelled] * 1.0), strict=True
        ):
            row += np.histogram(stated, edges, weights=weights)[0] / len(stated) / len(names)
    rows = (
        [f"{low:g} to {high:g}", f"{share:.1%}", stated / share, changed / share]
        for low, high, (share, stated, changed) in zip(edges, edges[1:], sums.T, strict=False)
    )
    table(["confidence", "share of pixels", "mean confidence", "share changed"], rows)


def tuning(draws: str = "12") -> None:
    """Choose among random settings without each group in turn, and score on that group."""
    rng, figures = np.random.default_rng(0), []
    for _ in range(int(draws)):
        scale = ANY_CHANGE._make(ANY_CHANGE * np.power(SCALE_FACTORS, rng.uniform(-1, 1, 4)))
        others = {
            key: resolve_name(f"hetcd_xr.{key}") * by ** rng.uniform(-1, 1)
            for key, by in TUNED.items()
        }
        with patched({_SCALE: scale, **others}):
            figures.append([np.mean([figure(name) for name in group(g)]) for g in GROUPS])
    grid = np.array(figures)
    # One point of false alarms weighs as much as 0.03 of kappa.
    merit = grid * [-3 if label == "quiet" else 1 for label in GROUPS]
    held_out = [grid[np.delete(merit, i, axis=1).sum(axis=1).argmax(), i] for i in range(5)]
    rows = {"chosen without the group": held_out, "a random setting, on average": grid.mean(axis=0)}
    table(["settings", *GROUPS], ([k, *map(shown, GROUPS, v)] for k, v in rows.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hetcd_xr.HetcdWarning)
    parts = groups, harder, registration, papers, methods, sensitivity, ablation, confidence, tuning
    main(*parts, default=[groups])
