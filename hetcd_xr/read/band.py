"""Describing: every source is a flat list of `Band`s, made without touching a pixel.

Each file in `sources` does that for one kind of source, and `producers` says what the names mean.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from numbers import Integral
from typing import Any, Protocol, TypeAlias

import dask.array as da
import numpy as np

from ..errors import HetcdError, unknown
from ..geo.grid import Grid
from ..geo.orbit import Orbit
from ..lazy.derive import Step
from .producers import STACKS, UNKNOWN, Row, band_in, canonical, row_of

Label: TypeAlias = int | str
Bands: TypeAlias = Sequence[Label] | None
MOST_BANDS = 2048
# The tiles of one pass follow each other within seconds, and the next orbit is 100 minutes later.
ONE_PASS = timedelta(minutes=10)
_NO_NAME = re.compile(r"((band|layer|channel)[ _]?)?(\d+|data)?|gr[ae]y|__xarray\w+|", re.I)
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([01]\d)([0-3]\d)(?:T(\d\d)(\d\d)(\d\d)|_\d{8}_0[12]_)", re.I
)


@dataclass(frozen=True)
class Options:
    """What the user chose for an image.

    Attributes
    ----------
    storage
        The endpoint and credentials, as fsspec takes them.
    nodata
        The stored value that marks no data, in place of the image's own.
    clouds
        Whether to leave out what a quality layer calls cloud or shadow.
    picture
        Whether a palette is expanded, and bands are sorted by role. A truth is taken as it is.
    """

    storage: dict[str, Any] | None = field(default=None, repr=False)
    bands: Bands = None
    modality: object = None
    nodata: float | None = None
    clouds: bool = True
    picture: bool = True


class Pixels(Protocol):
    """A file or an array. One that is part of a product is not opened until it is needed."""

    @property
    def name(self) -> str:
        """What messages call it."""

    @property
    def grid(self) -> Grid: ...

    def nodata(self, index: int) -> float | None:
        """Return the value that it declares to mark no data in a band."""

    def array(self, indexes: Sequence[int]) -> da.Array:
        """Return some bands as they are stored, lazily, as (band, y, x)."""


@dataclass(frozen=True, eq=False)
class Band:
    """One band, and all that is known of it.

    Attributes
    ----------
    pixels, index
        Where it is.
    name, alias
        What it calls itself, and another name for it, as from its file's.
    usual
        Whether it is used when no bands are asked for, if it is a measurement.
    scale, offset, calibration
        What turns stored values into `units`.
    fills
        The stored values that mark no data, if they are known for sure. Otherwise they are the one
        that is declared, and perhaps a collar.
    valid
        The least and the greatest stored value that is data.
    doubtful_offset
        Whether the catalog may be wrong about `offset`, so that the pixels must be asked.
    product
        Names the product that it is a part of.
    hints
        Metadata that may tell the modality.
    caveat
        A warning for whoever uses it.
    """

    pixels: Pixels
    index: int = 0
    name: str | None = None
    alias: str | None = None
    usual: bool = True
    scale: float = 1
    offset: float = 0
    calibration: Step | None = None
    units: str = ""
    fills: tuple[float, ...] | None = None
    valid: tuple[float, float] = (-math.inf, math.inf)
    doubtful_offset: bool = False
    modality: str | None = None
    date: str | None = None
    orbit: Orbit | None = None
    product: str | None = None
    hints: str = ""
    caveat: str = ""

    @property
    def row(self) -> Row:
        """What the table of producers says of it: its role, and how it decodes."""
        rows = (row_of(name) for name in (self.name, self.alias) if name)
        return min(rows, key=lambda row: (not row.producer, row is UNKNOWN), default=UNKNOWN)

    @property
    def key(self) -> str | None:
        """What it shares with the same band of another tile. "Band 1" says nothing."""
        telling = self.name and not _NO_NAME.fullmatch(self.name)
        name = self.alias or (self.name if telling else None)
        return canonical(name) if name else None

    @property
    def nodata(self) -> tuple[float, ...]:
        """The stored values that mark no data, besides NaN."""
        own = (self.pixels.nodata(self.index),) if self.fills is None else self.fills
        return tuple(value for value in own if value is not None and value == value)

    def limited_to(self, low: float, high: float) -> "Band":
        """Take values beyond a range, which is given in `units`, for no data."""
        low, high = sorted((value - self.offset) / self.scale for value in (low, high))
        return replace(self, valid=(max(low, self.valid[0]), min(high, self.valid[1])))

    def with_cf_range(self, attrs: Mapping[Any, Any], whole_numbers: bool) -> "Band":
        """Honour CF's ``valid_range``, ``valid_min`` and ``valid_max``, as numbers or as text."""

        def numbers(key: str) -> list[str]:
            return re.findall(
                r"-?[\d.]+(?:e[+-]?\d+)?", " ".join(map(str, np.ravel(attrs.get(key, ""))))
            )

        texts = numbers("valid_range") or [
            *(numbers("valid_min") or ["-inf"]),
            *(numbers("valid_max") or ["inf"]),
        ]
        if len(texts) != 2 or not (low := float(texts[0])) < (high := float(texts[1])):
            return self
        # CF means stored values. A fraction for packed integers can only mean unpacked ones.
        if whole_numbers and any("." in text for text in texts):
            return self.limited_to(low, high)
        return replace(self, valid=(low, high))


