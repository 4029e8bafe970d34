"""The quick look at a result."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from ..core.arrays import Array
from ..geo.result import Result
from ..read.arguments import Raster
from .pictures import ERRORS, NO_DATA, Overview, Painter, as_shown

_LONGEST_SIDE = 1200
_CHANGE_COLOUR = "#d7191c"


def quick_look(result: Result, images_in: xr.Dataset | None, labels: Raster | None) -> Figure:
    """Compute the result once, keeping every n-th pixel, and draw it."""
    result, pair, truth = as_shown(result, images_in, labels)
    _, variables, images, errors, tally = Overview.of(
        result, [Painter.of(image) for image in pair], truth, _LONGEST_SIDE
    )
    change = variables["change"]
    panels = len(pair) + 2 + 2 * bool(truth)
    columns = 3 if panels == 6 else panels if change.shape[0] > 0.6 * change.shape[1] else 2
    height = float(np.clip(change.shape[0] / change.shape[1], 0.5, 1.5))
    size = 4 * columns, (3.8 * height + 0.9) * (panels // columns)
    figure = pyplot.figure(figsize=size, layout="constrained")
    if "inline" in pyplot.get_backend():
        # A notebook shows the returned figure, and would show an open one a second time.
        pyplot.close(figure)
    axes = iter(np.ravel(figure.subplots(panels // columns, columns)))
    for title, image, colours in zip(("Before", "After"), pair, images, strict=False):
        _show(next(axes), f"{title} ({image.modality})" if image.modality else title, colours)
    _show_difference(next(axes), variables["difference"], result.dataset.attrs)
    if errors is None or tally is None:
        share = (change == 1).sum() / max((change < 2).sum(), 1)
        name = "kind" if "kind" in variables else "change"
        legend = result.legend(name) | {"no data": NO_DATA}
        classes = np.minimum(variables[name], len(legend) - 1)
        _show_classes(
            next(axes), f"Change: {share:.1%}", classes, legend, 1 if name == "kind" else 4
        )
        return figure
    scores = tally.scores()
    _show_classes(next(axes), f"Errors: kappa {scores['kappa']:.2f}", errors, ERRORS, 4)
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


def _show(axes: Axes, title: str, image: Array, **style: Any) -> AxesImage:
    axes.set(xticks=[], yticks=[], facecolor=NO_DATA)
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


def _show_classes(
    axes: Axes, title: str, classes: Array, colours: dict[str, str], columns: int
) -> None:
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
        Patch(facecolor=colour, edgecolor="grey", label=label.replace("$", r"\$"))
        for value, (label, colour) in enumerate(colours.items())
        if value and (value < len(colours) - 1 or (classes == value).any())
    ]
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=columns,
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
    axes.plot(*chosen, "o", color=_CHANGE_COLOUR, label="change map")
    axes.set(
        title=title,
        xlabel=xlabel,
        ylabel=ylabel,
        xlim=(-0.02, 1.02),
        ylim=(-0.02, 1.02),
        box_aspect=1,
    )
    axes.legend(loc="lower center", frameon=False)
