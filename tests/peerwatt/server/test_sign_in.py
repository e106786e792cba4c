from tests.passkey import Passkey
from tests.peerwatt.audit.ledgers import key
from tests.peerwatt.server.markets import client_of, copy_of
from tests.signing_in import sign_in


def test_keys_and_passkeys_sign_in(community_ledger, tmp_path):
    with client_of(copy_of(community_ledger, tmp_path)) as client:
        assert client.get("/api/v1/session").status_code == 401
        for signer, name in [(key("Sun"), "Sun"), (Passkey(), "Pia")]:
            sign_in(client, signer)
            assert client.get("/api/v1/session").json()["name"] == name
