"""Writing that can fail, be killed and resume, and never leaves what passes for finished.

Tiles go to a staging folder: ``run.json`` says which run it is, ``store/`` holds the pixels, and
``done/`` has a checksum for each finished tile. Only a whole output is moved into place.
"""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from ..core.arrays import Array
from ..errors import HetcdError, OutputExistsError, StorageError, warn
from ..geo.result import Result
from ..lazy.location import Location, writing
from ..lazy.run import active_client
from ..lazy.tasks import compute
from ..lazy.windows import Window
from .lease import Lease, leased, require_free
from .protected import inputs_of, spare
from .resume import checksum, mismatch, outdated, record_of

_RESUME = "resume=True (--resume)"
_OVERWRITE = "overwrite=True (--overwrite)"
_NOT_SHARED = (
    "A worker cannot see {}, so it does not share this machine's disk. "
    "Write to shared storage or to an object store."
)
_WORK = ("run.json", "store", "done", "old")
_STAGED = re.compile(
    r"(^|/)(\.z\w+|\.probe-\w+|lease|pulse|[\d.-]+(\.tif|\.blocks|\.vrt|\w+\.partial)?)$"
)


class Sink(ABC):
    """Writes one tile of every variable. It runs on the workers."""

    @abstractmethod
    def __call__(self, window: Window, *parts: Array) -> None: ...

    @abstractmethod
    def read(self, window: Window) -> list[Array]:
        """Read a tile back."""


@dataclass(frozen=True)
class Writer(ABC):
    """One output format at one destination."""

    target: Location
    overwrite: bool
    resume: bool

    @property
    @abstractmethod
    def staging(self) -> Location:
        """The folder of an unfinished run."""

    @abstractmethod
    def replaced(self, names: Collection[str]) -> list[Location]:
        """Return what publishing these variables would remove. Refuse whatever is not ours."""

    @abstractmethod
    def prepare(self, result: Result, store: Location, version: int) -> Sink:
        """Make `store` ready, keeping what a run of this format version left there."""

    @abstractmethod
    def assemble(
        self, result: Result, sink: Sink, lease: Lease
    ) -> AbstractContextManager[Callable[[list[Location]], None]]:
        """Do the last long work, and give what puts the whole output in place of the old."""

    def check(
        self, names: Collection[str], inputs: Collection[Location] = ()
    ) -> dict[str, Any] | None:
        """Refuse a destination that cannot be used. Return the record of the run to resume."""
        with writing(self.target):
            require_free(self.staging)
            record = self._resumable()
            self._doomed(names, inputs, self.overwrite or bool(record and record["overwrite"]))
            _check_shared(self.target, self.staging)
            return record

    def write(self, result: Result) -> None:
        """Compute each missing tile once for all variables, write it, and publish."""
        inputs, store, done = inputs_of(result.dataset), *(self.staging / n for n in _WORK[1:3])
        self.check(result.arrays, inputs)
        with leased(self.staging) as lease:
            with writing(self.target):
                record, resumed = self._begin(result)
            try:
                with writing(self.target):
                    sink = self.prepare(result, store, record["format_version"])
                marked = _Marked(sink, done, lease)
                windows = marked.missing(result) if resumed else result.windows
                compute(marked, list(result.arrays.values()), windows, "Writing")
                with writing(self.target), self.assemble(result, sink, lease) as publish:
                    lease.confirm()
                    # The destination may have changed during a long run.
                    publish(self._doomed(result.arrays, inputs, record["overwrite"]))
            except BaseException as error:
                with writing(self.target):
                    lease.confirm()
                    if not done.names():
                        self._clear()
                    elif isinstance(error, HetcdError):
                        raise type(error)(
                            f"{error} Finished tiles wait in {self.staging} for {_RESUME}."
                        ) from None
                raise
            with writing(self.target):
                self._clear()

    def _doomed(
        self, names: Collection[str], inputs: Collection[Location], overwrite: bool
    ) -> list[Location]:
        old = self.replaced(names)
        if old and not overwrite:
            raise OutputExistsError(f"{old[0]} exists. Choose another output, or use {_OVERWRITE}.")
        spare(inputs, [*old, self.staging])
        return old

    def _clear(self) -> None:
        for name in _WORK:
            (self.staging / name).remove()

    def _begin(self, result: Result) -> tuple[dict[str, Any], bool]:
        """Take up the unfinished run, or start a new one. Return its record, and which it was."""
        record = self._resumable()
        overwrite = self.overwrite or bool(record and record["overwrite"])
        if record and outdated(record, result):
            warn(
                f"The run in {self.staging} was begun by a version of hetcd-xr that gave other "
                "numbers. It starts over, so that tiles of two versions do not mix."
            )
        elif record:
            done = self.staging / "done"
            names = set(done.names())
            windows = [window for window in result.windows if tile_name(window) in names]
            if reason := mismatch(record, result, windows, lambda w: (done / tile_name(w)).read()):
                raise HetcdError(
                    f"Cannot resume {self.staging}: it was begun with other inputs or parameters "
                    f"({reason}). Use the same ones, or start again with {_OVERWRITE} alone."
                )
            done.make_folder()
            return record | {"overwrite": overwrite}, True
        self._clear()
        for name in ("store", "done"):
            (self.staging / name).make_folder()
        record = record_of(result) | {"overwrite": overwrite}
        (self.staging / "run.json").write(json.dumps(record).encode())
        return record, False

    def _resumable(self) -> dict[str, Any] | None:
        names = {name for name in self.staging.names() if not name.startswith(".probe-")}
        names -= {"lease", "pulse"}
        if (
            self.staging.is_file()
            or names - set(_WORK)
            or ("run.json" not in names and self._foreign())
        ):
            raise OutputExistsError(
                f"{self.staging} is in the way. Move it, or choose another output."
            )
        if not {"run.json", "store"} <= names:
            return None
        try:
            record = dict(json.loads((self.staging / "run.json").read()))
        except ValueError:
            return None
        if not (self.resume or self.overwrite):
            raise OutputExistsError(
                f"{self.staging} holds an unfinished run. Continue it with {_RESUME}, "
                f"or start again with {_OVERWRITE}."
            )
        return record if self.resume else None

    def _foreign(self) -> bool:
        """Without a record, only files of the kinds that we stage show that the folder is ours."""
        return not all(_STAGED.search(name) for name in self.staging.files())


