"""The files of a product, in a folder or an archive, and what a reader of them provides."""

import os
import re
import tarfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, Protocol, Self
from xml.etree import ElementTree

import fsspec

from ...errors import HetcdError, StorageError, redacted
from ...lazy.location import Location, reading
from ...lazy.web import is_web
from ..bands import Bands
from ..formats.gdal import open_raster
from ..formats.gdal_access import gdal_name
from ..image import Image
from ..options import Options

_TARS = (".tar", ".tar.gz", ".tgz")
_MOST_METADATA_BYTES = 2**26


class Product(Protocol):
    """A reader. `marker` is a pattern for the path of the file that shows it to be this product."""

    marker: str

    def open(self, bundle: "Bundle", marker: str, bands: Bands, options: Options) -> Image:
        """Return named, calibrated bands with their modality and date, and without bad pixels."""


@dataclass(frozen=True)
class Bundle:
    """A folder or an archive, and the paths within it. Nothing is unpacked."""

    path: str = field(repr=False)
    members: tuple[str, ...]
    storage: dict[str, Any] | None = field(repr=False)
    chosen: str = ""

    @classmethod
    def at(cls, path: str, markers: Sequence[str], storage: dict[str, Any] | None) -> Self | None:
        """List an archive, a folder, or the folder of a product's metadata file."""
        plain = redacted(path).rstrip("/")
        folder, _, leaf = plain.rpartition("/")
        if path.startswith("/vsi"):
            return None
        if any(re.search(marker, leaf) for marker in markers) and not os.path.isdir(path):
            return cls(folder, tuple(_listed(folder, storage)), storage, leaf)
        if _is_archive(plain) and not os.path.isdir(path):
            with _archive(path, storage) as archive:
                names = (
                    archive.namelist()
                    if isinstance(archive, zipfile.ZipFile)
                    else archive.getnames()
                )
            return cls(path, tuple(names), storage)
        remote_folder = "://" in path and (plain.upper().endswith(".SAFE") or "." not in leaf)
        if os.path.isdir(path) or (remote_folder and not is_web(path)):
            return cls(path.rstrip("/"), tuple(_listed(path, storage)), storage)
        return None

    @property
    def name(self) -> str:
        return redacted(f"{self.path}/{self.chosen}" if self.chosen else self.path)

    def find(self, pattern: str) -> list[str]:
        """Return the members that match, without the shadows that macOS adds to archives."""
        return sorted(m for m in self.members if re.search(pattern, m) and "/._" not in f"/{m}")

    def only(self, pattern: str) -> str | None:
        """Return the one product's marker, whichever of its formats there are."""
        if self.chosen:
            return self.chosen if re.search(pattern, self.chosen) else None
        found = self.find(pattern)
        if len({member.rpartition(".")[0] for member in found}) > 1:
            raise HetcdError(f"{self.name} holds several products. Give one, or list each.")
        return found[-1] if found else None

    def text(self, member: str) -> bytes:
        if member not in self.members:
            raise self.lacks(member)
        if not _is_archive(redacted(self.path)) or os.path.isdir(self.path):
            with reading(self.name):
                return (Location.of(self.path, self.storage) / member).read()
        with _archive(self.path, self.storage) as archive:
            is_zip = isinstance(archive, zipfile.ZipFile)
            file: IO[bytes] = (archive.open if is_zip else archive.extractfile)(member)  # type: ignore[union-attr,assignment]
            return file.read(_MOST_METADATA_BYTES)

    def xml(self, member: str) -> ElementTree.Element:
        try:
            return ElementTree.fromstring(self.text(member))
        except ElementTree.ParseError as error:
            raise self.damaged(member, error) from None

    def raster(self, member: str, options: Options, nodata: float | None = None) -> Image:
        """Open one file. `nodata` is the product's fill, unless the user gave another."""
        if member not in self.members:
            raise self.lacks(member)
        path, plain = f"{self.path}/{member}", redacted(self.path).lower()
        if _is_archive(plain) and not os.path.isdir(self.path):
            system = "vsizip" if plain.endswith(".zip") else "vsitar"
            path = f"/{system}/{{{gdal_name(self.path)}}}/{member.removeprefix('./')}"
        fill = nodata if options.nodata is None else options.nodata
        image = open_raster(path, None, replace(options, nodata=fill, colours=False))
        return replace(image, settled=True, offered=())

    def lacks(self, what: str) -> StorageError:
        return StorageError(f"{self.name} lacks {what}. Download the whole product.")

    def damaged(self, member: str, cause: object) -> StorageError:
        return StorageError(f"Cannot read {member} in {self.name}: {cause}. Download it again.")


def _is_archive(path: str) -> bool:
    return path.lower().endswith((".zip", *_TARS))


def _listed(folder: str, storage: dict[str, Any] | None) -> list[str]:
    if "://" in folder:
        with reading(folder):
            return list(Location.of(folder, storage).files())
    # A product is at most this deep, and a folder that is none may hold a whole disk.
    patterns = ("*", "*/*", "*/*/*", "*/*/*/*", "GRANULE/*/*/*/*", "*/GRANULE/*/*/*/*")
    return [file.relative_to(folder).as_posix() for p in patterns for file in Path(folder).glob(p)]


@contextmanager
def _archive(
    path: str, storage: dict[str, Any] | None
) -> Iterator[zipfile.ZipFile | tarfile.TarFile]:
    place = Location.of(path, None if is_web(path) else storage)
    system, inner = (
        fsspec.core.url_to_fs(place.url, **place.options) if not place.local else (None, "")
    )
    try:
        with (
            reading(path),
            system.open(inner, block_size=2**18) if system else open(path, "rb") as file,
        ):
            is_zip = redacted(path).lower().endswith(".zip")
            with zipfile.ZipFile(file) if is_zip else tarfile.open(fileobj=file) as archive:
                yield archive
    except (zipfile.BadZipFile, tarfile.TarError, EOFError) as error:
        raise StorageError(f"Cannot read {path}: {error}. Download it again.") from None
