"""Gathering the facts of the report: its opening sentence, its map, its tables and its tools."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from dask.base import persist, tokenize

from ...decisions.doubt import NO_CHANGE
from ...errors import HetcdError, redacted
from ...geo.patches import Outlines, trace
from ...geo.result import Result
from ...geo.series import dates_of, is_series, time_of
from ...read.arguments import Raster
from ...read.layers.truth import open_truth
from ...read.variables import PROVENANCE, ROLES
from ...record import commands
from ...record.record import Record
from ...store.open_result import stored_at
from .. import wording
from ..figures.maps import rings, scale_bar
from ..figures.pictures import ERRORS, Legend, Overview, Photo, durations
from ..images import Given, pairs_for
from ..summary.places import Frame
from ..summary.table import Summary
from ..summary.zones import Polygons
from . import encoding, suggestions
from .placement import placement

_LONGEST_SIDE = 2800
_LARGEST = 12
_MOST_ROWS = 500
# Up to this many pixels, a lazy result is kept in memory rather than computed for each pass.
_KEPT = 2**26
_MARKS = "marks.geojson"
_SCORES = {
    "kappa": "Kappa",
    "f1": "F1",
    "iou": "IoU",
    "miss_rate": "Miss rate",
    "false_alarm_rate": "False-alarm rate",
    "roc_auc": "ROC area",
}
_SHOWN_ELSEWHERE = (*PROVENANCE, "kind_", "modality_", "doubt", "examples", "edits", "opened_with")


@dataclass(frozen=True)
class Contents:
    """The arguments of `to_html` that say what the report holds."""

    truth: Raster | None
    title: str | None
    label: str
    credit: str | None
    by: Any
    field: str | None
    of: Any


class _Date(NamedTuple):
    """One date's result, reduced to an overview, and its area by class."""

    overview: Overview
    areas: dict[str, tuple[int, float]]

    @classmethod
    def of(cls, dataset: xr.Dataset, truth: Raster | None, count: int) -> Self:
        """`count` dates share the memory, and the size of the page."""
        result = Result.of(dataset, ("change", "difference"))
        layer = None if truth is None else open_truth(truth, result.grid).north_up()
        result = result.north_up()
        if result.grid.shape[0] * result.grid.shape[1] * count <= _KEPT:
            names = [n for n in ("change", "difference", "kind", "excluded") if n in result.arrays]
            kept = persist(*(result.arrays[name] for name in names))
            result = replace(result, arrays=dict(zip(names, kept, strict=True)))
        return cls(Overview.of(result, layer, _side(count)), result.areas())

    @property
    def attrs(self) -> dict[str, Any]:
        return self.overview.result.plain_attrs


