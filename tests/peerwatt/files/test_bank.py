"""Bank statements. The banks' layouts are from public samples, and every value is invented."""

import json
import random
from datetime import date, datetime
from pathlib import Path

import pytest
from openpyxl import Workbook

from clearing.errors import InputError
from peerwatt.cli import main
from peerwatt.files.bank.reading import read_statement
from peerwatt.wording import CENT
from tests import bank
from tests.bank import Move

LAYOUTS = sorted((Path(__file__).parents[2] / "data" / "bank").iterdir())
READABLE = [it for it in LAYOUTS if it.name != "targobank.csv"]
DAY = date(2026, 11, 3)
ANNA, BEN = Move(DAY, 6180, "Anna", "RF18 5390 0754 7034"), Move(DAY, 4500, "Ben")


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        file = tmp_path / "statement"
        file.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_statement(file)

    return read


def cents(statement):
    return [it.amount // CENT for it in statement.payments]


@pytest.mark.parametrize("file", READABLE, ids=lambda it: it.name)
def test_each_banks_layout_gives_the_same_payments(file):
    statement = read_statement(file)
    batches = {
        "ubs.csv": [(17, -1000), (17, -250), (14, 4500)],
        "zkb.csv": [(17, -1250), (14, 4000), (14, 500)],
    }
    expected = [(3, 106180), *batches.get(file.name, [(14, 4500), (17, -1250)])]
    found = sorted((it.day, it.amount // CENT) for it in statement.payments)
    assert found == sorted((date(2026, 11, day), amount) for day, amount in expected)
    assert (statement.opening, statement.closing) in [(None, None), (100000 * CENT, 209430 * CENT)]
    anna = min(statement.payments, key=lambda it: it.day)
    assert anna.iban in ("", "DE02120300000000202051")
    if file.name == "kasikorn.csv":
        assert anna.party == "X1111 นาง มะลิ ใจดี++"
    else:
        assert "RF18539007547034" in (anna.reference + anna.text).replace(" ", "")


def test_a_table_with_no_header_is_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"targobank.csv, row 1.*head the columns Date and Amount"):
        read_statement(LAYOUTS[0].with_name("targobank.csv"))


def test_inspect_gives_both_sums_as_positive(capsys):
    assert main(["payments", "inspect", str(LAYOUTS[0]), "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (len(shown["payments"]), shown["credits"], shown["debits"]) == (3, "1106.80", "12.50")


def test_an_entry_gives_each_of_its_payments_and_checks_their_sum(read):
    text = bank.camt([bank.batch([ANNA, BEN])])
    assert [(it.party, it.amount // CENT) for it in read(text).payments] == [
        ("Anna", 6180),
        ("Ben", 4500),
    ]
    with pytest.raises(InputError, match=r"entry 1: its payments add up to 105.80.* 106.80"):
        read(text.replace("45.00", "44.00"))


def test_a_batch_without_details_asks_for_the_notification(read):
    statement = read(bank.camt([bank.batch([ANNA, BEN], hidden=True)]))
    assert statement.payments[0].lacks_details and "camt.054" in statement.notes[0]


@pytest.mark.parametrize("write", [lambda it: bank.camt(it, 0, 4500), bank.mt940])
def test_a_reversed_credit_is_money_out(read, write):
    statement = read(write([ANNA, BEN, Move(DAY, -6180, "Anna", reversal=True)]))
    assert cents(statement) == [6180, 4500, -6180]
    assert statement.payments[2].is_reversal and statement.payments[2].party.title() == "Anna"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (bank.camt([ANNA], 0, 6181), "to 61.80, and it closes at 61.81"),
        (bank.mt940([ANNA]).replace("C61,80", "D61,80"), "to -61.80, and it closes at 61.80"),
        (bank.mt940([ANNA]).partition(":62F")[0], "cut short"),
        (bank.mt940([ANNA]).replace(":61:26", ":61:x"), "field that cannot be read"),
        (bank.camt([ANNA]).replace("61.80", "61.805"), "finer than"),
        ("<Document><CstmrCdtTrfInitn/></Document>", "holds no camt"),
        ("Date,Amount,Balance\n2026-11-03,5,5\n2026-11-04,5,11\n", "running balance"),
        ("Date,Amount\n2026-11-03,5\n,7\n", "row 3: it has an amount and no date"),
        ("Date,Amount\n03/11/2026,5\n", "day or the month first"),
        ("Date,Credit,Debit\n2026-11-03,5,5\n", "both a credit and a debit"),
        ("Date,Amount,Debit/Credit\n2026-11-03,5,C\n2026-11-03,5,X\n", "row 3: it is neither"),
        (b"%PDF-1.7", "a PDF"),
        (b"x" * 20_000_001, "limit of 20 MB"),
    ],
    ids=lambda it: str(it)[:20],
)
def test_what_cannot_be_trusted_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_only_booked_entries_count(read):
    statement = read(bank.camt([ANNA, bank.entry(BEN, status="PDNG")], 0, 6180))
    assert cents(statement) == [6180] and statement.notes == ["left out 1 payment not yet booked"]


def test_a_reference_split_by_lines_and_markers_is_whole(read):
    text = bank.mt940(
        [Move(DAY, 100, text="Strom Oktober, Wohnung 12, dritter Stock RF18539007547034")]
    )
    assert (
        "RF18539007547034" not in text.replace("\r\n", "")
        and "\r\n" in text.partition(":86:")[2][:66]
    )
    assert read(text).payments[0].text.endswith(" RF18539007547034")


@pytest.mark.parametrize("year", ["69", "26", "2569"])
def test_a_thai_table_with_either_era(read, year):
    text = (
        'รายการเดินบัญชี\n\nวันที่,รายการ,ถอน,ฝาก,คงเหลือ\nยอดยกมา,,,,"1,000.00"\n'
        f'03/11/{year},รับโอน,,"1,061.80","2,061.80"\n04/11/{year},ถอนเงิน,12.50,,"2,049.30"\n'
        'รวม,,12.50,"1,061.80",\n'
    )
    statement = read(text, "cp874")
    assert cents(statement) == [106180, -1250] and statement.payments[0].day == DAY


def test_signs_in_other_places(read):
    amounts = ["61,80 S", "61,80 H", "61,80-", '"(61,80)"', "- € 61,80"]
    text = "Datum;Betrag\n" + "".join(f"03.11.2026;{it}\n" for it in amounts)
    assert cents(read(text)) == [-6180, 6180, -6180, -6180, -6180]
    assert "no amount has a minus" in read("Date,Amount,Way\n2026-11-03,5,outward\n").notes[0]


def test_a_workbook(tmp_path):
    book = Workbook()
    for row in (
        ["Statement"],
        ["Date", "Name", "Amount"],
        [datetime(2026, 11, 3, 9, 5, 7), "=1", 0.1 + 0.2],
    ):
        book.active.append(row)
    book.active["B3"].data_type = "s"
    book.save(tmp_path / "a.xlsx")
    (paid,) = read_statement(tmp_path / "a.xlsx").payments
    assert (paid.day, paid.party, paid.amount) == (DAY, "=1", 30 * CENT)


def test_damaged_statements_give_a_result_or_a_refusal(tmp_path):
    from benchmarks.bank_fuzzing import fuzz

    outcomes = fuzz(LAYOUTS, tmp_path, random.Random(25), rounds=500)
    assert outcomes["read"] > 50 and outcomes["refused"] > 50
