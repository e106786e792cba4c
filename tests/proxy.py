"""A loopback proxy that makes anvil behave like a less obliging node."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.anvil import ask


class HangUp(Exception):
    """Close the connection with no answer."""


class Proxy:
    """`rules[method](params, forward)` answers in the node's place: a body, or status and body."""

    def __init__(self, target):
        self.target = target
        self.rules = {}
        self.down = False
        self.seen = []

    def answer(self, request):
        def forward():
            return ask(self.target, request)

        if self.down:
            raise HangUp
        self.seen.append(request["method"])
        rule = self.rules.get(request["method"])
        return rule(request["params"], forward) if rule else forward()

    def once(self, method, rule):
        def first(params, forward):
            del self.rules[method]
            return rule(params, forward)

        self.rules[method] = first


def error(message, code=-32000):
    return {"jsonrpc": "2.0", "id": 1, "error": {"code": code, "message": message}}


def result(value):
    return {"jsonrpc": "2.0", "id": 1, "result": value}


@contextmanager
def proxied(target):
    proxy = Proxy(target)

    class Handler(BaseHTTPRequestHandler):
        protocol_version, wbufsize, disable_nagle_algorithm = "HTTP/1.1", -1, True

        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            answer = proxy.answer(request)
            status, body = answer if isinstance(answer, tuple) else (200, answer)
            content = (body if isinstance(body, str) else json.dumps(body)).encode()
            self.send_response(status)
            self.send_header("Retry-After", "0")
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        def handle(self):
            with suppress(HangUp, ConnectionError):
                super().handle()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        proxy.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.down = True  # for connections that are still open
            server.shutdown()
