"""Signing in over HTTP, as a browser does."""

from ledger.hex import from_hex, to_hex
from ledger.market.signatures import sign
from tests.passkey import Passkey

SIGN_IN = "/api/v1/sign-in"


def answer(client, signer, site=None):
    """The body that signs in, with a key or a `Passkey`."""
    site = site or str(client.base_url).rstrip("/")
    asked = client.post(f"{SIGN_IN}/challenge", json={"site": site})
    assert asked.status_code == 200, asked.text
    asked = asked.json()
    body = {"site": site, "challenge": asked["challenge"]}
    if isinstance(signer, Passkey):
        parts = map(to_hex, signer.answer(from_hex(asked["digest"]), origin=site))
        names = ("authenticator_data", "client_data", "signature")
        return body | {"passkey": dict(zip(names, parts, strict=True))}
    return body | {"key": signer.address, "signature": to_hex(sign(signer, asked["typed_data"]))}


def sign_in(client, signer):
    """Leaves the cookie with the client."""
    response = client.post(SIGN_IN, json=answer(client, signer) | {"cookie": True})
    assert response.status_code == 200, response.text
    return response.json()


def bearer(client, signer):
    """Headers that hold a new session."""
    response = client.post(SIGN_IN, json=answer(client, signer))
    assert response.status_code == 200, response.text
    return {"Authorization": f"Bearer {response.json()['token']}"}
