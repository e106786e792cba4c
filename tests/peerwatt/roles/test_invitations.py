"""An invited home on a live market whose server does not hold the operator's key."""

import json
from datetime import date

import pytest

from ledger.hex import to_hex
from ledger.market.signatures import digest_of_data
from peerwatt.roles import days, money
from peerwatt.roles.keys import begin_recovery, prepare_approval
from peerwatt.roles.roster import (
    AdmissionOutcome,
    acceptance_of,
    admit_waiting,
    invite,
    roster_in,
    waiting,
)
from peerwatt.roles.session.keystore import HeldKey
from peerwatt.server.account.invitations import invitation_router
from peerwatt.server.account.visit import session_on
from tests.passkey import Passkey
from tests.peerwatt.roles.test_roster import FORMATS, MALI
from tests.peerwatt.server.markets import client_of, page
from tests.pilot import signer
from tests.signing_in import sign_in

DAY, ONE = 86_400, 10**9
OPERATOR, UTILITY = HeldKey(signer("operator")), HeldKey(signer("utility"))


class Street:
    def __init__(self, client, writer):
        self.client, self.writer, self.market = client, writer, writer.market

    @property
    def session(self):
        return session_on(self.writer)

    def invite(self, purpose="join"):
        return invite(self.session, self.writer.path, ["Mali"], purpose=purpose)[0].token

    def consent(self, token, passkey, origin="http://localhost", **changes):
        who = {"token": token, "public_key": to_hex(passkey.public_key)}
        data = self.client.post("/join/draft", json=who).json()["typed_data"]
        data["message"] |= changes
        return who | {"signed": answered(data, passkey, origin)}

    def join(self, passkey):
        joined = self.client.post("/join", json=self.consent(self.invite(), passkey))
        assert joined.status_code == 200, joined.text
        self.admit()

    def admit(self):
        decisions = admit_waiting(self.session, OPERATOR, roster_in(self.writer.path))
        assert decisions == [AdmissionOutcome("Mali")]
        self.client.site.index.catch_up()

    def wait(self, seconds):
        """A block, too, by which the index learns the time."""
        self.market.chain.set_time(self.market.chain.now() + seconds)
        self.pay("Dao", 1)

    def pay(self, who, amount):
        session = self.session
        money.issue(session, OPERATOR, amount, session.find("", "operator"))
        money.deposit(session, OPERATOR, amount, session.find("", who))
        self.client.site.index.catch_up()

    def sign(self, path, passkey):
        (button,) = (it for it in self.page(path).all() if "data-draft" in it.attributes)
        data = json.loads(button.attributes["data-draft"])["typed_data"]
        return self.client.post("/me/signed", json=answered(data, passkey))

    def page(self, path, status=200):
        return page(self.client, path, status)

    def begin_recovery(self, passkey):
        token = self.invite("recover")
        assert self.client.post("/join", json=self.consent(token, passkey)).status_code == 200
        assert self.page("/me")["progress"].attributes["data-state"] == "waiting"
        accepted = acceptance_of(self.writer.path, "Mali")
        approval = prepare_approval(self.session, UTILITY, accepted).sign(UTILITY)
        begin_recovery(self.session, OPERATOR, approval)
        self.client.site.index.catch_up()
        return token

    def terms(self, token):
        return self.client.post("/join/terms", json={"token": token})


def answered(data, passkey, origin="http://localhost"):
    parts = map(to_hex, passkey.answer(digest_of_data(data), origin))
    answer = dict(zip(("authenticator_data", "client_data", "signature"), parts, strict=True))
    return {"primaryType": data["primaryType"], "message": data["message"], "passkey": answer}


@pytest.fixture
def street(community, monkeypatch):
    community.do(None, "roster", "load", FORMATS / "roster-1.csv")
    writers = []

    def noting_the_writer(site, writer, operator):
        writers.append(writer)
        return invitation_router(site, writer, operator)

    monkeypatch.setattr("peerwatt.server.startup.invitation_router", noting_the_writer)
    with client_of(community.ledger) as client:
        yield Street(client, *writers)


def test_she_waits_truthfully_and_is_then_signed_in(street):
    client, token = street.client, street.invite()
    shown = street.terms(token).text
    # Her own lower fee, and 7.5 kW for 24 hours at five times the retail rate of 6, with 10 kWh
    # more for the highest standing charge.
    assert all(text in shown for text in (MALI.real_name, "4.00\xa0THB, once", "5,700.00"))
    assert "50% of what you gain" in shown
    consent = street.consent(token, Passkey())
    assert client.post("/join", json=consent).status_code == 200
    assert "not a member yet" in street.page("/me").text
    assert street.market.account_of(Passkey().address) is None

    street.admit()
    assert "No readings yet" in street.page("/me").text
    assert MALI.real_name in street.page("/me/bill").text

    client.cookies.clear()
    again = client.post("/join", json=consent)
    assert (again.status_code, dict(client.cookies)) == (422, {})
    assert "has been used" in again.json()["said"]
    assert MALI.real_name not in street.terms(token).text
    assert client.get("/me", follow_redirects=False).headers["location"].startswith("/sign-in")


