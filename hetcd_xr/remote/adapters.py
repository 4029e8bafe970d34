"""A `Location` as a stream, or as a local copy, for libraries that cannot read a URL."""

import atexit
import io
import shutil
import tempfile
import threading
from pathlib import Path
from typing import IO, Any

from .location import Location
from .origin import Origin

_BLOCK = 2**18
_copies: dict[Origin, Path] = {}
_copying = threading.Lock()


def stream(place: Location) -> IO[bytes]:
    """Open a file of which only the parts that are read are fetched."""
    return open(place.url, "rb") if place.local else io.BufferedReader(_Ranges(place), _BLOCK)


def local_copy(place: Location) -> Path:
    """Fetch a file once for each process and version, for a library that reads only from disk."""
    if place.local:
        return Path(place.url)
    origin = Origin.of(place)
    with _copying:
        if origin.version is None or origin not in _copies:
            folder = tempfile.mkdtemp(prefix="hetcd-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            place.download(file := Path(folder, "copy"))
            _copies[origin] = file
        return _copies[origin]


class _Ranges(io.RawIOBase):
    def __init__(self, place: Location) -> None:
        self.place, self.position, self.size = place, 0, place.info().get("size")
        if self.size is None:
            raise FileNotFoundError("it does not exist, or is closed to us")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size or 0)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        end = min(self.position + len(buffer), self.size or 0)
        content = self.place.read(self.position, end) if end > self.position else b""
        buffer[: len(content)] = content
        self.position += len(content)
        return len(content)
