import sqlite3
import time
from contextlib import closing, nullcontext
from pathlib import Path

import pytest
from starlette.testclient import TestClient

from clearing.errors import InputError
from ledger.errors import LedgerError
from ledger.formats.action import SignedAcceptance, SignedAction
from ledger.formats.messages import sign_in_data
from ledger.hex import to_hex
from ledger.market.actions import KeyChange, accept, agree
from ledger.market.signatures import Domain, sign
from peerwatt.books.cache import Index
from peerwatt.server.auth.gate import parse_public_url
from peerwatt.server.auth.sessions import FILE, Sessions
from tests.passkey import Passkey
from tests.peerwatt.audit.community import PIA, WAL
from tests.peerwatt.audit.ledgers import SUN, key
from tests.peerwatt.server.markets import client_of, copy_of
from tests.signing_in import SIGN_IN, answer, bearer, sign_in

DATA = Path(__file__).parents[3] / "data"
API, PUBLIC, ELSEWHERE = "/api/v1", "https://pilot.example", "https://other.example"
OWN, SESSION = f"{API}/participants/{SUN}", f"{API}/session"
PRICES = f"{OWN}/expected-prices/import"


@pytest.fixture(scope="module")
def served(community_ledger, tmp_path_factory):
    ledger = copy_of(community_ledger, tmp_path_factory.mktemp("signing-in"))
    with client_of(ledger, public_url=PUBLIC) as client:
        yield client


@pytest.fixture
def browser(served):
    served.cookies.clear()
    return served


def status(client, url, **headers):
    return client.get(url, headers=headers).status_code


def test_a_key_a_passkey_and_a_contract_wallet_sign_in(browser):
    assert status(browser, OWN) == 401
    assert sign_in(browser, key("Sun"))["account"] == SUN
    assert status(browser, OWN) == 200

    session = sign_in(browser, Passkey())
    assert (session["account"], session["public_key"]) == (PIA, to_hex(Passkey().public_key))
    assert status(browser, OWN) == 403

    wallet = browser.site.ledger.market.account(WAL).key
    body = answer(browser, key("anyone")) | {"key": wallet, "signature": "0x1234"}
    assert browser.post(SIGN_IN, json=body).json()["account"] == WAL


@pytest.mark.parametrize(
    ("signer", "words"),
    [
        (key("nobody"), "not registered"),
        (Passkey(8), "holds no account"),
        (key("Ann"), "retired"),
        (key("Bob"), "retired"),
        (key("agent"), "no delegate"),
    ],
    ids=["stranger", "strange passkey", "changed", "recovered", "expired delegate"],
)
def test_a_key_with_no_right_is_refused(browser, signer, words):
    refusal = browser.post(SIGN_IN, json=answer(browser, signer))
    assert refusal.status_code == 403 and words in refusal.json()["detail"]


def test_a_key_retired_a_moment_ago_is_refused(community_ledger, tmp_path, monkeypatch):
    monkeypatch.setattr(Index, "following", lambda *_: nullcontext())
    old = key("Sun")
    with client_of(copy_of(community_ledger, tmp_path)) as client:
        market = client.site.ledger.market
        accepted = accept(market, key("Sun's next"), SUN)
        change = KeyChange(old.address, accepted)
        acceptance = SignedAcceptance.of(market.domain, SUN, accepted)
        signed = SignedAction.of(market.domain, change, agree(market, old, change), acceptance)
        assert client.post(f"{API}/actions", json=signed.to_dict()).status_code == 200
        refusal = client.post(SIGN_IN, json=answer(client, old))
    assert refusal.status_code == 403 and "retired" in refusal.json()["detail"]