def test_a_link_is_spent_only_by_its_own_terms_from_its_own_site_in_time(street):
    client, token, passkey = street.client, street.invite(), Passkey()

    def refusal(consent, **headers):
        response = client.post("/join", json=consent, headers=headers)
        assert not client.cookies
        return response.json()["said"]

    good, elsewhere = street.consent(token, passkey), "https://other.example"
    assert "own address" in refusal(good, origin=elsewhere)
    assert "own address" in refusal(street.consent(token, passkey, elsewhere))
    assert "terms have changed" in refusal(street.consent(token, passkey, feeNano="0"))
    assert "terms have changed" in refusal(street.consent(token, passkey, limitWatts=9_000))
    assert "incomplete" in refusal(good | {"token": token[:-1]})
    forged = street.consent(token, Passkey(2))["signed"] | {"message": good["signed"]["message"]}
    assert "not this account's key" in refusal(good | {"signed": forged})
    assert "Agree and join" in street.terms(token).text

    street.wait(14 * DAY + 60)
    assert "has expired" in refusal(good)
    assert "ลิงก์นี้หมดอายุแล้ว" in refusal(good, **{"accept-language": "th"})
    assert waiting(street.session) == []


def test_a_keystores_form_is_taken_through_the_link(street, community):
    flags = ["--sells", "--phase", "B", "--fee", "4"]
    form = json.loads(community.form("Mali", *flags, bus=8, limit_kw=7.5).read_text())
    signed = {"primaryType": "", "message": form["message"], "signature": form["signature"]}
    consent = {"token": street.invite(), "address": signer("Mali").address, "signed": signed}
    assert street.client.post("/join", json=consent).status_code == 200
    street.admit()
    assert street.market.account_of(signer("Mali").address).name == "Mali"


def test_an_offer_is_checked_repeated_and_cancelled(street):
    street.join(passkey := Passkey())
    wish = "/me/offer?do=review&side=buy&start=48&end=52&kwh=2&price="
    for price, fault in [
        ("4", "first pay 8.20"),
        ("6", "from 2.10 to 5.90"),
        ("4,5", "as a number"),
    ]:
        assert fault in street.page(wish + price, 422)["fault"].text

    street.pay("Mali", 20 * ONE)
    review = street.page(wish + "๔")
    # 2 kWh at 4 and 0.1 of wheeling, against a retail rate of 6 and a feed-in rate of 2.
    assert "8.20 THB That is 3.80 THB better" in review["gain"].text
    assert "up to 4.20 THB" in review["loss"].text
    assert "not this account's key" in street.sign(wish + "4", Passkey(2)).json()["said"]
    assert street.sign(wish + "4", passkey).json()["locked"] == "8.2"

    session = street.session
    days.open_day(session, OPERATOR, session.settings.terms(date(2027, 3, 3)))
    street.client.site.index.catch_up()
    assert "your last offer again" in street.page("/me/offer?day=2027-03-03").text
    assert street.sign("/me/offer?day=2027-03-03&do=repeat", passkey).status_code == 200
    assert street.page("/me").text.count("Buy 2 kWh , 12:00–13:00, at 4.00 THB or less") == 2
    assert street.sign("/me/offer?day=2027-03-02&do=cancel", passkey).status_code == 200
    assert street.market.account_of(passkey.address).locked == 82 * ONE // 10
    assert "0.01 to 11.80" in street.page("/me/withdraw?amount=11.81", 422)["fault"].text


def test_a_lost_phone_is_recovered_unless_the_old_one_stops_it(street):
    old, thief, new = Passkey(1), Passkey(2), Passkey(3)
    street.join(old)
    token = street.begin_recovery(thief)
    sign_in(street.client, old)
    first = next(next(street.page("/me").all("main")).all())
    assert first.attributes["id"] == "recovery"
    assert street.sign(first.links[0], old).status_code == 200
    assert "did not go through" in street.terms(token).text

    token = street.begin_recovery(new)
    reopened = street.terms(token).text
    assert "Open your link again after 15 March 2027" in reopened and "been used" not in reopened
    street.wait(14 * DAY + 60)
    account = next(street.page("/me")["progress"].all("button")).attributes["data-account"]
    assert street.client.post(f"/api/v1/recoveries/{account}/finish", json={}).status_code == 204
    street.client.site.index.catch_up()
    assert street.market.account_of(new.address).name == "Mali"
    assert "for 366 days" in street.page("/me/leave").text
    assert street.sign("/me/leave", new).status_code == 200
