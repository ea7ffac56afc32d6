"""Serves the live page, the result and its report, /metrics and /healthz. Nothing here can change the market."""

import ipaddress
import json
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from coordinator.observer import metrics, pages
from coordinator.observer.live_page import live_state
from coordinator.observer.live_result import report_file, result_file
from coordinator.observer.observer import Observer
from market_core.errors import SystemFailure
from market_wire.platforms import REUSES_ADDRESSES

_MOST_CONNECTIONS = 64
_SILENCE_SECONDS = 10  # a client that says nothing for this long is dropped
_STOP_WITHIN_SECONDS = 0.05
_TEXT = "text/plain; charset=utf-8"
_HTML, _JSON = "text/html; charset=utf-8", "application/json"


class Route(NamedTuple):
    content_type: str
    body: Callable[[], bytes | None]  # None while there is no result
    has_own_policy: bool = False  # a report holds its Content-Security-Policy, which depends on its content


Routes = dict[str, Route]


class Dashboard:
    """Listens from the start of the `with` block, on a thread of its own. Port 0 picks a free one."""

    def __init__(self, observer: Observer, host: str, port: int, allowed_hosts: Sequence[str] = ()) -> None:
        self._observer, self._host, self.port = observer, host.strip("[]"), port
        self._allowed_hosts = allowed_hosts

    @property
    def url(self) -> str:
        host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._host, self._host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"

    def __enter__(self) -> Self:
        page, snapshot = pages.render("live").encode(), self._observer.snapshot
        routes: Routes = {
            "/": Route(_HTML, lambda: page),
            "/state.json": Route(_JSON, lambda: json.dumps(live_state(snapshot()), allow_nan=False).encode()),
            "/result.json": Route(_JSON, lambda: result_file(snapshot().result)),
            "/report.html": Route(_HTML, lambda: report_file(snapshot()), has_own_policy=True),
            "/metrics": Route(metrics.CONTENT_TYPE, lambda: metrics.exposition(snapshot)),
            "/healthz": Route(_TEXT, lambda: b"ok\n"),
        }
        try:
            self._server = _Server(self._host, self.port, routes, self._allowed_hosts)
        except (OSError, OverflowError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise SystemFailure(f"the live page cannot listen on {self._host!r}, port {self.port}: {cause}") from None
        self.port = self._server.socket.getsockname()[1]
        threading.Thread(target=self._server.serve_forever, args=[_STOP_WITHIN_SECONDS], daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._server.shutdown()
        self._server.server_close()


class _Server(socketserver.ThreadingTCPServer):
    """Not http.server's own, which looks its name up in the DNS as it starts."""

    allow_reuse_address = REUSES_ADDRESSES
    daemon_threads = True
    request_queue_size = _MOST_CONNECTIONS

    def __init__(self, host: str, port: int, routes: Routes, allowed_hosts: Sequence[str]) -> None:
        self.routes = routes
        self._names = {name.lower().rstrip(".") for name in (host, socket.gethostname(), *allowed_hosts)}
        self._connections: set[object] = set()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def answers_to(self, host_header: str) -> bool:
        """A domain that is not ours means that some web page has pointed its own here (DNS rebinding)."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
        except ValueError:
            return False
        return bool(name) and ("." not in name or name.rstrip(".") in self._names or _is_ip(name))

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= _MOST_CONNECTIONS

    def shutdown_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser that hangs up is no news
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _SILENCE_SECONDS

    def do_GET(self) -> None:
        route = self.server.routes.get(self.path.partition("?")[0])
        if not self.server.answers_to(self.headers.get("Host", "localhost")):
            self._reply(
                HTTPStatus.FORBIDDEN,
                _TEXT,
                b"Ask for this page by its address, or allow this name with --allow-host.\n",
            )
        elif route is None:
            self._reply(
                HTTPStatus.NOT_FOUND,
                _TEXT,
                b"Not found. There are /, /result.json, /report.html, /metrics and /healthz.\n",
            )
        elif (body := route.body()) is None:
            self._reply(HTTPStatus.NOT_FOUND, _TEXT, b"There is no result yet.\n")
        else:
            self._reply(HTTPStatus.OK, route.content_type, body, route.has_own_policy)

    def _refuse_change(self) -> None:
        self._reply(HTTPStatus.METHOD_NOT_ALLOWED, _TEXT, b"This page is read-only.\n")

    do_HEAD = do_GET
    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse_change

    def _reply(self, status: HTTPStatus, content_type: str, body: bytes, has_own_policy: bool = False) -> None:
        policy = "" if has_own_policy else f"{pages.policy('live')}; "
        self.send_response_only(status)
        for header, text in {
            "Content-Type": content_type,
            "Content-Length": str(len(body)),
            "Allow": "GET, HEAD",
            "Cache-Control": "no-store",
            "Content-Security-Policy": f"{policy}frame-ancestors 'none'",
            "Cross-Origin-Resource-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }.items():
            self.send_header(header, text)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks twice a second, which would drown the run's own lines."""


def _is_ip(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
