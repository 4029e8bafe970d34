"""The writing that COG and Zarr share: stage each tile, and publish only a whole result.

A run that fails or is killed leaves the old output as it was, and can be resumed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from ..core.arrays import Array
from ..errors import HetcdError, OutputExistsError, StorageError, warn
from ..geo.result import Result
from ..geo.variables import USUAL
from ..lazy.run import active_client
from ..lazy.tasks import Job, compute, compute_together
from ..lazy.windows import Window
from ..remote.faults import writing
from ..remote.location import Location
from .protected import inputs_of, refuse_to_replace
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
    def prepare(self, result: Result, version: int) -> list[Sink]:
        """Make the staged store ready, keeping what a run of this format version left there.

        Returns a sink for each of the result's `parts`.
        """

    @staticmethod
    @abstractmethod
    def date_as_number(dates: Array) -> Array:
        """Encode datetime64 as int32, with 0 for no date."""

    @abstractmethod
    def assemble(
        self, result: Result, sinks: list[Sink], lease: Lease
    ) -> AbstractContextManager[Callable[[list[Location]], None]]:
        """Do the last long work, and give what puts the whole output in place of the old."""

    def check(self, names: Collection[str], inputs: Collection[Location] = ()) -> None:
        """Refuse a destination that cannot be used."""
        with writing(self.target):
            require_free(self.staging.folder)
            self._to_replace(names, inputs, self._may_replace(self._resumable()))
            _check_shared(self.target, self.staging.folder)

    def write(self, dataset: xr.Dataset) -> None:
        """Compute each missing tile once for all variables, write it, and publish."""
        result = Result.to_store(dataset, self.date_as_number)
        inputs, staging = inputs_of(result.dataset), self.staging
        self.check(names_of(result), inputs)
        with leased(staging.folder) as lease:
            with writing(self.target):
                record, result = self._begin(result)
            try:
                with writing(self.target):
                    sinks = self.prepare(result, record["format_version"])
                    marked = [_Marked(sink, staging, lease, i) for i, sink in enumerate(sinks)]
                    jobs = [
                        Job(each, list(part.arrays.values()), each.missing(part))
                        for each, part in zip(marked, result.parts, strict=True)
                    ]
                compute_together(jobs, "Writing")
                with writing(self.target), self.assemble(result, sinks, lease) as publish:
                    lease.confirm()
                    # The destination may have changed during a long run.
                    self._refuse_additions()
                    old = self._to_replace(names_of(result), inputs, record["overwrite"])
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

    def _to_replace(
        self, names: Collection[str], inputs: Collection[Location], overwrite: bool
    ) -> list[Location]:
        old = self.replaced(names)
        if old and not overwrite:
            raise OutputExistsError(f"{old[0]} exists. Choose another output, or use {_OVERWRITE}.")
        refuse_to_replace(inputs, [*old, self.staging.folder])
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

    def _begin(self, result: Result) -> tuple[dict[str, Any], Result]:
        """Take up the unfinished run, or start a new one. Return its record, and what it writes."""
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
        else:
            if record["format_version"] < 4 and "excluded" in result.arrays:
                # The run ends as it began, without the variable that its version did not have.
                result = Result.of(result.dataset.drop_vars("excluded"))
            self._refuse_another_run(record, result)
        for folder in (staging.store, staging.done):
            folder.make_folder()
        return record | leave, result

    def _refuse_another_run(self, record: dict[str, Any], result: Result) -> None:
        """Of a series, the last part that has finished tiles is the one that is compared."""
        staging = self.staging
        finished = [_finished(staging, part, i) for i, part in enumerate(result.parts)]
        i = max((i for i, windows in enumerate(finished) if windows), default=0)
        stored = partial(_checksum_of, staging, i)
        if reason := mismatch(record, result, result.parts[i], finished[i], stored):
            raise HetcdError(
                f"Cannot resume {staging.folder}: it was begun with other inputs or parameters "
                f"({reason}). Use the same ones, or start again with {_OVERWRITE} alone."
            )


def names_of(result: Result) -> list[str]:
    """Name every variable. Those of a date in a series begin with its label and a slash."""
    dated = (f"{date}/{name}" for date, own in result.dates.items() for name in own.arrays)
    return [*result.arrays, *dated]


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


def _mark(staging: Staging, part: int, window: Window) -> Location:
    """Return the file that says that a tile of one of a result's parts is finished."""
    return staging.done / (f"{part}-" * bool(part) + tile_name(window))


def _checksum_of(staging: Staging, part: int, window: Window) -> bytes:
    return _mark(staging, part, window).read()


def _finished(staging: Staging, result: Result, part: int) -> list[Window]:
    names = set(staging.done.names())
    return [window for window in result.windows if _mark(staging, part, window).name in names]


@dataclass(frozen=True)
class _Marked:
    """A sink that marks each tile as finished, with a checksum."""

    sink: Sink
    staging: Staging
    lease: Lease
    part: int

    def __call__(self, window: Window, *parts: Array) -> None:
        done = self.staging.done
        # A worker may have joined since the check.
        if done.local and not done.exists():
            raise StorageError(_NOT_SHARED.format(done))
        with writing(done):
            self.lease.confirm()
        self.sink(window, *parts)
        _mark(self.staging, self.part, window).write(checksum(window, *parts))

    def missing(self, result: Result) -> list[Window]:
        """Return the tiles that were never finished, or whose pixels have since been lost."""
        finished = _finished(self.staging, result, self.part)
        whole = set(compute(self._verified, [], finished, "Verifying"))
        return [window for window in result.windows if tile_name(window) not in whole]

    def _verified(self, window: Window) -> str | None:
        # Each codec has its own errors, and whatever went wrong, the cure is to compute again.
        with suppress(Exception):
            stored = _checksum_of(self.staging, self.part, window)
            if checksum(window, *self.sink.read(window)) == stored:
                return tile_name(window)
        return None
