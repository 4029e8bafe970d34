"""What the served pages can ask for and do. `server.py` carries it over HTTP."""

import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from ...core.arrays import Array, Floats
from ...core.protocol import check_number
from ...errors import HetcdError, NothingToCompareError, noting, unknown
from ...geo.result import Result
from ...geo.series import dates_of, is_series, stacked, with_blanks
from ...geo.variables import CHANGED, UNOBSERVED
from ...read.variables import ROLES
from ...record.record import Record
from ...remote.faults import writing
from ...remote.location import Location
from ...remote.origin import Origin
from ...store.formats import writer_for
from ...store.open_result import open_result, stored_at
from .. import wording
from ..figures.pictures import Overview, step_for
from ..images import Given, pairs_for
from ..pages import check, encoding
from ..pages.placement import placement
from ..pages.publish import rendered
from ..sampling.draw import PointSample
from ..sampling.estimate import estimate
from ..sampling.points import a_feature_a_line, as_geojson, read_sample, write_sample
from .marks import Collection, Mark, MarksFile, threshold_of, version_of
from .preview import MOST_PIXELS, Caches, Memo, Preview

TILE, LEAST_ZOOM = 512, -2
_OVERVIEW = 2400
_LEGEND = [("Changed", CHANGED), ("Not seen", UNOBSERVED)]
_POINTS = 300
# The slider has this many steps on each side of the run's own threshold.
_STEPS = 20


@dataclass(frozen=True)
class _Saved:
    """The saved map of each date, the version of the marks it follows, and how saving has gone.

    A save replaces it whole and a request reads it once, so no answer mixes two moments.
    """

    results: dict[str, Result]
    version: str
    count: int = 0
    running: bool = False
    failure: str = ""


