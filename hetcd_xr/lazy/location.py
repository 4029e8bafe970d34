"""A path on a local disk or in an object store. No name is ever taken for a pattern."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import fsspec

from ..errors import HetcdError, StorageError, redacted

_CLIENTS = ("aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "http", "s3fs")


@dataclass(frozen=True)
class Location:
    """An absolute local path, or a URL with its options for fsspec."""

    url: str = field(repr=False)
    options: dict[str, Any] = field(repr=False)

    @classmethod
    def of(cls, path: str | os.PathLike[str], options: dict[str, Any] | None = None) -> Self:
        url = os.fspath(path).removeprefix("file://")
        if "://" not in url:
            return cls(os.path.realpath(os.path.expanduser(url)), {})
        # Workers add files behind any cached listing.
        options = {"use_listings_cache": False, **(options or {})}
        if url.startswith("s3://") and (endpoint := s3_endpoint(options)):
            nested = options.get("client_kwargs") or {}
            options |= {} if "endpoint_url" in nested else {"endpoint_url": endpoint}
        place = cls(url.rstrip("/"), options)
        try:
            place._resolved()
        except (ImportError, ValueError, TypeError) as error:
            raise StorageError(f"Cannot reach {url}: {error}.") from None
        return place

    def __str__(self) -> str:
        return redacted(self.url)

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

    def files(self) -> dict[str, dict[str, Any]]:
        """Describe every file at or below this place, by its path from here."""
        system, path = self._resolved()
        found = system.find(path, detail=True)
        return {file.removeprefix(path).lstrip("/"): facts for file, facts in found.items()}

    def holds(self, other: "Location") -> bool:
        """Tell whether `other` is this place, or lies within it."""
        return f"{other.url}/".startswith(f"{self.url}/")

    def create(self, content: bytes) -> bool:
        """Write a file unless it exists, and tell whether that was so."""
        system, path = self._resolved()
        try:
            if self.local:
                with open(path, "xb") as file:
                    file.write(content)
            elif system.exists(path):
                return False
            else:
                system.pipe_file(path, content, mode="create")
        except FileExistsError:
            return False
        return True

    def read(self) -> bytes:
        system, path = self._resolved()
        return bytes(system.cat_file(path))

    def write(self, content: bytes, named: object = None) -> None:
        """Write a whole file. An error names it, or else `named`."""
        system, path = self._resolved()
        with writing(named or self):
            system.pipe_file(path, content)

    @property
    def parent(self) -> Self:
        return replace(self, url=self.url.rpartition("/")[0] or "/")

    def probe(self, named: object) -> Self:
        """Show that this folder could be written, by an empty file in the nearest that exists."""
        folder = self
        while folder.local and not folder.exists():
            folder = folder.parent
        probe = folder / f".probe-{uuid.uuid4().hex}"
        probe.write(b"", named=named)
        return probe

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
            draft = Path(self.url).with_name(f".hetcd-{uuid.uuid4().hex}")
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


def s3_endpoint(options: dict[str, Any]) -> str | None:
    """Return the S3-compatible store that the user chose, in fsspec's way, Amazon's or GDAL's."""
    chosen = (
        options.get("endpoint_url")
        or (options.get("client_kwargs") or {}).get("endpoint_url")
        or os.environ.get("AWS_ENDPOINT_URL_S3")
        or os.environ.get("AWS_ENDPOINT_URL")
    )
    if chosen or not (host := os.environ.get("AWS_S3_ENDPOINT")):
        return chosen
    plain = os.environ.get("AWS_HTTPS", "").upper() in ("NO", "FALSE", "OFF", "0")
    return host if "://" in host else f"{'http' if plain else 'https'}://{host}"


def is_storage_fault(error: BaseException) -> bool:
    """Tell a fault of the disk, the store or the network from a fault in the code."""
    home = type(error).__module__.partition(".")[0]
    return isinstance(error, OSError) or home in _CLIENTS


@contextmanager
def _naming(verb: str, target: object, cure: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, HetcdError) or not is_storage_fault(error):
            raise
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        if "://" in str(target):
            cure = "the address, the endpoint and the credentials"
        # The first error may quote a signed URL.
        raise StorageError(f"Cannot {verb} {target}: {cause}. Check {cure}.") from None


def writing(target: object) -> AbstractContextManager[None]:
    """Name the file in any error of the disk or the store."""
    return _naming("write", target, "the free space and the permissions")


def reading(target: object) -> AbstractContextManager[None]:
    """Name the file in any error of the disk or the store."""
    return _naming("read", target, "that it is whole, and the permissions")


def _each(action: Callable[[str], object], files: Iterable[str]) -> None:
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(action, files))
