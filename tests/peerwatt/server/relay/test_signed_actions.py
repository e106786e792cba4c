"""The door carries the signed messages of members who have no coin."""

import threading
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import pytest
import uvicorn
from fastapi import FastAPI
from fastapi.testclient import TestClient

from ledger.chains.node import NodeChain
from ledger.folder import open_ledger
from ledger.market.actions import Withdrawal
from ledger.market.signatures import Registration, digest_of_data, sign
from peerwatt.roles import money
from peerwatt.roles.keys import accept, prepare_delegation, prepare_key_change, prepare_revocation
from peerwatt.roles.members import prepare_join, prepare_leave, register
from peerwatt.roles.offers.drafts import GivenOrders, prepare_offer
from peerwatt.roles.session.connection import MarketConnection
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session
from peerwatt.roles.session.signed_actions import draft_action
from peerwatt.server.relay import policy
from peerwatt.server.relay.routes import relay_router
from peerwatt.server.startup import ServedNode, listen, open_explorer, url_of
from tests.anvil import running_anvil
from tests.passkey import Passkey
from tests.pilot import NODE_START, PASSWORD, signer

ONE = 10**9
# Answers ERC-1271's magic value where the signature's first byte is 0x5a, and 0 otherwise:
# mstore(0, mul(eq(byte(0, calldataload(0x64)), 0x5a), shl(224, 0x1626ba7e))), return(0, 32).
WALLET_CODE = "0x60643560001a605a14631626ba7e60e01b0260005260206000f3"


class Door:
    def __init__(self, pilot, ledger, client):
        self.pilot, self.market, self.client = pilot, ledger.market, client
        self.session = Session(MarketConnection(ledger.market, ledger.documents, ledger))

    def key(self, who):
        return Key(self.pilot.keystore(who), lambda: PASSWORD)

    def account(self, who):
        return self.session.find("who", who)

    def post(self, route, signed):
        return self.client.post(route, json=signed.to_dict())

    def join(self, address, signs):
        draft = prepare_join(self.session, Registration(address, "Mali", 5, 8000, False))
        form = draft.with_signature(signs(draft.typed_data))
        register(self.session, self.key("operator"), [form])
        money.issue(self.session, self.key("operator"), 20 * ONE, self.account("operator"))
        money.deposit(self.session, self.key("operator"), 20 * ONE, self.account("Mali"))

    def offer(self, who, signs, nonce, kwh=1):
        given = GivenOrders(self.pilot.orders(f"12:00,buy,{kwh},5"))
        draft = prepare_offer(self.session, self.account(who), given)
        return draft.with_signature(nonce, signs(draft.typed_data(nonce)))

    def act(self, draft, signs):
        return self.post("actions", draft.with_signature(signs(draft.typed_data)))

    def withdrawal(self, who, amount, to=None):
        account = self.account(who)
        action = Withdrawal(account.key, to or signer("shop").address, amount * ONE)
        return draft_action(self.session, account, action)


def by(who):
    return lambda data: sign(signer(who), data)


@contextmanager
def door_to(pilot, node=None, relayer=None):
    with open_ledger(pilot.ledger, write=node is None, node=node) as ledger:
        app = FastAPI()
        app.include_router(relay_router(ledger, policy.Relay(ledger, relayer)))
        with TestClient(app, base_url="http://testserver/api/v1/") as client:
            yield Door(pilot, ledger, client)


@pytest.fixture
def door(community, monkeypatch):
    monkeypatch.setattr(policy, "PARTICIPANT_DAILY_WRITES", 3)
    with door_to(community) as opened:
        yield opened


def test_a_passkey_joins_offers_withdraws_and_leaves(door):
    passkey = Passkey()

    def signs(data, key=passkey):
        return key.sign(digest_of_data(data))

    door.join(passkey.address, signs)
    forged = door.offer("Mali", lambda data: signs(data, Passkey(8)), 1)
    assert "not signed by" in door.post("offers", forged).json()["detail"]
    assert door.post("offers", door.offer("Mali", signs, 1)).json()["locked"] == "5.1"
    lost = door.act(door.withdrawal("Mali", 1, passkey.address), signs)
    assert "would be lost" in lost.json()["detail"]
    payout = money.prepare_withdrawal(door.session, door.account("Mali"), None, None)
    assert door.act(payout, signs).status_code == 200
    assert door.act(prepare_leave(door.session, door.account("Mali")), signs).is_success
    account = door.account("Mali")
    assert (account.free, account.locked, bool(account.ends_at)) == (0, 5_100_000_000, True)


