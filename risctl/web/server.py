"""The page's web server. It only reads, on threads that the loop never waits for."""

from __future__ import annotations

import json
import logging
import re
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, request, send_file
from waitress import wasyncore
from waitress.server import create_server

from controller.errors import RunError
from controller.events.types import Json
from controller.security import is_loopback
from risctl.service.address import Address

STATIC = Path(__file__).with_name("static")
# Named here because the Windows registry can give .js a type that browsers refuse to run.
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    # Plotly writes its own style sheet, and draws a heat map as a data: image.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
}
LAST_ANSWERS_S = 0.3


def listen(address: Address) -> socket.socket:
    host = address.host.strip("[]")
    with address.explaining_failure():
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, address.port), family=family)


@contextmanager
def serve_page(listener: socket.socket, snapshot: Callable[[int], Json]) -> Iterator[str]:
    """Yields the page's URL."""
    host, port = listener.getsockname()[:2]
    logging.getLogger("waitress").setLevel(logging.ERROR)  # a queue of browsers is no news at the bench
    sockets: dict[int, Any] = {}
    server: Any = create_server(
        _application(snapshot, is_loopback(host)),
        map=sockets,
        sockets=[listener],
        threads=2,
        channel_timeout=30,
        max_request_body_size=4096,
    )
    thread = threading.Thread(target=server.run, name="page", daemon=True)
    thread.start()
    try:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        yield f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
    finally:
        server.task_dispatcher.shutdown(timeout=LAST_ANSWERS_S)
        # The server's own thread closes its sockets, since it may be waiting on them.
        server.trigger.pull_trigger(lambda: wasyncore.close_all(sockets))
        thread.join(LAST_ANSWERS_S)


def _application(snapshot: Callable[[int], Json], local: bool) -> Flask:
    app = Flask(__name__, static_folder=None)
    files = {path.name: path for path in [*STATIC.iterdir(), _chart_library()] if path.suffix in TYPES}

    @app.before_request
    def admit() -> None:
        # A web site can point a name of its own at 127.0.0.1, and would then be let in to read.
        if local and not _names_loopback(request.headers.get("Host", "")):
            abort(403, "This page answers only to localhost and loopback addresses.")
        if request.method not in ("GET", "HEAD"):
            abort(405, valid_methods=["GET", "HEAD"])

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    @app.get("/snapshot.json")
    def now() -> Response:
        body = json.dumps(snapshot(request.args.get("since", 0, type=int)), separators=(",", ":"))
        return Response(body, mimetype="application/json", headers={"Cache-Control": "no-store"})

    @app.get("/")
    @app.get("/<name>")
    def file(name: str = "index.html") -> Response:
        if name not in files:
            abort(404)
        return send_file(files[name], TYPES[files[name].suffix])

    return app


def _names_loopback(header: str) -> bool:
    return is_loopback(re.sub(r":\d+$", "", header).lower())


def _chart_library() -> Path:
    """Found without importing plotly, of which only this file is used."""
    spec = find_spec("plotly")
    for folder in (spec and spec.submodule_search_locations) or ():
        if (path := Path(folder, "package_data", "plotly.min.js")).is_file():
            return path
    raise RunError("--web draws its charts with plotly, which is missing. Run: pip install plotly")
