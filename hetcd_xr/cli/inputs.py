"""The images that a command is given: files, or a place and a date."""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

import hetcd_xr

from ..errors import HetcdError
from ..geo.series import is_series
from ..read.description import grid_in_words, in_full
from ..read.layers.exclude import COMPARISONS
from ..read.layers.mask import masks_on
from ..read.pair import Opening, on_one_grid, planned
from ..read.series import passes_of
from ..read.values.measure import measured
from ..read.variables import ROLES
from ..record.record import Record

Images = xr.Dataset | xr.DataTree
_DATED = re.compile(r"(\d{4}-\d\d-\d\d(?:T[\d:]+Z?)?)=(.+)")
_COMPARED = re.compile(rf"(.+?)\s*({'|'.join(COMPARISONS)})\s*(-?[\d.]+(?:e[+-]?\d+)?)")


@dataclass(frozen=True)
class Inputs:
    """The options as they were typed. With a `catalog`, the `images` are its collections."""

    images: Sequence[str | None]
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
    until: str | None = None
    exclude: list[str] | None = None

    def open(self) -> Images:
        """Open a pair, or a series if there are several images after, or dated ones."""
        options, given = self._options, [image for image in self.images if image]
        if self.catalog:
            return self._found(self.catalog, given, options)
        if self.date or self.until or len(given) < 2:
            raise HetcdError("Give two images, or else --catalog with --bbox and --date.")
        before, *after = given
        dated = [None if os.path.exists(each) else _DATED.fullmatch(each) for each in after]
        if any(dated):
            images = {found[1]: files(found[2]) for found in dated if found}
            if len(images) < len(after):
                raise HetcdError("Give every image after its own date as DATE=IMAGE, or give none.")
            return hetcd_xr.open_series(files(before), images, **options)
        if len(after) > 1:
            return hetcd_xr.open_series(files(before), list(map(files, after)), **options)
        if after[0] != before and len(passes_of(files(after[0]), None)) > 1:
            return hetcd_xr.open_series(files(before), after[0], **options)
        return hetcd_xr.open_pair(files(before), files(after[0]), **options)

    def described(self) -> Iterator[str]:
        """Say how the images are understood, from their metadata and a sample of their pixels."""
        sources = [files(image) for image in self.images if image]
        plans = list(map(planned, sources, ROLES, Opening(**self._options).options))
        for plan in plans:
            try:
                yield in_full(measured(plan))
            except HetcdError as error:
                yield f"{in_full(plan)}\n  {error}"
        grid = plans[0].grid
        if len(plans) == 2:
            grid = on_one_grid(plans, parsed(self.grid), None)[1]
            yield f"Common grid: {grid_in_words(grid)}"
        for effect in masks_on(grid, self.mask, None, None).effects:
            yield f"Mask: {effect}"

    @staticmethod
    def of_result(result: xr.Dataset, images: Sequence[str] | None) -> Images | None:
        """Open `images` in place of a result's own. Return None if its record can find those."""
        opened = Record.of(result.attrs).opened
        # Format 3 has no record. Its command line kept the options as they were typed.
        typed = json.loads(result.attrs.get("opened_with", "{}"))
        folder = typed.pop("folder", ".")
        if images and is_series(result):
            raise HetcdError("--images takes the two images of one date. Give that date's folder.")
        if images:
            options = opened.arguments if opened else Inputs(**typed | {"images": []})._options
            kept = {key: options[key] for key in ("bands", "nodata") if key in options}
            kinds = [result.attrs.get(f"modality_{role}") for role in ROLES]
            before, after = map(files, images)
            return hetcd_xr.open_pair(before, after, modality=kinds, grid=result.change, **kept)
        if not typed:
            return None
        try:
            with contextlib.chdir(folder):
                return Inputs(**typed).open()
        except (HetcdError, OSError, TypeError) as error:
            raise HetcdError(
                f"The result's images no longer open ({error}). Give them with --images."
            ) from None

    def _found(self, catalog: str, names: list[str], options: dict[str, Any]) -> Images:
        if not (self.bbox and self.date):
            raise HetcdError("--catalog needs a place and a time: add --bbox and --date.")
        before, *after = (None if name == "default" else name for name in names or ["default"])
        options |= {"date": self.date, "before": before}
        if self.until:
            later = [name for each in after if each for name in each.split(",")]
            return hetcd_xr.find_series(catalog, until=self.until, after=later or None, **options)
        if len(after) > 1:
            raise HetcdError("Several collections after make a series. Add --until.")
        return hetcd_xr.find_pair(catalog, after=next(iter(after), None), **options)

    @property
    def _options(self) -> dict[str, Any]:
        """The arguments of `open_pair`, without those that are left at None."""
        bands = [text and [parsed(band.strip()) for band in text.split(",")] for text in self.bands]
        kinds = [
            [None if k == "auto" else k for k in text.split("/")] for text in self.modality or ()
        ]
        options = {
            "modality": [each[0] if len(each) == 1 else each for each in kinds] or None,
            "bands": [each or None for each in bands] if any(bands) else None,
            "nodata": self.nodata and [None if v == "own" else parsed(v) for v in self.nodata],
            "grid": parsed(self.grid),
            "register": self.register and "auto",
            "exclude": exclusions(self.exclude),
            **{key: getattr(self, key) for key in ("mask", "bbox", "mask_clouds")},
        }
        dem = {"dem": None if self.dem == "none" else files(self.dem)} if self.dem else {}
        return {key: value for key, value in options.items() if value is not None} | dem


def exclusions(assignments: list[str] | None) -> dict[str, Any] | None:
    """Read each NAME=LAYER, where the layer may end in a comparison such as >80."""
    layers: dict[str, Any] = {}
    for assignment in assignments or ():
        name, _, layer = (part.strip() for part in assignment.partition("="))
        if not (name and layer) or name in layers:
            raise HetcdError(
                '--exclude takes NAME=LAYER, as in "water=occurrence.tif>80", and each name once. '
                f"Not {assignment!r}."
            )
        found = None if os.path.exists(layer) else _COMPARED.fullmatch(layer)
        layers[name] = (files(found[1]), found[2], parsed(found[3])) if found else files(layer)
    return layers or None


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
