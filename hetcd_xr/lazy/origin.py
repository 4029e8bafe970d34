"""Which file some pixels come from, and which version of it."""

import os
import re
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import parse_qsl, urlencode, urlsplit

from dask.base import tokenize

from ..errors import HetcdError, redacted
from .location import Location, is_storage_fault
from .web import fetch, is_web

_SIGNING = re.compile(
    r"x-(amz|goog)-.*|s(ig|[eprstv]|pr|k[a-z]+|s|rt)|expires|signature|policy|key-pair-id"
    r"|(aws|google)access(key)?id|.*token|(api_?)?key",
    re.IGNORECASE,
)
_VERSIONS = ("size", "mtime", "ETag", "etag", "generation", "LastModified", "last_modified")
_VIRTUAL = {"/vsis3/": "s3://", "/vsigs/": "gs://", "/vsiaz/": "az://", "/vsicurl/": ""}


@dataclass(frozen=True)
class Origin:
    """A file or folder, with no secret in its `path`. The `version` is None if nothing tells it."""

    path: str
    version: str | None

    @classmethod
    def of(cls, path: str, options: dict[str, Any] | None = None) -> Self:
        """Look at a path, a URL, or GDAL's name for either or for something inside an archive."""
        path = container(path)
        if is_web(path):
            # A renewed signature names the same file, but another query may name another.
            query = [
                pair for pair in parse_qsl(urlsplit(path).query) if not _SIGNING.fullmatch(pair[0])
            ]
            found = fetch(path, head=True)
            marks = [found[1][key] for key in ("ETag", "Last-Modified")] if found else []
            name = redacted(path) + (f"#{tokenize(urlencode(query))}" if query else "")
            return cls(name, tokenize(marks) if any(marks) else None)
        try:
            place = Location.of(path, options)
            files = place.files()
        except Exception as error:
            # GDAL may read what fsspec cannot, for want of a package or of the right to list.
            if isinstance(error, HetcdError) or is_storage_fault(error):
                return cls(redacted(path), None)
            raise
        stamps = [
            (name, [str(files[name].get(key)) for key in _VERSIONS]) for name in sorted(files)
        ]
        return cls(place.url, tokenize(stamps) if stamps else None)


def as_url(path: str) -> str:
    """Turn GDAL's name for a remote file into its URL."""
    for prefix, scheme in _VIRTUAL.items():
        if path.startswith(prefix):
            return scheme + path.removeprefix(prefix)
    return path


def container(path: str) -> str:
    """Return the file that holds a subdataset or a member of an archive, or else the path."""
    if os.path.exists(path):
        return path
    if inner := re.match(
        r"/vsi(?:zip|tar|gzip)/(?:\{(.*)\}|(.*?\.(?:zip|tar|tgz|gz))(?:/|$))", path
    ):
        path = inner[1] or inner[2]
    elif named := re.fullmatch(r'\w{2,}:(?:"(.*)"|(/[^/].*)):[^:]*', path):
        path = named[1] or named[2]
    return as_url(path)
