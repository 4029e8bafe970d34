"""The default's accuracy on events that it never saw: python benchmarks/accuracy.py [PART]."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from common import in_parallel, index, kappa, main, read, table
from scenes import CHANGED, PAIRINGS, STILL, Scene, boxes, by_group, scenes, shown
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.registration import phase_cross_correlation

import hetcd_xr
from hetcd_xr.methods import DETECTORS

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
_EDGES = (0, 0.05, 0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 1)
OWN = ("cross", "same", "hard", "fine", "flood")


class Score(NamedTuple):
    """The `figure` is the kappa, or where nothing changed the share flagged.

    `bins` are the share of the pixels, their confidence and their truth, summed within `_EDGES`.
    """

    figure: float
    flagged: float
    doubted: bool
    expected_kappa: float
    bins: np.ndarray


def score(scene: Scene, **options: Any) -> Score:
    ds, truth = scene.opened()
    truth = np.where(truth == 255, truth, 0) if scene.group in STILL else truth
    result = ds.hetcd.detect(confidence=True, **options)[["change", "confidence"]].compute()
    change, attrs = result.change.values, result.attrs
    flagged, kept = (change == 1).sum() / (change != 255).sum(), (truth[0] != 255) & (change != 255)
    stated, true = result.confidence.values[kept].astype(float), truth[0][kept] * 1.0
    bins = np.array([np.histogram(stated, _EDGES, weights=w)[0] for w in (None, stated, true)])
    figure = (
        kappa(change, truth)
        if (truth == 1).mean() > 0.005 or not (scene.box or scene.group in STILL)
        else flagged
    )
    return Score(figure, flagged, "doubt" in attrs, attrs.get("expected_kappa"), bins / kept.sum())


def scores(chosen: list[Scene], **options: Any) -> dict[Scene, Score]:
    return dict(zip(chosen, in_parallel(partial(score, **options), chosen), strict=True))


def means(found: dict[Scene, Score]) -> dict[str, float]:
    return by_group({scene: each.figure for scene, each in found.items()})


def simplest(scene: Scene) -> float:
    """Otsu's threshold after a 5 x 5 mean: on the drop between like sensors, or on the later."""
    ds, truth = scene.opened()
    before, after = (image.values.astype("f4") for image in (ds.before, ds.after))
    valid = ((before > 0).any(axis=0) | (ds.before.modality != ds.after.modality)) & (
        after > 0
    ).any(axis=0)
    dark = before.mean(axis=0) * (ds.before.modality == ds.after.modality) - after.mean(axis=0)
    total, count = (ndimage.uniform_filter(x, 5) for x in (np.where(valid, dark, 0), valid * 1.0))
    mean = total / np.maximum(count, 1e-3)
    return kappa(valid & (mean > threshold_otsu(mean[valid])), truth)


def groups() -> None:
    """Fusion on every group and pairing, in both orders, and how true its doubts are."""
    floods = scenes("flood", "radar-radar")
    found = scores(scenes(*CHANGED, "misregistered", "quiet", "calm"))
    turned = scores(scenes("cross", "same", "hard", "flood", exchanged=True))
    darker, plainly = (
        scores(floods + scenes("calm"), expect="darker"),
        scenes("flood", "water", *list(PAIRINGS)[:3]),
    )
    plain = by_group(dict(zip(plainly, in_parallel(simplest, plainly), strict=True)))
    columns = means(found), means(turned), means(darker), plain

    def row(group: str) -> list[str]:
        own = [each.figure for scene, each in found.items() if scene.group == group]
        first, *others = (f"{c[group]:.3f}" if group in c else "" for c in columns)
        return [
            group,
            str(len(own)),
            first,
            shown(group, (max if group in STILL else min)(own)),
            *others,
        ]

    heads = ["group", "pairs", "fusion", "worst", "dates exchanged", '`expect="darker"`', "Otsu"]
    table(heads, map(row, columns[0]))

    def listed(group: str, results: dict[Scene, Score]) -> str:
        return ", ".join(
            f"{scene.name} {shown(group, results[scene].figure)}"
            + (f" ({BEST[scene.name]:.2f})" if scene.name in BEST else "")
            for scene in scenes(group)
        )

    rows = [[g, listed(g, found)] for g in columns[0]]
    table(
        ["group", "by pair (best published)"],
        rows + [[f"{g}, darker", listed(g, darker)] for g in columns[2]],
    )
    _doubts(found)
    rows = (
        [f"{low:g} to {high:g}", f"{share:.1%}", stated / share, changed / share]
        for low, high, (share, stated, changed) in zip(
            _EDGES,
            _EDGES[1:],
            np.mean([each.bins for each in found.values()], axis=0).T,
            strict=False,
        )
    )
    table(["confidence", "share of pixels", "mean confidence", "share changed"], rows)


