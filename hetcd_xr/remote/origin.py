"""A file's path and fingerprint, by which a record or a resume notices that it was modified."""

import re
from dataclasses import dataclass
from typing import Self
from urllib.parse import parse_qsl

from dask.base import tokenize

from ..errors import HetcdError
from .faults import is_storage_fault
from .location import Location, is_litter

_SIGNING = re.compile(
    r"x-(amz|goog)-.*|s(ig|[eprstv]|pr|k[a-z]+|s|rt)|expires|signature|policy|key-pair-id"
    r"|(aws|google)access(key)?id|.*token|(api_?)?key",
    re.IGNORECASE,
)
_VERSIONS = ("mtime", "ETag", "etag", "generation", "LastModified", "last_modified")


@dataclass(frozen=True)
class Origin:
    """A file or folder, with no secret in its `path`. The `version` is None if nothing tells it."""

    path: str
    version: str | None

    @classmethod
    def of(cls, place: Location) -> Self:
        # A renewed signature names the same file, but another query may name another.
        query = [pair for pair in parse_qsl(place.query) if not _SIGNING.fullmatch(pair[0])]
        path = str(place) + (f"#{tokenize(query)}" if query else "")
        try:
            # Asking for one file spares an object store a listing.
            facts = place.info()
            files = {"": facts} if facts.get("type") == "file" or place.web else place.files()
        except Exception as error:
            # GDAL may read what we cannot, with a package, a certificate or a right that we lack.
            if isinstance(error, HetcdError) or is_storage_fault(error):
                return cls(path, None)
            raise
        stamps = [
            (name, facts.get("size"), [str(facts.get(key)) for key in _VERSIONS])
            for name, facts in sorted(files.items())
            if any(map(facts.get, _VERSIONS)) and not is_litter(name)
        ]
        return cls(path, tokenize(stamps) if stamps else None)
