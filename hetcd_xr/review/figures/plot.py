"""`plot`: the figure of a pair, of a result or of a series, or one map to publish."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.arrays import Array
from ...errors import HetcdError, unknown
from ...geo.grid import Grid
from ...geo.result import Result
from ...geo.series import dates_of, is_series
from ...geo.variables import CHANGED, UNOBSERVED
from ...read.arguments import Raster
from ...read.layers.truth import open_truth
from ...read.variables import ROLES
from ..images import Given, pairs_for
from ..metrics import Tally
from ..summary.places import Frame
from ..summary.table import Summary
from ..summary.zones import Polygons
from .maps import Panel
from .pictures import ERRORS, Overview, Photo, durations, step_for

_LONGEST_SIDE = 1200


def plot(
    dataset: xr.Dataset,
    pair: Given,
    truth: Raster | None,
    axes: Axes | None,
    over: str | None,
    by: Any,
    label: str,
) -> Figure:
    """Choose the figure. The arguments are those of ``ds.hetcd.plot``."""
    if over not in (None, *ROLES):
        raise unknown("image for `over`:", over, ROLES)
    alone = any(each is not None for each in (axes, over, by))
    if "change" not in dataset and set(ROLES) <= set(dataset) and truth is None and not alone:
        return _pair(Photo.both(dataset))
    if is_series(dataset) and truth is not None:
        raise HetcdError("A truth is of one date. Choose that date with .sel(time=...).")
    results = [Result.of(each, ("change", "difference")) for each in dates_of(dataset).values()]
    grid = results[0].grid.north_up()
    zones = None if by is None else Polygons.of(by, None, Frame.of(grid))
    layer = None if truth is None else open_truth(truth, results[0].grid).north_up()
    photos = Photo.both(next(iter(pairs_for(dataset, pair).values()), None))
    overviews = [Overview.of(result.north_up(), layer, _LONGEST_SIDE) for result in results]
    if not alone and not is_series(dataset):
        return _result(overviews[0], photos, label)
    if axes is None:
        axes, *others = _axes(grid, 1 if alone else 2, 6.5 if alone else 5)
        if others:
            _over_time(others[0], dataset, label)
    panel, first = Panel(axes, grid, overviews[0].step), overviews[0]
    if photos:
        panel.picture(
            photos[ROLES.index(over or ROLES[not is_series(dataset)])].reduced(_LONGEST_SIDE)
        )
    if is_series(dataset):
        panel.classes([durations(overviews)], 0.9)
        panel.title(f"{label} on how many dates")
    elif first.errors is not None:
        panel.classes([(first.errors, ERRORS)], 0.8)
    else:
        panel.classes([first.changes(label), first.gaps()], 0.8)
    if zones:
        panel.outlines(zones.inside)
    panel.scale()
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure


def _axes(grid: Grid, count: int, width: float = 4) -> Iterator[Axes]:
    """Make a figure for so many maps, each `width` inches wide."""
    height = float(np.clip(grid.shape[0] / grid.shape[1], 0.5, 1.5))
    columns = 3 if count > 4 else 2 if count == 4 and height <= 0.6 else count
    rows = -(-count // columns)
    figure = pyplot.figure(
        figsize=(width * columns, (0.95 * width * height + 1) * rows), layout="constrained"
    )
    if "inline" in pyplot.get_backend():
        # A notebook shows the returned figure, and would show an open one a second time.
        pyplot.close(figure)
    return (figure.add_subplot(rows, columns, place + 1) for place in range(count))


def _pair(photos: list[Photo], axes: Iterator[Axes] | None = None) -> Figure:
    grid = photos[0].image.grid
    for role, photo, own in zip(ROLES, photos, axes or _axes(grid, 2, 5), strict=False):
        panel = Panel(own, grid, step_for(grid.shape, _LONGEST_SIDE))
        panel.picture(photo.reduced(_LONGEST_SIDE))
        panel.title(role.title() + f" ({photo.image.modality})" * bool(photo.image.modality))
    assert isinstance(own.figure, Figure)
    return own.figure


def _result(overview: Overview, photos: list[Photo], label: str) -> Figure:
    grid, change = overview.result.grid, overview.variables["change"]
    axes = _axes(grid, len(photos) + 2 + 2 * bool(overview.tally))
    if photos:
        _pair(photos, axes)
    _difference(Panel(next(axes), grid, overview.step), overview)
    panel = Panel(next(axes), grid, overview.step)
    if overview.errors is None or overview.tally is None:
        panel.classes([overview.changes(label), overview.gaps()])
        panel.title(f"{label}: {(change == 1).sum() / max((change < 2).sum(), 1):.1%}")
    else:
        panel.classes([(overview.errors, ERRORS)])
        panel.title(f"Errors: kappa {overview.tally.scores()['kappa']:.2f}")
        _curves(axes, overview.tally)
    assert isinstance(panel.axes.figure, Figure)
    return panel.axes.figure


def _difference(panel: Panel, overview: Overview) -> None:
    difference, attrs = overview.variables["difference"], overview.result.dataset.attrs
    finite = difference[np.isfinite(difference)]
    low, high = np.quantile(finite, [0.005, 0.998]) if finite.size else (0, 1)
    threshold = float(attrs.get("threshold", float(low)))
    # A scale that reaches past the threshold keeps a quiet scene dark.
    high = max(high, low + 1.5 * (threshold - low))
    image = panel.picture(difference, cmap="magma", vmin=low, vmax=high)
    panel.title(f"Difference ({attrs['method']})" if "method" in attrs else "Difference")
    place = panel.axes.inset_axes((0.04, -0.06, 0.92, 0.035))
    bar = panel.axes.figure.colorbar(image, cax=place, orientation="horizontal")
    bar.ax.axvline(threshold, color="cyan")


def _curves(axes: Iterator[Axes], tally: Tally) -> None:
    scores, (alarms, recall, precision) = tally.scores(), tally.curves()
    found = 1 - scores["miss_rate"]
    sure = scores["true_positives"] / max(scores["true_positives"] + scores["false_positives"], 1)
    roc = {"false-alarm rate": alarms, "recall": recall}
    _curve(next(axes), f"ROC: area {scores['roc_auc']:.3f}", roc, scores["false_alarm_rate"], found)
    title = f"Precision-recall: area {scores['pr_auc']:.3f}"
    _curve(next(axes), title, {"recall": recall, "precision": precision}, found, sure)


def _curve(axes: Axes, title: str, curve: dict[str, Array], *chosen: float) -> None:
    (xlabel, x), (ylabel, y), limits = *curve.items(), (-0.02, 1.02)
    axes.plot(x, y, color="black")
    axes.plot(*chosen, "o", color=CHANGED, label="change map")
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel, xlim=limits, ylim=limits, box_aspect=1)
    axes.legend(loc="lower center", frameon=False)


def _over_time(axes: Axes, series: xr.Dataset, label: str) -> None:
    table = Summary.of(series, None, None, None).table
    unit, size = ("km²", 1e6) if table["unit"].iloc[0] == "m2" else ("pixels", 1)
    doubted = (
        series["doubt"].values != "" if "doubt" in series.coords else np.zeros(len(table), bool)
    )
    axes.plot(table.index, table["changed"] / size, "o-", color=CHANGED, label=label, zorder=3)
    if doubted.any():
        rows = table[doubted]
        axes.plot(rows.index, rows["changed"] / size, "kx", ms=11, label="doubtful", zorder=4)
    axes.set(ylim=(0, None), ylabel=unit, zorder=1, facecolor="none")
    axes.set_title(f"{label} area over time", parse_math=False)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    shares = 100 * table["unobserved"] / table[["changed", "unchanged", "unobserved"]].sum(axis=1)
    right = axes.twinx()
    hidden = right.vlines(table.index, 0, shares, UNOBSERVED, linewidth=7, label="not seen")
    right.set(ylim=(0, 100), ylabel="% of the scene not seen")
    axes.legend(handles=[*axes.get_lines(), hidden], frameon=False, fontsize="small")
