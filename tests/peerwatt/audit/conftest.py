import gc

import pytest

from ledger.market.signing import is_signed_by
from peerwatt.audit import signatures
from peerwatt.roles.exports import write_export
from tests.paths import ROOT
from tests.peerwatt.audit.ledgers import neighbours, play_monday


@pytest.fixture(scope="session")
def monday(tmp_path_factory):
    """An honest ledger of one day, which no test may change."""
    path = tmp_path_factory.mktemp("monday")
    with neighbours(path) as hands:
        play_monday(hands)
    return path


@pytest.fixture(scope="session")
def monday_export(monday, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "monday.jsonl"
    with path.open("wb") as file:
        write_export(monday, file)
    return path


@pytest.fixture(scope="session")
def examples():
    return ROOT / "examples"


@pytest.fixture
def no_collection():
    """A finaliser of another test's garbage fails if it runs at the recursion limit."""
    gc.disable()
    yield
    gc.enable()


@pytest.fixture(scope="module")
def remembered_signers():
    """Recovering the same hundred signers in every test would take most of the time."""
    signers = {}

    def remembering(key, data, signature):
        asked = key, repr(data), signature
        if asked not in signers:
            signers[asked] = is_signed_by(key, data, signature)
        return signers[asked]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(signatures, "is_signed_by", remembering)
        yield
