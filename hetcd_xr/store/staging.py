"""Writing that can fail, be killed and resume, and never leaves what passes for finished.

Tiles go to a staging folder: ``run.json`` says which run it is, ``store/`` holds the pixels, and
``done/`` has a checksum for each finished tile. Only a whole output is moved into place.
"""

import json
import uuid
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ..core.arrays import Array
from ..errors import HetcdError, OutputExistsError, StorageError, warn
from ..geo.result import Result
from ..lazy.location import Location, writing
from ..lazy.run import active_client
from ..lazy.tasks import compute
from ..lazy.windows import Window
from .resume import checksum, mismatch, outdated, record_of

_RESUME = "resume=True (--resume)"
_OVERWRITE = "overwrite=True (--overwrite)"
_NOT_SHARED = (
    "A worker cannot see {}, so it does not share this machine's disk. "
    "Write to shared storage or to an object store."
)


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
    def replaced(self) -> list[Location]:
        """Return what publishing would replace. Refuse whatever must never be replaced."""

    @abstractmethod
    def prepare(self, result: Result, store: Location) -> "Sink":
        """Make `store` ready, keeping what it holds, and return what writes tiles to it."""

    @abstractmethod
    def publish(self, result: Result, store: Location) -> None:
        """Move the whole output into place."""

    def check(self) -> dict[str, Any] | None:
        """Refuse a destination that cannot be used. Return the record of the run to resume."""
        with writing(self.target):
            record = self._record()
            if record and not (self.resume or self.overwrite):
                raise OutputExistsError(
                    f"{self.staging} holds an unfinished run. Continue it with {_RESUME}, "
                    f"or start again with {_OVERWRITE}."
                )
            record = record if self.resume else None
            old = self.replaced()
            if old and not (self.overwrite or (record and record["overwrite"])):
                raise OutputExistsError(
                    f"{old[0]} exists. Choose another output, or use {_OVERWRITE}."
                )
            self._check_shared()
            return record

    def write(self, result: Result) -> None:
        """Compute each missing tile once for all variables, write it, and publish."""
        record, store, done = self.check(), self.staging / "store", self.staging / "done"
        overwrite = self.overwrite or bool(record and record["overwrite"])
        if record and outdated(record, result):
            warn(
                f"The run in {self.staging} was begun by a version of hetcd-xr that gave other "
                "numbers. It starts over, so that tiles of two versions do not mix."
            )
            record = None
        if record:
            finished = self._finished(record, result, done)
        else:
            finished = set()
            with writing(self.target):
                self.staging.remove()
                store.make_folder()
                done.make_folder()
                record = record_of(result) | {"overwrite": overwrite}
                (self.staging / "run.json").write(json.dumps(record).encode())
        try:
            with writing(self.target):
                sink = _Marked(self.prepare(result, store), done)
            windows = [window for window in result.windows if tile_name(window) not in finished]
            compute(sink, list(result.arrays.values()), windows, "Writing")
            with writing(self.target):
                self.publish(result, store)
        except BaseException as error:
            if not done.names():
                self.staging.remove()
            elif isinstance(error, HetcdError):
                raise type(error)(
                    f"{error} Finished tiles wait in {self.staging} for {_RESUME}."
                ) from error
            raise
        with writing(self.target):
            (self.staging / "run.json").remove()
            self.staging.remove()

    def _record(self) -> dict[str, Any] | None:
        names = set(self.staging.names())
        if self.staging.is_file() or not all(
            name in ("run.json", "store", "done", "old") or name.startswith(".probe-")
            for name in names
        ):
            raise OutputExistsError(
                f"{self.staging} is in the way. Move it, or choose another output."
            )
        if not {"run.json", "store"} <= names:
            return None
        try:
            return dict(json.loads((self.staging / "run.json").read()))
        except ValueError:
            return None

    def _finished(self, record: dict[str, Any], result: Result, done: Location) -> set[str]:
        """Name the tiles that a run has written, or refuse it if it is not that of `result`."""
        with writing(self.target):
            names = set(done.names())
            windows = [window for window in result.windows if tile_name(window) in names]
            reason = mismatch(record, result, windows, lambda w: (done / tile_name(w)).read())
        if reason:
            raise HetcdError(
                f"Cannot resume {self.staging}: it was begun with other inputs or parameters "
                f"({reason}). Use the same ones, or start again with {_OVERWRITE} alone."
            )
        return names

    def _check_shared(self) -> None:
        """Write a file, which shows that we may, and have every worker look for it."""
        probe = self.staging.nearest_folder() / f".probe-{uuid.uuid4().hex}"
        probe.write(b"", named=self.target)
        client = active_client()
        seen = client.run(Location.exists, probe).values() if client else []
        probe.remove()
        if not all(seen):
            raise StorageError(_NOT_SHARED.format(self.target))


class Sink(ABC):
    """Writes one tile of every variable. It runs on the workers."""

    @abstractmethod
    def __call__(self, window: Window, *parts: Array) -> None: ...


def tile_name(window: Window) -> str:
    return f"{window[0].start}-{window[1].start}"


@dataclass(frozen=True)
class _Marked(Sink):
    sink: Sink
    done: Location

    def __call__(self, window: Window, *parts: Array) -> None:
        # A worker may have joined since the check.
        if self.done.local and not self.done.exists():
            raise StorageError(_NOT_SHARED.format(self.done))
        self.sink(window, *parts)
        (self.done / tile_name(window)).write(checksum(window, *parts))
