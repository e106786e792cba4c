"""The door of a served ledger: nothing changes without the right signature."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from hashlib import sha256

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from clearing.tables import BUY, Orders
from ledger.chains.node import NodeChain
from ledger.folder import open_ledger
from ledger.formats.messages import clock_data, document_data
from ledger.formats.offers import SignedOffer
from ledger.hex import to_hex
from ledger.market.offers import sign_offer
from ledger.market.signatures import Domain, sign
from peerwatt.server.relay import policy
from peerwatt.server.relay.limits import Allowance, AllowanceSpent
from peerwatt.server.relay.routes import relay_router
from tests.ethers import with_ethers
from tests.paths import DATA, ROOT
from tests.pilot import signer

DAY = date(2027, 3, 2)


class Door:
    def __init__(self, client, market):
        self.client, self.market = client, market

    @property
    def height(self):
        return self.market.chain.head().number

    def offer(self, who="Baan", nonce=1, wh=1000, domain=None):
        state = self.market.day(DAY)
        bound_to = (domain or self.market.domain, state.terms, state.terms_hash)
        orders = Orders.from_rows([(0, 48, BUY, wh, 5_000_000)])
        return SignedOffer.of(
            *bound_to, sign_offer(signer(who), *bound_to, orders, nonce)
        ).to_dict()

    def post(self, offer):
        return self.client.post("offers", json=offer)

    def rpc(self, method, *params):
        request = {"jsonrpc": "2.0", "id": 7, "method": method, "params": params}
        headers = {"Content-Type": "application/json"}
        answer = self.client.post("rpc", content=json.dumps(request), headers=headers)
        assert answer.status_code == 200
        return answer.json()

    def raw(self, who, data, **fields):
        usual = {"to": self.market.address, "data": data, "gas": 10**6, "gasPrice": 0}
        chain, key = self.market.chain, signer(who)
        usual |= {"chainId": chain.chain_id, "nonce": chain.nonce(key.address)}
        return to_hex(bytes(key.sign_transaction(usual | fields).raw_transaction))


@pytest.fixture
def door(pilot, monkeypatch):
    monkeypatch.setattr(policy, "PARTICIPANT_DAILY_WRITES", 4)
    with open_ledger(pilot.ledger, write=True) as ledger:
        app = FastAPI()
        app.include_router(relay_router(ledger))
        with TestClient(app, base_url="http://testserver/api/v1/") as client:
            yield Door(client, ledger.market)


def test_an_offer_gets_the_same_receipt_however_often_it_is_sent(door):
    offer = door.offer()
    with ThreadPoolExecutor(6) as senders:
        receipts = [answer.json() for answer in senders.map(door.post, [offer] * 6)]
    head = door.market.chain.head()
    assert receipts == [receipts[0]] * 6
    assert (receipts[0]["block_hash"], receipts[0]["locked"]) == (to_hex(head.hash), "5.1")


def test_replays_of_a_public_offer_do_not_use_up_its_owners_allowance(door):
    old = door.offer(nonce=1)
    door.post(old)
    door.post(door.offer(nonce=2))
    assert {door.post(old).status_code for _ in range(6)} == {409}
    assert [door.post(door.offer(nonce=n)).status_code for n in (3, 4, 5)] == [200, 200, 429]
    assert int(door.post(door.offer(nonce=5)).headers["Retry-After"]) > 21_000
    assert (
        "allowance"
        in door.rpc("eth_sendRawTransaction", door.raw("Baan", door.market.encode("withdraw", 0)))[
            "error"
        ]["message"]
    )


def test_an_allowance_comes_back_with_time():
    now = [0.0]
    allowance = Allowance("writes", 24, lambda: now[0])
    allowance.spend(1, 24)
    allowance.spend(2)
    now[0] = 3_000
    with pytest.raises(AllowanceSpent, match="601 seconds"):
        allowance.spend(1)
    now[0] = 3_600
    allowance.spend(1)


def test_a_bad_offer_is_refused_in_words_and_leaves_no_block(door):
    height, domain = door.height, door.market.domain

    def changed(**fields):
        offer = door.offer()
        return offer | {"message": offer["message"] | fields}

    cases = [
        (changed(nonce=2), 409, "not signed by its participant"),
        (changed(day=20270231), 422, "not a date"),
        (changed(**{"\ud800": 1}), 422, "message"),
        (door.offer() | {"format": 3}, 422, "upgrade Peerwatt"),
        (door.offer() | {"signature": "0x" + "00" * 65}, 409, "not signed by"),
        (door.offer("stranger"), 409, "not a registered participant"),
        (door.offer("operator"), 409, "not a registered participant"),
        (door.offer("Sun"), 409, "free balance"),
        (door.offer(wh=5001), 409, "connection limit"),
        (door.offer(domain=Domain(1, domain.market)), 409, "wrong chain id"),
        (door.offer(domain=Domain(domain.chain_id, signer("x").address)), 409, "for the market at"),
    ]
    for offer, status, words in cases:
        headers = {"Content-Type": "application/json"}
        answer = door.client.post("offers", content=json.dumps(offer), headers=headers)
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    assert door.height == height


def test_a_hardware_wallets_signature_and_numbers_as_text_are_taken(door):
    offer = door.offer()
    offer["signature"] = f"{offer['signature'][:-2]}{int(offer['signature'][-2:], 16) - 27:02x}"
    offer["domain"]["chainId"] = hex(offer["domain"]["chainId"])
    offer["message"] |= {"nonce": "1", "participant": offer["message"]["participant"].lower()}
    assert door.post(offer).json()["offer"] == door.offer()


def test_only_an_accounts_own_business_is_mined(door):
    height, encode = door.height, door.market.encode
    withdraw = encode("withdraw", 1)
    cases = [
        (door.raw("stranger", encode("collect", [1])), "holds no account"),
        (door.raw("Baan", withdraw, to=b""), "only the market and its token"),
        (door.raw("operator", withdraw, to=signer("Sun").address), "only the market and its token"),
        (door.raw("Baan", encode("submitOffers", 20270302, [])), "may not send submitOffers"),
        (door.raw("Baan", encode("participantCount")), "not a function which changes"),
        (door.raw("Baan", withdraw + bytes(3_000)), "at most 2,560 bytes"),
        (door.raw("Baan", withdraw, nonce=0), "nonce too low"),
        (door.raw("Baan", withdraw, chainId=1), "wrong chain id"),
        (door.raw("Baan", withdraw, value=1), "refused the transaction"),
        (door.raw("Baan", encode("withdraw", 10**12)), "only 100 is free"),
        ("0x", "not a signed transaction"),
    ]
    for raw, words in cases:
        assert words in door.rpc("eth_sendRawTransaction", raw)["error"]["message"]
    assert door.height == height
    raw = door.raw("Baan", withdraw)
    assert door.rpc("eth_sendRawTransaction", raw) == door.rpc("eth_sendRawTransaction", raw)
    assert door.height == height + 1


def test_reading_is_bounded(door):
    query = {"address": door.market.address, "fromBlock": "0x0", "toBlock": hex(2_000)}
    assert "2,000 blocks" in door.rpc("eth_getLogs", query)["error"]["message"]
    call = {"to": door.market.address, "data": to_hex(door.market.encode("close", 20270302, 1))}
    assert "only the view functions" in door.rpc("eth_call", call)["error"]["message"]
    assert door.rpc("evm_mine", 2**31)["error"]["code"] == -32601
    request = {"id": 1, "method": "eth_gasPrice"}
    assert len(door.client.post("rpc", json=[request] * 100).json()) == 100
    assert "1 to 100" in door.client.post("rpc", json=[request] * 101).json()["error"]["message"]
    for body in (b"", b"\xff", b"[" * 100_000, b'{"id": NaN, "method": "eth_chainId"}'):
        assert door.client.post("rpc", content=body).status_code == 200


def test_no_parameters_break_the_json_rpc(door):
    market = door.market
    texts = [market.address, "latest", "pending", "0x", "0x1", "0x" + "f" * 16, "0x" + "ab" * 32]
    texts += ["\ud800", to_hex(market.encode("standings", 2**255, 2**255))]
    keys = st.sampled_from(["to", "from", "data", "address", "topics", "fromBlock", "toBlock"])
    values = st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(texts),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=4),
        max_leaves=6,
    )
    methods = ["call", "getLogs", "getCode", "getBlockByNumber", "getTransactionByHash"]
    methods += ["getTransactionReceipt", "getTransactionCount", "sendRawTransaction"]

    @settings(max_examples=300, suppress_health_check=list(HealthCheck))
    @given(st.sampled_from(methods), st.lists(values, max_size=2))
    def answered(method, params):
        assert door.rpc(f"eth_{method}", *params).keys() & {"result", "error"}

    answered()


def test_only_the_operator_and_the_oracle_publish(door):
    def put(who, document, named=None):
        digest = sha256(named or document).digest()
        signature = to_hex(sign(signer(who), document_data(door.market.domain, digest)))
        headers = {"Peerwatt-Signature": signature}
        status = door.client.put(f"documents/{digest.hex()}", content=document, headers=headers)
        return status.status_code, door.client.get(f"documents/{digest.hex()}").status_code

    assert [put(who, b"{}") for who in ("Baan", "utility", "stranger")] == [(403, 404)] * 3
    assert put("oracle", b"other", named=b"{}") == (422, 404)
    assert [put("oracle", b"{}"), put("operator", b"[]")] == [(204, 200)] * 2


def test_publishing_a_document_again_mends_a_damaged_copy(door, pilot, tmp_path):
    digest = sha256(b"{}").digest()
    copy, other = pilot.ledger / "inputs" / f"{digest.hex()}.json", tmp_path / "other"
    other.write_bytes(b"damaged")
    copy.parent.mkdir(exist_ok=True)
    copy.symlink_to(other)
    signature = to_hex(sign(signer("oracle"), document_data(door.market.domain, digest)))
    route, headers = f"documents/{digest.hex()}", {"Peerwatt-Signature": signature}
    assert door.client.put(route, content=b"{}", headers=headers).status_code == 204
    assert door.client.get(route).content == b"{}"
    assert other.read_bytes() == b"damaged"


def test_only_the_operator_moves_a_simulated_clock_and_only_forward(door):
    start = door.market.chain.now()

    def move(who, seconds):
        signature = to_hex(sign(signer(who), clock_data(door.market.domain, start + seconds)))
        answer = door.client.post("clock", json={"time": start + seconds, "signature": signature})
        return answer.status_code, door.client.get("door").json()["time"] - start

    assert move("oracle", 60) == (403, 0)
    assert move("operator", 400 * 86_400) == (409, 0)
    assert move("operator", 60) == (204, 60)
    assert move("operator", 30) == (204, 60)


def test_nobody_moves_a_real_clock(blank):
    with open_ledger(blank.create(start=None).ledger, write=True) as ledger:
        app, time = FastAPI(), ledger.market.chain.now() + 3_600
        app.include_router(relay_router(ledger))
        signature = to_hex(sign(signer("operator"), clock_data(ledger.market.domain, time)))
        with TestClient(app) as client:
            answer = client.post("/api/v1/clock", json={"time": time, "signature": signature})
    assert answer.status_code == 403
    assert "real clock" in blank.refused("operator", "market", "clock", "2100-01-01")


def test_a_door_to_a_market_on_a_node_sends_offers_there(blank, anvil):
    blank.create("--rpc", anvil.url, start="2090-01-01T09:00")
    offer = json.loads((DATA / "formats/offer-1.json").read_text())
    with open_ledger(blank.ledger, node=NodeChain(anvil.url)) as ledger:
        app = FastAPI()
        app.include_router(relay_router(ledger))
        with TestClient(app) as client:
            assert "--rpc URL" in client.post("/api/v1/offers", json=offer).json()["detail"]
            assert client.post("/api/v1/rpc", json={}).status_code == 404


def test_a_server_that_claims_a_public_chains_id_gets_nothing_signed(pilot):
    manifest = pilot.ledger / "ledger.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"chain_id": 1}))
    with pilot.served():
        assert "no embedded chain has the id 1" in pilot.refused("Baan", "wallet", "withdraw", 1)


def documented_offer(pilot):
    script = (ROOT / "examples" / "offer.mjs").read_text()
    with pilot.served() as server:
        return with_ethers(script, LEDGER_URL=server.url, DAY=str(DAY))


def test_the_documented_ethers_script_serves_a_community_too(community):
    # The cap is 5.9 here.
    assert documented_offer(community)["locked"] == "11.1"


def test_the_documented_ethers_script_makes_an_offer_that_trades(pilot):
    receipt = documented_offer(pilot)
    # 2 kWh at 3.95 and 0.5 at the cap of 6, each with 0.1 of wheeling.
    assert receipt["locked"] == "11.15"
    pilot.offer("Sun", "12:45,sell,2,3.95")
    pilot.clock("2027-03-01T18:00")
    pilot.do("oracle", "oracle", "settle")
    assert pilot.balance("Baan")["free"] == "91.9"
