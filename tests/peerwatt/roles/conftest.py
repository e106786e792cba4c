import shutil

import pytest

from tests.peerwatt.roles.pilot import Pilot
from tests.peerwatt.roles.processes import apart


@pytest.fixture
def blank(tmp_path, peerwatt, monkeypatch):
    """No market yet."""
    monkeypatch.delenv("PEERWATT_PASSWORD", raising=False)
    return Pilot(tmp_path, peerwatt)


@pytest.fixture(scope="session")
def _founded(tmp_path_factory):
    pilot = Pilot(tmp_path_factory.mktemp("founded"), apart).create(metered=True)
    pilot.admit("Sun", "--sells")
    pilot.admit("Baan", deposit=100)
    pilot.do("operator", "market", "open")
    return pilot


@pytest.fixture
def pilot(blank, _founded):
    """A metered market with 2027-03-02 open. Sun may sell, and Baan has deposited 100."""
    shutil.copytree(_founded.ledger, blank.ledger)
    blank.address = _founded.address
    return blank
