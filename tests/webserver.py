"""A file server on loopback that counts what it sends, and fails on request.

Run as a script, it serves the current folder and prints its port. ``/fail/N/NAME`` answers the
next N requests for NAME with 503, and ``/count`` gives the requests and bytes since the last call.
``/search`` pages through the STAC items in ``items.json``. Files in ``signed/`` need the latest
signature from ``/token``, and ``/expire`` ends that one early.
"""

import json
import re
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

FAILURES, SENT = Counter(), Counter()
SIGNATURE = [0]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = unquote(urlsplit(self.path).path)[1:]
        if failing := re.fullmatch(r"fail/(\d+)/(.*)", name):
            FAILURES[failing[2]] = int(failing[1])
            return self.answer(200, b"")
        if name == "count":
            counted = json.dumps(SENT).encode()
            SENT.clear()
            return self.answer(200, counted)
        if name.startswith(("token", "expire")):
            SIGNATURE[0] += name == "expire"
            token = {"token": f"sig=SECRET{SIGNATURE[0]}", "msft:expiry": "2999-01-01T00:00:00Z"}
            return self.answer(200, json.dumps(token).encode())
        if name.startswith("signed/") and not self.path.endswith(f"sig=SECRET{SIGNATURE[0]}"):
            return self.answer(403, b"")
        SENT["requests"] += 1
        FAILURES[name] -= 1
        if FAILURES[name] >= 0 or not Path(name).is_file():
            return self.answer(503 if FAILURES[name] >= 0 else 404, b"")
        stat, asked = Path(name).stat(), re.findall(r"\d+", self.headers.get("Range", ""))
        first, last = map(int, asked or (0, stat.st_size))
        with open(name, "rb") as file:
            file.seek(first)
            body = file.read(last - first + 1)
        SENT["bytes"] += len(body) * (self.command == "GET")
        headers = {"ETag": f'"{stat.st_mtime_ns}"', "Accept-Ranges": "bytes"}
        if asked:
            headers["Content-Range"] = f"bytes {first}-{first + len(body) - 1}/{stat.st_size}"
        return self.answer(206 if asked else 200, body, headers)

    do_HEAD = do_GET

    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        FAILURES["search"] -= 1
        if FAILURES["search"] >= 0:
            return self.answer(429, b"", {"Retry-After": 1})
        items = json.loads(Path("items.json").read_text())
        first, last = asked.get("datetime", "0/9").split("/")
        items = [item for item in items if item["collection"] in asked["collections"]]
        items = [item for item in items if first <= item["properties"]["datetime"] <= last]
        start, links = asked.get("start", 0), []
        if start + 2 < len(items):
            following = {"method": "POST", "body": asked | {"start": start + 2}}
            links = [{"rel": "next", "href": f"http://{self.headers['Host']}/search", **following}]
        page = {"type": "FeatureCollection", "features": items[start : start + 2], "links": links}
        return self.answer(200, json.dumps(page).encode())

    def answer(self, status, body, headers=None):
        self.send_response(status)
        for key, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(body * (self.command != "HEAD"))

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    """Yield the URL of a folder. GDAL can deadlock against a server in its own process."""
    with subprocess.Popen([sys.executable, __file__], cwd=folder, stdout=subprocess.PIPE) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.terminate()


if __name__ == "__main__":
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        print(http.server_port, flush=True)
        http.serve_forever()