@pytest.mark.parametrize("signer", [key("Sun"), Passkey()], ids=["key", "passkey"])
def test_a_sign_in_is_good_once(browser, signer):
    body = answer(browser, signer)
    assert browser.post(SIGN_IN, json=body).status_code == 200
    again = browser.post(SIGN_IN, json=body)
    assert again.status_code == 401 and "has been used" in again.json()["detail"]
    # Base64 can spell a signature's last bits in several ways.
    for last in "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_":
        respelt = body | {"challenge": body["challenge"][:-1] + last}
        assert browser.post(SIGN_IN, json=respelt).status_code == 401


def test_a_challenge_expires(browser, monkeypatch):
    body, later = answer(browser, key("Sun")), time.time() + 302
    monkeypatch.setattr(time, "time", lambda: later)
    assert "expired" in browser.post(SIGN_IN, json=body).json()["detail"]


def test_a_signature_for_another_site_market_or_key_is_refused(browser):
    body, domain = answer(browser, key("Sun")), browser.site.ledger.market.domain

    def attempt(domain, site, stated, signer="Sun", **headers):
        signature = to_hex(sign(key(signer), sign_in_data(domain, site, body["challenge"])))
        changed = body | {"site": stated, "signature": signature}
        return browser.post(SIGN_IN, json=changed, headers=headers).status_code

    here, other_market = body["site"], Domain(domain.chain_id, key("x").address, domain.version)
    assert attempt(domain, ELSEWHERE, ELSEWHERE) == 403
    assert (
        attempt(domain, "http://other.example", "http://other.example", host="other.example") == 403
    )
    assert attempt(domain, ELSEWHERE, here) == 401
    assert attempt(other_market, here, here) == 401
    assert attempt(domain, here, here, "Late") == 401
    assert attempt(domain, here, here) == 200


def test_a_passkey_that_another_site_asked_is_refused(browser):
    class Misled(Passkey):
        def answer(self, challenge, origin):
            return super().answer(challenge, ELSEWHERE)

    refusal = browser.post(SIGN_IN, json=answer(browser, Misled()))
    assert refusal.status_code == 403 and "another site" in refusal.json()["detail"]


@pytest.mark.parametrize(
    "headers",
    [{"origin": ELSEWHERE}, {"origin": "null"}, {"sec-fetch-site": "same-site"}],
)
def test_a_request_from_another_site_is_refused_whatever_its_cookie(browser, headers):
    body = answer(browser, key("Sun"))
    assert browser.post(SIGN_IN, json=body, headers=headers).status_code == 403
    sign_in(browser, key("Sun"))
    assert status(browser, OWN, **headers) == 403
    for path in ("sign-out", "device-token", "offers"):
        assert browser.post(f"{API}/{path}", json={}, headers=headers).status_code == 403
    for method, expected in [("eth_chainId", 200), ("eth_getTransactionReceipt", 401)]:
        asked = browser.post(f"{API}/rpc", json={"method": method}, headers=headers)
        assert asked.status_code == expected
    link = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    assert status(browser, f"/participants/{SUN}", **link) == status(browser, OWN) == 200


@pytest.mark.parametrize("host", ["pilot.example", "localhost"], ids=["kept", "rewritten"])
def test_behind_a_proxy_only_the_public_url_signs_in_and_the_cookie_is_secure(served, host):
    proxied = {"host": host, "x-forwarded-proto": "https"}
    proxy = TestClient(served.app, base_url="http://localhost", headers=proxied)
    assert proxy.post(f"{SIGN_IN}/challenge", json={"site": "http://localhost"}).status_code == 403
    body = answer(proxy, Passkey(), PUBLIC) | {"cookie": True}
    signed_in = proxy.post(SIGN_IN, json=body, headers={"origin": PUBLIC})
    cookie, *flags = signed_in.headers["set-cookie"].split("; ")
    assert cookie.startswith("__Host-") and signed_in.json()["token"] is None
    assert set(flags) == {"HttpOnly", "Max-Age=15552000", "Path=/", "SameSite=lax", "Secure"}
    assert proxy.get(SESSION, headers={"cookie": cookie}).json()["name"] == "Pia"


