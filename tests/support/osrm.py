"""Fixtures that serve the generated town from a real osrm-routed, and a stand-in for servers that misbehave."""

import threading
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from tests.support.programs import missing
from tools.osrm.programs import OsrmError, osrm_home
from tools.osrm.server import Routed, build_town


@pytest.fixture(scope="session")
def town_dataset(tmp_path_factory):
    try:
        osrm_home()
    except OsrmError as error:
        missing(f"OSRM is installed with pip, from the osrm-bindings wheel: {error}")
    return cache(lambda profile: build_town(tmp_path_factory.mktemp("osrm"), profile))


@pytest.fixture(scope="session")
def osrm_url(town_dataset):
    """The town by car."""
    with Routed(town_dataset("car")) as server:
        yield server.url


@pytest.fixture
def start_osrm(town_dataset):
    """Starts a server for this test alone."""
    with ExitStack() as stack:
        yield lambda *options, profile="car": stack.enter_context(Routed(town_dataset(profile), *options))


@pytest.fixture
def start_http():
    """Starts a server that calls `respond(request, ended)` for each GET. It has a `url` and lists its `requests`."""
    with ExitStack() as stack:
        yield lambda respond: stack.enter_context(_http_server(respond))


@contextmanager
def _http_server(respond):
    requests, ended = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self)
            with suppress(ConnectionError):
                respond(self, ended)

        def reply(self, status, body=b"", **headers):
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}", requests=requests)
        finally:
            ended.set()
            server.shutdown()
