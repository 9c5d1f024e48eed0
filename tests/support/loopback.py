"""What the stand-ins for HTTP services share."""

import threading
from http.server import ThreadingHTTPServer


class LoopbackServer:
    """Serves on a free port for as long as a `with` block lasts."""

    def __init__(self, handler, tls=None):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
