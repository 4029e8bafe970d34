"""Where a command writes, and its summary of what it wrote."""

import json
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import xarray as xr

from ..errors import HetcdError
from ..geo.result import Result
from ..geo.series import dates_of, is_series
from ..geo.variables import kinds_of
from ..read.arguments import Raster
from ..read.variables import images_of
from ..record.record import Record
from ..remote.location import Location
from ..review import wording
from ..review.images import Given
from ..review.pages.publish import check_report
from ..store.formats import writer_for
from ..store.open_result import open_result
from ..store.protected import inputs_of, refuse_to_replace
from ..store.staging.resume import difference
from ..store.vector import check_vector
from ..store.writer import Writer
from ..store.zarr import ZarrWriter

_ALWAYS = ("difference", "change")


@dataclass(frozen=True)
class Outputs:
    """They are checked before the run, which may be long.

    With ``--resume``, `finished` is a result that stands whole at the destination. If it is of the
    same run, only the polygons and the report are left to write.
    """

    writer: Writer
    vector: Location | None
    report: Location | None
    started: float
    finished: xr.Dataset | None

    @classmethod
    def checked(
        cls, output: str, vector: str | None, report: str | None, overwrite: bool, resume: bool
    ) -> Self:
        started, writer = time.perf_counter(), writer_for(Location.of(output), overwrite, resume)
        polygons, page = (Location.of(path) if path else None for path in (vector, report))
        finished = None
        with suppress(HetcdError):
            finished = open_result(output) if resume and not writer.staging.record() else None
        outputs = cls(writer, polygons, page, started, finished)
        outputs.check_against([])
        return outputs

    def check_against(self, pairs: Sequence[xr.Dataset]) -> None:
        """Refuse what cannot be written, and what would replace the files of some pairs."""
        inputs = [file for pair in pairs for file in inputs_of(pair)]
        if self.vector and len(pairs) > 1:
            raise HetcdError(
                "--vector writes the polygons of one date. Leave it out here, and then run "
                "`hetcd revise OUTPUT/DATE -o COPY --vector FILE` for the date that you want."
            )
        if self.vector:
            grid = images_of(pairs[0])[0].grid if pairs else None
            check_vector(self.vector, self._replaces(self.vector), inputs, grid)
        if self.report:
            check_report(self.report, self._replaces(self.report), inputs)
        for file in self._files.values():
            if isinstance(self.writer, ZarrWriter) and self.writer.target.holds(file):
                raise HetcdError(f"{file} would lie inside the store. Put it beside it.")
        if self.finished is None:
            self.writer.check(_ALWAYS, inputs)

    def write(
        self,
        result: xr.Dataset,
        pair: Given,
        truth: Raster | None = None,
        also: Sequence[object] = (),
    ) -> None:
        """Write the result, and make all else from what was written."""
        writer, files = self.writer, {key: file.address for key, file in self._files.items()}
        refuse_to_replace(inputs_of(result), self._files.values())
        result.attrs |= replace(Record.of(result.attrs), outputs=files).attrs
        if self.finished is None or difference(_plain(self.finished), _plain(result)):
            writer.write(result)
        stored = open_result(writer.target.address)
        if self.vector:
            stored.hetcd.to_vector(self.vector.address, overwrite=self._replaces(self.vector))
        if self.report:
            overwrite = self._replaces(self.report)
            stored.hetcd.to_html(self.report.address, truth, pair=pair, overwrite=overwrite)
        for line in _findings(stored):
            print(line)
        print(f"Time:    {time.perf_counter() - self.started:.1f} s")
        written = [writer.target] if is_series(stored) else writer.replaced(())
        print("Wrote:  ", "\n         ".join(map(str, [*written, *self._files.values(), *also])))

    @property
    def _files(self) -> dict[str, Location]:
        named = {"--vector": self.vector, "--report": self.report}
        return {option: file for option, file in named.items() if file}

    def _replaces(self, file: Location) -> bool:
        """A run that is resumed may write its own polygons and report again."""
        own = {} if self.finished is None else Record.of(self.finished.attrs).outputs
        return self.writer.overwrite or file.address in own.values()


def _plain(result: xr.Dataset) -> dict[str, Any]:
    """Return the attributes of a result, with the calls that it was made by."""
    record, first = Record.of(result.attrs), next(iter(dates_of(result).values()))
    return Result.of(first).plain_attrs | {"the call": repr((record.opened, record.steps))}


def _findings(stored: xr.Dataset) -> Iterator[str]:
    """Say what changed and what was left out, and for a pair also how it was made."""
    for date, dataset in dates_of(stored).items():
        areas, attrs = Result.of(dataset).areas(), dataset.attrs
        (calm, _), (changed, area), *_ = areas.values()
        share = f"{changed / max(changed + calm, 1):.2%} of the valid area"
        yield f"{date or 'Changed'}: {_amount(changed, area)}, {share}"
        total = sum(pixels for pixels, _ in areas.values())
        for reason, (pixels, own) in list(areas.items())[2:]:
            if pixels:
                yield f"Unseen:  {_amount(pixels, own)}, {pixels / total:.2%} of all: {reason}"
        for number, text in enumerate(kinds_of(attrs) if changed else (), 1):
            yield f"Kind {number}:  {text}"
        if "examples" in attrs:
            verdicts = [verdict for *_, verdict in json.loads(attrs["examples"])]
            yield f"Used:    {len(verdicts)} examples, of which {sum(verdicts)} changed"
        if "registration" in attrs and not date:
            yield f"Aligned: {wording.registration(attrs)}"
    yield from (f"Mask:    {effect}" for effect in stored.attrs.get("masks", "").splitlines())


def _amount(pixels: int, area: float) -> str:
    count = f"{pixels:,} pixels"
    return count if math.isnan(area) else f"{area / 1e6:,.4f} km2 ({count})"
