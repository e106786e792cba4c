import gc

import pytest

from ledger.market.signatures import is_signed_by
from peerwatt.audit import signatures
from tests.paths import ROOT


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
