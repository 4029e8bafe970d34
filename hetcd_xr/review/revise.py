"""`revise`: another map from a result's own difference image, without the images."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import shapely
import xarray as xr
from dask.base import tokenize

from ..core.arrays import Array
from ..core.pixels.nodata import FILLS
from ..core.pixels.specks import LONGEST_SPECK, drop_specks
from ..core.protocol import check_number
from ..errors import HetcdError, warn
from ..geo.grid import Grid
from ..geo.patches import MinArea
from ..geo.result import Result
from ..geo.series import PAIR, dates_of, is_series, stacked
from ..geo.variables import NO_DATA_AFTER, REASONS, described, kinds_of, reasons_of
from ..lazy.sources import origins_of
from ..lazy.tasks import tiled
from ..lazy.windows import Window, grow, within
from ..read.layers.areas import Features, burned, in_pixels
from ..read.layers.exclude import first_reason, open_exclusions
from ..read.layers.marks import applying, open_marks
from ..read.variables import paths_of
from ..record.record import Call, Record

_ADDED = "added by revising"


@dataclass(frozen=True)
class Revision:
    """The arguments of `revise`, of which None leaves a thing as it is."""

    threshold: float | None = None
    sensitivity: float | None = None
    min_area: int | str | None = None
    edits: Any = None
    exclude: Mapping[str, Any] | None = None


def revise(dataset: xr.Dataset, revision: Revision, call: Call) -> xr.Dataset:
    """Revise a result, or every date of a series. Nothing is computed."""
    if not is_series(dataset):
        return _revised(Result.of(dataset, ("change", "difference")), revision, call)
    return stacked({date: revise(each, revision, call) for date, each in dates_of(dataset).items()})


def _revised(result: Result, revision: Revision, call: Call) -> xr.Dataset:
    grid, attrs, arrays = result.grid, dict(result.dataset.attrs), dict(result.arrays)
    threshold, earlier = _threshold(attrs, revision), int(attrs.get("min_area", 0))
    area = earlier if revision.min_area is None else MinArea.of(revision.min_area).pixels(grid)
    if threshold is None and area < earlier:
        # The patches that were dropped are only in the difference image now.
        threshold = float(attrs["threshold"])
    edits = [*json.loads(attrs.get("edits", "[]")), *_edits(revision.edits, result)]
    if threshold is not None or area > earlier or revision.edits is not None:
        arrays["change"] = _decided(
            result, threshold, area * (threshold is not None or area > earlier), edits
        )
        _follow_the_map(arrays, attrs, threshold is not None)
    if threshold is not None:
        attrs |= {"threshold": threshold, "threshold_rule": str(threshold)}
        attrs |= {} if revision.sensitivity is None else {"sensitivity": revision.sensitivity}
    origins = _leave_out(arrays, attrs, revision.exclude, grid)
    record = Record.of(attrs).followed_by(call).reading(paths_of(revision.edits), origins)
    attrs |= record.attrs | {"min_area": area, "revised": _in_words(record)}
    attrs |= {"edits": json.dumps(edits)} if edits else {}
    out = result.dataset.drop_vars(list(result.arrays))
    mapping = {k: v for k, v in result.dataset.change.attrs.items() if k == "grid_mapping"}
    for name, data in arrays.items():
        own = result.dataset[name].attrs if name in result.arrays else mapping
        classes = described(name, attrs) if name in ("kind", "excluded") else {}
        out[name] = (result.dims, data, own | classes)
    out.attrs = attrs
    out.encoding = {key: value for key, value in result.dataset.encoding.items() if key == PAIR}
    return out


def _threshold(attrs: dict[Any, Any], revision: Revision) -> float | None:
    if revision.sensitivity is None:
        given = revision.threshold
        return None if given is None else float(check_number("threshold", given, -1e30, 1e30))
    if revision.threshold is not None:
        raise HetcdError("Give threshold or sensitivity, not both: each sets the other.")
    if not _is_log_odds(attrs):
        raise HetcdError(
            "sensitivity needs a difference image of log-odds, which only fusion gives, and only "
            f"without examples. Give a threshold; this result's is {attrs.get('threshold')}."
        )
    return 0.0 - math.log(check_number("sensitivity", revision.sensitivity, 0.05, 20))


def _is_log_odds(attrs: dict[Any, Any]) -> bool:
    """Fusion of format 3 and before had scores of another scale."""
    learned = attrs.get("method") == "fusion" and attrs.get("format_version", 0) > 3
    return bool(learned and "examples" not in attrs)


def _edits(source: Any, result: Result) -> list[list[Any]]:
    """Return each edit as its outline in the result's own coordinates, as WKT, and its verdict."""
    found, grid = [], result.grid
    for each in source if isinstance(source, list | tuple) else [source] * (source is not None):
        features, verdicts = open_marks(each, "The edits")
        meant = applying(features, "edit", result.dataset.attrs.get("series_date"))
        usable = meant & ~np.isnan(verdicts) & ~shapely.is_missing(features.shapes)
        shapes = shapely.make_valid(in_pixels(features.shapes[usable], features.crs, grid))
        inside = shapely.intersects(shapes, shapely.box(0, 0, *grid.shape[::-1]))
        if (unused := meant.sum() - inside.sum()) or not len(meant):
            warn(
                f"{unused} of the {meant.sum()} edits in {features.name} are blank or outside the "
                "scene, and paint nothing. Check their CRS, and their field 'changed'."
            )
        placed = shapely.transform(shapes[inside], lambda xy: np.column_stack(grid.to_world(*xy.T)))
        texts = shapely.to_wkt(placed, rounding_precision=9)
        found += [[text, int(v)] for text, v in zip(texts, verdicts[usable][inside], strict=True)]
    return found


