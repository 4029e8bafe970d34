"""The one record of a run: its calls, and every file that it read.

`open_pair` begins it, `detect` and `revise` add to it, and it is stored as JSON in the result's
attribute ``record``, without secrets. From it follow the files that no output may replace, the
images that a page shows, and the commands that a page prints.
"""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import redacted
from ..remote.location import Location
from ..remote.origin import Origin

ATTRIBUTE = "record"
# An argument that JSON cannot hold, such as an array, is recorded as {OBJECT: its type}.
OBJECT = "<object>"
# The arguments whose text may name a file.
_FILES = {
    *("before", "after", "catalog", "grid", "mask", "dem", "exclude"),
    *("examples", "superpixels", "difference", "edits"),
}


class Call(NamedTuple):
    """A function of the public API, and the arguments that differed from its defaults."""

    function: str
    arguments: dict[str, Any]

    @classmethod
    def of(cls, function: Any, **given: Any) -> Self:
        defaults = function.__kwdefaults__ or {}
        values = {name: _plain(value, name in _FILES) for name, value in given.items()}
        kept = {
            name: value
            for name, value in values.items()
            if value != defaults.get(name) and name != "storage_options"
        }
        return cls(function.__name__, kept)

    @property
    def repeatable(self) -> bool:
        """Whether all its arguments could be recorded."""
        return OBJECT not in json.dumps(self.arguments)

    @property
    def paths(self) -> list[str]:
        """The files and URLs among its arguments."""
        named = _texts([value for name, value in self.arguments.items() if name in _FILES])
        return [text for text in named if "://" in text or os.path.isabs(text)]


@dataclass(frozen=True)
class Record:
    """A frozen account of a run.

    Attributes
    ----------
    opened
        The call that opened the images, if they can be opened again.
    part
        What was detected on: that call's ``"whole"`` pair, a ``"slice"`` of it, or arrays that the
        user ``"computed"`` from it.
    shape
        The band counts of that pair, its rows and its columns.
    passes
        For a catalog, the collection, the time and the item ids of each image.
    steps
        The calls of ``ds.hetcd`` that followed.
    files, images
        The fingerprint of each file that was read, or None, and which of them make the pair.
    outputs
        The options by which the command line wrote further files.
    """

    opened: Call | None = None
    part: str = "whole"
    shape: tuple[int, ...] = ()
    passes: tuple[dict[str, Any], ...] = ()
    steps: tuple[Call, ...] = ()
    files: dict[str, str | None] = field(default_factory=dict)
    images: tuple[str, ...] = ()
    outputs: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> Self:
        """Read the record of a pair or a result. Without one, it holds what the attributes tell."""
        try:
            told = json.loads(attrs[ATTRIBUTE])
            opened = Call(*told["opened"]) if told["opened"] else None
            steps = tuple(Call(*step) for step in told["steps"])
            listed = {key: tuple(told[key]) for key in ("images", "shape", "passes")}
            return cls(**told | listed | {"opened": opened, "steps": steps})
        except (KeyError, TypeError, ValueError):
            return cls(steps=_steps_before_format_4(attrs))

    @property
    def attrs(self) -> dict[str, str]:
        return {ATTRIBUTE: json.dumps(asdict(self), separators=(",", ":"))}

    @classmethod
    def joined(cls, records: Sequence[Self]) -> Self:
        """Join the records of the dates of one series."""
        files = {path: version for each in records for path, version in each.files.items()}
        images = tuple(dict.fromkeys(path for each in records for path in each.images))
        whole = all(each.opened and each.part == "whole" for each in records)
        return replace(
            records[0], files=files, images=images, part="whole" if whole else "computed"
        )

    def reading(self, paths: Iterable[str], origins: Iterable[Origin] = ()) -> Self:
        """Add files. Those that come without a fingerprint get one if they are on this machine."""
        files = self.files | {origin.path: origin.version for origin in origins}
        for path in [path for path in paths if path not in files]:
            files[path] = Origin.of(Location.of(path)).version if os.path.isfile(path) else None
        return replace(self, files=files)

    def followed_by(self, step: Call) -> Self:
        return replace(self, steps=(*self.steps, step)).reading(step.paths)

    def modified_in(self, other: "Record") -> list[str]:
        """Name the files of this run that have another fingerprint in a later one."""
        return [
            path
            for path, version in self.files.items()
            if version and other.files.get(path) not in (None, version)
        ]


def _steps_before_format_4(attrs: Mapping[Any, Any]) -> tuple[Call, ...]:
    """Those results have no record, but their attributes name the main choices."""
    if not {"hetcd_version", "method"} <= set(attrs):
        return ()
    if attrs["method"] == "glgde":
        return (Call("enhance", {"difference": {OBJECT: "DataArray"}}),)
    names = ("method", "expect", "sensitivity", "min_area")
    return (
        Call("detect", {name: _plain(attrs[name], False) for name in names if attrs.get(name)}),
    )


def _plain(value: Any, may_be_file: bool) -> Any:
    """Turn an argument into JSON, with absolute paths and without secrets."""
    if isinstance(value, os.PathLike | str):
        text = os.fspath(value)
        keyword = isinstance(value, str) and text.isalpha()
        if may_be_file and not keyword and os.path.exists(local := os.path.expanduser(text)):
            return os.path.abspath(local)
        return redacted(text)
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else _finite(float(value))
    if isinstance(value, date | np.datetime64):
        return str(value)
    if isinstance(value, list | tuple):
        return [_plain(each, may_be_file) for each in value]
    # GeoJSON and STAC items are mappings too, but far too long to keep.
    if isinstance(value, Mapping) and not ("type" in value or "assets" in value):
        return {str(key): _plain(each, may_be_file) for key, each in value.items()}
    return {OBJECT: type(value).__name__}


def _finite(number: float) -> float | str:
    """JSON has no NaN, which is a usual no-data value."""
    return number if np.isfinite(number) else str(number)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
