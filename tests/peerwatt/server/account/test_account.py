"""My account and the bill, on a ledger where every kind of bad day has happened."""

import csv
import re
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest

from ledger.folder import open_ledger
from peerwatt.books.bills import Bill, Energy
from peerwatt.files.roster import Home, Roster, Row, write_roster
from peerwatt.language import LANGUAGES, Words
from peerwatt.reports.bill import PrintedBill
from tests.catalogues import CATALOGUES, in_use, read
from tests.passkey import Passkey
from tests.peerwatt.audit.ledgers import DAYS, key
from tests.peerwatt.server.markets import page
from tests.signing_in import sign_in

BLANK = re.compile(r"%(?:\(\w+\)s)?")
MONTH = f"{DAYS[0]:%Y-%m}"
KEYS = {"Ann": key("Ann 2"), "Bob": key("Bob 2"), "Sun": key("Sun"), "Pia": Passkey()}
LINES = [*Bill(1, "", DAYS[0]).lines, "rounding"]
ANN = Home("Ann", "=Ann <Example>", (Row("0042", 8_000),), vat_bps=700)


@pytest.fixture
def client(community):
    """Other files share it, and expect it to be the operator's."""
    community.cookies.clear()
    yield community
    sign_in(community, key("operator"))


def balance_on_chain(market, name):
    (account,) = (each for each in market.participants() if each.name == name)
    funds = account.free + account.locked + account.held
    return funds - account.debt - account.membership.unbilled


@pytest.mark.parametrize("name", KEYS)
def test_the_balance_is_the_contracts_and_the_printed_lines_add_up(client, name):
    sign_in(client, KEYS[name])
    shown = page(client, "/me")["balance"].attributes["value"]
    assert int(shown) == balance_on_chain(client.site.ledger.market, name)
    for language in LANGUAGES:
        rows = next(page(client, f"/me/bill?month={MONTH}&lang={language}").all("table")).rows
        cells = (list(row.all("td"))[-1].text for row in rows)
        cents = (cell.replace("−", "-").replace(",", "").replace(".", "") for cell in cells)
        *parts, closing = map(Decimal, cents)
        assert sum(parts) == closing != 0


def test_a_bad_month_is_said_to_be_one(client):
    def text(name, month=MONTH):
        sign_in(client, KEYS[name])
        return page(client, f"/me?month={month}").text

    pia, bob, ann = text("Pia"), text("Bob"), text("Ann")
    assert "Saved, partly as planned" in pia
    assert "The utility sent no reading" in pia
    assert "You owe" in bob
    assert "0.5 kWh was beyond your connection limit" in ann
    assert "no such month" in page(client, "/me?month=1999-01", 422).text


def test_the_operator_gets_every_bill_and_a_table(community_ledger, peerwatt, tmp_path):
    write_roster(tmp_path / "homes.csv", Roster.of([ANN]))
    flags = ["--ledger", community_ledger, "--roster", tmp_path / "homes.csv", "--language", "th"]
    months = sorted({f"{day:%Y-%m}" for day in (DAYS[0], DAYS[30])})
    closings = {}
    for month in months:
        finished = peerwatt("roster", "bills", month, "--out", tmp_path / month, *flags)
        assert "Not on the roster, so with no real name or VAT: Bob, Sun" in finished.err
        with (tmp_path / month / "bills.csv").open() as file:
            rows = {row["nickname"]: row for row in csv.DictReader(file)}
        for name, row in rows.items():
            change = Decimal(row["closing"]) - Decimal(row["opening"])
            assert sum(Decimal(row[line]) for line in LINES) == change
            assert abs(Decimal(row["rounding"])) <= Decimal("0.06")
            assert row["exact_opening"] == closings.get(name, "0")
            closings[name] = row["exact_closing"]
    with open_ledger(community_ledger) as ledger:
        for name, closing in closings.items():
            assert Decimal(closing).scaleb(9) == balance_on_chain(ledger.market, name)
    assert (rows["Ann"]["real_name"], rows["Ann"]["meter"]) == ("'=Ann <Example>", "0042")
    assert "=Ann &lt;Example&gt;" in (tmp_path / MONTH / "0001-Ann.html").read_text()
    assert "Example" not in (tmp_path / MONTH / "0002-Bob.html").read_text()
    assert (tmp_path / MONTH / "all.html").read_text().count("<article") == 6
    assert peerwatt("roster", "bills", MONTH, "--out", tmp_path / MONTH, *flags).status == 2


def test_rounding_and_vat_by_hand():
    """Charges of 60.004, 40.004 and 7.004 are shown as 107.00, and come to 107.012."""
    milli = 10**6
    bill = Bill(1, "Ann", date(2027, 3, 1), "THB", closing=-87_012 * milli, saving=5 * 10**9)
    bill = replace(
        bill,
        from_neighbours=Energy(15_000, 60_004 * milli),
        from_utility=Energy(7_000, 40_004 * milli),
        to_utility=Energy(10_000, 20_000 * milli),
        wheeling=7_004 * milli,
    )
    printed = PrintedBill(bill, ANN, date(2027, 4, 1))
    assert (printed.lines["rounding"], printed.closing) == (-10 * milli, -87_010 * milli)
    assert (printed.taxed, printed.vat) == (107 * 10**9, 7 * 10**9)
    assert (printed.utility_alone, printed.is_final) == (92_010 * milli, True)

    lost = PrintedBill(replace(bill, saving=-2 * 10**9), None, date(2027, 3, 31))
    text = Words("en", "THB").render("reports/bill.html", printed=lost, market="M")
    assert "More than with the utility alone<strong>2.00" in text
    assert "Not final" in text
    assert "VAT" not in text


@pytest.mark.parametrize("path", CATALOGUES, ids=lambda path: path.name)
def test_every_sentence_is_translated_with_the_same_blanks(path):
    """`make translations` adds what is missing, for you to fill in."""
    messages = [message for message in read(path) if message.id]
    assert {each.id for each in messages} == {each.id for each in in_use() if each.id}
    for message in messages:
        assert message.string and not message.fuzzy, message.id
        assert sorted(BLANK.findall(message.string)) == sorted(BLANK.findall(message.id))


@pytest.mark.parametrize(
    ("wanted", "led_to"),
    [("/me/bill?month=2027-03", "/me/bill?month=2027-03"), ("//other.example", "/me")],
)
def test_signing_in_leads_only_to_this_site(client, wanted, led_to):
    shown = client.get("/sign-in", params={"next": wanted}).text
    assert f'data-next="{led_to}"' in shown


def test_the_api_asks_a_visitor_to_sign_in_and_sends_it_to_no_page(client):
    answer = client.get("/api/v1/admissions", follow_redirects=False)
    assert (answer.status_code, list(answer.json())) == (401, ["detail"])
