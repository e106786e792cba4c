"""Commands in this process, or in others, forked from one that has done the slow imports."""

import io
import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from multiprocessing import forkserver
from pathlib import Path

from peerwatt import main
from peerwatt.cli import program
from tests.paths import ROOT

PATIENCE = 300

# The tests type thousands of commands, and a parser takes as long to build as many do to run.
program._parser = cache(program._parser)


@cache
def forks():
    """Makes processes that have done the slow imports."""
    forkserver.set_forkserver_preload(["tests.warm"])
    with chdir(ROOT):  # It looks for that module in its own folder.
        forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


@dataclass
class Command:
    process: multiprocessing.Process
    folder: Path

    @property
    def out(self):
        return (self.folder / "out").read_text()

    @property
    def err(self):
        return (self.folder / "err").read_text()

    @property
    def status(self):
        self.process.join(PATIENCE)
        return self.process.exitcode

    def wait_for(self, text, may_end=False):
        deadline = time.monotonic() + PATIENCE
        while True:
            alive = self.process.is_alive()
            if text in self.out + self.err or (may_end and not alive):
                return
            assert alive and time.monotonic() < deadline, self.out + self.err
            time.sleep(0.005)

    def kill(self):
        self.process.kill()
        self.process.join()


@dataclass
class Ended:
    status: int
    out: str
    err: str


@contextmanager
def started(*arguments, file_size_limit=None):
    """Killed, if it is still running, when the block ends."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stream in ("out", "err"):
            (folder / stream).touch()
        work = (list(map(str, arguments)), folder, file_size_limit)
        command = Command(forks().Process(target=_work, args=work, daemon=True), folder)
        command.process.start()
        try:
            yield command
        finally:
            command.kill()


def here(*arguments):
    """As the `peerwatt` fixture, for where there is no `capsys`."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main(list(map(str, arguments)))
    return Ended(status, out.getvalue(), err.getvalue())


def apart(*arguments, **options):
    with started(*arguments, **options) as command:
        return Ended(command.status, command.out, command.err)


@contextmanager
def roles_apart():
    """Yields a way to run commands in which each `--key` has a process of its own."""
    lines = {}

    def run(*arguments):
        key = arguments[arguments.index("--key") + 1] if "--key" in arguments else None
        if key not in lines:
            lines[key], theirs = multiprocessing.Pipe()
            with theirs:
                (role := forks().Process(target=_obey, args=[theirs], daemon=True)).start()
            for ending in (lines[key].close, role.join, role.kill):
                stack.callback(ending)
        lines[key].send(arguments)
        assert lines[key].poll(PATIENCE), arguments
        return lines[key].recv()

    with ExitStack() as stack:
        yield run


@contextmanager
def serving(folder, port=0, **options):
    with started("serve", folder, "--port", port, **options) as server:
        server.wait_for("http://")
        server.url = next(word for word in server.out.split() if word.startswith("http://"))
        yield server


def _obey(line):
    while True:
        line.send(here(*line.recv()))


def _work(arguments, folder, file_size_limit):
    for number, stream in enumerate(("out", "err"), start=1):
        os.dup2(os.open(folder / stream, os.O_WRONLY), number)
    if file_size_limit is not None:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_size_limit, file_size_limit))
    sys.exit(main(arguments))
