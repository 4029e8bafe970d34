"""The `Writer` of a folder of COGs: workers compress the blocks, and the client joins them."""

import json
import os
import re
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...errors import OutputExistsError, StorageError
from ...geo.result import Result
from ...geo.variables import OVER_TIME, VARIABLES
from ...remote.gdal import Access
from ...remote.location import Location, each
from ..staging.lease import Lease
from ..staging.states import Staging
from ..writer import Sink, Writer, names_of
from . import item
from .blocks import BlockStage
from .tiff import BLOCK, header, holds_crs, pyramid

_ATTRS_TAG = "hetcd_attrs"
# Names the run that wrote the file, and every file of that run.
_SET_TAG = "hetcd_set"
# GDAL would take these, if left from an earlier file, for the statistics or pixels of the new one.
_SIDECARS = (".aux.xml", ".ovr")


class Stamp(NamedTuple):
    """What one of our COGs says of itself. Format 1 names no run."""

    attrs: dict[str, Any]
    run: str | None
    names: list[str]


def stamp_of(folder: Location, name: str) -> Stamp | None:
    """Read the stamp of a variable's file. A file that we did not write as that has none."""
    try:
        access = Access.of(folder / f"{name}.tif")
        tags, descriptions = access.use(lambda file: (file.tags(), file.descriptions))
    except StorageError:
        return None
    if _ATTRS_TAG not in tags or descriptions != (name.rpartition("/")[2],):
        return None
    siblings = json.loads(tags.get(_SET_TAG, '{"run": null, "names": []}'))
    return Stamp(json.loads(tags[_ATTRS_TAG]), siblings["run"], siblings["names"])


