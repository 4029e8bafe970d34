"""GDAL at a `Location`: its names for files, and the same store, credentials and retries."""

import logging
import os
import re
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, Self, TypeVar, cast
from urllib.parse import quote, urlsplit

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.session import AWSSession, DummySession, Session

from ..errors import StorageError, redacted
from .faults import FIRST_PAUSE, is_storage_fault, retried, retries
from .location import VIRTUAL, Location, s3_endpoint

Value = TypeVar("Value")
_SESSION_NAMES = {
    "key": "aws_access_key_id",
    "secret": "aws_secret_access_key",
    "token": "aws_session_token",
    "anon": "aws_unsigned",
    "profile": "profile_name",
    "requester_pays": "requester_pays",
}
_DEFAULTS = {
    # Without these GDAL fills what is missing from a truncated file or a mosaic with zeros.
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
    "GDAL_ONE_BIG_READ": False,
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,
    "VRT_NUM_THREADS": 1,
    "GDAL_HTTP_RETRY_DELAY": FIRST_PAUSE,
    # The fit, the tiles and the report all read the same bytes of a remote file.
    "CPL_VSIL_CURL_CACHE_SIZE": 2**28,
    # GDAL would leave an index beside the user's archive.
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": False,
}
# rasterio gives its options to the calling thread alone. A thread that GDAL starts, to decode or to
# page a NetCDF in, would fetch from Amazon's endpoint without the user's keys. So none may start.
_NO_THREADS = {"GDAL_NUM_THREADS": 1, "VRT_NUM_THREADS": 1, "CPL_ENABLE_USERFAULTFD": False}
_INSIDE = re.compile(
    r"""/vsi(?:zip|tar|gzip)/(?:\{(.*)\}|(.*?\.(?:zip|tar|tgz|gz))(?:/|$))"""
    r"""|\w{2,}:(?:"(.*)"|(/[^/].*)):[^:]*$"""
)
# For each remote file, the visit for which this process last emptied GDAL's cache of it.
_fresh: dict[str, str] = {}
_refreshing = threading.Lock()


def _without_secrets(record: logging.LogRecord) -> bool:
    record.msg, record.args = redacted(record.getMessage()), ()
    return True


for _logger in ("_base", "_env", "_err", "_io", "env"):
    logging.getLogger(f"rasterio.{_logger}").addFilter(_without_secrets)


class Reader(DatasetReader):  # type: ignore[misc]
    """Opens an image without georeferencing in silence, which no thread-safe filter could do."""

    def _has_gcps_or_rpcs(self) -> bool:
        return True


def parted(name: str) -> tuple[str, str, str]:
    """Split GDAL's name for a subdataset, or a member of an archive, around its file."""
    inside = None if os.path.exists(name) else _INSIDE.match(name)
    if not inside or not inside.lastindex:
        return "", name, ""
    start, end = inside.span(inside.lastindex)
    return name[:start], name[start:end], name[end:]


def holder(name: str, storage: dict[str, Any] | None = None) -> Location:
    """Return the file that GDAL opens for a name."""
    return Location.of(parted(name)[1], storage)


def _spelled(place: Location) -> str:
    """Name a place as GDAL does. rasterio would cut a URL at a # or a !."""
    if place.web:
        return VIRTUAL[""] + quote(place.address, "%/:?#[]@!$&'()*+,;=")
    scheme = next((s for s in VIRTUAL if s and place.url.startswith(s)), None)
    return VIRTUAL[scheme] + place.url.removeprefix(scheme) if scheme else place.url


