"""Faults of disks, stores and networks: which are retried, and how the rest are reported."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TypeVar

from ..errors import HetcdError, StorageError

Value = TypeVar("Value")
# In seconds. Each pause is twice the last, or as long as the server asks, within reason.
FIRST_PAUSE = 0.5
_SILENT_PAUSE, _LONGEST_PAUSE = 3, 120
_LONGEST_LIMIT = 65
_BUSY = (408, 429, 500, 502, 503, 504)
_CLIENTS = ("aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "http", "s3fs", "urllib3")
# Each client has classes of its own for a connection that failed, but they are named alike.
_DROPPED = ("Connect", "Timeout", "ChunkedEncoding", "IncompleteRead", "Payload", "ResponseStream")


class Answer(OSError):
    """A server's refusal."""

    def __init__(self, status: int, retry_after: str | None = None) -> None:
        super().__init__(f"the server answers {status}")
        self.status, self.retry_after = status, retry_after


def retries() -> int:
    """Return how often a request is repeated. GDAL's variable sets that for every client."""
    return int(os.environ.get("GDAL_HTTP_MAX_RETRY", 4))


def retried(action: Callable[[], Value]) -> Value:
    """Repeat an action while the server is busy or the connection drops.

    A rate limit is counted by the minute, so it is waited out, unless the user set the retries.
    """
    attempt = waited = 0.0
    while True:
        try:
            return action()
        except Exception as error:
            asked, limited = _pause_after(error) or (None, False)
            patient = (
                limited and waited < _LONGEST_LIMIT and "GDAL_HTTP_MAX_RETRY" not in os.environ
            )
            if asked is None or (attempt >= retries() and not patient):
                raise
        pause = min(max(asked, min(FIRST_PAUSE * 2**attempt, _LONGEST_LIMIT / 4)), _LONGEST_PAUSE)
        if pause > _SILENT_PAUSE:
            cause = "limits the rate of requests" if limited else "is busy"
            print(f"The server {cause}. Waiting {pause:.0f} s.", file=sys.stderr)
        time.sleep(pause)
        attempt, waited = attempt + 1, waited + pause


def _pause_after(error: BaseException | None) -> tuple[float, bool] | None:
    """Return the pause that a passing fault asks for, and whether it is a rate limit.

    A fault that will last gives None.
    """
    if error is None or not is_storage_fault(error) or isinstance(error, HetcdError):
        return None
    status, after = getattr(error, "status", None), getattr(error, "retry_after", None)
    if isinstance(answer := getattr(error, "response", None), dict):
        facts = answer.get("ResponseMetadata", {})
        status, after = facts.get("HTTPStatusCode"), facts.get("HTTPHeaders", {}).get("retry-after")
    if status in _BUSY:
        from urllib3 import Retry, exceptions

        with suppress(exceptions.InvalidHeader):
            return Retry().parse_retry_after(after or "0"), status == 429
        return 0, status == 429
    if any(word in kind.__name__ for kind in type(error).__mro__ for word in _DROPPED):
        return 0, False
    return _pause_after(error.__cause__)


def is_storage_fault(error: BaseException) -> bool:
    """Tell a fault of the disk, the store or the network from a fault in the code."""
    home = type(error).__module__.partition(".")[0]
    return isinstance(error, OSError) or home in _CLIENTS


def writing(target: object) -> AbstractContextManager[None]:
    """Name the file in any error of the disk or the store."""
    return _naming("write", target, "the free space and the permissions")


def reading(target: object) -> AbstractContextManager[None]:
    """Name the file in any error of the disk or the store."""
    return _naming("read", target, "that it is whole, and the permissions")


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
