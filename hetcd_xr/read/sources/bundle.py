"""Listing and opening the files of a satellite product alike, in a folder, a zip or a tar."""

import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, Self
from xml.etree import ElementTree

from ...errors import HetcdError, StorageError
from ...remote.adapters import stream
from ...remote.faults import reading
from ...remote.location import Location
from ..band import Pixels
from .raster import RasterFile

_ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz")
_MOST_METADATA_BYTES = 2**26
# Beside its own errors, zipfile raises these for encryption and for codecs that it lacks.
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError, UnicodeError)


@dataclass(frozen=True)
class Bundle:
    """A folder or an archive, and the paths within it. Nothing is unpacked.

    `members` is None for a folder on the web, which cannot be listed. `chosen` is the metadata file
    that the user pointed at, if any.
    """

    place: Location
    members: tuple[str, ...] | None
    packed: bool = False
    chosen: str = ""

    @classmethod
    def at(cls, place: Location, markers: Sequence[str]) -> Self | None:
        """List an archive, a folder, or the folder of a product's metadata file."""
        name, folder = place.name, place.local and Path(place.url).is_dir()
        if any(re.search(marker, name) for marker in markers) and not folder:
            return cls(place.parent, _listed(place.parent), chosen=name)
        if name.lower().endswith(_ARCHIVES) and not folder:
            with _archive(place) as archive:
                listed = archive.namelist if name.lower().endswith(".zip") else archive.getnames
                return cls(place, tuple(listed()), packed=True)
        prefix = name.upper().endswith(".SAFE") or "." not in name
        if folder or (prefix and not place.local and not place.web):
            return cls(place, _listed(place))
        return None

    @property
    def name(self) -> str:
        return str(self.place / self.chosen if self.chosen else self.place)

    def has(self, member: str) -> bool:
        return (self.place / member).exists() if self.members is None else member in self.members

    def find(self, pattern: str) -> list[str]:
        """Return the members that match, without the shadows that macOS adds to archives."""
        found = (m for m in self.members or () if re.search(pattern, m))
        return sorted(member for member in found if "/._" not in f"/{member}")

    def only(self, pattern: str) -> str | None:
        """Return the one product's marker, whichever of its formats there are."""
        if self.chosen:
            return self.chosen if re.search(pattern, self.chosen) else None
        found = self.find(pattern)
        if len({member.rpartition(".")[0] for member in found}) > 1:
            raise HetcdError(f"{self.name} holds several products. Give one, or list each.")
        return found[-1] if found else None

    def text(self, member: str) -> bytes:
        if not self.has(member):
            raise self.lacks(member)
        if not self.packed:
            with reading(self.place / member):
                return (self.place / member).read()
        with _archive(self.place) as archive:
            opener = archive.open if isinstance(archive, zipfile.ZipFile) else archive.extractfile
            return bytes(opener(member).read(_MOST_METADATA_BYTES))

    def xml(self, member: str) -> ElementTree.Element:
        return parsed(self.text(member), f"{member} in {self.name}")

    def raster(self, member: str) -> Any:
        """Return a file's `Pixels`. One that is lacking is an error only once it is needed."""
        if self.members is not None and member not in self.members:
            return self.absent(member)
        if not self.packed:
            return RasterFile(self.place / member)
        system = "vsizip" if self.place.name.lower().endswith(".zip") else "vsitar"
        return RasterFile(self.place, (f"/{system}/{{", f"}}/{member.removeprefix('./')}"))

    def absent(self, what: str) -> Pixels:
        return _Absent(self.name, self.lacks(what))  # type: ignore[return-value]

    def lacks(self, what: str) -> StorageError:
        return StorageError(f"{self.name} lacks {what}. Download the whole product.")


def parsed(content: bytes, name: object) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        raise damaged(name, error) from None


def damaged(name: object, cause: object) -> StorageError:
    return StorageError(f"Cannot read {name}: {cause}. Download it again.")


@dataclass(frozen=True, eq=False)
class _Absent:
    name: str
    error: StorageError

    def __getattr__(self, _: str) -> NoReturn:
        raise self.error


def _listed(folder: Location) -> tuple[str, ...] | None:
    if not folder.local:
        with reading(folder):
            return None if folder.web else tuple(folder.files())
    # A product is at most this deep, and a folder that is none may hold a whole disk.
    patterns = ("*", "*/*", "*/*/*", "*/*/*/*", "GRANULE/*/*/*/*", "*/GRANULE/*/*/*/*")
    root = Path(folder.url)
    return tuple(file.relative_to(root).as_posix() for p in patterns for file in root.glob(p))


@contextmanager
def _archive(place: Location) -> Iterator[Any]:
    try:
        with reading(place), stream(place) as file:
            is_zip = place.name.lower().endswith(".zip")
            with zipfile.ZipFile(file) if is_zip else tarfile.open(fileobj=file) as archive:
                yield archive
    except _DAMAGE as error:
        raise damaged(place, error) from None