@dataclass(frozen=True)
class Access:
    """All that any thread or worker needs to open a file as the caller would.

    Attributes
    ----------
    around
        What stands before and after `place` in GDAL's name for a part of it.
    parts
        GDAL's names for other remote files that it will fetch, as for a VRT.
    visit
        Differs for each time that a user opens the file, which may have been rewritten.
    """

    place: Location
    around: tuple[str, str]
    options: dict[str, Any] = field(repr=False)
    credentials: tuple[tuple[str, Any], ...] = field(repr=False)
    visit: str
    parts: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, place: Location, around: tuple[str, str] = ("", "")) -> Self:
        own = dict(rasterio.env.getenv()) if rasterio.env.hasenv() else {}
        storage = place.options
        client = storage.get("client_kwargs") or {}
        credentials = {
            name: storage[key] for key, name in _SESSION_NAMES.items() if storage.get(key)
        }
        for name in (*list(_SESSION_NAMES.values())[:3], "region_name"):
            # rasterio takes credentials from a session, and refuses them as options.
            value = own.pop(name.upper(), None)
            if value := client.get(name, None if credentials.get("aws_unsigned") else value):
                credentials.setdefault(name, value)
        options: dict[str, Any] = {k: v for k, v in _DEFAULTS.items() if k not in os.environ}
        options |= {"GDAL_HTTP_MAX_RETRY": retries(), **own}
        if headers := storage.get("headers") or client.get("headers"):
            options["GDAL_HTTP_HEADERS"] = "\r\n".join(f"{k}: {v}" for k, v in headers.items())
        if url := s3_endpoint(storage):
            endpoint = urlsplit(url)
            options |= {"AWS_S3_ENDPOINT": endpoint.netloc, "AWS_HTTPS": endpoint.scheme == "https"}
            if "AWS_VIRTUAL_HOSTING" not in os.environ:
                options.setdefault("AWS_VIRTUAL_HOSTING", False)
        return cls(place, around, options, tuple(credentials.items()), uuid.uuid4().hex)

    def __str__(self) -> str:
        return str(self.place).join(self.around)

    @contextmanager
    def kept_open(self, times: int) -> Iterator[Callable[[Callable[[DatasetReader], Any]], Any]]:
        """Give a stand-in for `use` that opens the file only once for so many actions."""
        files: list[DatasetReader] = []

        def attempt(action: Callable[[DatasetReader], Any]) -> Any:
            if len(files) % times == 0:
                stack.close()
                files[:] = []
            files.append(files[0] if files else stack.enter_context(self._opened()))
            try:
                return action(files[0])
            except BaseException:
                files[:] = []
                raise

        with ExitStack() as stack:
            yield lambda action: self._retried(partial(attempt, action))

    def use(self, action: Callable[[DatasetReader], Value]) -> Value:
        """Open the file for one action, which is repeated if a remote file failed in passing."""
        with self.kept_open(1) as use:
            return cast(Value, use(action))

    def _retried(self, attempt: Callable[[], Value]) -> Value:
        def once() -> Value:
            try:
                return attempt()
            except (RasterioError, CPLE_BaseError) as error:
                # GDAL says too little. Asking ourselves waits out a busy server, or finds a cause.
                if self.place.local or not self._answers():
                    raise
                _fresh.clear()
                raise ConnectionError(_first_cause(error)) from None

        try:
            return retried(once)
        except Exception as error:
            ours = isinstance(error, RasterioError | CPLE_BaseError) or is_storage_fault(error)
            if not ours or isinstance(error, StorageError):
                raise
            raise StorageError(
                f"Cannot read {self}: {_first_cause(error)}. Check that it is a whole raster, and "
                "that every worker can reach it."
            ) from None

    def _answers(self) -> bool:
        with suppress(OSError):
            return bool(self.place.read(0, 1))
        return False

    @contextmanager
    def _opened(self) -> Iterator[DatasetReader]:
        names = [_spelled(self.place).join(self.around), *self.parts]
        remote = [name for name in names if any(prefix in name for prefix in VIRTUAL.values())]
        # Given none, rasterio would start a slow boto3 session for each block of a local file.
        session = self._session() if any("/vsis3" in name for name in remote) else DummySession()
        with rasterio.Env(session, **self.options | (_NO_THREADS if remote else {})):
            for name in remote:
                self._refresh(name)
            with Reader(names[0]) as file:
                yield file

    def _session(self) -> Session:
        return _session(self.credentials, tuple(v for k, v in os.environ.items() if "AWS_" in k))

    def _refresh(self, name: str) -> None:
        """GDAL forgets what it has cached of a remote file once it closes it under this option."""
        with _refreshing:
            if _fresh.get(name) != self.visit:
                with suppress(RasterioError), rasterio.Env(CPL_VSIL_CURL_NON_CACHED="/vsi"):
                    Reader(name).close()
                _fresh[name] = self.visit


def _first_cause(error: BaseException) -> str:
    return _first_cause(error.__cause__) if error.__cause__ else str(error).rstrip(".")


@lru_cache(maxsize=8)
def _session(credentials: tuple[tuple[str, Any], ...], environment: tuple[str, ...]) -> Session:
    """Finding credentials is slow, so a session lasts as long as the `environment` stays."""
    return AWSSession(**dict(credentials)) if credentials else Session.aws_or_dummy()