def _check_shared(target: Location, near: Location) -> None:
    """Write a file, which shows that we may, and have every worker look for it."""
    probe = near.probe(named=target)
    client = active_client()
    seen = client.run(Location.exists, probe).values() if client else []
    probe.remove()
    if not all(seen):
        raise StorageError(_NOT_SHARED.format(target))


def tile_name(window: Window) -> str:
    return f"{window[0].start}-{window[1].start}"


@dataclass(frozen=True)
class _Marked:
    sink: Sink
    done: Location
    lease: Lease

    def __call__(self, window: Window, *parts: Array) -> None:
        # A worker may have joined since the check.
        if self.done.local and not self.done.exists():
            raise StorageError(_NOT_SHARED.format(self.done))
        with writing(self.done):
            self.lease.confirm()
        self.sink(window, *parts)
        (self.done / tile_name(window)).write(checksum(window, *parts))

    def missing(self, result: Result) -> list[Window]:
        """Return the tiles that were never finished, or whose pixels have since been lost."""
        names = set(self.done.names())
        marked = [window for window in result.windows if tile_name(window) in names]
        whole = set(compute(self._verified, [], marked, "Verifying"))
        return [window for window in result.windows if tile_name(window) not in whole]

    def _verified(self, window: Window) -> str | None:
        try:
            found = checksum(window, *self.sink.read(window))
        except Exception:
            # Each codec has its own errors, and whatever went wrong, the cure is to compute again.
            return None
        return tile_name(window) if found == (self.done / tile_name(window)).read() else None