def _doubts(found: dict[Scene, Score]) -> None:
    def verdict(scene: Scene, each: Score) -> str:
        if scene.group in STILL:
            return "wrong" if each.flagged > 0.1 else "calm"
        return "wrong" if each.figure < 0.3 else "middling" if each.figure < 0.6 else "good"

    def row(label: str) -> list[object]:
        own = [each for scene, each in found.items() if verdict(scene, each) == label]
        expected = np.median([each.expected_kappa for each in own])
        return [label, len(own), sum(each.doubted for each in own), expected]

    table(
        ["map", "count", "doubted", "median expected kappa"],
        map(row, ("wrong", "middling", "good", "calm")),
    )


def crops() -> None:
    """Boxes as users draw them: around the event, of which half changed, and beside it."""
    whole = scenes("cross", "same", "hard", "water", "flood", *list(PAIRINGS)[:3])
    around, rows = boxes(whole, 0.55, 0.15), []
    like = ("same", "hard", "radar-radar", "optical-optical")
    for label, chosen, expect in (
        ("around the event, one sensor", [s for s in around if s.group in like], None),
        ("around the event, two sensors", [s for s in around if s.group not in like], None),
        ("around a flood, darker", [s for s in around if s.group in ("flood", like[2])], "darker"),
        ("beside the event (share flagged)", boxes(whole, 0, 0.005), None),
    ):
        figures = [each.figure for each in scores(chosen, expect=expect).values()]
        rows.append([label, len(figures), np.mean(figures), min(figures), max(figures)])
    table(["box", "count", "mean", "least", "most"], rows)


def methods() -> None:
    """The other methods that work across sensors."""
    shown_groups = ("cross", "same", "flood", "fine", "quiet")
    chosen = scenes(*shown_groups)

    def row(method: str) -> list[str]:
        found = means(scores(chosen, method=method))
        return [method, DETECTORS[method].threshold, *(shown(*item) for item in found.items())]

    table(
        ["method", "threshold", *shown_groups],
        map(row, ("irg-mcs", "scem", "egsr", "rmn", "irmad")),
    )


def harder() -> None:
    """Fusion on scenes made from the pairs: large, drifting, quiet, and with rare change."""
    found = means(
        scores(scenes("large", "drift before", "drift after", "rare change", "no change"))
    )
    table(["scene", "fusion"], found.items())


def registration() -> None:
    """The error on planted shifts, beside scikit-image's phase correlation."""
    rng, errors = np.random.default_rng(0), []
    for _, name, *_ in scenes("cross", "flood"):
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


def _clicked(scene: Scene) -> list[float]:
    """Simulate six rounds of ten clicks, each on a random pixel well inside an error."""
    ds, truth = scene.opened()
    ds, rng = ds.persist(), np.random.default_rng(0)
    marks, kappas = np.full(truth[0].shape, 255, "u1"), []
    for _ in range(7):
        change = ds.hetcd.detect(examples=marks).change.values
        kappas.append(kappa(change, truth))
        wrong = (change != truth[0]) & (truth[0] != 255) & (change != 255)
        errors = np.flatnonzero(ndimage.binary_erosion(wrong, np.ones((3, 3))))
        chosen = rng.choice(errors, min(10, len(errors)), replace=False)
        marks.flat[chosen] = truth.flat[chosen]
    return kappas


def clicks() -> None:
    """Kappa against the number of simulated clicks."""
    curves = {group: np.array(in_parallel(_clicked, scenes(group))) for group in OWN}
    rows = (
        [group, *(f"{k:.2f}" for k in each.mean(axis=0)), f"{min(each[:, -1] - each[:, 0]):+.2f}"]
        for group, each in curves.items()
    )
    table(["clicks", *map(str, range(0, 70, 10)), "least gain of a pair"], rows)


if __name__ == "__main__":
    main(groups, crops, harder, clicks, registration, methods, default=[groups])