def named_by_file(bands: list[Band], path: str) -> list[Band]:
    """Take what a file's name says: the date, and the band or bands that it holds."""
    leaf = re.split(r"[/\\]", path)[-1]
    if found := _DATE.search(leaf):
        time = "T{}:{}:{}".format(*found.groups()[3:]) if found[4] else ""
        date = "{}-{}-{}".format(*found.groups()) + time
        bands = [replace(band, date=band.date or date) for band in bands]
    for pattern, names in STACKS.items():
        if re.search(pattern, leaf, re.I) and len(names) == len(bands):
            return [replace(band, alias=name) for band, name in zip(bands, names, strict=True)]
    alias = band_in(leaf)
    if len(bands) == 1 or (alias and canonical(alias) in ("tci", "rgb") and "RTC" in leaf):
        return [replace(band, alias=band.alias or alias) for band in bands]
    return bands


def check_band_count(name: str, count: int) -> None:
    if count > MOST_BANDS:
        raise HetcdError(
            f"{name} has {count} bands, and the limit is {MOST_BANDS}. "
            "Choose some with `bands`, or check the order of its dimensions."
        )


def choose(name: str, spellings: Sequence[Sequence[str]], wanted: Sequence[Label]) -> list[int]:
    """Return the places of the wanted bands, each given by a name or by its number from 1."""
    places = []
    for band in wanted:
        exact = [i for i, own in enumerate(spellings) if band in own]
        near = [i for i, own in enumerate(spellings) if canonical(band) in map(canonical, own)]
        if isinstance(band, Integral) and 1 <= int(band) <= len(spellings):
            places.append(int(band) - 1)
        elif isinstance(band, str) and (exact or len(near) == 1):
            places.append((exact or near)[0])
        else:
            names = [own[0] for own in spellings if own and own[0]]
            raise unknown(f"band of {name}:", band, [f"1 to {len(spellings)}", *names])
    return places


def matching_order(model: Sequence[Label], labels: Sequence[Label]) -> list[int] | None:
    """Return the places in `labels` of the bands of `model`, if both name the same bands."""
    wanted, own = ([canonical(label) for label in each] for each in (model, labels))
    named = all(isinstance(label, str) and not label.isdigit() for label in (*model, *labels))
    if not named or len(set(own)) < len(own) or sorted(wanted) != sorted(own):
        return None
    return [own.index(name) for name in wanted]
