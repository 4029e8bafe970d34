"""Writing that can fail, be killed and resume, and never leaves what passes for finished."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any

from ..core.arrays import Array
from ..errors import HetcdError, OutputExistsError, StorageError, warn
from ..geo.result import USUAL, Result
from ..lazy.run import active_client
from ..lazy.tasks import compute
from ..lazy.windows import Window
from ..remote.faults import writing
from ..remote.location import Location
from .protected import inputs_of, spare
from .staging.lease import Lease, leased, require_free
from .staging.resume import checksum, mismatch, outdated, record_of
from .staging.states import Staging, State

_RESUME = "resume=True (--resume)"
_OVERWRITE = "overwrite=True (--overwrite)"
_NOT_SHARED = (
    "A worker cannot see {}, so it does not share this machine's disk. "
    "Write to shared storage or to an object store."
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
    def staging(self) -> Staging: ...

    @abstractmethod
    def manifest(self, arrays: Collection[str]) -> set[str]:
        """List what a run stages for these variables and coordinates."""

    @abstractmethod
    def replaced(self, names: Collection[str]) -> list[Location]:
        """Return what publishing these variables would remove. Refuse whatever is not ours."""

    @abstractmethod
    def prepare(self, result: Result, version: int) -> Sink:
        """Make the staged store ready, keeping what a run of this format version left there."""

    @abstractmethod
    def assemble(
        self, result: Result, sink: Sink, lease: Lease
    ) -> AbstractContextManager[Callable[[list[Location]], None]]:
        """Do the last long work, and give what puts the whole output in place of the old."""

    def check(self, names: Collection[str], inputs: Collection[Location] = ()) -> None:
        """Refuse a destination that cannot be used."""
        with writing(self.target):
            require_free(self.staging.folder)
            self._doomed(names, inputs, self._may_replace(self._resumable()))
            _check_shared(self.target, self.staging.folder)

    def write(self, result: Result) -> None:
        """Compute each missing tile once for all variables, write it, and publish."""
        inputs, staging = inputs_of(result.dataset), self.staging
        self.check(result.arrays, inputs)
        with leased(staging.folder) as lease:
            with writing(self.target):
                record = self._begin(result)
            try:
                with writing(self.target):
                    marked = _Marked(self.prepare(result, record["format_version"]), staging, lease)
                    windows = marked.missing(result)
                compute(marked, list(result.arrays.values()), windows, "Writing")
                with writing(self.target), self.assemble(result, marked.sink, lease) as publish:
                    lease.confirm()
                    # The destination may have changed during a long run.
                    self._refuse_additions()
                    old = self._doomed(result.arrays, inputs, record["overwrite"])
                    staging.seal()
                    publish(old)
            except BaseException as error:
                if self._abandon(lease) and isinstance(error, HetcdError):
                    raise type(error)(
                        f"{error} Finished tiles wait in {staging.folder} for {_RESUME}."
                    ) from None
                raise
            with writing(self.target):
                staging.clear()

    def _abandon(self, lease: Lease) -> bool:
        """Clear a run that has nothing to show. Tell whether it is left to be resumed."""
        with suppress(HetcdError), writing(self.target):
            lease.confirm()
            if self.staging.state() is State.UNFINISHED and not self.staging.done.names():
                self._refuse_additions()
                self.staging.clear()
                return False
        return True

    def _may_replace(self, record: dict[str, Any]) -> bool:
        """A run keeps the leave that it began with, and may replace what it half published."""
        resumed = record and (record["overwrite"] or self.staging.state() is State.WHOLE)
        return self.overwrite or bool(resumed)

    def _doomed(
        self, names: Collection[str], inputs: Collection[Location], overwrite: bool
    ) -> list[Location]:
        old = self.replaced(names)
        if old and not overwrite:
            raise OutputExistsError(f"{old[0]} exists. Choose another output, or use {_OVERWRITE}.")
        spare(inputs, [*old, self.staging.folder])
        return old

    def _refuse_additions(self) -> None:
        """A record of format 1 or 2 has no manifest, and names only the variables."""
        record = self.staging.record()
        named = [name for name, _ in record.get("layout", {}).get("variables", ())]
        self.staging.refuse_additions(record.get("manifest") or self.manifest([*named, *USUAL]))

    def _resumable(self) -> dict[str, Any]:
        """Return the record of the run to take up, if there is one."""
        self._refuse_additions()
        if self.staging.state() not in (State.UNFINISHED, State.WHOLE):
            return {}
        if not (self.resume or self.overwrite):
            raise OutputExistsError(
                f"{self.staging.folder} holds an unfinished run. Continue it with {_RESUME}, "
                f"or start again with {_OVERWRITE}."
            )
        return self.staging.record() if self.resume else {}

    def _begin(self, result: Result) -> dict[str, Any]:
        """Take up the unfinished run, or start a new one, and return its record."""
        staging, record = self.staging, self._resumable()
        leave = {"overwrite": self._may_replace(record)}
        if record and outdated(record, result):
            warn(
                f"The run in {staging.folder} was begun by a version of hetcd-xr that gave other "
                "numbers. It starts over, so that tiles of two versions do not mix."
            )
            record = {}
        if not record:
            staging.clear()
            manifest = self.manifest(list(map(str, result.dataset.variables)))
            staging.begin(record := record_of(result) | leave | {"manifest": sorted(manifest)})
        elif reason := mismatch(
            record, result, _finished(staging, result), lambda w: _mark(staging, w).read()
        ):
            raise HetcdError(
                f"Cannot resume {staging.folder}: it was begun with other inputs or parameters "
                f"({reason}). Use the same ones, or start again with {_OVERWRITE} alone."
            )
        for folder in (staging.store, staging.done):
            folder.make_folder()
        return record | leave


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


def _mark(staging: Staging, window: Window) -> Location:
    return staging.done / tile_name(window)


def _finished(staging: Staging, result: Result) -> list[Window]:
    names = set(staging.done.names())
    return [window for window in result.windows if tile_name(window) in names]


@dataclass(frozen=True)
class _Marked:
    sink: Sink
    staging: Staging
    lease: Lease

    def __call__(self, window: Window, *parts: Array) -> None:
        done = self.staging.done
        # A worker may have joined since the check.
        if done.local and not done.exists():
            raise StorageError(_NOT_SHARED.format(done))
        with writing(done):
            self.lease.confirm()
        self.sink(window, *parts)
        _mark(self.staging, window).write(checksum(window, *parts))

    def missing(self, result: Result) -> list[Window]:
        """Return the tiles that were never finished, or whose pixels have since been lost."""
        whole = set(compute(self._verified, [], _finished(self.staging, result), "Verifying"))
        return [window for window in result.windows if tile_name(window) not in whole]

    def _verified(self, window: Window) -> str | None:
        # Each codec has its own errors, and whatever went wrong, the cure is to compute again.
        with suppress(Exception):
            if checksum(window, *self.sink.read(window)) == _mark(self.staging, window).read():
                return tile_name(window)
        return None
