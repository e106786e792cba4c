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


@pytest.fixture(scope="session")
def _community(tmp_path_factory):
    pilot = Pilot(tmp_path_factory.mktemp("community"), apart).create(rules="community")
    forms = pilot.form("Sun", "--sells"), pilot.form("Baan", "--phase", "b"), pilot.form("Dao")
    pilot.do("operator", "market", "register", *forms)
    pilot.fund("Baan", 100)
    pilot.do("operator", "market", "open")
    return pilot


@pytest.fixture
def community(blank, _community):
    """The same under the community rules, with Dao too. Shared, a kWh costs 4.1 and earns 3.9."""
    shutil.copytree(_community.ledger, blank.ledger)
    blank.address = _community.address
    return blank
