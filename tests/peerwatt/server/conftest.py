import pytest

from tests.once import built_once
from tests.peerwatt.audit.ledgers import key
from tests.peerwatt.server.markets import build_eventful, client_of, copy_of
from tests.peerwatt.server.planted import plant
from tests.signing_in import sign_in


@pytest.fixture(scope="session")
def eventful(tmp_path_factory):
    """Copy it before serving it."""
    return built_once(tmp_path_factory, "eventful", build_eventful) / "ledger"


@pytest.fixture(scope="session")
def client(eventful, tmp_path_factory):
    """For tests that change nothing."""
    with client_of(copy_of(eventful, tmp_path_factory.mktemp("served"))) as client:
        yield client


@pytest.fixture(scope="session")
def ids(client):
    return {it["name"]: it["id"] for it in client.get("/api/v1/participants").json()["items"]}


@pytest.fixture(scope="session")
def community(community_ledger, tmp_path_factory):
    """The operator, on a market under the community rules in which everything has happened."""
    with client_of(copy_of(community_ledger, tmp_path_factory.mktemp("community"))) as client:
        sign_in(client, key("operator"))
        yield client


@pytest.fixture(scope="session")
def planted_ledger(tmp_path_factory):
    """Copy it before serving it."""
    return built_once(tmp_path_factory, "planted", plant)
