"""The quick look at a result."""

from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from ..core.arrays import Array
from ..core.pixels.nodata import present
from ..core.pixels.radiometry import Radiometry
from ..geo.result import Result
from ..lazy.windows import Window
from ..read.image import Image
from .metrics import Tally
from .truth import truth_labels

_LONGEST_SIDE = 1200
_NO_DATA = "#9aa5b1"
_CHANGE = {"unchanged": "#f2f2f2", "changed": "#d7191c", "no data": _NO_DATA}
_ERRORS = {
    "unchanged": "#f2f2f2",
    "false alarm": "#e66101",
    "missed": "#2b83ba",
    "found": "#1a1a1a",
    "not scored": _NO_DATA,
}


def quick_look(result: Result, pair: list[Image], truth: Image | None) -> Figure:
    """Compute the result once, keeping every n-th pixel, and draw it."""
    step = -(-max(result.grid.shape) // _LONGEST_SIDE)
    shown = [_three_bands(image) for image in pair]
    others = [truth.data] if truth else []
    glance = partial(_glance, step, truth is not None, truth.nodata if truth else None)
    tiles = result.each_tile(glance, ["change", "difference"], "Drawing", *others, *shown)
    across = -(-result.grid.shape[1] // result.tile)
    change, difference, *rest = (
        np.block(
            [
                [parts[i] for parts, _ in tiles[row : row + across]]
                for row in range(0, len(tiles), across)
            ]
        )
        for i in range(len(tiles[0][0]))
    )

    panels = len(pair) + 2 + 2 * bool(truth)
    columns = 3 if panels == 6 else panels if change.shape[0] > 0.6 * change.shape[1] else 2
    height = float(np.clip(change.shape[0] / change.shape[1], 0.5, 1.5))
    size = 4 * columns, (3.8 * height + 0.9) * (panels // columns)
    figure = pyplot.figure(figsize=size, layout="constrained")
    if "inline" in pyplot.get_backend():
        # A notebook shows the returned figure, and would show an open one a second time.
        pyplot.close(figure)
    axes = iter(np.ravel(figure.subplots(panels // columns, columns)))
    for title, image, values in zip(("Before", "After"), pair, rest[bool(truth) :], strict=False):
        _show(
            next(axes),
            f"{title} ({image.modality})" if image.modality else title,
            _colours(image, values),
        )
    _show_difference(next(axes), difference, result.dataset.attrs)
    if truth is None:
        share = (change == 1).sum() / max((change < 2).sum(), 1)
        _show_classes(next(axes), f"Change: {share:.1%}", np.minimum(change, 2), _CHANGE)
        return figure
    tally = Tally.total([tally for _, tally in tiles if tally])
    scores, labels = tally.scores(), truth_labels(rest[0], truth.nodata)
    scored = (change < 2) & ((labels == 0) | (labels == tally.changed_label))
    errors = np.where(scored, 2 * (labels > 0) + change, 4)
    _show_classes(next(axes), f"Errors: kappa {scores['kappa']:.2f}", errors, _ERRORS)
    alarms, recall, precision = tally.curves()
    found = 1 - scores["miss_rate"]
    sure = scores["true_positives"] / max(scores["true_positives"] + scores["false_positives"], 1)
    title = f"ROC: area {scores['roc_auc']:.3f}"
    _show_curve(
        next(axes),
        title,
        {"false-alarm rate": alarms, "recall": recall},
        (scores["false_alarm_rate"], found),
    )
    title = f"Precision-recall: area {scores['pr_auc']:.3f}"
    _show_curve(next(axes), title, {"recall": recall, "precision": precision}, (found, sure))
    return figure


def _glance(
    step: int, scored: bool, nodata: float | None, window: Window, *parts: Array
) -> tuple[list[Array], Tally | None]:
    rows, columns = (slice(-s.start % step, None, step) for s in window)
    tally = Tally.of(nodata, window, *parts[:3]) if scored else None
    return [part[..., rows, columns].copy() for part in parts], tally


def _three_bands(image: Image) -> da.Array:
    """Choose red, green and blue by name, or else the first three bands, or else the first."""
    names = [str(band).lower() for band in image.bands]
    for wanted in (("red", "green", "blue"), ("b04", "b03", "b02")):
        if set(wanted) <= set(names):
            return image.data[[names.index(name) for name in wanted]]
    return image.data if len(names) in (1, 3) else image.data[: 3 if len(names) > 3 else 1]


def _colours(image: Image, values: Array) -> Array:
    valid = present(values, image.nodata)
    out = np.zeros((4, *valid.shape), np.uint8)
    if valid.any():
        stretch = Radiometry.fit(values, valid, image.modality or "optical")
        out[:3] = replace(stretch, bands=tuple(range(len(values)))).levels(values)
        out[3] = 255 * valid
    return np.moveaxis(out, 0, -1)


def _show(axes: Axes, title: str, image: Array, **style: Any) -> AxesImage:
    axes.set(xticks=[], yticks=[], facecolor=_NO_DATA)
    axes.set_title(title, parse_math=False)
    return axes.imshow(image, **style)


def _show_difference(axes: Axes, difference: Array, attrs: dict[Any, Any]) -> None:
    finite = difference[np.isfinite(difference)]
    low, high = np.quantile(finite, [0.005, 0.998]) if finite.size else (0, 1)
    threshold = float(attrs.get("threshold", float(low)))
    title = f"Difference ({attrs['method']})" if "method" in attrs else "Difference"
    # A scale that reaches past the threshold keeps a quiet scene dark.
    image = _show(
        axes,
        title,
        difference,
        cmap="magma",
        vmin=low,
        vmax=max(high, low + 1.5 * (threshold - low)),
    )
    bar = axes.figure.colorbar(
        image, cax=axes.inset_axes((0, -0.06, 1, 0.035)), orientation="horizontal"
    )
    bar.ax.axvline(threshold, color="cyan")


def _show_classes(axes: Axes, title: str, classes: Array, colours: dict[str, str]) -> None:
    palette = ListedColormap(list(colours.values()))
    _show(
        axes,
        title,
        classes,
        cmap=palette,
        vmin=0,
        vmax=len(colours) - 1,
        interpolation_stage="rgba",
    )
    handles = [
        Patch(facecolor=colour, edgecolor="grey", label=label)
        for value, (label, colour) in enumerate(colours.items())
        if value and (value < len(colours) - 1 or (classes == value).any())
    ]
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=4,
        frameon=False,
        fontsize="small",
        columnspacing=0.8,
        handlelength=1,
    )


def _show_curve(
    axes: Axes, title: str, curve: dict[str, Array], chosen: tuple[float, float]
) -> None:
    (xlabel, x), (ylabel, y) = curve.items()
    axes.plot(x, y, color="#1a1a1a")
    axes.plot(*chosen, "o", color=_CHANGE["changed"], label="change map")
    axes.set(
        title=title,
        xlabel=xlabel,
        ylabel=ylabel,
        xlim=(-0.02, 1.02),
        ylim=(-0.02, 1.02),
        box_aspect=1,
    )
    axes.legend(loc="lower center", frameon=False)
