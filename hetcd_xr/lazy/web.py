"""Small requests to a web server, repeated if it is busy."""

import os
import time
import urllib.error
import urllib.request
from base64 import b64encode
from email.message import Message
from http.client import HTTPException
from urllib.parse import quote, unquote, urlsplit

from ..errors import StorageError

RETRIES = 4
FIRST_DELAY = 0.5
_PASSING = (408, 429, 500, 502, 503, 504)


def is_web(path: str) -> bool:
    return path.startswith(("http://", "https://"))


def fetch(url: str, head: bool = False) -> tuple[bytes, Message] | None:
    """Return a file and its headers, or None if it is absent or closed to us.

    With `head`, ask for one byte: a signature for GET does not cover HEAD.
    """
    parts = urlsplit(url)
    user, _, host = parts.netloc.rpartition("@")
    address = parts._replace(netloc=host, path=quote(parts.path, "/%:@!$&'()*+,;=")).geturl()
    request = urllib.request.Request(address, headers={"Range": "bytes=0-0"} if head else {})
    if user:
        secret = b64encode(unquote(user).encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {secret}")
    for attempt in range(int(os.environ.get("GDAL_HTTP_MAX_RETRY", RETRIES)) + 1):
        time.sleep(FIRST_DELAY * 2 ** (attempt - 1) if attempt else 0)
        try:
            with urllib.request.urlopen(request, timeout=60) as answer:
                return answer.read(1 if head else None), answer.headers
        except urllib.error.HTTPError as error:
            if error.code not in _PASSING:
                return None
            cause = f"the server answers {error.code}"
        except urllib.error.URLError as error:
            # GDAL may have a proxy or a certificate that Python lacks, and reports its own faults.
            if head:
                return None
            cause = str(error.reason)
        except (OSError, HTTPException) as error:
            cause = str(error)
    raise StorageError(f"Cannot read {url}: {cause}. Check the address, or try again later.")
