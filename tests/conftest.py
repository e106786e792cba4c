import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from peerwatt import main

pytest_plugins = ["tests.anvil"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@dataclass
class Finished:
    status: int
    out: str
    err: str


@pytest.fixture
def peerwatt(capsys):
    """Run the command line in this process: `peerwatt("clear", path, "--json").out`."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def reference():
    return Path(__file__).parent / "data" / "reference"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped in CI: {report.longrepr}"
    return report