def _decided(
    result: Result, threshold: float | None, area: int, edits: list[list[Any]]
) -> da.Array:
    grid, arrays = result.grid, [result.arrays["change"], result.arrays["difference"]]
    if edits:
        shapes = in_pixels(shapely.from_wkt([text for text, _ in edits]), grid.crs, grid)
        named = Features("The edits", shapes, {}, grid.crs)
        arrays.append(burned(named, shapes, np.array([v for _, v in edits]), grid, -1).data)
    step = _Decide(threshold, area, grid.shape)
    name = f"revise-{tokenize(step, [array.name for array in arrays])}"
    return tiled(name, step, arrays, result.tile, np.uint8, step.needs)


@dataclass(frozen=True)
class _Decide:
    """Threshold, drop small patches, and paint the edits, in that order."""

    threshold: float | None
    area: int
    shape: tuple[int, int]

    def needs(self, window: Window) -> Window:
        return grow(window, min(self.area, LONGEST_SPECK), self.shape)

    def __call__(self, window: Window, change: Array, difference: Array, *edits: Array) -> Array:
        seen = change != FILLS["change"]
        changed = (change == 1) if self.threshold is None else (difference > self.threshold) & seen
        if self.area > 1:
            changed = drop_specks(changed, self.area)
        for (painted,) in edits:
            changed = np.where(painted < 0, changed, painted == 1)
        out = np.where(seen, changed, np.uint8(FILLS["change"]))
        return np.asarray(out[within(window, self.needs(window))], np.uint8)


def _follow_the_map(arrays: dict[str, da.Array], attrs: dict[Any, Any], thresholded: bool) -> None:
    """Amend or drop what described the earlier map."""
    attrs.pop("expected_kappa", None)
    if thresholded and not _is_log_odds(attrs):
        arrays.pop("confidence", None)
    if "kind" in arrays:
        kinds = [text for text in kinds_of(attrs) if text != _ADDED]
        attrs[f"kind_{len(kinds) + 1}"] = _ADDED
        kind = da.where(arrays["kind"] > 0, arrays["kind"], np.uint8(len(kinds) + 1))
        arrays["kind"] = da.where(arrays["change"] == 1, kind, arrays["change"])


def _leave_out(
    arrays: dict[str, da.Array], attrs: dict[Any, Any], exclude: Any, grid: Grid
) -> list[Any]:
    """Blank every variable under more layers, and return the files that those are read from."""
    layers = open_exclusions(exclude, grid, None, None)
    if not layers:
        return []
    names = list(dict.fromkeys([*reasons_of(attrs)[len(REASONS) :], *layers]))
    attrs["exclusions"] = json.dumps(names)
    coded = [(len(REASONS) + names.index(name), layer) for name, layer in layers.items()]
    added = first_reason(coded, grid).rechunk(arrays["change"].chunks)
    unseen = (arrays["change"] == FILLS["change"]) * np.uint8(NO_DATA_AFTER)
    earlier = arrays.get("excluded", unseen)
    for name, array in arrays.items():
        if name in FILLS or array.dtype.kind == "f":
            arrays[name] = da.where(added > 0, array.dtype.type(FILLS.get(name, np.nan)), array)
    arrays["excluded"] = da.where((added > 0) & (earlier < len(REASONS)), added, earlier)
    return list(origins_of(added)[0])


def _in_words(record: Record) -> str:
    steps = (step.arguments for step in record.steps if step.function == "revise")
    named = {name: value for arguments in steps for name, value in arguments.items()}
    return ", ".join(
        name if name in ("edits", "exclude") else f"{name} {value}" for name, value in named.items()
    )
