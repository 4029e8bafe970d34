"""A file or folder on a disk, in an object store or on the web. No name is taken for a pattern."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, unquote, urljoin

import fsspec

from ..errors import StorageError, redacted
from .faults import retried, writing

# GDAL's prefix for each scheme.
VIRTUAL = {"s3://": "/vsis3/", "gs://": "/vsigs/", "az://": "/vsiaz/", "": "/vsicurl/"}
# What file managers and GIS leave wherever they look. It is nobody's data.
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory|.*\.aux\.xml")


def is_litter(path: str) -> bool:
    return bool(_LITTER.fullmatch(path.rpartition("/")[2]))


@dataclass(frozen=True)
class Location:
    """An absolute local path, or a URL with its options for fsspec.

    The `query` of a web address is kept apart. It follows any name that is joined on, and since it
    may hold a signature it is never printed. With `tokens`, the address of a service that hands
    out signatures, each process gets its own as it needs them.
    """

    url: str = field(repr=False)
    options: dict[str, Any] = field(default_factory=dict, repr=False, hash=False)
    query: str = field(default="", repr=False)
    tokens: str = ""

    @classmethod
    def of(cls, path: str | os.PathLike[str], options: dict[str, Any] | None = None) -> Self:
        """Take a path, a URL, or GDAL's name for a URL."""
        url = os.fspath(path).removeprefix("file://")
        if re.search("[\0\ud800-\udfff]", url):
            raise StorageError(f"The path {url!a} is not text that GDAL can take. Rename it.")
        for scheme, prefix in VIRTUAL.items():
            url = scheme + url.removeprefix(prefix) if url.startswith(prefix) else url
        if "://" not in url:
            return cls(os.path.realpath(os.path.expanduser(url)))
        options, query = dict(options or {}), ""
        if url.startswith(("http://", "https://")):
            url, _, query = url.partition("?")
        elif url.startswith("s3://") and (endpoint := s3_endpoint(options)):
            nested = options.get("client_kwargs") or {}
            options |= {} if "endpoint_url" in nested else {"endpoint_url": endpoint}
        return cls(url.rstrip("/"), options, query)

    def __str__(self) -> str:
        return redacted(self.url)

    def __truediv__(self, name: str) -> Self:
        return replace(self, url=f"{self.url}/{name}")

    def resolve(self, link: str) -> str:
        """Return the address of a link in this file. A remote file cannot link to our disk."""
        if not self.local and (link.startswith("file:") or re.match(r"\w+:[^/]", link)):
            raise StorageError(f"{self} links to {link}, which is no URL. Copy it and mend that.")
        if "://" in link or (self.local and os.path.isabs(link)):
            return link
        scheme, mark, rest = self.url.rpartition("://")
        joined = urljoin(f"http://{rest}" if mark else quote(rest), link if mark else quote(link))
        return joined.replace("http", scheme, 1) if mark else unquote(joined)

    def beside(self, suffix: str) -> Self:
        return replace(self, url=self.url + suffix)

    @property
    def parent(self) -> Self:
        return replace(self, url=self.url.rpartition("/")[0] or "/")

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def web(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    @property
    def address(self) -> str:
        """The whole URL, secrets and all."""
        query = self.query
        if self.tokens:
            from .tokens import signature

            query = signature(self.tokens)
        return f"{self.url}?{query}" if query else self.url

    def holds(self, other: "Location") -> bool:
        """Tell whether `other` is this place, or lies within it."""
        return f"{other.url}/".startswith(f"{self.url}/")

    def info(self) -> dict[str, Any]:
        """Describe what lies here, if anything. A busy server is never taken for an absence."""
        # A bucket on the web that may not be listed says "forbidden" of what it lacks.
        with suppress(FileNotFoundError, NotADirectoryError, *[PermissionError] * self.web):
            return dict(self._ask("info"))
        return {}

    def exists(self) -> bool:
        return bool(self.info())

    def is_file(self) -> bool:
        return self.info().get("type") == "file"

    def names(self) -> list[str]:
        """List what lies directly in this folder, if it is one and can be listed."""
        if self.web or self.info().get("type") == "directory":
            with suppress(FileNotFoundError, *[PermissionError] * self.web):
                return [e.rstrip("/").rpartition("/")[2] for e in self._ask("ls", detail=False)]
        return []

    def among(self, names: Iterable[str]) -> list[str]:
        """Return those of some names that lie in this folder, even if it cannot be listed."""
        if self.web:
            return [name for name in names if (self / name).exists()]
        present = set(self.names())
        return [name for name in names if name in present]

    def files(self) -> dict[str, dict[str, Any]]:
        """Describe every file at or below this place, by its path from here."""
        if self.web:
            return {"": facts} if (facts := self.info()) else {}
        path, found = self._resolved()[1], self._ask("find", detail=True)
        return {file.removeprefix(path).lstrip("/"): facts for file, facts in found.items()}

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        """Read the file, or a range of it. A negative `start` counts from its end."""
        return bytes(self._ask("cat_file", start=start, end=end))

    def download(self, file: Path) -> None:
        self._ask("get_file", str(file))

    def write(self, content: bytes, named: object = None) -> None:
        """Write a whole file. An error names it, or else `named`."""
        with writing(named or self):
            self._ask("pipe_file", content)

    def replace(self, content: bytes) -> None:
        """Write a whole file so that a reader, or a crash, meets either the old or the new."""
        with writing(self), tempfile.TemporaryDirectory() as folder:
            (draft := Path(folder, "draft")).write_bytes(content)
            self.take(draft)

    def create(self, content: bytes) -> bool:
        """Write a file unless it exists, and tell whether that was so."""
        with suppress(FileExistsError):
            if self.local:
                with open(self.url, "xb", buffering=0) as file:
                    try:
                        return bool(file.write(content))
                    except OSError:
                        # On a full disk, the empty file would stand in the next try's way.
                        os.unlink(self.url)
                        raise
            if not self.exists():
                self._ask("pipe_file", content, mode="create")
                return True
        return False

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
            each(lambda name: (self / name if name else self)._ask("rm_file"), self.files())
        elif os.path.isdir(self.url):
            shutil.rmtree(self.url)
        else:
            Path(self.url).unlink(missing_ok=True)

    def copy_to(self, target: Self) -> None:
        """Copy a file within one object store."""
        self._ask("cp_file", target._resolved()[1])

    def take(self, file: Path) -> None:
        """Move a finished local file here, all at once."""
        if not self.local:
            system, path = self._resolved()
            retried(lambda: system.put_file(str(file), path))
            return
        # The file may lie on another disk, from which a move is no single step.
        draft = Path(self.url).with_name(f".hetcd-{uuid.uuid4().hex}")
        try:
            shutil.move(file, draft)
            draft.replace(self.url)
        finally:
            draft.unlink(missing_ok=True)

    def _ask(self, operation: str, *arguments: Any, **options: Any) -> Any:
        """Every request passes here."""

        def once() -> Any:
            system, path = self._resolved()
            return getattr(system, operation)(path, *arguments, **options)

        try:
            return once() if self.local else retried(once)
        except PermissionError:
            if not self.tokens:
                raise
            from .tokens import forget

            # The signature may have expired before its time.
            forget(self.tokens)
            return retried(once)

    def _resolved(self) -> tuple[Any, str]:
        if self.local:
            return fsspec.filesystem("file"), self.url
        if self.web:
            from .web import WebFiles

            return WebFiles(self.options), self.address
        # Workers add files behind any cached listing.
        options: dict[str, Any] = {"use_listings_cache": False, **self.options}
        if self.url.startswith("s3://"):
            # The client's own retries would multiply ours.
            config = options.get("config_kwargs") or {}
            options["config_kwargs"] = {"retries": {"total_max_attempts": 1}, **config}
        try:
            system, path = fsspec.core.url_to_fs(self.url, **options)
        except (ImportError, ValueError, TypeError) as error:
            raise StorageError(f"Cannot reach {self}: {error}.") from None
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


def each(action: Callable[[str], object], names: Iterable[str]) -> None:
    """Act on many files at once, since each request mostly waits."""
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(action, names))
