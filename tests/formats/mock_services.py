"""A stand-in for JPL, ESA and the MPC, on loopback.

with MockServices() as mock:
    mock.reply("/jpl/sbdb.api", Reply(text), des="2024 YR4")
    fetch("2024 YR4", folder, services=mock.services())    # or run a command with mock.environment
"""

import json
import threading
from dataclasses import dataclass, field, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from lovflow.formats.services import Services

SBDB, SENTRY = "/jpl/sbdb.api", "/jpl/sentry.api"
ESA = "/esa/PSDB-portlet/download"
MPC_ORBIT, MPC_OBSERVATIONS = "/mpc/api/get-orb", "/mpc/api/get-obs"


@dataclass
class Reply:
    """`content` is bytes, text, or anything that JSON can hold. A header of None is left out."""

    content: object = ""
    status: int = 200
    headers: dict = field(default_factory=dict)
    delay_s: float = 0.0


class Request(NamedTuple):
    path: str
    parameters: dict  # those of the query and of a JSON body
    target: str  # as it was sent
    user_agent: str


class MockServices:
    def __init__(self):
        self.requests = []
        self.most_at_once = 0
        self._routes, self._active = [], []
        self._closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.mock = self
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.005,))
        self.urls = {key: f"http://127.0.0.1:{self._server.server_port}/{key}" for key in ("jpl", "esa", "mpc")}

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    @property
    def environment(self):
        """The variables that send every request of a process here, past any proxy."""
        return {f"LOVFLOW_{key.upper()}_URL": url for key, url in self.urls.items()} | {"no_proxy": "127.0.0.1"}

    def services(self, **changes):
        urls = {f"{key}_url": url for key, url in self.urls.items()}
        return replace(Services(**urls, timeout_s=5, retries=2, backoff_s=0, pause_s=0), **changes)

    def reply(self, path, *replies, **parameters):
        """Answer matching requests with each reply in turn, and then always with the last. Others get 404."""
        self._routes.insert(0, (path, parameters, list(replies)))

    def answer(self, request):
        self.requests.append(request)
        reply = Reply({"message": "no such route"}, 404)
        for path, parameters, replies in self._routes:
            if path == request.path and parameters.items() <= request.parameters.items():
                reply = replies.pop(0) if len(replies) > 1 else replies[0]
                break
        self._active.append(request)
        self.most_at_once = max(self.most_at_once, len(self._active))
        self._closing.wait(reply.delay_s)
        self._active.remove(request)
        return reply


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        reply = self.server.mock.answer(
            Request(url.path, dict(parse_qsl(url.query)) | body, self.path, self.headers["User-Agent"])
        )
        content = reply.content if isinstance(reply.content, str | bytes) else json.dumps(reply.content)
        content = content.encode() if isinstance(content, str) else content
        try:
            self.send_response_only(reply.status)
            for key, value in ({"Content-Length": len(content)} | reply.headers).items():
                if value is not None:
                    self.send_header(key, str(value))
            self.end_headers()
            self.wfile.write(content)
        except ConnectionError:
            self.close_connection = True  # the client has given up

    def log_message(self, *arguments):
        """Keep the test output clean."""
