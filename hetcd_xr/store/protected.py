"""The files that a result is computed from, which no output may replace."""

from collections.abc import Iterable

import xarray as xr

from ..errors import OutputExistsError
from ..geo.result import PAIR
from ..read.variables import paths_of
from ..remote.location import Location


def inputs_of(dataset: xr.Dataset) -> tuple[Location, ...]:
    """Find the files beneath a pair or a result, as far as its graph and xarray remember them."""
    found = tuple(map(Location.of, paths_of(dataset)))
    return found + (inputs_of(dataset.encoding[PAIR]) if PAIR in dataset.encoding else ())


def spare(inputs: Iterable[Location], doomed: Iterable[Location]) -> None:
    """Refuse to remove a place that is, or holds, an input."""
    for place in doomed:
        for source in inputs:
            if place.holds(source):
                raise OutputExistsError(
                    f"Writing would replace {source}, which this result is computed from. "
                    "Choose another output."
                )
