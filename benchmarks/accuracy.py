"""The default's accuracy on the real pairs: python benchmarks/accuracy.py [PART]."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from common import in_parallel, index, kappa, main, read, table
from scenes import CHANGED, PAIRINGS, STILL, Scene, by_group, scenes, shown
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
OWN = ("cross", "same", "hard", "fine", "flood")


class Score(NamedTuple):
    """The `figure` is the kappa, or where nothing changed the share flagged."""

    figure: float
    flagged: float
    doubted: bool


def score(scene: Scene, **options: Any) -> Score:
    ds, truth = scene.opened()
    result = ds.hetcd.detect(**options)
    change = result.change.values
    flagged = (change == 1).sum() / (change != 255).sum()
    figure = flagged if scene.group in STILL else kappa(change, truth)
    return Score(figure, flagged, "doubt" in result.attrs)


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
    """Fusion on every group and pairing, in both orders, and how its doubts fare."""
    floods = scenes("flood", *list(PAIRINGS)[:3])
    found = scores(scenes(*CHANGED, "misregistered", "quiet", "calm"))
    turned, darker = scores(scenes(*CHANGED, exchanged=True)), scores(floods, expect="darker")
    plain = by_group(dict(zip(floods, in_parallel(simplest, floods), strict=True)))
    columns = means(found), means(turned), means(darker), plain
    table(
        ["group", "fusion", "dates exchanged", '`expect="darker"`', "Otsu"],
        ([g, *(f"{c[g]:.3f}" if g in c else "" for c in columns)] for g in columns[0]),
    )

    def listed(group: str) -> str:
        return ", ".join(
            f"{name} {shown(group, found[Scene(group, name)].figure)}"
            + (f" ({BEST[name]:.2f})" if name in BEST else "")
            for _, name, _ in scenes(group)
        )

    table(["group", "by pair (best published)"], ([g, listed(g)] for g in columns[0]))
    judged = [each for scene, each in (found | turned).items() if scene.group in CHANGED]
    sorts = {
        "wrong: kappa under 0.2, over 3% flagged": lambda s: s.figure < 0.2 and s.flagged > 0.03,
        "blind: kappa under 0.2, less flagged": lambda s: s.figure < 0.2 and s.flagged <= 0.03,
        "middling": lambda s: 0.2 <= s.figure < 0.6,
        "good: kappa from 0.6": lambda s: s.figure >= 0.6,
    }
    doubts = {label: [s.doubted for s in judged if test(s)] for label, test in sorts.items()}
    table(["map", "count", "doubted"], ([k, len(v), sum(v)] for k, v in doubts.items()))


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
    for _, name, _ in scenes("cross", "flood"):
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


_SENSITIVITIES = (0.7, 1, 1.4, 2)
_EDGES = (0, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


def _traded(scene: Scene) -> tuple[list[list[float]], list[np.ndarray]]:
    ds, truth = scene.opened()
    ds, labelled, rates = ds.persist(), truth[0] != 255, []
    for value in _SENSITIVITIES:
        result = ds.hetcd.detect(sensitivity=value, confidence=True).compute()
        found = result.change.values == 1
        missed, false = 1 - found[truth[0] == 1].mean(), found[truth[0] == 0].mean()
        rates.append([missed, false, kappa(found, truth)])
        if value == 1:
            kept = labelled & (result.change.values != 255)
            stated, true = result.confidence.values[kept].astype(float), truth[0][kept] * 1.0
    sums = [np.histogram(stated, _EDGES, weights=w)[0] for w in (None, stated, true)]
    return rates, [each / len(stated) for each in sums]


def decision() -> None:
    """What `sensitivity` trades, and how often pixels of each confidence had changed."""
    rates, sums = (
        np.mean(each, axis=0) for each in zip(*in_parallel(_traded, scenes(*OWN)), strict=True)
    )
    table(
        ["sensitivity", "missed", "false alarms", "kappa"],
        (
            [f"{s:g}", f"{m:.1%}", f"{f:.1%}", k]
            for s, (m, f, k) in zip(_SENSITIVITIES, rates, strict=True)
        ),
    )
    rows = (
        [f"{low:g} to {high:g}", f"{share:.1%}", stated / share, changed / share]
        for low, high, (share, stated, changed) in zip(_EDGES, _EDGES[1:], sums.T, strict=False)
    )
    table(["confidence", "share of pixels", "mean confidence", "share changed"], rows)


if __name__ == "__main__":
    main(groups, harder, clicks, decision, registration, methods, default=[groups])
