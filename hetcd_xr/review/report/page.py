"""Gathering the report's facts."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.base import persist

from ...core.pixels.nodata import FILLS
from ...errors import redacted
from ...geo.grid import Grid
from ...geo.patches import Patches, trace
from ...geo.result import Result
from ...read.arguments import Raster
from ...read.variables import PROVENANCE, ROLES
from .. import wording
from ..pictures import ERRORS, NO_DATA, Overview, Painter, as_shown
from . import layers, marks

_LONGEST_SIDE = 2800
_LARGEST = 12
# Up to this many pixels, a lazy result is kept in memory rather than computed for each pass.
_KEPT = 2**26
_SCORES = {
    "kappa": "Kappa",
    "f1": "F1",
    "iou": "IoU",
    "miss_rate": "Miss rate",
    "false_alarm_rate": "False-alarm rate",
    "roc_auc": "ROC area",
}


def facts(result: Result, pair: xr.Dataset | None, truth: Raster | None) -> dict[str, Any]:
    result, images, layer = as_shown(result, pair, truth)
    if result.grid.shape[0] * result.grid.shape[1] <= _KEPT:
        names = [name for name in ("change", "difference", "kind") if name in result.arrays]
        kept = persist(*(result.arrays[name] for name in names))
        result = replace(result, arrays=dict(zip(names, kept, strict=True)))
    painted = [Painter.of(image) for image in images]
    overview = Overview.of(result, painted, layer, _LONGEST_SIDE)
    largest, totals, count = _patches(result)
    attrs = {str(key): value for key, value in result.plain_attrs.items()}
    name = "kind" if "kind" in result.arrays else "change"
    legend = dict(list(result.legend(name).items())[1:])
    change, pixels, area = overview.variables["change"], int(totals[0]), float(totals[1])
    missing = float((change == FILLS["change"]).mean())
    overlays = {
        "change": layers.classes(overview.variables[name], [None, *legend.values()]),
        "excluded": layers.classes((change == FILLS["change"]).astype(np.uint8), [None, NO_DATA]),
    }
    if overview.errors is not None:
        overlays["errors"] = layers.classes(overview.errors, [None, *list(ERRORS.values())[1:-1]])
    by_class = totals[3:] if name == "kind" else totals[:1]
    return {
        "area": wording.area(area, pixels),
        "share": pixels / max((1 - missing) * result.grid.shape[0] * result.grid.shape[1], 1),
        "count": count,
        "missing": missing,
        "classes": [
            {
                "name": label,
                "colour": colour,
                "area": wording.area(area * n / max(pixels, 1), int(n)),
            }
            for (label, colour), n in zip(legend.items(), by_class, strict=False)
        ],
        "no_data": NO_DATA,
        "errors": dict(list(ERRORS.items())[1:-1]) if layer else {},
        "scores": {_SCORES[k]: v for k, v in overview.tally.scores().items() if k in _SCORES}
        if overview.tally
        else {},
        "patches": [
            shot | {"area": wording.area(each, int(n)), "label": list(legend)[max(kind - 1, 0)]}
            for shot, each, n, kind in zip(
                layers.close_ups(result, painted, largest),
                largest.area,
                largest.pixels,
                largest.kind.tolist(),
                strict=True,
            )
        ],
        **_described(attrs, [", ".join(map(str, image.bands)) for image in images]),
        "map": {
            "shape": result.grid.shape,
            "extent": [n * overview.step for n in change.shape],
            "images": [layers.photo(image) for image in overview.images],
            "overlays": overlays,
            "bounds": [outline.bounds for outline in largest.outlines],
            **_place(result.grid),
            **marks.facts(result, overview),
        },
        "command": marks.command(result),
    }


def _patches(result: Result) -> tuple[Patches, Any, int]:
    """Return the largest patches, the sums over all, and their number."""
    kept: list[Patches] = []
    totals, count = [], 0
    for band in trace(result):
        both = Patches.joined([*kept, band])
        kept = [both[np.argsort(-both.pixels, kind="stable")[:_LARGEST]]]
        totals.append(band.sums.sum(axis=0))
        count += len(band.sums)
    sums = np.sum(totals, axis=0)
    sums[1] = sums[1] if result.grid.crs else np.nan
    return kept[0], sums, count


def _described(attrs: dict[str, Any], bands: list[str]) -> dict[str, Any]:
    """Sort the attributes into inputs, warnings and parameters. Any of them may hold a URL."""
    text = {key: redacted(str(value))[:4000] for key, value in list(attrs.items())[:200]}
    inputs = [
        {
            "role": role.title(),
            "name": text.get(f"source_{role}", "an array"),
            "date": text.get(f"date_{role}", "").replace("T", " "),
            "modality": text.get(f"modality_{role}", ""),
            "bands": redacted(names)[:400],
            "clouds": attrs.get(f"clouds_{role}"),
        }
        for role, names in zip(ROLES, bands or ["", ""], strict=True)
    ]
    shown_elsewhere = (*PROVENANCE, "kind_", "modality_", "doubt", "examples", "opened_with")
    return {
        "inputs": inputs,
        "warnings": redacted(str(attrs.get("warnings", attrs.get("doubt", "")))).splitlines()[:100],
        "registration": wording.registration(attrs),
        "parameters": {
            redacted(key): f"{attrs[key]:.4g}" if isinstance(attrs[key], float) else value
            for key, value in text.items()
            if not key.startswith(shown_elsewhere)
        },
    }


def _place(grid: Grid) -> dict[str, Any]:
    """Give the metres of a pixel, and a mesh of longitudes and latitudes to interpolate.

    Without a CRS the mesh holds the grid's own coordinates.
    """
    middle = np.array([grid.shape[::-1]]).T / 2
    metres = float(np.sqrt(grid.pixel_areas(*middle)[0]))
    rows, columns = np.meshgrid(*(np.linspace(0, n, 65) for n in grid.shape), indexing="ij")
    lon, lat = (
        np.nan_to_num(v).reshape(rows.shape) for v in grid.to_degrees(columns.ravel(), rows.ravel())
    )
    if np.isnan(metres):
        return {"metres": None, "mesh": [lon.tolist(), lat.tolist()]}
    lon = lon[32, 32] + (lon - lon[32, 32] + 180) % 360 - 180
    return {"metres": metres, "mesh": np.round([lon, lat], 8).tolist()}
