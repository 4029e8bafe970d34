"""Features that a person has judged: a vector file or a typed table, with a field ``changed``."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely

from ...core.arrays import Floats, Mask
from ...errors import HetcdError
from ...geo.grid import LON_LAT
from ...remote.faults import reading
from ...remote.location import Location
from ...remote.origin import Origin
from ..sources import locate
from .areas import Features, open_features

_TABLES = (".csv", ".tsv", ".txt")
_MOST_TITLES = 100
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
    """Return the features, with their fields in lower case, and for each 1, 0, or NaN if blank.

    `source` is a vector file, a table or a GeoJSON-like object. `role` names it in messages.
    """
    if is_table(source):
        return judged(_table(Location.of(locate(source), storage)))
    return judged(open_features(source, role, storage))


def judged(found: Features) -> tuple[Features, Floats]:
    """Read the verdicts of features that are open already, as `open_marks` does."""
    # Of two names that differ only in case, the one in lower case comes last, and wins.
    fields = {key.strip().lower(): found.fields[key] for key in sorted(found.fields)}
    if "changed" not in fields and len(found.shapes):
        raise HetcdError(
            f"{found.name} has no field 'changed', only: {', '.join(found.fields) or 'none'}. Add "
            "it, with 1 for changed and 0 for unchanged."
        )
    verdicts = [_verdict(found.name, value) for value in fields.get("changed", ())]
    return found._replace(fields=fields), np.array(verdicts, float)


def applying(features: Features, use: str, date: str | None = None) -> Mask:
    """Return which marks are meant for a `use`, "example" or "edit", and for a date of a series.

    A mark says so in its fields ``use`` and ``date``. Where they are blank, it is meant for any.
    """

    def texts(field: str) -> list[str]:
        values = features.fields.get(field, [""] * len(features.shapes))
        return [str(value).strip().lower() for value in values]

    other_use = {"example": "edit", "edit": "example"}[use]
    days = (re.sub(r"\D", "", text).removesuffix("000000") for text in texts("date"))
    digits = re.sub(r"\D", "", date or "")
    dated = [not digits or digits.startswith(day) or day.startswith(digits) for day in days]
    return np.array([text != other_use for text in texts("use")], bool) & np.array(dated, bool)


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
    names, rows = _parsed(place, text)
    fields = {
        name: [row[index] if index < len(row) else "" for row in rows]
        for name, index in names.items()
    }
    x, y = (np.array([_coordinate(place, text) for text in fields[axis]]) for axis in _axes(names))
    crs = LON_LAT if _axes(names)[0].startswith("l") else None
    return Features(
        str(place), shapely.points(np.column_stack([x, y])), fields, crs, (Origin.of(place),)
    )


def _parsed(place: Location, text: str) -> tuple[dict[str, int], list[list[str]]]:
    """Return each column's index by its name, and the rows. No row is dropped in silence."""
    lines = [line.strip(" ") for line in re.split(r"\r\n?|\n", text)]
    # A title or a comment may stand above the header.
    for start, line in enumerate(lines[:_MOST_TITLES]):  # noqa: B007
        mark = next((mark for mark in "\t;,|" if mark in line), " ")
        header = _cells(line.lstrip("# "), mark)[:1]
        if header and all(_axes(names := _columns(place, header[0]))):
            break
    else:
        raise HetcdError(f"{place} must begin with the line: longitude,latitude,changed")
    rows, width = [], len(header[0])
    for row in _cells("\n".join(lines[start + 1 :]), mark):
        swallowed = (more for cell in row for more in cell.split("\n")[1:])
        if lost := next((more for more in swallowed if _is_a_row(more.split(mark), names)), None):
            raise HetcdError(f"{place} has a quote that is not closed before {lost!r}. Close it.")
        # A spreadsheet's error, such as #N/A or #REF!, is no comment.
        comment = row and re.match(r"#(?![A-Z/0]+[!?]?$)", row[0]) and not _is_a_row(row, names)
        if comment or not "".join(row).strip():
            continue
        if "".join(row[width:]).strip():
            raise HetcdError(
                f"{place} has more values than columns in {mark.join(row)!r}. With decimal commas, "
                "part the columns by semicolons."
            )
        rows.append(row)
    return names, rows


def _cells(text: str, mark: str) -> list[list[str]]:
    # A cell may hold a whole outline. The limit is the process's, and is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), len(text) + 1))
    return list(csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True))


def _columns(place: Location, header: list[str]) -> dict[str, int]:
    """Name the columns in lower case. Remarks in brackets go, unless they tell two apart."""
    whole = [name.strip().lower() for name in header]
    bare = [re.sub(r"\(.*\)", "", name).strip() for name in whole]
    names = [
        short if bare.count(short) == 1 else full for short, full in zip(bare, whole, strict=True)
    ]
    if twice := [name for name in ("changed", *_axes(names)) if name and names.count(name) > 1]:
        raise HetcdError(f"{place} has two columns {twice[0]!r}. Remove or rename one.")
    return {name: index for index, name in enumerate(names)}


def _axes(names: Iterable[str]) -> list[str]:
    return [next((name for name in names if re.fullmatch(axis, name)), "") for axis in _AXES]


def _is_a_row(cells: list[str], names: dict[str, int]) -> bool:
    """Tell a row from a comment or a note, by the numbers in its columns of coordinates."""
    places = [names[axis] for axis in _axes(names)]
    return all(i < len(cells) and re.match(r"\W*[NSEW]?\W*\d", cells[i]) for i in places)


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
