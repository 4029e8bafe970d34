"""Opening a file with GDAL: the same store and credentials as fsspec, retries, and no secrets."""

import logging
import os
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self
from urllib.parse import urlsplit

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.session import AWSSession, Session

from ...errors import StorageError, redacted
from ...lazy.location import is_storage_fault, s3_endpoint
from ...lazy.web import FIRST_DELAY, RETRIES, is_web

_SCHEMES = {"s3://": "/vsis3/", "gs://": "/vsigs/", "az://": "/vsiaz/"}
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
    "GDAL_HTTP_MAX_RETRY": RETRIES,
    "GDAL_HTTP_RETRY_DELAY": FIRST_DELAY,
    # GDAL would leave an index beside the user's archive.
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": False,
}
# For each remote file, the visit for which this process last emptied GDAL's cache of it.
_fresh: dict[str, str] = {}
_refreshing = threading.Lock()


def _without_secrets(record: logging.LogRecord) -> bool:
    record.msg, record.args = redacted(record.getMessage()), ()
    return True


for _logger in ("_base", "_env", "_err", "_io", "env"):
    logging.getLogger(f"rasterio.{_logger}").addFilter(_without_secrets)
# Images without georeferencing are welcome. A filter around each read would not be thread-safe.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio")


def gdal_name(path: str) -> str:
    """Spell a URL as GDAL does. rasterio would cut it at a # or a !."""
    for scheme, prefix in _SCHEMES.items():
        if path.startswith(scheme):
            return prefix + path.removeprefix(scheme)
    return f"/vsicurl/{path}" if is_web(path) else path


@dataclass(frozen=True)
class Access:
    """All that any thread or worker needs to open a file as the caller would.

    `visit` differs for each time that a user opens the file, which may have been rewritten.
    """

    path: str = field(repr=False)
    options: dict[str, Any] = field(repr=False)
    credentials: tuple[tuple[str, Any], ...] = field(repr=False)
    visit: str

    @classmethod
    def of(cls, path: str, storage: dict[str, Any] | None) -> Self:
        own = dict(rasterio.env.getenv()) if rasterio.env.hasenv() else {}
        storage = storage or {}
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
        endpoint = {}
        if url := s3_endpoint(storage):
            parts = urlsplit(url)
            endpoint = {"AWS_S3_ENDPOINT": parts.netloc, "AWS_HTTPS": parts.scheme == "https"}
            options |= {} if "AWS_VIRTUAL_HOSTING" in os.environ else {"AWS_VIRTUAL_HOSTING": False}
        chosen = "endpoint_url" in storage or "endpoint_url" in client
        options |= (own | endpoint) if chosen else (endpoint | own)
        return cls(path, options, tuple(credentials.items()), uuid.uuid4().hex)

    @contextmanager
    def opened(self, remote: tuple[str, ...] = ()) -> Iterator[DatasetReader]:
        """Open the file. `remote` names other files that GDAL will fetch for it."""
        names = [gdal_name(path) for path in (self.path, *remote)]
        try:
            session = self._session() if any("/vsis3" in name for name in names) else None
            with rasterio.Env(session, **self.options):
                for name in names:
                    self._refresh(name)
                with rasterio.open(names[0]) as file:
                    yield file
        except Exception as error:
            ours = isinstance(error, RasterioError | CPLE_BaseError) or is_storage_fault(error)
            if not ours or isinstance(error, StorageError):
                raise
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            raise StorageError(
                f"Cannot read {self.path}: {str(cause).rstrip('.')}. Check that it is a whole "
                "raster, and that every worker can reach it."
            ) from None

    def _session(self) -> Session:
        return _session(self.credentials, tuple(v for k, v in os.environ.items() if "AWS_" in k))

    def _refresh(self, name: str) -> None:
        """GDAL forgets what it has cached of a remote file once it closes it under this option."""
        if not any(prefix in name for prefix in (*_SCHEMES.values(), "/vsicurl")):
            return
        with _refreshing:
            if _fresh.get(name) != self.visit:
                with suppress(RasterioError), rasterio.Env(CPL_VSIL_CURL_NON_CACHED="/vsi"):
                    rasterio.open(name).close()
                _fresh[name] = self.visit


@lru_cache(maxsize=8)
def _session(credentials: tuple[tuple[str, Any], ...], environment: tuple[str, ...]) -> Session:
    """Finding credentials is slow, so a session lasts as long as the `environment` stays."""
    return AWSSession(**dict(credentials)) if credentials else Session.aws_or_dummy()
