"""The rules for an output that is one file."""

from collections.abc import Collection, Sequence
from pathlib import Path

from ..errors import OutputExistsError
from ..remote.faults import writing
from ..remote.location import Location
from .protected import spare


def check_file(target: Location, overwrite: bool, inputs: Collection[Location]) -> None:
    """Refuse a file that exists without `overwrite`, is an input, or cannot be written."""
    with writing(target):
        if target.exists() and not (overwrite and target.is_file()):
            raise OutputExistsError(
                f"{target} exists. Choose another file, or use overwrite=True (--overwrite)."
            )
        spare(inputs, [target])
        target.parent.probe(named=target).remove()


def publish_file(
    draft: Path,
    target: Location,
    overwrite: bool,
    inputs: Collection[Location],
    stale: Sequence[str] = (),
) -> None:
    """Check again, and move a finished file into place without the `stale` suffixes beside it."""
    check_file(target, overwrite, inputs)
    target.parent.make_folder()
    for suffix in stale:
        if target.beside(suffix).is_file():
            target.beside(suffix).remove()
    target.take(draft)
