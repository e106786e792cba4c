"""`run_shell` runs bash, in which `peerwatt` does not pay for its imports.

There `peerwatt` is this file again. It hands its arguments, environment and streams to a fork of
the first process, which has done the imports, and ends with that fork's status.
"""

import json
import os
import shlex
import signal
import socket
import socketserver
import subprocess
import sys
import tempfile
import traceback
from functools import partial
from importlib import import_module
from pathlib import Path

STREAMS = [0, 1, 2]


class Command(socketserver.StreamRequestHandler):
    def handle(self):
        for stream, given in enumerate(socket.recv_fds(self.request, 1, len(STREAMS))[1]):
            os.dup2(given, stream)
        # The old ones remember whether their files could seek.
        sys.stdin, sys.stdout = os.fdopen(0), os.fdopen(1, "w")
        arguments, folder, environment = json.loads(self.rfile.readline())
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        self.wfile.write(b"%d\n" % os.getpid())
        self.wfile.write(b"%d\n" % import_module("peerwatt").main(arguments))


class Forks(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    timeout, block_on_close = 0.1, False

    def handle_error(self, request, client_address):
        traceback.print_exc()


def run_shell(script, log, environment):
    """As the whole of a process, in the folder of `log`. It leads a group of all that it starts."""
    os.setsid()
    os.chdir(log.parent)
    for stream in STREAMS:
        os.dup2(os.open(log if stream else os.devnull, os.O_RDWR | os.O_APPEND), stream)
    # The pages unlock a key for every command. `test_wallet` holds the true cost of that.
    keys = import_module("eth_account").Account
    keys.encrypt = partial(keys.encrypt, iterations=2)
    with tempfile.TemporaryDirectory() as folder, Forks(f"{folder}/socket", Command) as forks:
        launcher = Path(folder, "peerwatt")
        asking = shlex.join([sys.executable, "-IS", __file__, forks.server_address])
        launcher.write_text(f'#!/bin/sh\nexec {asking} "$@"\n')
        launcher.chmod(0o700)
        shell = subprocess.Popen(
            ["bash", "-ex", "-o", "pipefail", "-c", script],
            env=environment | {"PATH": f"{folder}{os.pathsep}{environment['PATH']}"},
        )
        while shell.poll() is None:
            forks.handle_request()
    sys.exit(shell.returncode)


def ask(address, *arguments):
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(address)
        socket.send_fds(line, [b"."], STREAMS)
        line.sendall(json.dumps([arguments, str(Path.cwd()), dict(os.environ)]).encode() + b"\n")
        answers = line.makefile()
        fork = int(answers.readline())
        signal.signal(signal.SIGTERM, lambda number, _: os.kill(fork, number))
        return int(answers.readline() or 1)


if __name__ == "__main__":
    sys.exit(ask(*sys.argv[1:]))