def test_signing_out_ends_one_session_or_all(browser):
    one, two, three = (bearer(browser, key("Sun")) for _ in range(3))
    other = bearer(browser, key("Late"))
    browser.post(f"{API}/sign-out", headers=one)
    assert [status(browser, SESSION, **it) for it in (one, two)] == [401, 200]
    browser.post(f"{API}/sign-out", headers=two, json={"everywhere": True})
    assert [status(browser, SESSION, **it) for it in (two, three, other)] == [401, 401, 200]


def test_a_devices_token_reads_only_its_members_expected_prices(browser):
    sun = bearer(browser, key("Sun"))

    def device():
        token = browser.post(f"{API}/device-token", headers=sun).json()["token"]
        return {"Authorization": f"Bearer {token}"}

    first = device()
    assert status(browser, PRICES, **first) == 200
    for url in (OWN, f"{API}/export", f"{API}/events", PRICES.replace(f"/{SUN}/", f"/{PIA}/")):
        assert status(browser, url, **first) == 403
    assert browser.post(f"{API}/device-token", headers=first).status_code == 403
    second = device()
    assert [status(browser, PRICES, **it) for it in (first, second)] == [401, 200]
    browser.delete(f"{API}/device-token", headers=sun)
    assert status(browser, PRICES, **second) == 401


def test_a_session_survives_a_restart_and_a_challenge_does_not(community_ledger, tmp_path):
    ledger = copy_of(community_ledger, tmp_path)
    with client_of(ledger) as client:
        session, unused = bearer(client, key("Sun")), answer(client, key("Sun"))
    assert session["Authorization"][7:].encode() not in (ledger / FILE).read_bytes()
    with client_of(ledger) as client:
        assert status(client, OWN, **session) == 200
        assert client.post(SIGN_IN, json=unused).status_code == 401


def test_a_stored_session_lasts_its_time(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE)) as database:
        database.executescript((DATA / "formats/sessions-1.sql").read_text())
    for now, expected in [(1_999, ("0xKey", "browser")), (2_000, None)]:
        with closing(Sessions(tmp_path, lambda now=now: now)) as sessions:
            assert sessions.find("abc") == expected


def test_a_damaged_file_of_sessions_says_what_to_do(tmp_path):
    (tmp_path / FILE).write_text("not a database" * 20)
    with pytest.raises(LedgerError, match="deletes it"):
        Sessions(tmp_path).find("abc")


@pytest.mark.parametrize("url", ["pilot.example", "https://a/market", "https://a:x", "ftp://a"])
def test_a_public_url_is_a_site_and_no_more(url):
    with pytest.raises(InputError, match="https://HOST"):
        parse_public_url(url)


def test_a_released_market_has_no_sign_in(client):
    assert client.post(f"{SIGN_IN}/challenge", json={"site": "http://localhost"}).status_code == 404
    assert status(client, f"{API}/participants/1", origin=ELSEWHERE) == 200


def test_a_full_disk_is_named_however_often_the_sign_in_is_repeated(browser):
    sign_in(browser, key("Sun"))
    sessions = browser.site.gate.sessions
    with sessions._opened() as database:
        # The file may not grow, and each new row needs it to.
        database.executescript(
            "PRAGMA max_page_count = 1; CREATE TEMP TRIGGER big AFTER INSERT ON sessions BEGIN "
            "UPDATE sessions SET key = zeroblob(100000) WHERE rowid = NEW.rowid; END"
        )
    try:
        body = answer(browser, key("Sun"))
        for _ in range(2):
            assert "the disk is full" in browser.post(SIGN_IN, json=body).json()["detail"]
    finally:
        with sessions._opened() as database:
            database.executescript("PRAGMA max_page_count = 99999; DROP TRIGGER IF EXISTS big")
    assert browser.post(SIGN_IN, json=body).status_code == 200