def test_forgeries_and_replays_drain_no_allowance(door):
    first, too_much = door.withdrawal("Baan", 1), door.withdrawal("Baan", 500)
    expired = replace(first, consent=replace(first.consent, expiry=1))
    for _ in range(4):
        assert "not by the right key" in door.act(first, by("Dao")).json()["detail"]
        assert "expired" in door.act(expired, by("Baan")).json()["detail"]
        assert "only 100 is free" in door.act(too_much, by("Baan")).json()["detail"]
    receipts = [door.act(first, by("Baan")).json() for _ in range(4)]
    assert receipts == [receipts[0]] * 4 and receipts[0]["account"] == 2
    assert "overtaken" in door.act(too_much, by("Baan")).json()["detail"]
    statuses = [door.act(door.withdrawal("Baan", 1), by("Baan")).status_code for _ in range(2)]
    assert (statuses, door.account("Baan").free) == ([200, 429], 98 * ONE)


def test_a_refused_offer_is_charged_once_and_may_become_good(door):
    unfunded = door.offer("Dao", by("Dao"), 1)
    assert {door.post("offers", unfunded).status_code for _ in range(5)} == {409}
    money.issue(door.session, door.key("operator"), 9 * ONE, door.account("Dao"))
    money.deposit(door.session, door.key("Dao"), 9 * ONE)
    assert door.post("offers", unfunded).status_code == 200


def test_a_delegate_cannot_use_up_its_members_allowance(door):
    terms = signer("bot").address, 50 * ONE, date(2027, 3, 9)
    named = prepare_delegation(door.session, door.account("Baan"), *terms)
    assert door.act(named, by("Baan")).is_success
    offers = [door.offer("Baan", by("bot"), nonce) for nonce in (11, 12, 13, 14)]
    assert [door.post("offers", offer).status_code for offer in offers] == [200, 200, 200, 429]
    assert "right key" in door.act(door.withdrawal("Baan", 1), by("bot")).json()["detail"]
    assert door.post("offers", door.offer("Baan", by("Baan"), 2, kwh=2)).json()["locked"] == "10.2"
    assert "its own offer" in door.post("offers", offers[3]).json()["detail"]
    revoked = prepare_revocation(door.session, door.account("Baan"))
    assert door.act(revoked, by("Baan")).is_success


def test_a_change_of_key_is_safe_to_repeat_and_a_bad_action_is_refused_in_words(door):
    accepted = accept(door.session, door.key("Baan-2"), door.account("Baan").id)
    draft = prepare_key_change(door.session, door.account("Baan"), accepted)
    signed = draft.sign(door.key("Baan")).to_dict()
    for fields, status, words in [
        ({"acceptance": None}, 422, "acceptance"),
        ({"primaryType": "Leave"}, 422, "participant"),
        ({"primaryType": "Offer"}, 422, "primaryType"),
        ({"signature": "0x"}, 422, "signature"),
        ({"signature": "0x" + "00" * 2_049}, 422, "signature"),
        ({"domain": signed["domain"] | {"version": "1"}}, 409, "domain version"),
        ({"acceptance": accepted.to_dict() | {"signature": "0x01"}}, 409, "not signed by the new"),
    ]:
        answer = door.client.post("actions", json=signed | fields)
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    first, second = (door.client.post("actions", json=signed).json() for _ in range(2))
    assert first == second and door.account("Baan").key == signer("Baan-2").address


@contextmanager
def relaying(pilot, node):
    with open_explorer(pilot.ledger, node=node) as explorer, listen("127.0.0.1", 0) as listener:
        server = uvicorn.Server(uvicorn.Config(explorer.app, log_level="warning", ws="none"))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield url_of(listener)
        finally:
            server.should_exit = True
            thread.join()


def test_a_server_with_a_key_pays_the_gas_on_a_node(blank):
    with running_anvil("--timestamp", NODE_START) as anvil:
        blank.at += ["--rpc", anvil.url]
        blank.create(rules="community").admit("Baan", deposit=100)
        blank.do("operator", "market", "open")
        chain, wallet = NodeChain(anvil.url), signer("wallet").address
        chain.provide_gas(signer("relay").address)
        anvil.rpc("anvil_setBalance", signer("Baan").address, "0x0")
        anvil.rpc("anvil_setCode", wallet, WALLET_CODE)

        with door_to(blank, chain) as door:
            assert door.act(door.withdrawal("Baan", 1), by("Baan")).status_code == 403
        with door_to(blank, chain, signer("relay")) as door:
            door.join(wallet, lambda _: b"\x5a")
            assert door.post("offers", door.offer("Mali", lambda _: b"\x5b", 1)).status_code == 409
            assert door.post("offers", door.offer("Mali", lambda _: b"\x5a", 1)).is_success
            assert door.act(door.withdrawal("Mali", 2), lambda _: b"\x5a").is_success
            assert door.account("Mali").free == 12_900_000_000

        with relaying(blank, ServedNode(chain, ["--rpc", anvil.url], signer("relay"))) as url:
            blank.at = ["--ledger", url, "--rpc", anvil.url]
            blank.offer("Baan", "12:00,buy,1,5")
            blank.do("Baan", "wallet", "withdraw", "all")
            assert blank.balance("Baan")["tokens"] == "94.9"
