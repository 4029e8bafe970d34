"""Where a command writes, and its summary of what it wrote."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import xarray as xr

from ..errors import HetcdError
from ..geo.result import Result, kinds_of
from ..read.arguments import Raster
from ..read.variables import images_of
from ..remote.location import Location
from ..review.report import check_report
from ..review.report.marks import COMMAND
from ..review.wording import registration
from ..store.cog.writer import CogWriter
from ..store.open_result import open_result
from ..store.protected import inputs_of, spare
from ..store.vector import check_vector
from ..store.writer import Writer
from ..store.zarr import ZarrWriter

_FILES = {
    **dict.fromkeys((".gpkg", ".geojson", ".json", ".shp", ".kml"), " For polygons add --vector."),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".pdf", ".html"), " For a picture add --report."),
    **dict.fromkeys((".tif", ".tiff", ".nc", ".nc4", ".h5", ".jp2", ".img", ".vrt", ".zip"), ""),
}
_ALWAYS = ("difference", "change")


@dataclass(frozen=True)
class Outputs:
    """They are checked before the run, which may be long."""

    writer: Writer
    vector: Location | None
    report: Location | None
    started: float

    @classmethod
    def checked(
        cls, output: str, vector: str | None, report: str | None, overwrite: bool, resume: bool
    ) -> Self:
        started, target = time.perf_counter(), Location.of(output)
        suffix = Path(target.url).suffix.lower()
        if suffix in _FILES and not os.path.isdir(target.url):
            raise HetcdError(
                f"{output} looks like a file, but the output is a folder of COGs or a .zarr store."
                + _FILES[suffix]
            )
        writer = (ZarrWriter if suffix == ".zarr" else CogWriter)(target, overwrite, resume)
        polygons, page = (Location.of(path) if path else None for path in (vector, report))
        outputs = cls(writer, polygons, page, started)
        outputs.check_against(None)
        return outputs

    def check_against(self, pair: xr.Dataset | None) -> None:
        """Refuse what cannot be written. With the pair, also what would replace its files."""
        inputs = () if pair is None else inputs_of(pair)
        if self.vector:
            grid = None if pair is None else images_of(pair)[0].grid
            check_vector(self.vector, self.writer.overwrite, inputs, grid)
        if self.report:
            check_report(self.report, self.writer.overwrite, inputs)
        for file in filter(None, (self.vector, self.report)):
            if isinstance(self.writer, ZarrWriter) and self.writer.target.holds(file):
                raise HetcdError(f"{file} would lie inside the store. Put it beside it.")
        self.writer.check(_ALWAYS, inputs)

    def write(
        self,
        result: xr.Dataset,
        pair: xr.Dataset,
        truth: Raster | None = None,
        also: Sequence[object] = (),
        command: str | None = None,
    ) -> None:
        """Write the result, and make all else from what was written."""
        writer, overwrite = self.writer, self.writer.overwrite
        spare(inputs_of(result), filter(None, (self.vector, self.report)))
        write = result.hetcd.to_zarr if isinstance(writer, ZarrWriter) else result.hetcd.to_cog
        write(writer.target.url, overwrite=overwrite, resume=writer.resume)
        stored = open_result(writer.target.url)
        if self.vector:
            stored.hetcd.to_vector(self.vector.url, overwrite=overwrite)
        if self.report:
            stored.encoding[COMMAND] = command
            stored.hetcd.to_html(self.report.url, truth, pair=pair, overwrite=overwrite)
        changed, valid, area = Result.of(stored).extent_of_change()
        amount = f"{changed:,} pixels"
        amount = amount if math.isnan(area) else f"{area / 1e6:,.4f} km2 ({amount})"
        print(f"Changed: {amount}, {changed / max(valid, 1):.2%} of the valid area")
        for number, text in enumerate(kinds_of(stored.attrs) if changed else (), 1):
            print(f"Kind {number}:  {text}")
        if "registration" in stored.attrs:
            print(f"Aligned: {registration(stored.attrs)}")
        print(f"Time:    {time.perf_counter() - self.started:.1f} s")
        files = [*writer.replaced(()), *filter(None, (self.vector, self.report)), *also]
        print("Wrote:  ", "\n         ".join(map(str, files)))
