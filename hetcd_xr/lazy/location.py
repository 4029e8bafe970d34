"""A path on a local disk or in an object store. No name is ever taken for a pattern."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import fsspec

from ..errors import HetcdError, StorageError


@dataclass(frozen=True)
class Location:
    """An absolute local path, or a URL with its options for fsspec."""

    url: str
    options: dict[str, Any] = field(repr=False)

    @classmethod
    def of(cls, path: str | os.PathLike[str], options: dict[str, Any] | None = None) -> Self:
        url = os.fspath(path).removeprefix("file://")
        if "://" not in url:
            return cls(os.path.realpath(os.path.expanduser(url)), {})
        # Workers add files behind any cached listing.
        place = cls(url.rstrip("/"), {"use_listings_cache": False, **(options or {})})
        try:
            place._resolved()
        except (ImportError, ValueError) as error:
            raise StorageError(f"Cannot reach {url}: {error}.") from None
        return place

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Self:
        return replace(self, url=f"{self.url}/{name}")

    def beside(self, suffix: str) -> Self:
        return replace(self, url=self.url + suffix)

    @property
    def local(self) -> bool:
        return "://" not in self.url

    def exists(self) -> bool:
        system, path = self._resolved()
        return bool(system.exists(path))

    def is_file(self) -> bool:
        system, path = self._resolved()
        return bool(system.isfile(path))

    def names(self) -> list[str]:
        """List what lies directly in this folder, if it is one."""
        system, path = self._resolved()
        if not system.isdir(path):
            return []
        return [entry.rstrip("/").rpartition("/")[2] for entry in system.ls(path, detail=False)]

    def read(self) -> bytes:
        system, path = self._resolved()
        return bytes(system.cat_file(path))

    def write(self, content: bytes, named: object = None) -> None:
        """Write a whole file. An error names it, or else `named`."""
        system, path = self._resolved()
        with writing(named or self):
            system.pipe_file(path, content)

    def nearest_folder(self) -> Self:
        """Return the closest place at or above this one in which a file could be made."""
        if not self.local:
            return self
        path = Path(self.url)
        return replace(self, url=str(next(p for p in (path, *path.parents) if p.exists())))

    def make_folder(self) -> None:
        if self.local:
            Path(self.url).mkdir(parents=True, exist_ok=True)

    def remove(self) -> None:
        if not self.local:
            system, path = self._resolved()
            _each(system.rm_file, system.find(path))
        elif os.path.isdir(self.url):
            shutil.rmtree(self.url)
        else:
            Path(self.url).unlink(missing_ok=True)

    def copy_to(self, target: Self, chosen: Callable[[str], bool]) -> None:
        """Copy the files whose names are `chosen` within one object store."""
        (system, path), (_, other) = self._resolved(), target._resolved()
        files = [file for file in system.find(path) if chosen(file.rpartition("/")[2])]
        _each(lambda file: system.cp_file(file, other + file.removeprefix(path)), files)

    def download(self, folder: Path) -> None:
        system, path = self._resolved()
        _each(lambda name: system.get_file(f"{path}/{name}", str(folder / name)), self.names())

    def take(self, file: Path) -> None:
        """Move a finished local file here, all at once."""
        if self.local:
            # The file may lie on another disk, from which a move is no single step.
            draft = Path(f"{self.url}.unfinished")
            try:
                shutil.move(file, draft)
                draft.replace(self.url)
            finally:
                draft.unlink(missing_ok=True)
        else:
            system, path = self._resolved()
            system.put_file(str(file), path)

    def _resolved(self) -> tuple[Any, str]:
        if self.local:
            return fsspec.filesystem("file"), self.url
        system, path = fsspec.core.url_to_fs(self.url, **self.options)
        return system, path


@contextmanager
def writing(target: object) -> Iterator[None]:
    """Name the file in any error of the disk or the store."""
    try:
        yield
    except HetcdError:
        raise
    except OSError as error:
        raise StorageError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Check the free space and the permissions."
        ) from error


def _each(action: Callable[[str], object], files: Iterable[str]) -> None:
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(action, files))
