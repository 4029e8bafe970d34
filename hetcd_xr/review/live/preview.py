"""One date's map as the marks make it, for any window, at the speed of a click.

Reading and scoring are the slow part and do not depend on the marks, so they are kept by block.
The rest is the code of `detect` and `revise`, so the map that is shown is the map that is saved.
"""

import threading
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import cachetools
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from ...core.arrays import Array
from ...core.protocol import Scores
from ...core.tile import Tile
from ...decisions.correction import Correction
from ...errors import HetcdError, noting
from ...geo.result import Result
from ...lazy.tasks import as_they_are, compute
from ...lazy.windows import Window, extent, within
from ...record.record import Call, Record
from ...remote.origin import Origin
from ...scene.apply import TileDetector
from ...scene.detection import Detection, detect
from ...scene.request import Model, Request
from ..figures.pictures import Photo
from ..revise import Revision, revise
from .marks import Collection, only, threshold_of, version_of

Value = TypeVar("Value")
BLOCK = 1024
# The pixels of a view that can still be computed in a moment.
MOST_PIXELS = 2**25


class Memo:
    """Keeps the latest `count` values. A thread that wants one in the making waits for it."""

    def __init__(self, count: int) -> None:
        self._slots: cachetools.LRUCache[Hashable, Any] = cachetools.LRUCache(count)
        self._lock = threading.Lock()

    def __call__(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            lock, held = self._slots.setdefault(key, (threading.Lock(), []))
        with lock:
            if not held:
                held.append(make())
            return held[0]  # type: ignore[no-any-return]


class Caches:
    """The blocks that all dates share, which bounds the memory whatever the scene's size."""

    def __init__(self) -> None:
        count = 3 * MOST_PIXELS // BLOCK**2 // 2
        self.scores, self.variables, self.maps = Memo(count), Memo(count), Memo(count)
        self.photos, self.fits = Memo(2 * count), Memo(8)


class Preview:
    """The run that gave `result`, ready to be repeated on its `pair` with other marks."""

    def __init__(self, result: Result, pair: xr.Dataset, date: str, caches: Caches) -> None:
        self.date, self._pair, self._caches = date, pair, caches
        self._steps = _steps(result.dataset.attrs)

    @property
    def photos(self) -> list[Photo]:
        return self._caches.fits((self.date, "photos"), partial(Photo.both, self._pair))

    def model(self, marks: Collection) -> Model:
        """Return the fit with the marks that teach."""
        return self._fitted(only(marks, "example"))[0]

    def result(self, marks: Collection, file: Origin | None) -> xr.Dataset:
        """Return the whole result, lazily. Its record names `file` as the source of the marks."""
        examples = only(marks, "example")
        detection = self._detection(examples, file)
        with noting(quiet=True):
            return self._revised(detection.result(detection.model(self._base())), marks, file)

    def change(self, marks: Collection, window: Window, step: int) -> Array:
        """Return every `step`-th pixel of the map within a window of the north-up grid."""
        key = self.date, version_of(marks)
        array = self._caches.fits(key, partial(self._lazy_map, marks))
        return _assembled(self._caches.maps, key, array, window, step)

    def photo(self, side: int, window: Window, step: int) -> Array:
        """Return the image before (0) or after (1) likewise, as (RGBA, y, x)."""
        painter, image, _ = self.photos[side]
        key = self.date * side, side
        return _assembled(self._caches.photos, key, image.data, window, step, painter)

    def _detection(self, examples: Collection | None, file: Origin | None = None) -> Detection:
        def opened() -> Detection:
            *earlier, last = (step for step in self._steps if step.function != "revise")
            arguments = dict(last.arguments)
            for step in earlier:
                arguments["difference"] = detect(Request.of(self._pair, step, step.arguments))
            return Detection.of(
                replace(Request.of(self._pair, last, arguments), date=self.date or None)
            )

        with noting(quiet=True):
            plain = self._caches.fits((self.date, "detection"), opened)
        record = Record.of(plain.pair.attrs).reading((), [file] if file else [])
        *earlier, last = (step for step in self._steps if step.function != "revise")
        last = Call(
            last.function, last.arguments | ({"examples": [file.path]} if examples and file else {})
        )
        pair = plain.pair.assign_attrs(
            replace(record, steps=tuple(earlier)).followed_by(last).attrs
        )
        return replace(plain, pair=pair, request=replace(plain.request, examples=examples))

    def _base(self) -> Any:
        with noting(quiet=True):
            return self._caches.fits((self.date, "fit"), self._detection(None).base_fit)

    def _fitted(self, examples: Collection | None) -> tuple[Model, Detection]:
        def fitted() -> tuple[Model, Detection]:
            detection = self._detection(examples)
            plain = replace(
                detection.request.options, kinds=False, confidence=False, directions=False
            )
            detection = replace(detection, request=replace(detection.request, options=plain))
            with noting(quiet=True):
                return detection.model(self._base()), detection

        return self._caches.fits((self.date, "model", tokenize(examples)), fitted)

    def _lazy_map(self, marks: Collection) -> da.Array:
        model, detection = self._fitted(only(marks, "example"))
        with noting(quiet=True):
            result, detector = detection.result(model), detection.prepared(model)[1]
            chunks = da.empty(result.change.shape, chunks=BLOCK).chunks
            for name in ("change", "difference"):
                block, dtype = partial(self._block, detector, name), result[name].dtype
                label = f"{name}-{self.date}-{model._fit.token}"
                data = da.map_blocks(block, name=label, chunks=chunks, meta=np.empty((0, 0), dtype))
                result[name] = result[name].copy(data=data)
            revised = self._revised(result[["change", "difference"]], marks, None)
        return Result.of(revised).north_up().arrays["change"]

    def _block(self, detector: TileDetector, name: str, block_info: Any = None) -> Array:
        rows, columns = (slice(*span) for span in block_info[None]["array-location"])
        window = rows, columns
        key = self.date, detector.model.token, repr(window)
        return self._caches.variables(key, partial(self._variables, detector, window))[name]

    def _variables(self, detector: TileDetector, window: Window) -> dict[str, Array]:
        fitting = self._base().fitting

        def scored() -> tuple[Tile, Scores | None]:
            (parts,) = compute(
                as_they_are, fitting.scene.arrays, [window], "Reading", detector.needs
            )
            tile = detector.tile(window, *parts)
            seen = tile.valid[within(window, detector.needs(window))].any()
            return tile, fitting.fit.scorer.score(tile) if seen else None

        tile, scores = self._caches.scores(
            (self.date, repr(detector.needs(window)), repr(window)), scored
        )
        if scores is None:
            return {name: np.full(extent(window), fill) for name, fill in detector.fills.items()}
        scorer = detector.model.scorer
        corrected = scorer.corrected(tile, scores) if isinstance(scorer, Correction) else scores
        return detector.variables(window, tile, corrected)

    def _revised(self, result: xr.Dataset, marks: Collection, file: Origin | None) -> xr.Dataset:
        """Repeat the run's revisions, and then apply the slider and the marks that paint."""
        for step in self._steps:
            if step.function == "revise" and step.arguments:
                result = revise(result, Revision(**step.arguments), step)
        threshold, edits = threshold_of(marks), only(marks, "edit")
        if threshold is None and edits is None:
            return result
        given = {"threshold": threshold, "edits": edits and file and file.path}
        call = Call("revise", {name: value for name, value in given.items() if value is not None})
        dated = result.assign_attrs(series_date=self.date) if self.date else result
        return revise(dated, Revision(threshold, edits=edits), call)


def _steps(attrs: dict[Any, Any]) -> list[Call]:
    """Return a result's calls, without the arguments that the pair and the marks stand for."""
    found: list[Call] = []
    for function, arguments in Record.of(attrs).steps or [Call("detect", {})]:
        own = ["examples", "before", "after"] + ["difference"] * bool(found)
        own += ["edits", "threshold", "sensitivity"] * (function == "revise")
        found.append(Call(function, {k: v for k, v in arguments.items() if k not in own}))
    if not all(step.repeatable for step in found):
        raise HetcdError(
            "This result was made from arrays that its record does not hold, so review cannot run "
            "it again. Give its superpixels, difference image and exclusions as files."
        )
    return found


def _assembled(
    memo: Memo,
    key: Hashable,
    array: da.Array,
    window: Window,
    step: int,
    paint: Callable[[Array], Array] = np.asarray,
) -> Array:
    """Put a window together from the kept blocks of an array, which are computed as needed."""

    def block(own: Window) -> Array:
        return paint(compute(as_they_are, [array], [own], "Drawing")[0][0])

    def piece(top: int, left: int) -> Array:
        height, width = array.shape[-2:]
        own = slice(top, min(top + BLOCK, height)), slice(left, min(left + BLOCK, width))
        rows, columns = (
            slice(max(s.start - corner, 0), s.stop - corner, step)
            for s, corner in zip(window, (top, left), strict=True)
        )
        return memo((key, top, left), partial(block, own))[..., rows, columns]

    tops, lefts = (range(s.start // BLOCK * BLOCK, s.stop, BLOCK) for s in window)
    return np.block([[piece(top, left) for left in lefts] for top in tops])
