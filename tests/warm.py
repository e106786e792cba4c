"""What the process that `tests.processes` forks has done beforehand."""

import gc
from contextlib import suppress
from importlib import import_module

from peerwatt.cli.program import COMMANDS

SLOW_IMPORTS = (
    *(f"peerwatt.cli.commands.{name}" for name in COMMANDS),
    *(f"peerwatt.reports.live.{name}" for name in ("setup", "offers", "readings", "actions")),
    *("peerwatt.roles.setup", "peerwatt.roles.session.served", "peerwatt.service.process"),
    *("peerwatt.studies.run.from_files", "peerwatt.files.feeder", "peerwatt.audit.sources"),
    *("oracle.grid.check", "oracle.grid.pandapower_solver", "pytest", "tests.processes"),
    # What libraries import on first use.
    *("coincurve", "Crypto.Cipher._mode_ctr", "uvicorn.protocols.http.h11_impl"),
    *("anyio._backends._asyncio", "pydantic.v1"),
)

gc.set_threshold(50_000)
for name in SLOW_IMPORTS:
    with suppress(ModuleNotFoundError):  # Python 3.14 has no coincurve.
        import_module(name)
# A collection would search, and so copy, all the memory that a fork shares.
gc.freeze()
