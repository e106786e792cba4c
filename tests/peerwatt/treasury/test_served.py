"""A billed market that is served: the service's inbox, My bill, and homes that take their keys."""

import json
from contextlib import contextmanager

from ledger.hex import to_hex
from peerwatt.roles.roster import invite, uninvited
from peerwatt.treasury.kept import KeptFiles
from tests.passkey import Passkey
from tests.peerwatt.roles.test_invitations import answered
from tests.peerwatt.server.markets import client_of, page
from tests.peerwatt.treasury.court import HOMES, NOON, PASSWORD, closings, days
from tests.peerwatt.treasury.test_month import MARCH, MILLI, until_april_first
from tests.processes import started
from tests.signing_in import sign_in

CONFIG = """
format = 1
ledger = "court"
port = 0
poll_seconds = 0.1
[operator]
key = "court/treasury/keys/operator.json"
password_file = "password"
days_open = 1
[utility]
key = "court/treasury/keys/utility.json"
password_file = "password"
inbox = "inbox"
quiet_seconds = 0
"""


@contextmanager
def service(court):
    (court.folder / "inbox").mkdir()
    court.file("password", PASSWORD)
    with started("service", court.file("service.toml", CONFIG)) as running:
        running.wait_for("Opened")
        yield running


def test_the_inbox_and_the_command_keep_and_post_the_same_files(billed):
    billed.now = "2027-05-01T09:00"
    billed.bill(*billed.roster(*until_april_first(*HOMES)))
    with service(billed) as running:
        # Nobody is there to ask, so an export by a home that does not sell is only warned of.
        april = billed.meters("april.csv", days("2027-04-01"), NOON | {"B1": (0, 1)})
        april.rename(billed.folder / "inbox" / april.name)
        running.wait_for("Warning: 'Bo' exported 1 kWh")
        assert "row 3: 'Bo' exported" in billed.attempt().err
        result = billed.bill(billed.meters("mended.csv", days("2027-04-01")))
    assert closings(result) == {name: 2 * closing for name, closing in MARCH.items()}
    kept = [file.path.name for file in KeptFiles(billed.treasury.meters).all()]
    assert kept == ["march.csv", "april.csv", "mended.csv"]


def test_a_paper_home_takes_its_account_and_is_then_asked_to_sign(billed):
    with billed.treasury.reading() as session:
        assert uninvited(session, billed.ledger) == ["Ann", "Bo", "Roof"]
        token = invite(session, billed.ledger, ["Ann"])[0].token
    passkey, before = Passkey(), billed.balances()
    who = {"token": token, "public_key": to_hex(passkey.public_key)}
    with client_of(billed.ledger) as client:
        assert "Take over your account" in client.post("/join/terms", json={"token": token}).text
        data = client.post("/join/draft", json=who).json()["typed_data"]
        assert client.post("/join", json=who | {"signed": answered(data, passkey)}).is_success
        assert "as soon as the operator hands it over" in page(client, "/me").text
    billed.bill()
    with billed.treasury.reading() as session:
        ann = session.market.account_of(passkey.address)
    assert (ann.name, billed.treasury.held_key(ann), billed.balances()) == ("Ann", None, before)

    # A reissue takes her beyond the limit that she signed for.
    again = billed.meters("again.csv", days("2027-03-31"), {"A1": (6, 0)})
    billed.bill(again, *billed.roster("Ann,Ann Example,A1,30,no", *HOMES[1:]))
    assert "Wait for 'Ann' to sign on her page" in billed.said
    with client_of(billed.ledger) as client:
        sign_in(client, passkey)
        issued = page(client, "/me/bill?month=2027-03").text
        assert "Bill 1, issued on" in issued and "showed 3 kWh taken in" in issued
        assert 'data-text="CH9300762011623852957"' in client.get("/me").text
        asked = page(client, page(client, "/me")["asked"].links[0])
        assert "a limit of at least 30 kW" in asked.text
        (button,) = (it for it in asked.all() if "data-draft" in it.attributes)
        data = json.loads(button.attributes["data-draft"])["typed_data"]
        other = data | {"message": data["message"] | {"limitWatts": 90_000}}
        assert client.post("/me/signed", json=answered(other, passkey)).status_code == 409
        assert client.post("/me/signed", json=answered(data, passkey)).is_success
    billed.bill()
    # Six sevenths of the roof's 2 kWh, to the Wh, and the rest from the grid.
    owed = (480 * MILLI + wh * 210_000 + (6_000 - wh) * 300_000 for wh in (1_714, 1_715))
    assert -billed.balances()["Ann"][0] in owed
