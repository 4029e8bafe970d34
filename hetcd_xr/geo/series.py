"""The result of a series: one map a date along ``time``, and the layers over time.

What differs between the dates, such as the registration, waits as JSON in the attribute ``dates``,
so that one selected date is a result like any other.
"""

import json
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.pixels.nodata import FILLS
from ..decisions.doubt import NO_CHANGE
from ..errors import HetcdError
from ..record.record import ATTRIBUTE, Record
from .variables import NO_DATA_AFTER, OVER_TIME, described

TIME, DATES = "time", "dates"
# The key in a result's `encoding` under which it keeps its images: a pair, or a pair for each date.
PAIR = "hetcd_pair"


def label_of(time: Any) -> str:
    """Name a date as in 2023-09-07, or with its time as in 2023-09-07T043910."""
    return str(np.datetime64(time, "s")).replace(":", "").removesuffix("T000000")


def time_of(label: str) -> np.datetime64:
    day, _, clock = label.partition("T")
    return np.datetime64(f"{day}T{clock[:2]}:{clock[2:4]}:{clock[4:]}" if clock else day, "ns")


def is_series(dataset: xr.Dataset) -> bool:
    return "change" in dataset and TIME in dataset.change.dims


def stacked(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Join the results of some dates, which are given by their labels."""
    results = dict(sorted(results.items()))
    first, records = next(iter(results.values())), [Record.of(r.attrs) for r in results.values()]
    told = [json.loads(json.dumps(r.attrs, default=lambda v: v.tolist())) for r in results.values()]
    common = {
        key: value
        for key, value in told[0].items()
        if all(each.get(key) == value for each in told)
        and key not in ("doubt", "series_date", ATTRIBUTE)
    }
    own = {
        date: {key: value for key, value in each.items() if key not in (*common, ATTRIBUTE)}
        for date, each in zip(results, told, strict=True)
    }
    variables = {
        name: (
            (TIME, *variable.dims),
            da.stack([result[name].data for result in results.values()]),
            # The kinds are found for each date apart.
            {k: v for k, v in variable.attrs.items() if name != "kind" or not k.startswith("flag")},
        )
        for name, variable in first.data_vars.items()
    }
    series = xr.Dataset(variables, first.coords, common | Record.joined(records).attrs)
    # Before and after an event, an empty map is what one expects.
    doubts = [str(each.get("doubt", "")).replace(NO_CHANGE, "") for each in told]
    series = series.assign_coords({TIME: list(map(time_of, results)), "doubt": (TIME, doubts)})
    series = with_layers_over_time(series.assign_attrs({DATES: json.dumps(own)}))
    if all(PAIR in result.encoding for result in results.values()):
        series.encoding[PAIR] = {date: result.encoding[PAIR] for date, result in results.items()}
    return series


def with_blanks(
    results: Mapping[str, xr.Dataset | str], pairs: Mapping[str, xr.Dataset]
) -> dict[str, xr.Dataset]:
    """Give a blank result to each date that has, in place of one, the reason why it has none."""
    like = next((each for each in results.values() if not isinstance(each, str)), None)
    if like is None:
        raise HetcdError(f"No date of the series has a map. {next(iter(results.values()))}")
    return {
        date: _blank_like(like, pairs[date], each) if isinstance(each, str) else each
        for date, each in results.items()
    }


def _blank_like(result: xr.Dataset, pair: xr.Dataset, doubt: str) -> xr.Dataset:
    fills = {name: FILLS.get(str(name), np.nan) for name in result} | {"excluded": NO_DATA_AFTER}
    blank = xr.Dataset({name: xr.full_like(result[name], fills[name]) for name in result})
    if "excluded" in pair.coords:
        known = da.asarray(pair.excluded.data).rechunk(blank.excluded.data.chunks)
        blank["excluded"] = blank.excluded.copy(
            data=da.where(known > 0, known, blank.excluded.data)
        )
    own = ("kind_", "expected_kappa", "examples", "registration", "warnings", "clouds_after")
    blank.attrs = {key: value for key, value in result.attrs.items() if not key.startswith(own)}
    blank.attrs |= {key: value for key, value in pair.attrs.items() if key != ATTRIBUTE}
    blank.attrs |= {"doubt": doubt, "warnings": doubt}
    blank.encoding[PAIR] = pair
    return blank


def dates_of(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the result of each date by its label. A pair's one result has the label ""."""
    if not is_series(dataset):
        return {"": one_date(dataset)}
    labels = _labels(dataset)
    return {label: one_date(dataset.isel({TIME: index})) for index, label in enumerate(labels)}


def one_date(dataset: xr.Dataset) -> xr.Dataset:
    """Give a date that was selected from a series its own attributes and images."""
    if is_series(dataset):
        if dataset.sizes[TIME] != 1:
            raise HetcdError(
                f"This takes one date, and the series has {dataset.sizes[TIME]}. Choose one, as in "
                f'.sel(time="{_labels(dataset)[0]}"), or give that date\'s folder of COGs.'
            )
        dataset = dataset.isel({TIME: 0})
    if DATES not in dataset.attrs or TIME not in dataset.coords:
        return dataset
    label, images = label_of(dataset[TIME].values), dataset.encoding.get(PAIR)
    single = dataset.drop_vars([*OVER_TIME, TIME, "doubt"], errors="ignore")
    single.attrs = {key: value for key, value in dataset.attrs.items() if key != DATES}
    single.attrs |= json.loads(dataset.attrs[DATES]).get(label, {}) | {"series_date": label}
    # The stored series is no result of this date alone, so commands cannot name it.
    single.encoding = {PAIR: images[label]} if images and label in images else {}
    if "kind" in single:
        single["kind"] = single.kind.assign_attrs(described("kind", single.attrs))
    return single


def with_layers_over_time(series: xr.Dataset) -> xr.Dataset:
    """Derive the layers over time, lazily, from the dates that the series holds now."""
    labels, change = _labels(series), series.change.transpose(TIME, ...)
    maps, times = da.asarray(change.data), series[TIME].values.astype("M8[ns]")
    # One date at a time is folded in, so that memory does not grow with their number.
    # A start from `da.zeros` would be scheduled last, and keep every map waiting in memory.
    state: Any = None
    meta = np.empty((0, 0, 0), np.uint16)
    for index in np.argsort(times).tolist():
        state = da.map_blocks(
            _folded, state, maps[index], index + 1, meta=meta, chunks=(4, *maps.chunks[1:])
        )
    table = np.insert(times, 0, np.datetime64("NaT"))
    layers = [state[i].map_blocks(table.take, meta=table[:0, None]) for i in (0, 1)]
    mapping = {key: value for key, value in change.attrs.items() if key == "grid_mapping"}
    variables = {
        name: (change.dims[1:], data, attrs | mapping)
        for (name, attrs), data in zip(OVER_TIME.items(), [*layers, *state[2:]], strict=True)
    }
    told = json.loads(series.attrs.get(DATES, "{}"))
    kept = json.dumps({label: told.get(label, {}) for label in labels})
    return series.assign(variables).assign_attrs({DATES: kept})


def _folded(state: Array | None, change: Array, number: int) -> Array:
    """Add a date to the numbers of the first and the last date with change, and to the counts."""
    out = np.zeros((4, *change.shape), np.uint16) if state is None else state.copy()
    first, last, changed, observed = out
    now = change == 1
    np.copyto(first, number, where=now & (first == 0))
    np.copyto(last, number, where=now)
    changed += now
    observed += change <= 1
    return out


def _labels(series: xr.Dataset) -> list[str]:
    dated = TIME in series.coords and series[TIME].dtype.kind == "M"
    labels = list(map(label_of, series[TIME].values)) if dated else []
    if not labels or len(set(labels)) < len(labels):
        raise HetcdError("A series needs at least one date along `time`, and none twice.")
    return labels
