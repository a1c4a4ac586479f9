"""A web server on 127.0.0.1, whose answers a test writes."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def answer(body="", status=200, **headers):
    """A header of None is left out."""
    data = body.encode() if isinstance(body, str) else body

    def respond(handler):
        handler.send_response_only(status)
        for name, value in ({"content_length": len(data)} | headers).items():
            if value is not None:
                handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(data)

    return respond


class Server:
    """It gives its `answers` in turn, and the last of them for ever."""

    def __init__(self, *answers):
        self.answers, self.requests = list(answers), []
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.body = self.rfile.read(int(self.headers["Content-Length"]))
                self.do_GET()

            def do_GET(self):
                outer.requests.append(self)
                with suppress(ConnectionError):
                    (outer.answers.pop(0) if outer.answers[1:] else outer.answers[0])(self)

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()
