"""A real JSON-RPC node for the tests, on a free loopback port."""

import json
import re
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

NODE_MODULES = Path(__file__).parents[1] / "contracts" / "node_modules"


def ask(url, request):
    """Without `requests`, which takes longer to prepare a request than a node to answer it."""
    parts = urlsplit(url)
    with closing(HTTPConnection(parts.netloc, timeout=60)) as connection:
        headers = {"Content-Type": "application/json"}
        connection.request("POST", parts.path or "/", json.dumps(request).encode(), headers)
        return json.load(connection.getresponse())


@dataclass
class Anvil:
    url: str

    def rpc(self, method, *params):
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        answer = ask(self.url, request)
        assert "error" not in answer, answer
        return answer["result"]


@contextmanager
def running_anvil(*flags):
    """`flags` such as "--timestamp", 1_800_000_000 go to anvil."""
    # The binary itself: stopping npm's wrapper can leave its child running.
    binary = next(NODE_MODULES.glob("@foundry-rs/anvil-*/bin/anvil"), None)
    if binary is None:
        pytest.skip("anvil is not installed: run `npm ci` in contracts/")
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w") as log:
        command = [binary, "--host", "127.0.0.1", "--port", 0, "--cache-path", folder]
        command += ["--hardfork", "osaka", "--enable-tx-gas-limit", *flags]
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        try:
            yield Anvil(wait_for_url(process, Path(log.name), r"Listening on (127\.0\.0\.1:\d+)\s"))
        finally:
            process.kill()
            process.wait()


def wait_for_url(process, log, pattern):
    deadline = time.monotonic() + 120
    while not (found := re.search(pattern, log.read_text())):
        assert process.poll() is None and time.monotonic() < deadline, log.read_text()
        time.sleep(0.02)
    return f"http://{found[1]}"


@pytest.fixture
def anvil():
    with running_anvil() as node:
        yield node
