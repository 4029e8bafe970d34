"""The images that a command is given: files, or a place and a date."""

import contextlib
import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import xarray as xr

import hetcd_xr

from ..errors import HetcdError, redacted
from ..read.description import grid_in_words, in_full
from ..read.pair import on_one_grid, options_of, planned
from ..read.values.measure import measured
from ..read.variables import ROLES

# The attribute by which `hetcd sample` finds a result's images again.
OPENED_WITH = "opened_with"


@dataclass(frozen=True)
class Inputs:
    """The options as they were typed. With a `catalog`, the `images` are its collections."""

    images: list[str | None]
    modality: tuple[str, str] | None = None
    bands: tuple[str | None, str | None] = (None, None)
    nodata: tuple[str, str] | None = None
    grid: str = "coarser"
    mask_clouds: bool = True
    mask: list[str] | None = None
    bbox: tuple[float, ...] | None = None
    register: bool = True
    dem: str | None = None
    catalog: str | None = None
    date: str | None = None

    def open(self) -> xr.Dataset:
        options = {
            **dict(zip(("modality", "bands", "nodata"), self._choices, strict=True)),
            "grid": parsed(self.grid),
            **{key: getattr(self, key) for key in ("mask", "bbox", "mask_clouds", "register")},
        }
        if self.dem:
            options["dem"] = None if self.dem == "none" else files(self.dem)
        if self.catalog:
            if not (self.bbox and self.date):
                raise HetcdError("--catalog needs a place and a time: add --bbox and --date.")
            options |= dict(zip(ROLES, self.images, strict=True))
            return hetcd_xr.find_pair(self.catalog, date=self.date, **options)
        if self.date or not all(self.images):
            raise HetcdError("Give two images, or else --catalog with --bbox and --date.")
        return hetcd_xr.open_pair(*(files(str(image)) for image in self.images), **options)

    def described(self) -> Iterator[str]:
        """Say how the images are understood, from their metadata and a glance at their pixels."""
        options = options_of(*self._choices, self.mask_clouds, None)
        sources = [files(image) for image in self.images if image]
        plans = list(map(planned, sources, ROLES, options))
        for plan in plans:
            try:
                yield in_full(measured(plan))
            except HetcdError as error:
                yield f"{in_full(plan)}\n  {error}"
        if len(plans) == 2:
            yield f"Common grid: {grid_in_words(on_one_grid(plans, parsed(self.grid), None)[1])}"

    def as_text(self) -> str:
        """Record the options, with no signature or password in them."""
        return json.dumps({**_without_secrets(asdict(self)), "folder": os.getcwd()})

    @staticmethod
    def of_result(result: xr.Dataset, images: tuple[str, str] | None) -> xr.Dataset:
        """Open the images of a stored result as they were opened for it, or else `images`."""
        told = json.loads(result.attrs.get(OPENED_WITH, "{}"))
        folder = told.pop("folder", ".")
        if images:
            kept = {key: told[key] for key in ("bands", "nodata") if key in told}
            kinds = [result.attrs.get(f"modality_{role}") for role in ROLES]
            _, bands, nodata = Inputs([], **kept)._choices
            return hetcd_xr.open_pair(
                *map(files, images), modality=kinds, bands=bands, nodata=nodata, grid=result.change
            )
        try:
            with contextlib.chdir(folder):
                return Inputs(**told).open()
        except (HetcdError, OSError, TypeError) as error:
            cause = f"no longer open ({error})" if told else "are not recorded"
            raise HetcdError(f"The result's images {cause}. Give them with --images.") from None

    @property
    def _choices(self) -> tuple[Any, Any, Any]:
        bands = [text and [parsed(band.strip()) for band in text.split(",")] for text in self.bands]
        nodata = self.nodata and [None if text == "own" else parsed(text) for text in self.nodata]
        return self.modality, [each or None for each in bands], nodata


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_secrets(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_secrets, value))
    return redacted(value) if isinstance(value, str) else value


def parsed(text: str | None) -> Any:
    """Read a number if the text is one."""
    for kind in (int, float):
        try:
            return kind(str(text))
        except ValueError:
            continue
    return text


def files(text: str) -> str | list[str]:
    """Split at the commas that part files, and not at those within a name."""
    if os.path.exists(text):
        return text
    found: list[str] = []
    for piece in text.split(","):
        piece = piece.strip() if os.path.exists(piece.strip()) else piece
        last = found[-1] if found else ""
        remote = "://" in last or last.startswith("/vsi")
        begins = "://" in piece or piece.startswith("/vsi") or os.path.exists(piece)
        if not found or begins or (not remote and (os.path.exists(last) or Path(last).suffix)):
            found.append(piece)
        else:
            found[-1] += f",{piece}"
    return found if len(found) > 1 else text
