"""The errors and warnings that the package raises on purpose."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

# What follows "://" up to the path. A password may hold a slash, unless it begins like a port.
_AUTHORITY = re.compile(r"(\w*)://((?:[^/\s:@]+:(?!\d+/)[^\s@]*@)?[^/?#\s]*)")
_URL = re.compile(r"(?:https?:/|/vsicurl).*")
# A query, or one field of it that a space has parted from the rest.
_QUERY = re.compile(r"""(?:\?|&(?=[\w.%-]+=))[^\s'"]*[^\s'".,:;)]""")
_FRAGMENT = re.compile(r"""#[\w-]+=[^\s'"]*[^\s'".,:;)]""")
# Azure's URLs name a container where others name a user.
_CONTAINERS = ("abfs", "abfss", "wasb", "wasbs")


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


class NothingToCompareError(HetcdError):
    """An image is blank, or has no valid pixel in common with the other."""


class MissingFileError(_OsError, FileNotFoundError):
    """An input does not exist."""


class OutputExistsError(_OsError, FileExistsError):
    """Writing would replace something."""


class StorageError(_OsError):
    """A file could not be read or written."""


def redacted(text: str) -> str:
    """Take the user, the password and the query, any of which may be a key, out of every URL."""

    def host_only(url: re.Match[str]) -> str:
        return url[0] if url[1] in _CONTAINERS else f"{url[1]}://{url[2].rpartition('@')[2]}"

    text = _AUTHORITY.sub(host_only, text)
    return _URL.sub(lambda rest: _FRAGMENT.sub("", _QUERY.sub("", rest[0])), text)


class _Listener(NamedTuple):
    notes: list[str]
    quiet: bool


_LISTENERS: ContextVar[tuple[_Listener, ...]] = ContextVar("listeners", default=())
_DATE: ContextVar[str] = ContextVar("date", default="")


@contextmanager
def noting(quiet: bool = False) -> Iterator[list[str]]:
    """Gather the warnings of a block, so that a result can record them. If `quiet`, only that."""
    notes: list[str] = []
    token = _LISTENERS.set((_Listener(notes, quiet), *_LISTENERS.get()))
    try:
        yield notes
    finally:
        _LISTENERS.reset(token)


@contextmanager
def about(date: str) -> Iterator[None]:
    """Begin each warning and error of a block with a date of a series. A pair's date is ""."""
    token = _DATE.set(f"{date}: " * bool(date))
    try:
        yield
    except HetcdError as error:
        if not date:
            raise
        raise type(error)(f"{date}: {error}") from None
    finally:
        _DATE.reset(token)


def unknown(kind: str, name: object, choices: Iterable[object]) -> HetcdError:
    """Build the error for a name that is not among `choices`."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return HetcdError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def warn(message: str) -> None:
    """Issue a `HetcdWarning` that points at the caller's code, not at ours."""
    message = _DATE.get() + redacted(message)
    for notes, quiet in _LISTENERS.get():
        notes.append(message)
        if quiet:
            return
    package, level, frame = str(Path(__file__).parent), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, HetcdWarning, stacklevel=level)