def facts(dataset: xr.Dataset, pair: Given, contents: Contents) -> dict[str, Any]:
    """Return the values of the template ``report.html``. A series opens at its largest extent."""
    if is_series(dataset) and contents.truth is not None:
        raise HetcdError("A truth is of one date. Choose that date with .sel(time=...).")
    tabled = any(each is not None for each in (contents.by, contents.field, contents.of))
    summary = Summary.of(dataset, contents.by, contents.field, contents.of) if tabled else None
    pairs, results, label = pairs_for(dataset, pair), dates_of(dataset), contents.label
    dates = {day: _Date.of(each, contents.truth, len(results)) for day, each in results.items()}
    day = max(dates, key=lambda key: (not _doubt(dates[key]), dates[key].areas["changed"][0]))
    main, overview, side = dates[day], dates[day].overview, _side(len(dates))
    grid, photos = overview.result.grid, Photo.both(pairs.get(day))
    pictures = [photo.reduced(side) for photo in photos]
    patches, totals, count = _patches(overview.result)
    classes, legend = overview.changes(label)
    frames = []
    for key, each in dates.items():
        after = (
            pictures[1:]
            if key == day
            else [p.reduced(side) for p in Photo.both(pairs.get(key))[1:]]
        )
        layers = {"change": each.overview.changes(label), "gaps": each.overview.gaps()}
        frames.append(
            {
                "date": key,
                "after": encoding.photo(after[0], 9_000_000 // (len(dates) + 1)) if after else None,
                "overlays": {name: encoding.classes(*layer) for name, layer in layers.items()},
                "finding": wording.finding(label, each.attrs, each.areas),
            }
        )
    overlays = {} if overview.errors is None else {"errors": (overview.errors, ERRORS[:-1])}
    overlays |= {"duration": durations([each.overview for each in dates.values()])} if day else {}
    # The run behind one date's folder is the whole series', which must not be written into it.
    stored, bar = None if "series_date" in dataset.attrs else stored_at(dataset), scale_bar(grid)
    return {
        "title": contents.title or "Change report",
        "label": label,
        "credit": contents.credit,
        "finding": frames[list(dates).index(day)]["finding"],
        "count": count,
        "legend": _legend(main, legend, totals[3:] if "kind" in overview.variables else totals[:1]),
        "keys": {name: own for name, (_, own) in overlays.items()},
        "scores": _scores(overview),
        "table": summary and summary.in_words()[: _MOST_ROWS + 1],
        "rows_left_out": max(len(summary.table) - _MOST_ROWS, 0) if summary else 0,
        "series": _over_time(dates) if day else None,
        "patches": _close_ups(overview.result, photos, patches, legend),
        "scale": bar and {"share": bar[0] / grid.shape[1], "text": bar[1]},
        "command": commands.detect_again(
            Record.of(dataset.attrs), stored.address if stored else None, _MARKS
        ),
        **_described(main.attrs, photos),
        "warnings": [line for each in dates.values() for line in _warnings(each, bool(day))][:100],
        "data": {
            **placement(grid, overview.step),
            "key": tokenize(classes, grid.transform, main.attrs.get("examples")),
            "before": encoding.photo(pictures[0]) if pictures else None,
            "frames": frames,
            "shown": list(dates).index(day),
            # The date that is shown first keeps its layers here, and not in its frame.
            "overlays": frames[list(dates).index(day)].pop("overlays"),
            "extras": {name: encoding.classes(*layer) for name, layer in overlays.items()},
            "outlines": _outlines(summary, overview),
            "bounds": [outline.bounds for outline in patches.outlines],
            "marks": [m for k, d in dates.items() for m in suggestions.used(d.overview.result, k)],
            "suggestions": suggestions.suggested(overview, pictures),
            "file": _MARKS,
        },
    }


def _side(count: int) -> int:
    return max(round(_LONGEST_SIDE / count**0.5), 900)


def _doubt(date: _Date) -> str:
    return str(date.attrs.get("doubt", "")).replace(NO_CHANGE, "")


def _warnings(date: _Date, in_series: bool) -> list[str]:
    lines = redacted(str(date.attrs.get("warnings", date.attrs.get("doubt", "")))).splitlines()
    return [line for line in lines if not (in_series and line.endswith(NO_CHANGE))]


def _legend(date: _Date, legend: Legend, by_class: Any) -> list[tuple[str, str, str]]:
    """Give the name, the colour and the area of each class of change, and of each gap."""
    _, (pixels, area), *gaps = date.areas.values()
    amounts = [(int(n), area * n / max(pixels, 1)) for n in by_class]
    reasons = [(f"not seen: {name}", colour) for name, colour in date.overview.gaps()[1]]
    return [
        (name, colour, wording.area(own, n))
        for place, ((name, colour), (n, own)) in enumerate(
            zip([*legend, *reasons], [*amounts, *gaps], strict=True)
        )
        if n or not place
    ]


def _scores(overview: Overview) -> dict[str, float]:
    scores = overview.tally.scores() if overview.tally else {}
    return {_SCORES[name]: value for name, value in scores.items() if name in _SCORES}


def _outlines(summary: Summary | None, overview: Overview) -> list[Any]:
    """Return the rings of a table's polygons as (row, column)."""
    if not (summary and isinstance(summary.zones, Polygons)):
        return []
    inside = Frame.of(overview.result.grid).polygons(summary.zones.shapes)
    return [ring[:, ::-1].round(1).tolist() for ring in rings(inside, overview.step)]


def _over_time(dates: dict[str, _Date]) -> list[dict[str, Any]]:
    """Give each date's place along the chart, its area against the largest, and its gaps."""
    times = np.array(list(map(time_of, dates))).astype(float)
    most = max(max(each.areas["changed"][0] for each in dates.values()), 1)
    rows = []
    for time, (day, each) in zip(times, dates.items(), strict=True):
        calm, changed, *gaps = (pixels for pixels, _ in each.areas.values())
        rows.append(
            {
                "date": day,
                "x": (time - times.min()) / (np.ptp(times) or 1),
                "y": changed / most,
                "area": wording.area(each.areas["changed"][1], changed),
                "unseen": sum(gaps) / (calm + changed + sum(gaps)),
                "doubtful": bool(_doubt(each)),
            }
        )
    return rows


def _patches(result: Result) -> tuple[Outlines, Any, int]:
    """Return the largest patches, the sums over all, and their number."""
    kept: list[Outlines] = []
    totals, count = [], 0
    for band in trace(result):
        both = Outlines.joined([*kept, band])
        kept = [both[np.argsort(-both.pixels, kind="stable")[:_LARGEST]]]
        totals.append(band.sums.sum(axis=0))
        count += len(band.sums)
    return kept[0], np.sum(totals, axis=0), count


def _close_ups(
    result: Result, photos: list[Photo], patches: Outlines, legend: Legend
) -> list[dict[str, Any]]:
    shots = encoding.close_ups(result, photos, patches)
    return [
        shot | {"area": wording.area(area, int(pixels)), "label": legend[max(kind - 1, 0)][0]}
        for shot, area, pixels, kind in zip(
            shots, patches.area, patches.pixels, patches.kind.tolist(), strict=True
        )
    ]


def _described(attrs: dict[str, Any], photos: list[Photo]) -> dict[str, Any]:
    """Sort the attributes into inputs and parameters. Any of them may hold a URL."""
    text = {key: redacted(str(value))[:4000] for key, value in list(attrs.items())[:200]}
    inputs = [
        {
            "role": role.title(),
            "name": text.get(f"source_{role}", "an array"),
            "date": text.get(f"date_{role}", "").replace("T", " "),
            "modality": text.get(f"modality_{role}", ""),
            "bands": redacted(photos[index].bands)[:400] if photos else "",
            "clouds": attrs.get(f"clouds_{role}"),
        }
        for index, role in enumerate(ROLES)
    ]
    return {
        "inputs": inputs,
        "masks": text.get("masks", "").splitlines(),
        "registration": wording.registration(attrs),
        "parameters": {
            redacted(key): f"{attrs[key]:.4g}" if isinstance(attrs[key], float) else value
            for key, value in text.items()
            if not key.startswith(_SHOWN_ELSEWHERE)
        },
    }
