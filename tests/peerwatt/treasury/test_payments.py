import codecs
import csv
import shutil
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from importlib.resources import files
from itertools import count
from xml.etree import ElementTree

import pytest
import xmlschema
from eth_account import Account

from benchmarks.payments import Bank
from clearing.errors import InputError
from peerwatt.roles import backups, keys, money
from peerwatt.roles.session.keystore import HeldKey
from peerwatt.treasury.payments import by_hand, plan
from peerwatt.treasury.payments.book import Book
from peerwatt.treasury.payments.late import late_homes, owed_now
from peerwatt.wording import CENT
from tests import bank
from tests.bank import Move
from tests.paths import ROOT
from tests.paying import PASSWORD, ROOF_OWNER, Court, cents, cheaply_encrypted, iban_of
from tests.peerwatt.treasury.court import before_each_write, left_by_kills

DAY = date(2026, 11, 10)


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    court = Court(tmp_path_factory.mktemp("billed"))
    court.bills = court.bill(date(2026, 10, 31), date(2026, 10, 31), date(2026, 11, 30), flats=3)
    court.before = court.balances()
    return court


@pytest.fixture
def court(billed, tmp_path, monkeypatch):
    monkeypatch.setattr(backups, "write_backup", lambda *_: None)  # Most of a command's time.
    return copy_of(billed, tmp_path)


def copy_of(other, folder):
    shutil.copytree(other.ledger, folder / "court")
    court = Court(folder)
    court.bills, court.before = other.bills, other.before
    return court


def paid(court):
    """The cents by which each balance has moved since the bills."""
    moved = {name: (it - court.before[name]) / CENT for name, it in court.balances().items()}
    return {name: amount for name, amount in moved.items() if amount}


def by(court, flat, amount, **more):
    """A payment with the flat's reference."""
    return replace(
        Move(DAY, amount, f"Payer{flat}", court.bills[f"Flat {flat}"]["reference"]), **more
    )


def guesses(result):
    return [(it["number"], it["guess"]) for it in result["unassigned"]]


def test_references_and_known_payers_are_booked_and_a_guess_is_not(court):
    spaced = " ".join(court.bills["Flat 1"]["reference"].lower()).replace(" ", " \u200b", 1)
    cem = Move(DAY, 300, "YILMAZ CEM", "Strom", iban_of(3))
    moves = [by(court, 1, 100, text=f"for {spaced}"), Move(DAY, 200, "B", "", iban_of(2)), cem]
    result = court.take(bank.camt([*moves, Move(DAY, 999, "Stranger")]))
    assert paid(court) == {"Flat 1": 100, "Flat 2": 200}
    assert guesses(result) == [(3, "Flat 3"), (4, None)]
    court.pay("assign", 3, "--to", "Flat 3")
    court.pay("assign", 4, "--to", "nobody")
    assert "reverse it first" in court.pay("assign", 3, "--to", "Flat 1", status=2)
    namesake = replace(cem, cents=50, iban=iban_of(4))
    assert guesses(court.take(bank.camt([cem, replace(cem, cents=5), namesake]))) == [(6, "Flat 3")]
    assert paid(court) == {"Flat 1": 100, "Flat 2": 200, "Flat 3": 305}


def test_each_payment_counts_once_across_files_and_formats(court):
    twice, other = by(court, 1, 100), by(court, 2, 100)
    court.take(bank.mt940([twice]))
    court.take(bank.csv([twice, other, twice]), bank.camt([other, twice, twice]))
    assert paid(court) == {"Flat 1": 200, "Flat 2": 100}
    result = court.take(bank.mt940([twice, twice, other]))
    assert (result["known"], result["booked"], result["unassigned"]) == (3, [], [])
    # Files of one day that share no payment, and a format that dates one a day later.
    court.take(bank.camt([by(court, 3, 7, id="A")]), bank.camt([by(court, 3, 7, id="B")]))
    result = court.take(bank.mt940([replace(other, day=DAY + timedelta(1))]))
    assert guesses(result) == [(6, "duplicate")]
    assert paid(court) == {"Flat 1": 200, "Flat 2": 100, "Flat 3": 14}


@pytest.mark.parametrize("order", [1, -1])
def test_a_batch_and_its_parts_in_two_files(court, order):
    parts = [by(court, 1, 100), by(court, 2, 250)]
    total = bank.camt([bank.batch(parts, hidden=True)], 0, 350)
    notification = bank.camt([bank.batch(parts)], kind="Ntfctn")
    for text in [total, notification][::order]:
        court.take(text)
    assert (
        court.take(bank.csv([Move(DAY, 350, text="Sammelgutschrift")]), total)["unassigned"] == []
    )
    assert paid(court) == {"Flat 1": 100, "Flat 2": 250}
    assert court.pay("year", 2026)["bank_should_hold"] == "3.50"


