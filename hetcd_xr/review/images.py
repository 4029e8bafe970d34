"""Finding the images that a result was made from, for the figures and pages that show them."""

import xarray as xr

from ..errors import HetcdError, warn
from ..geo.result import Result
from ..geo.series import PAIR, dates_of
from ..read.catalog.reopen import reopened
from ..read.series import pairs_of
from ..record.record import Record
from ..store.open_result import storage_of

Given = xr.Dataset | xr.DataTree | None


def pairs_for(dataset: xr.Dataset, given: Given, required: bool = False) -> dict[str, xr.Dataset]:
    """Return the pair of each date, cut to the result's extent. A single pair has the date "".

    The images are those `given`, else those that the result holds, else those in its record. If
    they cannot be opened and are not `required`, there are none.
    """
    record, known = Record.of(dataset.attrs), dataset.encoding.get(PAIR) if given is None else given
    if known is None and not (required or (record.opened and record.opened.repeatable)):
        return {}
    try:
        found = reopened(record, storage_of(dataset)) if known is None else known
        found = pairs_of(found) if isinstance(found, xr.DataTree) else found
        return {date: _of_date(each, found) for date, each in dates_of(dataset).items()}
    except HetcdError as error:
        if required or given is not None:
            raise
        warn(f"The map is shown without its images. {error}")
        return {}


def _of_date(result: xr.Dataset, pairs: xr.Dataset | dict[str, xr.Dataset]) -> xr.Dataset:
    if isinstance(pairs, dict):
        date = "" if "" in pairs else result.attrs.get("series_date", "")
        if date not in pairs:
            raise HetcdError(f"The images lack the date {date}. Give the series of this result.")
        pairs = pairs[date]
    return Result.of(result).matching(pairs)
