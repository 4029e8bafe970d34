"""Detection in a series: each date is a pair, and their results are stacked along time."""

from dataclasses import replace

import xarray as xr

from ..decisions.doubt import NO_CHANGE
from ..errors import NothingToCompareError, about, noting, warn
from ..geo.series import stacked, with_blanks
from ..read.layers.examples import check_dates
from ..read.series import pairs_of
from .detection import detect
from .request import Request


def detect_series(series: xr.DataTree, request: Request) -> xr.Dataset:
    """Answer one request for every date. A date with nothing to see does not stop the others."""
    pairs = pairs_of(series)
    check_dates(request.examples, list(pairs))
    results: dict[str, xr.Dataset | str] = {}
    for date, pair in pairs.items():
        with noting(quiet=True) as notes, about(date):
            try:
                results[date] = detect(replace(request, dataset=pair, date=date))
            except NothingToCompareError as error:
                results[date] = reason = f"This date has no map. {error}"
                warn(reason)
        # Before and after an event, an empty map is what one expects.
        for note in (note for note in notes if not note.endswith(NO_CHANGE)):
            warn(note)
    return stacked(with_blanks(results, pairs))
