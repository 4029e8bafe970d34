"""The errors and warnings that the package raises on purpose."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path


class HetcdError(ValueError):
    """Input that cannot be used, or output that cannot be written.

    The message names the cause and the cure.
    """


class HetcdWarning(UserWarning):
    """Something was assumed about the input, or a map is doubtful. The message names the cure."""


class MissingFileError(FileNotFoundError, HetcdError):
    """An input does not exist."""


class OutputExistsError(FileExistsError, HetcdError):
    """Writing would replace something."""


class StorageError(OSError, HetcdError):
    """A file could not be read or written."""


def unknown(kind: str, name: object, choices: Iterable[object]) -> HetcdError:
    """Build the error for a name that is not among `choices`."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return HetcdError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def warn(message: str) -> None:
    """Issue a `HetcdWarning` that points at the caller's code, not at ours."""
    package, level, frame = str(Path(__file__).parent), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, HetcdWarning, stacklevel=level)
