"""Features that a person has judged: a vector file or a typed table, with a field ``changed``."""

import codecs
import csv
import io
import os
import re
from typing import Any

import numpy as np
import shapely

from ...core.arrays import Floats
from ...errors import HetcdError
from ...geo.grid import LON_LAT
from ...remote.faults import reading
from ...remote.location import Location
from ...remote.origin import Origin
from ..sources import locate
from .areas import Features, open_features

_TABLES = (".csv", ".tsv", ".txt")
_AXES = (r"lon|long|lng|longitude|x|easting", r"lat|latitude|y|northing")
_VERDICTS = {
    1.0: r"1([.,]0+)?|true|t|yes|y|changed?",
    0.0: r"0([.,]0+)?|false|f|no|n|unchanged|no change|not changed",
    np.nan: r"|none|null|nan|n/?a|\?|-",
}


def is_table(source: object) -> bool:
    named = isinstance(source, str | os.PathLike)
    return named and Location.of(str(source)).name.lower().endswith(_TABLES)


def open_marks(
    source: Any, role: str, storage: dict[str, Any] | None = None
) -> tuple[Features, Floats]:
    """Return the features, with their fields in lower case, and for each 1, 0, or NaN if blank."""
    found = (
        _table(Location.of(locate(source), storage))
        if is_table(source)
        else open_features(source, role, storage)
    )
    fields = {key.strip().lower(): values for key, values in found.fields.items()}
    if "changed" not in fields and len(found.shapes):
        raise HetcdError(
            f"{found.name} has no field 'changed', only: {', '.join(found.fields) or 'none'}. Add "
            "it, with 1 for changed and 0 for unchanged."
        )
    verdicts = [_verdict(found.name, value) for value in fields.get("changed", ())]
    return found._replace(fields=fields), np.array(verdicts, float)


def _verdict(name: str, value: object) -> float:
    for verdict, pattern in _VERDICTS.items():
        if re.fullmatch(pattern, str(value).strip(), re.I):
            return verdict
    raise HetcdError(f"{name} has {value!r} in 'changed'. Write 1 or 0, or yes or no.")


def _table(place: Location) -> Features:
    """Read a table in any usual encoding, with any usual separator and decimal mark."""
    with reading(place):
        raw = place.read()
    try:
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeError:
        text = raw.decode("cp1252", "replace")
    lines = [
        line.strip(" ")
        for line in text.splitlines()
        if not re.match(r"#(?![A-Z/]{3})|sep=|[\s,;]*$", line)
    ]
    # A title may stand above the header.
    lines = lines[next((i for i, line in enumerate(lines) if "changed" in line.lower()), 0) :]
    mark = next((mark for mark in "\t;,|" if lines and mark in lines[0]), " ")
    header, *rows = list(
        csv.reader(io.StringIO("\n".join(lines)), delimiter=mark, skipinitialspace=True)
    ) or [[]]
    names = [re.sub(r"\(.*\)", "", name).strip().lower() for name in header]
    axes = [next((name for name in names if re.fullmatch(axis, name)), "") for axis in _AXES]
    if not all(axes):
        raise HetcdError(f"{place} must begin with the line: longitude,latitude,changed")
    if long := next((row for row in rows if any(map(str.strip, row[len(names) :]))), None):
        raise HetcdError(
            f"{place} has more values than columns in {mark.join(long)!r}. With decimal commas, "
            "part the columns by semicolons."
        )
    fields = {name: [[*row, *[""] * len(names)][i] for row in rows] for i, name in enumerate(names)}
    x, y = (np.array([_coordinate(place, text) for text in fields[axis]]) for axis in axes)
    crs = LON_LAT if axes[0].startswith("l") else None
    return Features(
        str(place), shapely.points(np.column_stack([x, y])), fields, crs, (Origin.of(place),)
    )


def _coordinate(place: Location, text: str) -> float:
    """Take 21.95, -21,95, 21.95° W or 21°57'0"W."""
    plain = text.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-").upper()
    if re.fullmatch(r"[+-]?\d\.?\d*E[+-]?\d\d?", plain) and "." in plain:
        return float(plain)
    number, marks = r"(\d+\.?\d*|\.\d+)", "°º'\"\u2032\u2033\u2019\u201d "
    if not re.fullmatch(rf"[NSEW+-]? ?{number}([{marks}]+{number}){{0,2}}[{marks}]*[NSEW]?", plain):
        raise HetcdError(f"{place} has {text!r} for a coordinate. Write it as 21.95 or -21.95.")
    size = sum(float(part) / 60**i for i, part in enumerate(re.findall(number, plain)))
    return -size if re.search("[SW-]", plain) else size
