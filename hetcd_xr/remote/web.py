"""Reading files over HTTP for `Location`, with range requests and our own retries."""

import os
import re
import threading
from html import unescape
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

import requests
from fsspec import AbstractFileSystem

from .faults import Answer, retried

_TIMEOUT = 60
_sessions = threading.local()


def request(method: str, url: str, **options: Any) -> requests.Response:
    """Ask once, through the user's proxies and with their ``.netrc``. Raise any refusal."""
    # A session keeps its connections open, and must not be shared by threads or by a fork.
    session = vars(_sessions).setdefault(str(os.getpid()), requests.Session())
    bundle = os.environ.get("SSL_CERT_FILE") or True
    try:
        answer = session.request(method, url, timeout=_TIMEOUT, verify=bundle, **options)
    except requests.exceptions.SSLError:
        raise OSError("its certificate cannot be verified") from None
    except (requests.ConnectionError, requests.Timeout):
        # Their own text quotes the query.
        raise ConnectionError(f"no answer from {urlsplit(url).hostname}") from None
    if answer.ok:
        return answer
    answer.close()
    refusal = Answer(answer.status_code, answer.headers.get("Retry-After"))
    kind = {401: PermissionError, 403: PermissionError, 404: FileNotFoundError}.get(refusal.status)
    if kind:
        raise kind(str(refusal))
    raise refusal


class WebFiles(AbstractFileSystem):  # type: ignore[misc]
    """Its paths are whole URLs, each with its signature."""

    cachable = False

    def __init__(self, options: dict[str, Any]) -> None:
        """Take the headers and the password from options for fsspec's own HTTP."""
        super().__init__()
        given = (options.get("client_kwargs") or {}) | options
        self.headers = {"Accept-Encoding": "identity", **(given.get("headers") or {})}
        self.auth = tuple(given["auth"])[:2] if given.get("auth") else None

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        return path

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        # A signature for GET does not cover HEAD.
        with self._get(path, 0, 1, stream=True) as answer:
            said = answer.headers
        size = said.get("Content-Range", said.get("Content-Length", "")).rpartition("/")[2]
        versions = {"ETag": said.get("ETag"), "LastModified": said.get("Last-Modified")}
        return {"name": path, "type": "file", "size": int(size) if size.isdigit() else 0} | versions

    def cat_file(
        self, path: str, start: int | None = None, end: int | None = None, **_: Any
    ) -> bytes:
        answer = self._get(path, start, end)
        return answer.content if answer.status_code == 206 else answer.content[start:end]

    def get_file(self, rpath: str, lpath: str, **_: Any) -> None:
        with self._get(rpath, stream=True) as answer, open(lpath, "wb") as file:
            file.writelines(answer.iter_content(2**20))

    def ls(self, path: str, detail: bool = False, **_: Any) -> list[str]:
        """Read the links of an index page."""
        base, mark, query = path.partition("?")
        page = self._get(f"{base}/{mark}{query}").text
        links = (urljoin(f"{base}/", unescape(to)) for to in re.findall(r'href="([^"?#]+)', page))
        inside = (unquote(link).rstrip("/").rpartition("/") for link in links)
        return [name for folder, _, name in inside if folder == unquote(base)]

    def pipe_file(self, path: str, value: bytes, **_: Any) -> None:
        raise PermissionError("a web server can only be read")

    def _get(
        self, url: str, start: int | None = None, end: int | None = None, stream: bool = False
    ) -> requests.Response:
        span = f"{start or 0}{'' if (start or 0) < 0 else '-'}{'' if end is None else end - 1}"
        headers = self.headers | ({} if span == "0-" else {"Range": f"bytes={span}"})
        return request("GET", url, headers=headers, auth=self.auth, stream=stream)


def fetch(method: str, url: str, **options: Any) -> str:
    """Ask a service, as often as it is busy, and return its answer."""
    return retried(lambda: request(method, url, **options).content).decode()
