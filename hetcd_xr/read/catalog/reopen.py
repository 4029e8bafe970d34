"""Opening a stored result's images again, from its record."""

from typing import Any

import xarray as xr

from ...errors import HetcdError, noting, warn
from ...record.record import Record
from ..pair import open_pair
from ..series import open_series, pairs_of
from .find import open_passes

_CURE = "Give them as `pair` (--images)."


def reopened(record: Record, storage: dict[str, Any] | None = None) -> dict[str, xr.Dataset]:
    """Open the same files, or the same items of a catalog. Warn of any that were modified since.

    Returns each pair by its date in a series. A single pair has the date "".
    """
    call = record.opened
    if not (call and call.repeatable):
        raise HetcdError(f"The result's images are not recorded. {_CURE}")
    arguments: dict[str, Any] = call.arguments | {"storage_options": storage}
    try:
        # The result holds what was said of the images when they were first opened.
        with noting(quiet=True):
            if record.passes:
                pairs = open_passes(record, storage)
            elif call.function == "open_series":
                pairs = pairs_of(open_series(**arguments))
            else:
                pairs = {"": open_pair(**arguments)}
    except (HetcdError, TypeError) as error:
        raise HetcdError(f"The result's images no longer open ({error}). {_CURE}") from None
    now = Record.joined([Record.of(pair.attrs) for pair in pairs.values()])
    if modified := [
        path for path in record.images if path not in now.images or path in record.modified_in(now)
    ]:
        warn(
            f"{modified[0]} was modified or replaced since the run, so the images that are shown "
            "may not be those of the map. Restore it, or run the detection again."
        )
    return pairs
