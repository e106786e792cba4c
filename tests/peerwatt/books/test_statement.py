import csv
from datetime import date

import pytest

from ledger.folder import open_ledger
from peerwatt import main
from tests.peerwatt.books.readers import bills_of
from tests.peerwatt.studies.helpers import DAY, HEADER, parsed, utility_alone, write

SELLER, BUYER = "=สมชาย", "Ann"


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    """2 kWh between limits of 5 and 3, pay-as-bid, with wheeling of 0.2."""
    folder = tmp_path_factory.mktemp("statement")
    rows = [f"{BUYER},12:00,buy,2,5", f"{BUYER},19:00,buy,1,ATO", f"{SELLER},12:00,sell,3,3"]
    orders = write(folder, "orders.csv", HEADER, *rows)
    flags = ["--date", DAY, "--pricing", "pay-as-bid", "--wheeling", "0.2"]
    assert main(["run", str(orders), "--ledger", str(folder / "ledger"), *flags]) == 0
    return folder / "ledger"


@pytest.fixture
def statement(peerwatt, ledger):
    return lambda *arguments: peerwatt("statement", *arguments, "--ledger", ledger)


def moves(found):
    return [(line["kind"], line["amount"], line["funds"]) for line in found["lines"]]


def test_a_buyer(statement):
    found = parsed(statement(BUYER, "--json"))
    # It locked 2 × 5.1 and 1 × (5.7982 + 0.1).
    assert moves(found) == [("deposit", "16.0982", "16.0982"), ("bought", "-10.2", "5.8982")]
    assert (found["free"], found["locked"], found["benefit"]) == ("5.8982", "0", "1.3964")
    assert found["days"][0]["retail_cost"] == "5.7982"


def test_a_seller(statement):
    found = parsed(statement(SELLER, "--json"))
    assert moves(found) == [("sold", "5.8", "5.8"), ("connection fee", "-0.58", "5.22")]
    assert (found["benefit"], found["connection_fee_due"]) == ("2.44", "8499.42")
    assert found["days"][0]["feed_in_income"] == "1.68"


def test_the_utility_and_the_operator(statement):
    assert moves(parsed(statement("utility", "--json"))) == [
        ("wheeling", "0.4", "0.4"),
        ("connection fee", "0.58", "0.98"),
    ]
    assert moves(parsed(statement("operator", "--json"))) == [("spread", "4", "4")]


def test_events_add_up_to_the_contracts_own_balances(statement):
    accounts = parsed(statement("--json"))["accounts"]
    assert len(accounts) == 4
    for account in accounts:
        assert parsed(statement(account["address"].lower(), "--json"))["free"] == account["free"]


def test_text_says_that_delivery_is_not_verified(statement):
    text = statement(SELLER, "--date", DAY).out
    assert "8,499.42" in text and "12:00" in text and "does not verify delivery" in text


def test_names_stay_text_in_csv(statement, tmp_path):
    lines, trades = tmp_path / "lines.csv", tmp_path / "trades.csv"
    assert statement(BUYER, "--csv", lines, "--trades-csv", trades).status == 0
    bought = list(csv.DictReader(lines.read_text("utf-8-sig").splitlines()))[1]
    (trade,) = csv.DictReader(trades.read_text("utf-8-sig").splitlines())
    assert bought["counterparty"] == trade["seller"] == f"'{SELLER}"
    assert (bought["amount"], trade["buyer_pays"]) == ("-10.2", "10.2")
    assert bought["transaction"] == trade["transaction"]


def test_a_csv_of_the_first_release_is_replaced_and_keeps_its_columns(statement, tmp_path):
    header = "date,slot,kind,counterparty,kwh,wheeling,amount,funds,debt,block,transaction"
    file = write(tmp_path, "lines.csv", header)
    assert statement(BUYER, "--csv", file).status == 0
    assert file.read_text("utf-8-sig").startswith(f"{header},owed,")


def test_a_bill_under_pay_as_bid_and_with_no_meters(ledger):
    with open_ledger(ledger) as opened:
        buyer, seller = bills_of(opened.market, date.fromisoformat(DAY)).values()
    assert (buyer.from_neighbours.price, seller.to_neighbours.price) == (5_000_000, 3_000_000)
    assert (buyer.wheeling, seller.wheeling) == (200_000_000, 200_000_000)
    assert (utility_alone(buyer), utility_alone(seller)) == (11_596_400_000, -3_360_000_000)
    for bill, closing in ((buyer, 5_898_200_000), (seller, 5_220_000_000)):
        assert sum(bill.lines.values()) == bill.closing == closing
        assert (bill.metered, bill.waiting_days, len(bill.unverified_days)) == (False, [], 1)


def test_an_unknown_participant(statement):
    finished = statement("Nobody")
    assert finished.status == 2
    assert "no participant" in finished.err


def test_a_name_shared_with_a_role_needs_an_address(peerwatt, tmp_path):
    orders = write(tmp_path, "orders.csv", HEADER, "utility,12:00,buy,1,4")
    assert peerwatt("run", orders, "--ledger", tmp_path / "ledger").status == 0
    finished = peerwatt("statement", "utility", "--ledger", tmp_path / "ledger")
    assert finished.status == 2
    assert "names two accounts" in finished.err
