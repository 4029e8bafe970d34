"""The HTTP side of `review`, for this machine's browser alone.

The server listens on loopback. Each request must carry a random token, and name this server as its
Host and as any Origin, which keeps out the pages of other sites. No route reads a file by its name.
"""

import asyncio
import base64
import errno
import html
import json
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import xarray as xr
from dask.system import CPU_COUNT
from tornado import httpserver, netutil, web

from ...core.protocol import check_number
from ...errors import HetcdError
from ..images import Given
from .session import Session

_HOST = "127.0.0.1"
_LAYER = "(before|after|change)"


class Review:
    """A running server, as ``result.hetcd.review()`` returns it.

    Attributes
    ----------
    url
        The page, with its token.
    """

    def __init__(self, dataset: xr.Dataset, pair: Given, port: int) -> None:
        port = check_number("port", port, 0, 65535, whole=True)
        self._session, token = Session(dataset, pair), secrets.token_urlsafe(24)
        try:
            sockets = netutil.bind_sockets(port, _HOST)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"is refused ({error})"
            raise HetcdError(f"Port {port} {cause}. Choose another, or leave it out.") from None
        port = sockets[0].getsockname()[1]
        self.url = f"http://{_HOST}:{port}/?token={token}"
        self._loop, self._closed = asyncio.new_event_loop(), asyncio.Event()
        serving = self._serve(sockets, {"token": token, "port": port})
        self._ended = threading.Event()
        threading.Thread(target=self._run, args=[serving], daemon=True).start()

    @property
    def result(self) -> xr.Dataset:
        """The map as the page shows it now."""
        return self._session.result()

    def wait(self) -> None:
        """Block until the server is closed."""
        # Ctrl-C during Thread.join leaves the thread marked as ended, so this waits on an event.
        while not self._ended.wait(0.2):
            pass

    def close(self) -> None:
        """Stop the server. The marks and the answers are in their files already."""
        if not self._ended.is_set():
            self._loop.call_soon_threadsafe(self._closed.set)
            self.wait()

    def __repr__(self) -> str:
        return f"<review of {self._session.target.name} at {self.url}>"

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 720px; border: 0"
        return f'<iframe src="{html.escape(self.url)}" title="Review" style="{style}"></iframe>'

    def _run(self, serving: Any) -> None:
        try:
            self._loop.run_until_complete(serving)
        finally:
            self._loop.close()
            self._ended.set()

    async def _serve(self, sockets: list[Any], settings: dict[str, Any]) -> None:
        # Actions have threads of their own, so that a click never waits behind the tiles.
        drawing, acting = ThreadPoolExecutor(CPU_COUNT), ThreadPoolExecutor(4)
        routes: list[Any] = [
            (path, _Handler, {"method": method, "action": action, "pool": pool, **settings})
            for pool, table in zip((drawing, acting), _routes(self._session), strict=True)
            for (method, path), action in table.items()
        ]
        # The usual log would print the token.
        server = httpserver.HTTPServer(web.Application(routes, log_function=lambda _: None))
        server.add_sockets(sockets)
        await self._closed.wait()
        server.stop()
        await server.close_all_connections()
        for pool in (drawing, acting):
            pool.shutdown(wait=False, cancel_futures=True)


def _routes(session: Session) -> list[dict[tuple[str, str], Callable[..., Any]]]:
    """Return the slow routes and the quick ones. Each takes the query or body, then its groups."""
    slow: dict[tuple[str, str], Callable[..., Any]] = {
        ("GET", rf"/tiles/{_LAYER}/(-?\d+)/(\d+)/(\d+)"): lambda q, layer, *place: session.tile(
            layer, q["date"], *map(int, place)
        ),
        ("GET", f"/overview/{_LAYER}"): lambda q, layer: session.overview(layer, q["date"]),
    }
    quick: dict[tuple[str, str], Callable[..., Any]] = {
        ("GET", "/"): lambda q: session.page(),
        ("GET", "/state"): lambda q: session.state(q["date"]),
        ("POST", "/marks"): lambda q: session.mark(q["add"], q["remove"]),
        ("POST", "/threshold"): lambda q: session.set_threshold(q["threshold"]),
        ("POST", "/save"): lambda q: session.save(),
        ("GET", "/check"): lambda q: session.check_page(q["date"]),
        ("GET", "/shots"): lambda q: session.shots(q["date"], int(q["point"])),
        ("POST", "/answer"): lambda q: session.answer(
            q["date"], q["sample"], q["point"], q["verdict"]
        ),
        ("GET", "/estimate"): lambda q: session.estimate(q["date"]),
    }
    return [slow, quick]


class _Handler(web.RequestHandler):
    def initialize(
        self,
        method: str,
        action: Callable[..., Any],
        pool: ThreadPoolExecutor,
        token: str,
        port: int,
    ) -> None:
        self._method, self._action, self._pool, self._token = method, action, pool, token
        self._hosts = [f"{name}:{port}" for name in (_HOST, "localhost")]
        self._abandoned = False

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("X-Content-Type-Options", "nosniff")

    def on_connection_close(self) -> None:
        self._abandoned = True

    async def get(self, *groups: str) -> None:
        headers, token = self.request.headers, self.get_query_argument("token", "")
        origins = [None, *(f"http://{host}" for host in self._hosts)]
        ours = headers.get("Host") in self._hosts and headers.get("Origin") in origins
        if not (ours and secrets.compare_digest(token.encode(), self._token.encode())):
            return self._send({"error": "Open the address that hetcd review printed last."}, 403)
        if self.request.method != self._method:
            return self._send({"error": f"This takes {self._method}."}, 405)
        try:
            given = {name: self.get_query_argument(name) for name in self.request.query_arguments}
            given |= json.loads(self.request.body or "{}")
            work = partial(self._act, {"date": ""} | given, *groups)
            self._send(await asyncio.get_running_loop().run_in_executor(self._pool, work))
        except HetcdError as error:
            self._send({"error": str(error)}, 409)
        except (ValueError, KeyError, TypeError) as error:
            self._send({"error": f"The request was not understood: {error!r}"}, 400)
        return None

    post = get

    def _act(self, *arguments: Any) -> Any:
        """Skip a tile that the page no longer wants, but never an action."""
        return None if self._abandoned and self._method == "GET" else self._action(*arguments)

    def _send(self, answer: Any, status: int = 200) -> None:
        if isinstance(answer, str) and answer.startswith("data:"):
            kind, _, encoded = answer.removeprefix("data:").partition(";base64,")
            body = base64.b64decode(encoded)
        elif isinstance(answer, str):
            kind, body = "text/html; charset=utf-8", answer.encode(errors="replace")
        else:
            kind, body = "application/json", json.dumps(answer or {}).encode()
        self.set_status(status)
        self.set_header("Content-Type", kind)
        self.finish(body)
