"""What an unfinished run says about itself, and whether a result may continue it."""

import json
import zlib
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from dask.base import tokenize

from ...core.arrays import Array
from ...geo.result import Result
from ...geo.series import DATES
from ...lazy.sources import origins_of
from ...lazy.tasks import compute
from ...lazy.windows import Window
from ...record.record import ATTRIBUTE, Record
from ...version import FORMAT_VERSION, __version__

_MOST_COMPARED = 8
# Attributes that only describe a run, and that another version may word or measure otherwise.
_REMARKS = (
    "hetcd_version",
    "format_version",
    "warnings",
    "doubt",
    "expected_kappa",
    "clouds_",
    "registration_",
    "opened_with",
    ATTRIBUTE,
    "masks",
    "kind_",
    DATES,
)


def record_of(result: Result) -> dict[str, Any]:
    """Describe a run. The token stands for its inputs, but only within one `software`."""
    grid, arrays = result.grid, [item for part in result.parts for item in part.arrays.items()]
    return {
        "format_version": FORMAT_VERSION,
        "attrs": result.plain_attrs,
        "layout": {
            "shape": [int(n) for n in grid.shape],
            "transform": [float(value) for value in grid.transform.to_gdal()],
            "tile": result.tile,
            "variables": [[name, array.dtype.name] for name, array in arrays],
        },
        "software": [__version__, version("dask")],
        "token": tokenize([array.name for _, array in arrays], repr(grid)),
    }


def checksum(window: Window, *parts: Array) -> bytes:
    """Return the CRC-32 of every 16th row of each variable in a tile, as hexadecimal text."""
    return b"%08x" % zlib.crc32(b"".join(part[::16].tobytes() for part in parts))


def outdated(record: dict[str, Any], result: Result) -> bool:
    """Tell whether an upgrade has changed the numbers of a run since it was begun.

    Each stage that can change records a revision. One that a run did not record stood at 1.
    """
    old, new = record["attrs"], result.plain_attrs
    revised = {key for key in new if key.endswith("_revision") and old.get(key, 1) != new[key]}
    # A method's new revision may bring another default rule.
    kept = ["method", "enhanced"] + ["threshold_rule"] * ("method_revision" not in revised)
    same_run = all(old.get(key) == new.get(key) for key in kept)
    return bool(revised) and same_run and record["format_version"] <= FORMAT_VERSION


def difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """Say how the attributes of two results show that they are not of the same run."""
    if old.get("examples") != new.get("examples"):
        return "the examples differ"
    earlier = Record.of(old)
    if modified := [p for p in earlier.modified_in(Record.of(new)) if p in earlier.images]:
        return f"{modified[0]} was modified"
    if json.loads(old.get(DATES, "{}")).keys() != json.loads(new.get(DATES, "{}")).keys():
        return "the dates differ"
    # The threshold follows from everything else, so any other difference explains more.
    for key in sorted(old, key="threshold".__eq__):
        if old[key] != new.get(key) and not key.startswith(_REMARKS):
            return f"{key} was {old[key]!r}"
    return None


def mismatch(
    record: dict[str, Any],
    result: Result,
    part: Result,
    finished: list[Window],
    stored: Callable[[Window], bytes],
) -> str | None:
    """Say why `result` is not the run of `record`.

    `finished` are the finished tiles of one `part` of it, and `stored` gives each one's checksum.
    """
    if record["format_version"] > FORMAT_VERSION:
        return "a newer hetcd-xr wrote it"
    own = record_of(result)
    old, new = (each["attrs"] | each["layout"] for each in (record, own))
    upgraded = (record["software"], record["format_version"]) != (own["software"], FORMAT_VERSION)
    if reason := difference(old, new):
        return reason
    if not upgraded:
        if record["token"] != own["token"]:
            return "an input differs or was modified"
        if all(origins_of(array)[1] for array in part.arrays.values()):
            return None
    # One tile for each checksum, since empty tiles agree whatever the inputs.
    distinct = list({stored(w): w for w in finished[:: len(finished) // 256 + 1]}.items())
    compared = {mark: w for mark, w in distinct[:: len(distinct) // _MOST_COMPARED + 1] if mark}
    found = compute(checksum, list(part.arrays.values()), list(compared.values()), "Checking")
    return None if found == list(compared) else "finished tiles now come out differently"
