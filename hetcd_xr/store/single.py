"""Writing an output that is one file, such as polygons or a page: whole, and sparing inputs."""

import re
import tempfile
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from ..errors import HetcdError, OutputExistsError, noting, warn
from ..read.layers.marks import open_marks
from ..remote.faults import writing
from ..remote.location import Location
from .protected import refuse_to_replace

# SQLite would replay the log of an earlier GeoPackage into the new one.
_LOGS = ("-wal", "-shm", "-journal")
_JUDGED = (".csv", ".geojson", ".json", ".gpkg")
# The largest sample is smaller than this.
_MOST_JUDGED_BYTES = 2**25


def check_file(target: Location, overwrite: bool, inputs: Collection[Location]) -> None:
    """Refuse a file that exists without `overwrite`, is an input, or cannot be written."""
    with writing(target):
        if target.exists() and not (overwrite and target.is_file()):
            raise OutputExistsError(
                f"{target} exists. Choose another file, or use overwrite=True (--overwrite)."
            )
        refuse_to_replace(inputs, [target])
        target.parent.probe(named=target).remove()


@contextmanager
def drafting(target: Location) -> Iterator[Path]:
    """Give a scratch folder for a file's draft, and name the `target` in any error."""
    from pyogrio import errors

    with writing(target), tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            yield Path(folder)
        except (errors.DataSourceError, errors.DataLayerError) as error:
            raise OSError(str(error)) from error


def publish_file(
    draft: Path, target: Location, overwrite: bool, inputs: Collection[Location]
) -> None:
    """Check again, and move a finished file into place. A person's verdicts are never replaced."""
    check_file(target, overwrite, inputs)
    target.parent.make_folder()
    if _holds_verdicts(target):
        _set_aside(target, draft.with_name("earlier"))
    for log in _LOGS * target.name.lower().endswith(".gpkg"):
        if target.beside(log).is_file():
            target.beside(log).remove()
    target.take(draft)


def _holds_verdicts(file: Location) -> bool:
    size = file.info().get("size", 0)
    if not (0 < size < _MOST_JUDGED_BYTES and file.name.lower().endswith(_JUDGED)):
        return False
    try:
        with noting(quiet=True):
            return bool(np.isfinite(open_marks(file.address, "", file.options)[1]).any())
    except HetcdError:
        # One slip of the hand makes a file unreadable, and no less worth keeping.
        return bool(re.search(rb"\bchanged\b", file.read(), re.IGNORECASE)) and bool(
            re.search(rb"n\d+-s\d+-\w{12}", file.read())
        )


def _set_aside(file: Location, scratch: Path) -> None:
    stem, _, suffix = file.name.rpartition(".")
    names = (file.parent / f"{stem}.answered-{number}.{suffix}" for number in count(1))
    kept = next(name for name in names if not name.exists())
    for log in ("", *_LOGS):
        if file.beside(log).is_file():
            file.beside(log).download(scratch)
            kept.beside(log).take(scratch)
    warn(f"{file} holds answers, so it is kept as {kept.name}.")
