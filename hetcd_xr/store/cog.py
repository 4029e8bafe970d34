"""Results as a folder of Cloud Optimized GeoTIFFs.

Workers write plain tiles. GDAL then turns their mosaic into a COG in one pass, since its COG
driver cannot be written window by window.
"""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.errors import RasterioError
from rasterio.windows import Window as GdalWindow

from ..core.arrays import Array
from ..errors import HetcdError, OutputExistsError
from ..geo.result import VARIABLES, Result
from ..lazy.location import Location, writing
from ..lazy.windows import Window, extent
from .staging import Sink, Writer, tile_name

ATTRS_TAG = "hetcd_attrs"
_COLOURS = {0: (235, 235, 235, 255), 1: (215, 25, 28, 255)}
_BLOCK = 512
# GDAL fills whatever cache it has, and would spend half its time compressing a temporary file.
_CONVERSION = {"GDAL_CACHEMAX": 2**25, "COG_TMP_COMPRESSION": "NONE"}


@dataclass(frozen=True)
class CogWriter(Writer):
    extra_names: tuple[str, ...] = ()

    @property
    def staging(self) -> Location:
        return self.target / "hetcd.unfinished"

    def replaced(self) -> list[Location]:
        if self.target.is_file():
            raise OutputExistsError(
                f"{self.target} is a file, but COGs go in a folder. Choose another output."
            )
        for name in self.extra_names:
            if not name or set(name) & set("/\\\0"):
                raise HetcdError(f"The variable {name!r} cannot name a file. Rename it.")
        present = set(self.target.names())
        files = dict.fromkeys(f"{name}.tif" for name in (*VARIABLES, *self.extra_names))
        return [self.target / file for file in files if file in present]

    def prepare(self, result: Result, store: Location) -> Sink:
        return _Tiles(store)

    def publish(self, result: Result, store: Location) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(store.url if store.local else scratch)
            if not store.local:
                store.download(folder)
            files = {
                name: _convert(result, index, folder) for index, name in enumerate(result.arrays)
            }
            # A stale file of an earlier run would pass for part of this one.
            for old in self.replaced():
                old.remove()
                old.beside(".aux.xml").remove()
            for name, file in files.items():
                (self.target / f"{name}.tif").take(file)


@dataclass(frozen=True)
class _Tiles(Sink):
    store: Location

    def __call__(self, window: Window, *parts: Array) -> None:
        height, width = extent(window)
        layout = {
            "tiled": True,
            "blockxsize": _BLOCK,
            "blockysize": _BLOCK,
            "compress": "zstd",
            "zstd_level": 1,
        }
        for index, part in enumerate(parts):
            # In memory first, since GDAL does not always report a full disk.
            with rasterio.MemoryFile() as memory:
                with memory.open(
                    driver="GTiff", width=width, height=height, count=1, dtype=part.dtype, **layout
                ) as file:
                    file.write(part, 1)
                (self.store / f"{index}-{tile_name(window)}.tif").write(memory.read())


def _convert(result: Result, index: int, folder: Path) -> Path:
    name, array = list(result.arrays.items())[index]
    mosaic, cog = folder / f"{index}.vrt", folder / f"{index}.tif"
    mosaic.write_bytes(_mosaic(result, index, name))
    resampling = "average" if array.dtype.kind == "f" else "nearest"
    options = {"compress": "deflate", "level": 1, "num_threads": "all_cpus", "bigtiff": "if_safer"}
    with writing(cog), rasterio.Env(**_CONVERSION):
        try:
            rasterio.shutil.copy(
                mosaic, cog, driver="COG", blocksize=_BLOCK, resampling=resampling, **options
            )
            # The last block is written last, so a file that was cut short fails here.
            with rasterio.open(cog) as file:
                column, row = ((n - 1) // _BLOCK for n in (file.width, file.height))
                file.block_size(1, row, column)
                file.read(1, window=GdalWindow(file.width - 1, file.height - 1, 1, 1))
        except (RasterioError, CPLE_BaseError) as error:
            raise OSError(str(error)) from error
    return cog


def _mosaic(result: Result, index: int, name: str) -> bytes:
    """Describe one variable's tiles as a VRT, with everything that the COG should carry."""

    def add(
        parent: ElementTree.Element, tag: str, text: object = None, **attributes: object
    ) -> ElementTree.Element:
        element = ElementTree.SubElement(
            parent, tag, {key: str(value) for key, value in attributes.items()}
        )
        element.text = None if text is None else str(text)
        return element

    grid, attrs = result.grid, result.plain_attrs
    root = ElementTree.Element(
        "VRTDataset", rasterXSize=str(grid.shape[1]), rasterYSize=str(grid.shape[0])
    )
    if grid.crs:
        add(root, "SRS", grid.crs.to_wkt())
    if grid.placed:
        add(root, "GeoTransform", ", ".join(map(repr, map(float, grid.transform.to_gdal()))))
    add(add(root, "Metadata"), "MDI", json.dumps(attrs), key=ATTRS_TAG)
    band = add(
        root,
        "VRTRasterBand",
        dataType=typename_fwd[dtype_rev[np.dtype(result.arrays[name].dtype).name]],
        band=1,
    )
    add(band, "Description", name)
    if result.fill(name) is not None:
        add(band, "NoDataValue", result.fill(name))
    if name == "change":
        add(band, "ColorInterp", "Palette")
        table = add(band, "ColorTable")
        for value in range(256):
            add(
                table,
                "Entry",
                **{f"c{i}": c for i, c in enumerate(_COLOURS.get(value, (0, 0, 0, 0)), 1)},
            )
    for window in result.windows:
        height, width = extent(window)
        source = add(band, "SimpleSource")
        add(source, "SourceFilename", f"{index}-{tile_name(window)}.tif", relativeToVRT=1)
        add(source, "SourceBand", 1)
        add(source, "SrcRect", xOff=0, yOff=0, xSize=width, ySize=height)
        add(
            source, "DstRect", xOff=window[1].start, yOff=window[0].start, xSize=width, ySize=height
        )
    return bytes(ElementTree.tostring(root))
