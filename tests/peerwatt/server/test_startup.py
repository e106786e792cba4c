import signal
import socket
import subprocess
import sys
from urllib.request import urlopen

from peerwatt.books.cache import FILE
from tests.peerwatt.server.markets import THAI, copy_of


def test_it_listens_on_loopback_owns_the_ledger_and_stops_cleanly(peerwatt, eventful, tmp_path):
    path = copy_of(eventful, tmp_path)
    command = [sys.executable, "-m", "peerwatt", "serve", path, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        try:
            url = server.stdout.readline().decode().removeprefix("Serving ").strip()
            assert url.startswith("http://127.0.0.1:")
            with urlopen(f"{url}/participants") as response:
                assert THAI in response.read().decode()
            second = peerwatt("serve", path, "--port", 0)
            assert second.status == 2 and "another process is writing" in second.err
        finally:
            server.send_signal(signal.SIGTERM)
        assert (server.stderr.read(), server.wait()) == (b"", 0)
    assert [file.name for file in path.glob(f"{FILE}*")] == [FILE]


def test_a_busy_port_and_a_folder_with_no_ledger_are_named(peerwatt, eventful, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        busy = peerwatt("serve", eventful, "--port", port)
    assert busy.status == 2 and f"port {port} is in use" in busy.err
    empty = peerwatt("serve", tmp_path, "--port", 0)
    assert empty.status == 2 and "is not a ledger folder" in empty.err
    assert not list(tmp_path.iterdir())
