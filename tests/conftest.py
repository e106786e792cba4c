import gc
import os
import sys
from copy import deepcopy
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

from peerwatt import main
from tests.processes import Ended

pytest_plugins = ["tests.anvil", "tests.pilot"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The libraries make many lasting objects, which Python would search again and again.
gc.set_threshold(50_000)

# Started last, one of these would keep a worker busy long after the others have finished.
LONG_FILES = {
    *("test_contracts", "test_docs", "test_released_output", "test_stored_ledgers"),
    *("test_unattended", "test_fortnight", "test_week", "test_crashes", "test_faults"),
    *("test_browser", "test_month", "test_payments", "test_served", "test_late_rates"),
}


def pytest_configure(config):
    # xdist would start with the files that have the most tests.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in LONG_FILES)


def pytest_collection_finish():
    if converting := sys.modules.get("pandapower.convert_format"):
        # It makes two empty networks for each one that it reads, and a copy is far quicker.
        empty = cache(converting.create_empty_network)
        converting.create_empty_network = lambda: deepcopy(empty())
    gc.freeze()


@pytest.fixture(autouse=True)
def _usual_switching():
    """A server makes threads switch very often, which would slow every later test."""
    seconds = sys.getswitchinterval()
    yield
    sys.setswitchinterval(seconds)


@pytest.fixture
def peerwatt(capsys):
    """Run the command line in this process: `peerwatt("clear", path, "--json").out`."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Ended(status, *capsys.readouterr())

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
