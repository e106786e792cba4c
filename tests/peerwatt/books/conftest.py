import shutil

import pytest

from clearing.tables import Orders
from ledger.folder import open_ledger
from ledger.market.offers import relay_offers, sign_offer
from peerwatt.studies.run.keys import SimulationKeys
from tests.once import built_once
from tests.peerwatt.audit.ledgers import key
from tests.peerwatt.server.markets import OPEN, build_eventful


@pytest.fixture(scope="session")
def study_ledger(tmp_path_factory):
    """The explorer's eventful ledger, and then a stranger's offer that is rejected."""
    path = built_once(tmp_path_factory, "eventful", build_eventful) / "ledger"
    with open_ledger(path, write=True) as ledger:
        market, state = ledger.market, ledger.market.day(OPEN)
        bound = market.domain, state.terms, state.terms_hash
        offer = sign_offer(key("stranger"), *bound, Orders.from_rows([]), 1)
        relay_offers(market, SimulationKeys.read(path).operator, OPEN, [offer])
    return path


@pytest.fixture(params=["study_ledger", "community_ledger", "restated_ledger"])
def either_ledger(request):
    """Which no test may change."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def folder(community_ledger, tmp_path):
    """A copy with no cache."""
    ignored = shutil.ignore_patterns("index.sqlite*")
    return shutil.copytree(community_ledger, tmp_path / "ledger", ignore=ignored)
