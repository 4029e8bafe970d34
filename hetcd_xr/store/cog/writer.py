"""Results as a folder of Cloud Optimized GeoTIFFs."""

import json
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...errors import OutputExistsError, StorageError
from ...geo.result import VARIABLES, Result
from ...remote.gdal import Access
from ...remote.location import Location, each
from ..staging.lease import Lease
from ..staging.states import Staging
from ..writer import Sink, Writer
from .blocks import Pass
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
    if _ATTRS_TAG not in tags or descriptions != (name,):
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

    def write(self, result: Result) -> None:
        """Superpixel ids are of no use in a GIS."""
        super().write(Result.of(result.dataset.drop_vars("superpixel", errors="ignore")))

    def replaced(self, names: Collection[str]) -> list[Location]:
        if self.target.is_file():
            raise OutputExistsError(
                f"{self.target} is a file, but COGs go in a folder. Choose another output."
            )
        present = set(self.target.names())
        candidates = dict.fromkeys(n for n in (*VARIABLES, *names) if f"{n}.tif" in present)
        stamps = {name: stamp_of(self.target, name) for name in candidates}
        for name in {n for stamp in stamps.values() if stamp for n in stamp.names} - set(stamps):
            stamps[name] = stamp_of(self.target, name) if f"{name}.tif" in present else None
        for name in names:
            if f"{name}.tif" in present and not stamps[name]:
                raise OutputExistsError(
                    f"{self.target / name}.tif exists and is not a stored result, so it will not "
                    "be replaced. Choose another output, or remove it yourself."
                )
        return [self.target / f"{name}.tif" for name, stamp in stamps.items() if stamp]

    def prepare(self, result: Result, version: int) -> Sink:
        dtypes = tuple(array.dtype for array in result.arrays.values())
        alone = len(result.windows) == 1
        side = -(-result.tile // BLOCK) * BLOCK if alone else result.tile
        direct = version > 1 and side % BLOCK == 0
        return Pass(self.staging.store, result.grid.shape, dtypes, side, direct)

    @contextmanager
    def assemble(
        self, result: Result, sink: Sink, lease: Lease
    ) -> Iterator[Callable[[list[Location]], None]]:
        assert isinstance(sink, Pass)
        passes = sink.finish()
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(sink.store.url if sink.store.local else scratch)
            if not sink.store.local:
                each(lambda name: (sink.store / name).download(folder / name), sink.store.names())
            files = [_join(result, i, passes, folder, lease.token) for i in range(len(sink.dtypes))]

            def publish(old: list[Location]) -> None:
                for place in old:
                    for suffix in (*_SIDECARS, ""):
                        place.beside(suffix).remove()
                for name, file in zip(result.arrays, files, strict=True):
                    place = self.target / f"{name}.tif"
                    if spelled := _beyond_tiff_keys(result, name):
                        place.beside(".aux.xml").write(spelled)
                    place.take(file)

            yield publish


def _join(result: Result, index: int, passes: list[Pass], folder: Path, run: str) -> Path:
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
        _SET_TAG: json.dumps({"run": run, "names": list(result.arrays)}),
    }
    colours = [tuple(bytes.fromhex(colour[1:])) for colour in result.legend(name).values()]
    path = folder / f"{index}.tif"
    with path.open("wb") as file:
        file.write(header(result.grid, array.dtype, name, result.fill(name), tags, colours, sizes))
        for *_, source, offset, length in sorted(places, key=lambda p: (-p[0], p[1], p[2])):
            with source.open("rb") as staged:
                staged.seek(offset)
                file.write(staged.read(length))
    return path


def _beyond_tiff_keys(result: Result, name: str) -> bytes | None:
    """Spell the sidecar from which GDAL takes what a TIFF cannot hold: class names, some CRSs."""
    root = ElementTree.Element("PAMDataset")
    if result.grid.crs and not holds_crs(result.grid):
        ElementTree.SubElement(root, "SRS").text = result.grid.crs.to_wkt(version="WKT2_2019")
    if name == "kind":
        band = ElementTree.SubElement(root, "PAMRasterBand", band="1")
        categories = ElementTree.SubElement(band, "CategoryNames")
        for label in result.legend(name):
            ElementTree.SubElement(categories, "Category").text = label
    return bytes(ElementTree.tostring(root)) if len(root) else None
