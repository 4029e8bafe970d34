"""The states of an output, and every step from one to another.

    EMPTY --begin--> UNFINISHED --seal--> WHOLE --(publish) clear--> SPENT --> EMPTY

A state is read from the files in the staging folder alone, and each step changes it by writing one
file. So a run that is killed anywhere leaves one of these:

==========  ============================================  =========================================
state       the output's own place holds                  the next write
==========  ============================================  =========================================
EMPTY       nothing, or a whole result                    begins
UNFINISHED  what it held before the run                   resumes, or with `overwrite` clears it
WHOLE       the old result, the new, or parts that do     resumes, and may replace what is there
            not open
SPENT       nothing, or a whole result                    clears the leftovers, and begins
==========  ============================================  =========================================

A `Lease` lets one writer at a time take steps. A run's record lists what it will stage, and nothing
else is ever removed from the folder.
"""

import json
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from ...errors import OutputExistsError
from ...remote.location import Location, is_litter

_RECORD, _WHOLE, _SPENT = "run.json", "whole", "spent"
_FOLDERS = ("store", "done", "old")


class State(Enum):
    EMPTY = auto()
    UNFINISHED = auto()
    WHOLE = auto()
    SPENT = auto()


def refuse_additions(place: Location, files: Iterable[str], manifest: Collection[str]) -> None:
    """Refuse a folder that holds a file which no write of ours put there.

    In a manifest, ``#`` stands for the numbers of a tile or a chunk.
    """
    for file in files:
        folder, slash, leaf = file.rpartition("/")
        shape = folder + slash + re.sub(r"^\d+([.-]\d+)*(\.\w+\.partial$)?", "#", leaf)
        if shape not in manifest and not is_litter(file):
            raise OutputExistsError(
                f"{place} holds {re.sub(r'/[.]z[a-z]+$', '', file)}, which is no part of a stored "
                "result, so it will not be replaced. Move that, or choose another output."
            )


@dataclass(frozen=True)
class Staging:
    """The folder of one run: its record, its pixels in `store`, and their checksums in `done`."""

    folder: Location

    @property
    def store(self) -> Location:
        return self.folder / "store"

    @property
    def done(self) -> Location:
        return self.folder / "done"

    @property
    def old(self) -> Location:
        """Where a result that is being replaced waits to be cleared."""
        return self.folder / "old"

    def record(self) -> dict[str, Any]:
        """Read what the run said of itself. A record that was cut short says nothing."""
        file = self.folder / _RECORD
        try:
            return dict(json.loads(file.read())) if file.is_file() else {}
        except ValueError:
            return {}

    def state(self) -> State:
        names = set(self.folder.names())
        if _SPENT not in names and self.record():
            return State.WHOLE if _WHOLE in names else State.UNFINISHED
        return State.SPENT if names & {_RECORD, _WHOLE, _SPENT, *_FOLDERS} else State.EMPTY

    def refuse_additions(self, manifest: Collection[str]) -> None:
        """Refuse what `clear` would take with it, given what the run stages in `store`."""
        if self.folder.is_file():
            raise OutputExistsError(f"{self.folder} is in the way. Move it, or write elsewhere.")
        for place, own in ((self.store, manifest), (self.done, ["#"])):
            refuse_additions(self.folder if place.is_file() else place, place.files(), own)
        if not self.record():
            refuse_additions(self.old, self.old.files(), manifest)

    def begin(self, record: dict[str, Any]) -> None:
        (self.folder / _RECORD).write(json.dumps(record).encode())

    def seal(self) -> None:
        (self.folder / _WHOLE).write(b"")

    def clear(self) -> None:
        """The record goes after what it lists, and the mark of this state last."""
        (self.folder / _SPENT).write(b"")
        litter = filter(is_litter, self.folder.names())
        for name in (*_FOLDERS, *litter, _WHOLE, _RECORD, _SPENT):
            (self.folder / name).remove()
