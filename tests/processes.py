"""Commands in processes of their own, forked from one that has done the slow imports."""

import gc
import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from peerwatt import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        *(f"peerwatt.reports.live.{name}" for name in ("setup", "offers", "readings", "actions")),
        *("peerwatt.cli.commands.market", "peerwatt.cli.commands.meter", "peerwatt.roles.setup"),
        *(
            "peerwatt.roles.session.served",
            "peerwatt.server.relay.routes",
            "peerwatt.service.process",
        ),
        *("peerwatt.studies.run.from_files", "peerwatt.files.feeder", "oracle.grid.check"),
        *("oracle.grid.pandapower_solver", "peerwatt.audit.sources", "pytest", __name__),
        # What libraries import on first use.
        *("coincurve", "Crypto.Cipher._mode_ctr", "uvicorn.protocols.http.h11_impl"),
    ]
)
PATIENCE = 300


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
        command = Command(_CONTEXT.Process(target=_work, args=work, daemon=True), folder)
        command.process.start()
        try:
            yield command
        finally:
            command.kill()


def apart(*arguments, **options):
    with started(*arguments, **options) as command:
        return Ended(command.status, command.out, command.err)


@contextmanager
def serving(folder, port=0, **options):
    with started("serve", folder, "--port", port, **options) as server:
        server.wait_for("http://")
        server.url = next(word for word in server.out.split() if word.startswith("http://"))
        yield server


def _work(arguments, folder, file_size_limit):
    # A collection would search, and so copy, all the memory that the fork shares.
    gc.freeze()
    for number, stream in enumerate(("out", "err"), start=1):
        os.dup2(os.open(folder / stream, os.O_WRONLY), number)
    if file_size_limit is not None:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_size_limit, file_size_limit))
    sys.exit(main(arguments))