def test_once_across_a_restore_and_a_new_key_of_the_operators(court, tmp_path, monkeypatch):
    monkeypatch.undo()
    statement = bank.camt([by(court, 1, 100)])
    court.take(statement)
    backup = backups.newest_backup(court.ledger, tmp_path / "court-backups")
    shutil.rmtree(court.ledger)
    backups.restore(backup, court.ledger)
    treasury, new = court.treasury, Account.create()
    with treasury.writing() as session:
        keys.rotate(session, treasury.operator, HeldKey(new))
    treasury.operator.path.write_bytes(cheaply_encrypted(new, PASSWORD))
    court.take(bank.camt([by(court, 1, 100), by(court, 2, 5)]))
    assert paid(court) == {"Flat 1": 100, "Flat 2": 5}
    (treasury.path / "payments.json").unlink()
    assert guesses(court.take(statement)) == [(1, "duplicate")]


def test_a_returned_or_reversed_payment_is_not_booked_again(court):
    first, wrong = by(court, 1, 100), by(court, 2, 200)
    returned = replace(first, cents=-100, reversal=True)
    court.take(bank.camt([first, wrong, returned]))
    court.pay("reverse", 2, "--reason", "Another flat's")
    assert guesses(court.take(bank.mt940([first, wrong, returned]))) == [(2, None)]
    assert paid(court) == {}
    court.pay("assign", 2, "--to", "Flat 3")
    assert paid(court) == {"Flat 3": 200}


def test_recording_by_hand(court):
    def record(amount, reference, status=0):
        flags = "--from", "Flat 1", "--date", "10.11.2026", "--reference", reference
        return court.pay("record", amount, *flags, status=status)

    assert "far from 618.00 EUR" in record("618,00", "TX-17")["questions"][0]
    assert record("618.00", "tx\u200b-\u202e17\ufe0f")["known"] == 1
    assert "payment 1, of 618.00" in record("61,80", "TX-17", status=2)
    assert "thousands or decimals" in record("1.234", "TX-18", status=2)
    court.pay("reverse", 1, "--reason", "Mistyped")
    record("61,80", "TX-17")
    result = court.take(bank.camt([by(court, 1, 6180, day=DAY + timedelta(1))]))
    assert [it["action"] for it in result["booked"]] == ["confirmed"]
    assert paid(court) == {"Flat 1": 6180}


def test_a_statement_shows_the_banks_date_and_the_payments_number(court, peerwatt):
    court.take(bank.camt([by(court, 1, 100)]))
    shown = peerwatt("statement", "Flat 1", "--ledger", court.ledger).out
    assert "2026-11-10  payment 1" in shown


def test_another_currency_and_a_wrong_password_write_nothing(court):
    assert "'CHF'" in court.take(bank.camt([by(court, 1, 100)]).replace("EUR", "CHF"), status=2)
    (court.folder / "password").write_text("wrong")
    court.take(bank.camt([by(court, 1, 100)]), status=2)
    assert not Book.from_file(court.treasury.path / "payments.json").lines


def test_a_plan_that_another_has_outdated_is_refused(court):
    first, second = (by_hand.plan_write_off(court.treasury, "Flat 1", None, "Moved") for _ in "12")
    plan.carry_out(court.treasury, first)
    with pytest.raises(InputError, match="have changed"):
        plan.carry_out(court.treasury, second)
    assert "owes nothing" in court.pay("write-off", "Flat 1", "--reason", "Moved", status=2)


