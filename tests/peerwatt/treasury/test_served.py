"""A billed market that is served: the service's inbox, My bill, and homes that take their keys."""

import json
import re
from contextlib import contextmanager

import pypdfium2
import typst
import zxingcpp

from ledger.hex import to_hex
from peerwatt.roles.roster import invite, uninvited
from peerwatt.treasury.kept import KeptFiles
from tests.passkey import Passkey
from tests.peerwatt.roles.test_invitations import answered
from tests.peerwatt.server.markets import client_of, page
from tests.peerwatt.treasury.court import HOMES, NOON, PASSWORD, PAYEE, closings, days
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


def test_my_bill_asks_only_for_what_is_left_and_its_code_scans(billed):
    def shown(number):
        with client_of(billed.ledger) as client:
            sign_in(client, billed.treasury.home_key("Ann").signer)
            return client.get(f"/me/bill?number={number}").text, client.get("/me").text

    def pay(amount):
        flags = "--from", "Ann", "--reference", amount, "--ledger", billed.ledger, "--yes"
        assert billed.run("payments", "record", amount, *flags).status == 0

    billed.now = "2027-05-01T09:00"
    swiss = billed.market(f'{PAYEE}postcode = "8000"\ntown = "Zürich"')
    april = billed.meters("april.csv", days("2027-04-01"))
    billed.bill(april, *swiss, *billed.roster(*until_april_first(*HOMES)))
    pay("1.00")  # Of two days at 0.48 + 1.5 * 0.21 + 1.5 * 0.30.
    old, account = shown(1)
    assert "Please pay" not in old and "is on a later one" in old
    svg = re.search(r'class="code".*?(<svg.*?</svg>)', account, re.DOTALL)[1]
    pdf = typst.compile(b"#image(bytes(sys.inputs.svg), width: 5cm)", sys_inputs={"svg": svg})
    (code,) = zxingcpp.read_barcodes(pypdfium2.PdfDocument(pdf)[0].render(2).to_pil())
    lines = [code.text.split("\r\n")[at] for at in (3, 8, 9, 18, 28)]
    reference = billed.issued()[3].reference
    assert lines == ["CH9300762011623852957", "8000", "Zürich", "1.49", reference]
    assert svg in shown(4)[0]
    pay("1.49")
    bill, account = shown(4)
    assert "Nothing is left to pay" in bill and "Please pay" not in bill + account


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
