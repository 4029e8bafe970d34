"""The files that a result is computed from, which no output may replace."""

from collections.abc import Iterable
from itertools import chain

import xarray as xr

from ..errors import OutputExistsError
from ..geo.series import PAIR
from ..read.variables import paths_of
from ..record.record import Record
from ..remote.location import Location


def inputs_of(dataset: xr.Dataset) -> tuple[Location, ...]:
    """Return the files in the record of a pair or a result, and any others beneath its arrays."""
    paths = {*Record.of(dataset.attrs).files, *paths_of(dataset)}
    pairs = dataset.encoding.get(PAIR, {})
    beneath = map(inputs_of, pairs.values() if isinstance(pairs, dict) else [pairs])
    return tuple(chain(map(Location.of, sorted(paths)), *beneath))


def refuse_to_replace(inputs: Iterable[Location], replaced: Iterable[Location]) -> None:
    """Refuse to remove a place that is, or holds, an input."""
    for place in replaced:
        for source in inputs:
            if place.holds(source):
                raise OutputExistsError(
                    f"Writing would replace {source}, which this result is computed from. "
                    "Choose another output."
                )