def test_who_is_late(court):
    owed = {flat: -cents(court.bills[f"Flat {flat}"]["closing"]) for flat in (1, 2, 3)}
    court.take(bank.camt([by(court, 1, owed[1]), by(court, 2, owed[2] - 1)]))
    assert late_homes(court.treasury, date(2026, 12, 30)) == []
    late = late_homes(court.treasury, date(2026, 12, 31))
    found = [(it.bill.figures.name, it.overdue // CENT, it.days) for it in late]
    assert found == [("Flat 2", 1, 1), ("Flat 3", owed[3], 1)]
    with court.treasury.reading() as session:
        assert owed_now(late[0].bill, session.market) == CENT


def test_a_seller_is_paid_whole_cents_once_from_an_empty_pot(court):
    file, credit = court.folder / "order.xml", court.before["Roof"] // CENT
    (payout,) = court.pay("payout", "--out", file)["payouts"]
    assert cents(payout["amount"]) == credit and paid(court) == {"Roof": -credit}
    assert "The pot was short" in court.said
    xmlschema.validate(str(file), str(files("sepaxml") / "schemas" / "pain.001.001.09.xsd"))
    transfer = ElementTree.parse(file).find(".//{*}CdtTrfTxInf")
    texts = [it.text for it in transfer.iter() if not len(it)]
    assert texts[:4] == [
        payout["id"],
        payout["amount"],
        "HYPERLINK( x ) b Sol + Soehne /b",
        iban_of(99),
    ]

    second = court.folder / "second.xml"
    assert court.pay("payout", "--out", second)["payouts"] == [payout] and not second.exists()
    court.pay("payout", "--again", "--out", second)
    assert second.read_bytes() == file.read_bytes()
    court.pay("paid", "Roof")
    court.take(bank.csv([Move(date(2026, 11, 30), -credit, text=payout["id"])]))
    assert court.pay("payout")["payouts"] == [] and paid(court) == {"Roof": -credit}
    assert cents(court.pay("year", 2026)["bank_should_hold"]) == -credit


class Killed(BaseException):
    pass


def killed_at_each_write(court, work):
    """Yields a copy for each file and each block, on which `work` died just before it."""
    for last in count():
        copy, writes = copy_of(court, court.folder / str(last)), count()

        def die(_, last=last, writes=writes):
            if next(writes) == last:
                raise Killed

        with suppress(Killed), before_each_write(die):
            work(copy)
            assert last > 3
            return
        yield copy


def test_a_killed_import_is_finished_by_the_next(court):
    grid = Move(DAY, -500, "Grid", iban=iban_of(50))
    court.take(bank.camt([replace(grid, cents=1)]))
    court.pay("assign", 1, "--to", "pot")
    first = by(court, 1, 100)
    statement = bank.camt([first, first, replace(first, cents=-100, reversal=True), grid])
    for copy in killed_at_each_write(court, lambda it: it.take(statement)):
        assert copy.take(statement)["unassigned"] == []
        assert paid(copy) == {"Flat 1": 100}
        with copy.treasury.reading() as session:
            assert [it.amount for it in money.payouts(session)] == [500 * CENT]
        assert copy.pay("year", 2026)["bank_should_hold"] == "-3.99"


def test_a_killed_payout_is_paid_once(court):
    def pay_out(copy, name="first.xml"):
        return copy.pay("payout", "--out", copy.folder / name)

    for copy in killed_at_each_write(court, pay_out):
        (payout,) = pay_out(copy, "second.xml")["payouts"]
        assert paid(copy) == {"Roof": -(court.before["Roof"] // CENT)}
        (written,) = {it.read_text() for it in copy.folder.glob("*.xml")}
        assert written.count(f"<EndToEndId>{payout['id']}<") == written.count("<EndToEndId>") == 1


def test_a_troubled_month_ends_on_the_banks_balance_and_text_stays_text(court):
    account = Bank(court)
    account.month(court.bills, DAY, troubles=[1, 2, 3])
    account.spend(Move(DAY, 1, "@SUM(1)\u202e", '=cmd|"<script>"\n+1'))
    account.send_statement()
    year = court.pay("year", 2026, "--out", court.folder)
    assert cents(year["bank_should_hold"]) == account.balance
    assert year["last_statement"]["bank"] == year["last_statement"]["books"]
    balances = {name: round(it / CENT) for name, it in court.balances().items()}
    assert {it["nickname"]: cents(it["closing"]) for it in year["homes"]} == balances

    out = court.folder / "2026"
    with codecs.open(out / "journal.csv", encoding="utf-8-sig") as file:
        journal = list(csv.DictReader(file))
    moved = [
        cents(it["amount"]) * ((it["debit"] == "Bank") - (it["credit"] == "Bank")) for it in journal
    ]
    assert sum(moved) == account.balance
    assert any(it["text"].startswith("'@SUM(1)\u202e =cmd|") for it in journal)
    assert "'" + ROOF_OWNER in (out / "homes.csv").read_text("utf-8-sig").replace('""', '"')
    for page in (out / "summary.html", out / "homes" / "0004-Roof.html"):
        assert "&lt;b&gt;Sol &amp; Söhne" in page.read_text("utf-8")


def test_an_overpayment_is_refunded_only_by_name(court):
    court.take(bank.camt([by(court, 2, 1000)]))
    assert [it["nickname"] for it in court.pay("payout")["payouts"]] == ["Roof"]
    _, refund = court.pay("payout", "Flat 2")["payouts"]
    assert cents(refund["amount"]) == 1000 + court.before["Flat 2"] // CENT


def test_the_first_format_of_the_bank_book_opens(tmp_path):
    shutil.copy(ROOT / "tests" / "data" / "formats" / "payments-1.json", tmp_path / "payments.json")
    book = Book.from_file(tmp_path / "payments.json")
    assert [(it.payment.amount // CENT, it.state) for it in book.lines] == [
        (6180, "booked"),
        (999, "open"),
    ]
    assert book.to_bytes() == (tmp_path / "payments.json").read_bytes()


def test_erasing_a_home_clears_its_payers_however_it_is_killed(court, tmp_path_factory, peerwatt):
    cem = Move(DAY, 300, "YILMAZ CEM", "Yilmaz, Strom", iban_of(33))
    moves = [by(court, 3, 100, name="Uncle Kemal"), cem, by(court, 1, 200)]
    court.take(statement := bank.camt(moves))

    def erase(folder):
        assert peerwatt("roster", "erase", "Flat 3", "--ledger", folder).status == 0

    killed = left_by_kills(court.ledger, tmp_path_factory.mktemp("k"), lambda: erase(court.ledger))
    for folder in (*killed, court.ledger):
        erase(folder)
        files = [*folder.glob("*"), *folder.glob("treasury/*")]
        left = b"".join(it.read_bytes() for it in files if it.is_file()).lower()
        assert b"payer1" in left
        assert not any(it.lower().encode() in left for it in ("Yilmaz", "Kemal", iban_of(33)))
    court.take(statement)
    assert paid(court) == {"Flat 1": 200, "Flat 3": 100}
