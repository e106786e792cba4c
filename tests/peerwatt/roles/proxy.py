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
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            with suppress(HangUp, ConnectionError):
                answer = proxy.answer(request)
                status, body = answer if isinstance(answer, tuple) else (200, answer)
                self.send_response(status)
                self.send_header("Retry-After", "0")
                self.end_headers()
                self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        proxy.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield proxy
        finally:
            server.shutdown()
