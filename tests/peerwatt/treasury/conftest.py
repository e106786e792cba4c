import shutil

import pytest

from tests.peerwatt.treasury.court import Court


@pytest.fixture
def court(tmp_path):
    """No ledger yet."""
    return Court(tmp_path / "desk")


@pytest.fixture(scope="session")
def _billed(tmp_path_factory):
    court = Court(tmp_path_factory.mktemp("billed"))
    court.result = court.bill(*court.first_files())
    return court


@pytest.fixture
def billed(court, _billed):
    """March is billed. It has one day, on which Ann takes 3 kWh, Bo 1, and the roof gives 2."""
    shutil.copytree(_billed.folder, court.folder)
    court.result, court.said = _billed.result, _billed.said
    return court