@dataclass(frozen=True)
class CogWriter(Writer):
    @property
    def staging(self) -> Staging:
        return Staging(self.target / "hetcd.unfinished")

    def manifest(self, arrays: Collection[str]) -> set[str]:
        return {"#.blocks", "#.tif", "#.vrt"}

    def write(self, dataset: xr.Dataset) -> None:
        """Superpixel ids are of no use in a GIS."""
        super().write(dataset.drop_vars("superpixel", errors="ignore"))

    @staticmethod
    def date_as_number(dates: Array) -> Array:
        """Write 20230907, which a GIS shows as it is."""
        years, months, days = (dates.astype(f"M8[{unit}]") for unit in "YMD")
        parts = (
            years.astype(np.int64) + 1970,
            (months - years).astype(np.int64) + 1,
            (days - months).astype(np.int64) + 1,
        )
        return np.where(np.isnat(dates), 0, parts[0] * 10_000 + parts[1] * 100 + parts[2]).astype(
            np.int32
        )

    def replaced(self, names: Collection[str]) -> list[Location]:
        if self.target.is_file():
            raise OutputExistsError(
                f"{self.target} is a file, but COGs go in a folder. Choose another output."
            )
        listed = cache(lambda folder: set(folder.names()))

        def present(name: str) -> bool:
            file = self.target / f"{name}.tif"
            return file.name in listed(file.parent)

        candidates = filter(present, dict.fromkeys([*VARIABLES, *OVER_TIME, *names]))
        stamps = {name: stamp_of(self.target, name) for name in candidates}
        siblings = {name for stamp in stamps.values() if stamp for name in stamp.names} - {*stamps}
        stamps |= {name: stamp_of(self.target, name) for name in filter(present, siblings)}
        files = {self.target / f"{name}.tif": bool(stamp) for name, stamp in stamps.items()}
        wanted = [self.target / f"{name}.tif" for name in names]
        if item.NAME in listed(self.target):
            wanted.append(listing := self.target / item.NAME)
            files[listing] = item.is_ours(listing)
        if foreign := [file for file in wanted if files.get(file) is False]:
            raise OutputExistsError(
                f"{foreign[0]} exists and is not a stored result, so it will not be replaced. "
                "Choose another output, or remove it yourself."
            )
        return [file for file, ours in files.items() if ours]

    def prepare(self, result: Result, version: int) -> list[Sink]:
        alone = len(result.windows) == 1
        side = -(-result.tile // BLOCK) * BLOCK if alone else result.tile
        direct, first = version > 1 and side % BLOCK == 0, 0
        sinks: list[Sink] = []
        for part in result.parts:
            dtypes = tuple(array.dtype for array in part.arrays.values())
            sinks.append(
                BlockStage(self.staging.store, part.grid.shape, dtypes, side, direct, first)
            )
            first += len(dtypes)
        return sinks

    @contextmanager
    def assemble(
        self, result: Result, sinks: list[Sink], lease: Lease
    ) -> Iterator[Callable[[list[Location]], None]]:
        stages = [sink.finish() for sink in sinks if isinstance(sink, BlockStage)]
        store, names = self.staging.store, names_of(result)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(store.url if store.local else scratch)
            if not store.local:
                each(lambda name: (store / name).download(folder / name), store.names())
            files = [
                (_join(part, index, own, folder, lease.token), _beyond_tiff_keys(part, name))
                for part, own in zip(result.parts, stages, strict=True)
                for index, name in enumerate(part.arrays)
            ]

            def publish(old: list[Location]) -> None:
                for place in old:
                    _remove(place, self.target)
                # The layers over time name the dates, so a series opens only once they are there.
                for name, (file, sidecar) in sorted(
                    zip(names, files, strict=True), key=lambda f: "/" not in f[0]
                ):
                    place = self.target / f"{name}.tif"
                    place.parent.make_folder()
                    if sidecar:
                        place.beside(".aux.xml").write(sidecar)
                    place.take(file)
                (self.target / item.NAME).write(item.item(result, self.target.name, names))

            yield publish


def _remove(file: Location, top: Location) -> None:
    """Remove a file with its sidecars, and a date's folder once that is empty."""
    for suffix in (*_SIDECARS, ""):
        file.beside(suffix).remove()
    if file.local and file.parent != top:
        with suppress(OSError):
            os.rmdir(file.parent.url)


def _join(result: Result, index: int, passes: list[BlockStage], folder: Path, run: str) -> Path:
    """Write one variable's header, and copy its blocks in behind it."""
    name, array = list(result.arrays.items())[index]
    sizes = [
        np.zeros(-(-np.array(shape) // BLOCK), np.int64) for shape in pyramid(result.grid.shape)
    ]
    places = [place for one in passes for place in one.places(index, folder)]
    for level, row, column, _, _, length in places:
        sizes[level][row, column] = length
    tags = {
        _ATTRS_TAG: json.dumps(result.plain_attrs),
        _SET_TAG: json.dumps({"run": run, "names": names_of(result)}),
    }
    colours = [tuple(bytes.fromhex(colour[1:])) for _, colour in result.legend(name)]
    path = folder / f"{passes[0].first + index}.tif"
    with path.open("wb") as file:
        file.write(header(result.grid, array.dtype, name, result.fill(name), tags, colours, sizes))
        for *_, source, offset, length in sorted(places, key=lambda p: (-p[0], p[1], p[2])):
            with source.open("rb") as staged:
                staged.seek(offset)
                file.write(staged.read(length))
    return path


def _beyond_tiff_keys(result: Result, name: str) -> bytes | None:
    """Spell the sidecar from which GDAL takes what a TIFF cannot hold.

    That is some CRSs, the names of classes, and that the class 0 is transparent.
    """
    root = ElementTree.Element("PAMDataset")
    if result.grid.crs and not holds_crs(result.grid):
        ElementTree.SubElement(root, "SRS").text = result.grid.crs.to_wkt(version="WKT2_2019")
    if classes := result.legend(name):
        band = ElementTree.SubElement(root, "PAMRasterBand", band="1")
        categories = ElementTree.SubElement(band, "CategoryNames")
        ElementTree.SubElement(band, "ColorInterp").text = "Palette"
        table = ElementTree.SubElement(band, "ColorTable")
        for value, (label, colour) in enumerate(classes):
            ElementTree.SubElement(categories, "Category").text = re.sub(r"[\0-\x1f]", " ", label)
            channels = enumerate([*bytes.fromhex(colour[1:]), 255 * (value > 0)], 1)
            ElementTree.SubElement(table, "Entry", {f"c{i}": str(level) for i, level in channels})
    return bytes(ElementTree.tostring(root)) if len(root) else None
