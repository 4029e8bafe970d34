"""The errors and warnings that the package raises on purpose."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PASSWORD = re.compile(r"(?<=://)[^/\s@]+:[^/\s@]*@")
_URL = re.compile(r"(?:https?:/|/vsicurl).*")
# A query, or one field of it that a space has parted from the rest.
_QUERY = re.compile(r"""(?:\?|&(?=[\w.%-]+=))[^\s'"]*[^\s'".,:;)]""")
_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class HetcdError(ValueError):
    """Input that cannot be used, or output that cannot be written.

    The message names the cause and the cure.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*(redacted(arg) if isinstance(arg, str) else arg for arg in args))


class _OsError(OSError, HetcdError):
    # OSError must come first for its layout, and would pass over the redaction.
    def __init__(self, *args: object) -> None:
        HetcdError.__init__(self, *args)


class HetcdWarning(UserWarning):
    """Something was assumed about the input, or a map is doubtful. The message names the cure."""


class MissingFileError(_OsError, FileNotFoundError):
    """An input does not exist."""


class OutputExistsError(_OsError, FileExistsError):
    """Writing would replace something."""


class StorageError(_OsError):
    """A file could not be read or written."""


def redacted(text: str) -> str:
    """Take the password and the query, which may hold a signature, out of every URL."""
    return _URL.sub(lambda rest: _QUERY.sub("", rest[0]), _PASSWORD.sub("", text))


@contextmanager
def noting() -> Iterator[list[str]]:
    """Gather the warnings of a block, so that a result can record them."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def unknown(kind: str, name: object, choices: Iterable[object]) -> HetcdError:
    """Build the error for a name that is not among `choices`."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return HetcdError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def warn(message: str) -> None:
    """Issue a `HetcdWarning` that points at the caller's code, not at ours."""
    message = redacted(message)
    if (notes := _NOTES.get()) is not None:
        notes.append(message)
    package, level, frame = str(Path(__file__).parent), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, HetcdWarning, stacklevel=level)