class Session:
    """One result under review. Any thread may call any method."""

    def __init__(self, dataset: xr.Dataset, pair: Given) -> None:
        results = _north_up(dataset)
        self._pairs, self._dataset = pairs_for(dataset, pair, required=True), dataset
        first, caches = next(iter(results.values())), Caches()
        self._grid, record = first.grid, Record.of(dataset.attrs)
        # A result in memory gets a name of its own, under which the next review finds its marks.
        name = f"hetcd-review-{tokenize(record.opened, record.steps, repr(self._grid))[:8]}"
        self.target = stored_at(dataset) or Location.of(name)
        if self.target.name == dataset.attrs.get("series_date"):
            raise HetcdError(
                f"{self.target} is one date of a series, which would no longer open once this date "
                f"was saved alone. Review {self.target.parent}, and choose the date on the page."
            )
        self._writer = writer_for(self.target, overwrite=True, resume=False)
        self._file = MarksFile(self.target.beside(".marks.geojson"), results)
        with writing(self._file.place):
            self._file.place.parent.probe(named=self._file.place).remove()
        self._previews = {
            day: Preview(result, self._pairs[day], day, caches) for day, result in results.items()
        }
        self._memo, self._lock = Memo(16), threading.Lock()
        self._tiles = len(first.windows) * (len(results) + is_series(dataset))
        self._saved = _Saved(results, version_of(self._file.as_saved))

    def page(self) -> str:
        attrs = next(iter(self._saved.results.values())).dataset.attrs
        data = placement(self._grid, step_for(self._grid.shape, _OVERVIEW))
        data |= {"tile": TILE, "leastZoom": LEAST_ZOOM, "mostPixels": MOST_PIXELS}
        facts = {
            "live": True,
            "title": self.target.name,
            "target": str(self.target),
            "file": self._file.place.name,
            "legend": _LEGEND,
            "dates": [str(attrs.get(f"date_{role}", "")) for role in ROLES],
            "data": data | {"dates": list(self._previews)},
        }
        return rendered("live", facts)

    def state(self, date: str) -> dict[str, Any]:
        """Return the marks, the slider's scale, and how far a save has come."""
        saved, marks = self._saved, self._file.read()
        try:
            model = self._preview(date).model(marks)
            middle, span, notes = model.threshold, model.threshold - model._fit.median, model._notes
        except NothingToCompareError as error:
            middle, span, notes = 0, 1, (f"This date has no map. {error}",)
        chosen, unsaved = threshold_of(marks), saved.version != version_of(marks)
        done = len(self._writer.staging.done.names()) if saved.running else 0
        return {
            "version": version_of(marks),
            "marks": self._file.marks(marks),
            "threshold": middle if chosen is None else chosen,
            "middle": middle,
            "step": (abs(span) or 1) / _STEPS,
            "notes": notes,
            "saves": saved.count,
            "progress": min(done / self._tiles, 1) if saved.running else None,
            "unsaved": unsaved,
            "said": self._said(saved, unsaved),
        }

    def mark(self, add: list[Mark], remove: list[object]) -> None:
        self._file.change(add, remove)

    def set_threshold(self, threshold: float) -> None:
        self._file.set_threshold(check_number("threshold", threshold, -1e30, 1e30))

    def tile(self, layer: str, date: str, zoom: int, row: int, column: int) -> str:
        """Return a tile of an image or of the map as a data URL. At zoom -n it skips 2^n pixels."""
        step = 2 ** -check_number("zoom", zoom, LEAST_ZOOM, 0, whole=True)
        rows, columns = (
            slice(i * TILE * step, min((i + 1) * TILE * step, n))
            for i, n in zip((row, column), self._grid.shape, strict=True)
        )
        if rows.start >= rows.stop or columns.start >= columns.stop:
            raise HetcdError("This tile lies outside the scene.")
        preview, window = self._preview(date), (rows, columns)
        if layer in ROLES:
            return encoding.tile(_padded(preview.photo(ROLES.index(layer), window, step)))
        try:
            change = preview.change(self._file.read(), window, step)
        except NothingToCompareError:
            change = np.full([len(range(s.start, s.stop, step)) for s in window], 2)
        return encoding.classes(_padded(np.minimum(change, 2)), _LEGEND)

    def overview(self, layer: str, date: str) -> str:
        """Return a whole image, or the saved map, reduced to one picture."""
        preview, saved = self._preview(date), self._saved

        def drawn() -> str:
            if layer in ROLES:
                return encoding.photo(preview.photos[ROLES.index(layer)].reduced(_OVERVIEW))
            change = Overview.of(saved.results[date], None, _OVERVIEW).variables["change"]
            return encoding.classes(np.minimum(change, 2), _LEGEND)

        return self._memo((layer, date, saved.count * (layer not in ROLES)), drawn)

    def result(self) -> xr.Dataset:
        """Return the map as it is shown, lazily, with all the run's variables."""
        return self._result_of(*self._file.fingerprinted())

    def save(self) -> None:
        """Begin to write the whole scene in the stored result's place."""
        with self._lock:
            if not self._saved.running:
                marks, file = self._file.fingerprinted()
                self._saved = replace(self._saved, running=True)
                threading.Thread(target=self._save, args=(marks, file), daemon=True).start()

    def check_page(self, date: str) -> str:
        """Draw the sample of the saved map, or take it up again."""
        facts = check.of_sample(*self._sample(date))
        facts["data"]["date"] = date
        return rendered("check", facts | {"live": True, "file": self._sample_file(date).name})

    def shots(self, date: str, point: int) -> list[str]:
        places = self._sample(date)[1].places
        point = check_number("point", point, 0, len(places) - 1, whole=True)
        return check.shots(self._preview(date).photos, places[point : point + 1])[0]

    def answer(self, date: str, name: str, point: int, verdict: int | None) -> dict[str, Any]:
        """Write the verdict on a point of the sample `name`, and return all its verdicts."""
        result, sample, verdicts = self._sample(date)
        if name != sample.name:
            raise HetcdError("The map was saved again, so it has another sample. Reload this page.")
        point = check_number("point", point, 0, len(verdicts) - 1, whole=True)
        with self._lock, writing(file := self._sample_file(date)):
            changed = verdicts.copy()
            changed[point] = {0: 0, 1: 1, None: np.nan}[verdict]
            file.replace(a_feature_a_line(as_geojson(sample, changed)).encode())
            verdicts[:] = changed
        return dict(check.of_sample(result, sample, verdicts)["data"])

    def estimate(self, date: str) -> dict[str, str]:
        with noting(quiet=True):
            return {"text": wording.estimate(estimate(*self._sample(date)[1:]))}

    def _preview(self, date: str) -> Preview:
        if date not in self._previews:
            raise unknown("date", date, self._previews)
        return self._previews[date]

    def _said(self, saved: _Saved, unsaved: bool) -> str:
        if saved.running:
            return "Saving the whole scene…"
        if saved.failure:
            return f"The map was not saved. {saved.failure}"
        if unsaved:
            return "The map has changes that are not saved yet. Save it before you check it."
        return f"Saved to {self.target.name}." if saved.count else ""

    def _result_of(self, marks: Collection, file: Origin | None) -> xr.Dataset:
        if not is_series(self._dataset):
            return self._previews[""].result(marks, file)
        found: dict[str, xr.Dataset | str] = {}
        for day, preview in self._previews.items():
            try:
                found[day] = preview.result(marks, file)
            except NothingToCompareError as error:
                found[day] = f"This date has no map. {error}"
        return stacked(with_blanks(found, self._pairs))

    def _save(self, marks: Collection, file: Origin | None) -> None:
        try:
            with noting(quiet=True):
                self._writer.write(self._result_of(marks, file))
            stored = open_result(self.target.address, storage_options=self.target.options)
            self._saved = _Saved(_north_up(stored), version_of(marks), self._saved.count + 1)
        except Exception as error:
            # The page waits for this thread, so it is told of any error.
            self._saved = replace(self._saved, running=False, failure=str(error) or repr(error))

    def _sample_file(self, date: str) -> Location:
        return self.target.beside(f".{date}" * bool(date) + ".sample.geojson")

    def _sample(self, date: str) -> tuple[Result, PointSample, Floats]:
        """Return the saved map, its sample and the verdicts.

        A file of another map's sample is replaced, and set aside if it holds answers.
        """
        saved = self._saved
        result, file = saved.results[self._preview(date).date], self._sample_file(date)

        def opened() -> tuple[PointSample, Floats]:
            with noting(quiet=True):
                try:
                    return read_sample(result, file.address, file.options)
                except HetcdError:
                    write_sample(result, file, _POINTS, 0, overwrite=True)
                    return read_sample(result, file.address, file.options)

        return result, *self._memo(("sample", date, saved.count), opened)


def _north_up(dataset: xr.Dataset) -> dict[str, Result]:
    dates = dates_of(dataset).items()
    return {day: Result.of(each, ("change", "difference")).north_up() for day, each in dates}


def _padded(values: Array) -> Array:
    """Fill a tile at the scene's edge up to the full size."""
    missing = [(0, TILE - n) for n in values.shape[-2:]]
    return np.pad(values, [(0, 0)] * (values.ndim - 2) + missing)
