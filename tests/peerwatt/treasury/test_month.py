"""`peerwatt bill`. A shared kWh costs 0.21 and earns 0.19, and the grid's are 0.30 and 0.10."""

import csv
import io
import json
import shlex
import shutil
import sys
from datetime import date
from decimal import Decimal

import pytest

from clearing.errors import InputError
from clearing.slots import day_slots
from peerwatt.files.roster import Home, Roster, Row
from peerwatt.files.roster_readings import by_meter
from peerwatt.reports.bill import PrintedBill
from peerwatt.treasury import backlog, month
from peerwatt.treasury.estimates import Estimates
from peerwatt.treasury.issued import IssuedBills
from peerwatt.treasury.kept import KeptFiles
from tests.paths import DATA
from tests.peerwatt.treasury import stories
from tests.peerwatt.treasury.court import HOMES, NOON, ZONE, Court, at_noon, closings, days

# Ann: 1.5 kWh shared and 1.5 from the grid. Bo: half a kWh of each. The roof earns 0.38, and pays
# half of its gain of 0.18 as its fee. Each has a standing charge of 0.48.
MARCH = {"Ann": Decimal("-1.245"), "Bo": Decimal("-0.735"), "Roof": Decimal("-0.19")}
MILLI = 10**6


def until_april_first(*homes, vat=""):
    return [f"{home},,2027-04-01,,,{vat}" for home in homes]


def test_one_command_goes_from_three_files_to_bills(billed):
    issued = billed.result["issued"]
    assert closings(billed.result) == MARCH
    assert [(it["number"], it["to_pay"], it["due_on"]) for it in issued] == [
        (1, "1.25", "2027-05-01"),
        (2, "0.74", "2027-05-01"),
        (3, "0.19", "2027-05-01"),
    ]
    assert len({it["reference"] for it in issued}) == 3
    with (billed.out / "2027-03" / "bills.csv").open() as file:
        assert list(next(csv.DictReader(file))) == list(issued[0])
    page = (billed.out / "2027-03" / "0001-Ann.html").read_text()
    for words in (
        "Bill 1,",
        "showed 3 kWh taken in",
        "Not on this bill: 1–30 March",
        "holds the key",
    ):
        assert words in page
    for words in ("nobody can ever bill", "to 1.50 CHF a kWh", "Would owe", "1.25"):
        assert words in billed.said
    assert billed.run("statement", "Ann", "--ledger", billed.ledger, "--json").status == 0


def test_a_repeat_needs_no_password_and_writes_nothing_but_a_backup(billed):
    before = billed.issued(), billed.balances()
    shutil.rmtree(billed.out)
    finished = billed.attempt(*billed.first_files(), password="not needed")
    assert (finished.status, "nothing new to do" in finished.out) == (0, True), finished.err
    assert (billed.issued(), billed.balances()) == before
    assert len(KeptFiles(billed.treasury.meters).all()) == 1
    assert (billed.out / "2027-03" / "all.html").exists()


def test_it_asks_before_it_writes(court, monkeypatch):
    files = court.first_files()
    assert "give --yes" in court.attempt(*files).err
    monkeypatch.setattr(sys, "stdin", answer := io.StringIO("n\n"))
    answer.isatty = lambda: True
    assert "Go ahead? [y/N] peerwatt: nothing was written" in court.attempt(*files).err
    assert not court.ledger.exists()


def test_a_reissue_is_foreseen_and_keeps_its_months_vat_on_the_next_bill(court):
    march = court.meters("march.csv", days("2027-03-31"))
    court.bill(march, *court.market(), *court.roster(*until_april_first(*HOMES, vat=10)))
    court.now = "2027-05-01T09:00"
    again = court.meters("again.csv", days("2027-03-31"), {"B1": (0, 0), "R1": (0, 3)})
    files = again, court.meters("april.csv", days("2027-04-01"))
    _, roster = court.roster(*until_april_first(*HOMES, vat=20))
    plan = month.plan(court.treasury, month.Request(files, None, roster, simulated_clock=court.now))
    ann, bo, roof = month.carry_out(court.treasury, plan).issued

    # Ann now takes all 3 kWh from the roof, which earns 0.19 more, and pays 0.045 more of its fee.
    assert [it.restated for it in plan.homes] == [-135 * MILLI, -255 * MILLI, -145 * MILLI]
    assert [it.owes for it in plan.homes] == [-it.figures.closing for it in (ann, bo, roof)]
    assert bo.figures.closing == -(735 + 735 - 255) * MILLI
    (restated,) = bo.figures.restatements
    assert (restated.month, restated.imported_wh) == (date(2027, 3, 1), -1_000)
    assert PrintedBill.of(bo).taxed_at[1_000] == -260 * MILLI
    assert PrintedBill.of(roof).taxed_at[1_000] == 10 * MILLI  # its wheeling, and not its export
    assert set(PrintedBill.of(bo).taxed_at) == {1_000, 2_000}

    # A former home gets a bill only when its account has changed.
    court.now = "2027-06-01T09:00"
    assert court.bill() == {"issued": [], "waiting": []}


def test_of_bills_issued_together_only_the_newest_asks_for_payment(court):
    court.now, file = "2027-05-01T09:00", court.meters("both.csv", days("2027-03-31", "2027-04-01"))
    issued = court.bill(file, *court.market(), *court.roster(*until_april_first(*HOMES)))["issued"]
    assert [it["to_pay"] for it in issued if it["nickname"] == "Ann"] == ["0", "2.49"]


def test_a_gap_waits_is_estimated_from_nearby_days_and_is_then_replaced(court):
    def read(meter, start):
        noon = {"A1": (start.day - 28, 0), "B1": (1, 0), "R1": (0, 0)}
        is_dead = (meter, start.day, start.hour) == ("A1", 30, 12)
        return None if is_dead else at_noon(noon)(meter, start)

    file = court.meters("march.csv", days("2027-03-29", "2027-03-31"), read=read)
    result = court.bill(file, *court.market(start="2027-03-29"), *court.roster(*HOMES))
    lacks = ["meter A1 (Ann) lacks 4 readings on 2027-03-30"]
    assert result == {"issued": [], "waiting": [{"month": "2027-03", "lacks": lacks}]}
    court.now = "2027-05-02T09:00"
    result = court.bill("--estimate-gaps")
    ann = result["issued"][0]
    assert (ann["imported_kwh"], ann["estimated_readings"]) == ("6", 4)  # 1, their mean of 2, and 3
    assert result["waiting"] == [{"month": "2027-04", "lacks": ["no meter file has it yet"]}]

    before = court.balances()["Ann"][0]
    court.bill(court.meters("late.csv", days("2027-03-30"), {"A1": (5, 0)}))
    assert court.balances()["Ann"][0] - before == -900 * MILLI


def test_a_file_that_was_misread_is_mended_by_its_flags_which_are_remembered(court):
    def file(name, day):
        path = court.meters(name, days(day), {"A1": (4, 0)})
        rows = [line.rpartition(",")[0] for line in path.read_text().splitlines()[1:]]
        return court.file(name, "meter,start,import", *rows)

    first = file("march.csv", "2027-03-31"), *court.market(standing_charge=0)
    first += (*court.roster(*until_april_first(HOMES[0])),)
    assert "--unit" in court.refused(*first)
    assert closings(court.bill(*first, "--unit", "kW")) == {"Ann": Decimal("-0.3")}
    court.bill(first[0], "--unit", "kWh")
    court.now = "2027-05-01T09:00"
    assert closings(court.bill(file("april.csv", "2027-04-01"))) == {"Ann": Decimal("-2.4")}


def test_mending_meter_numbers_and_a_mistaken_seller_undoes_what_they_did(billed):
    dated = "Ann,Ann Example,B1,20,no,2027-03-31", "Bo,Bo Example,A1,20,no,2027-03-31"
    billed.bill(*billed.roster(*dated, HOMES[2]), *billed.market(connection_fee=0.05))
    assert billed.balances() == {
        "Ann": (-735 * MILLI, 0),
        "Bo": (-1_245 * MILLI, 0),
        "Roof": (-150 * MILLI, 0),
    }


def test_a_changed_roster_looks_at_no_day_from_before_the_market(billed, monkeypatch):
    looked_at, homes_on = set(), backlog.Backlog.homes_on

    def watched(self, day):
        looked_at.add(day)
        return homes_on(self, day)

    monkeypatch.setattr(backlog.Backlog, "homes_on", watched)
    billed.bill(*billed.roster("Ann,Ann Example,A1,25,no", *HOMES[1:]))
    assert looked_at == {date(2027, 3, 31)}


def test_a_new_month_reads_no_earlier_file(billed, monkeypatch):
    monkeypatch.setattr(backlog, "read_contents", None)
    billed.now = "2027-04-02T09:00"
    result = billed.bill(billed.meters("april.csv", days("2027-04-01")))
    assert result["waiting"] == [{"month": "2027-04", "lacks": ["the month is not over"]}]
    assert billed.balances()["Ann"][0] == -2_490 * MILLI


def test_days_over_a_year_back_are_left_alone_and_block_no_bill(court):
    court.now, rows = "2028-03-31T09:00", until_april_first(*HOMES)
    file = court.meters("old.csv", days("2027-03-30", "2027-04-01"))
    result = court.bill(file, *court.market(start="2027-02-01"), *court.roster(*rows))
    assert (closings(result), result["waiting"]) == (MARCH, [])
    assert "too long ago" in court.said


def test_an_erased_homes_readings_stay(billed):
    before = billed.balances()
    assert billed.run("roster", "erase", "Bo", "--ledger", billed.ledger).status == 0
    billed.bill(*billed.roster("Ann,Ann Example,A1,25,no", HOMES[2]))
    assert billed.balances() == before


def test_a_messy_quarter_ends_as_a_clean_one_does(tmp_path):
    clean = stories.Quarter(tmp_path / "clean", stories.FEW_DAYS).clean()
    messy = stories.Quarter(tmp_path / "messy", stories.FEW_DAYS).messy()
    assert messy.balances() == clean.balances()
    assert len(set(clean.balances().values())) == 6
    stories.require_sound_bills(messy)


def test_killed_at_a_write_it_finishes_with_the_same_bills(court, tmp_path):
    """`make bench ARGS=billing` tries each one."""
    files = court.first_files()
    assert stories.finish_after_each_kill(court, files, tmp_path, one_in=9) >= 3


def test_the_backup_and_the_password_carry_on(billed):
    shutil.rmtree(billed.ledger)
    (export,) = billed.folder.glob("court-backups/*.jsonl*")
    assert billed.run("restore", export, billed.ledger).status == 0
    billed.now, april = "2027-05-01T09:00", billed.meters("april.csv", days("2027-04-01"))
    result = billed.bill(april, *billed.roster(*until_april_first(*HOMES)))
    assert [it["number"] for it in result["issued"]] == [4, 5, 6]
    assert closings(result) == {name: 2 * closing for name, closing in MARCH.items()}


def test_a_plan_is_not_carried_out_on_a_folder_that_has_changed(billed):
    plan = month.plan(billed.treasury, month.Request())
    billed.bill(billed.meters("again.csv", days("2027-03-31"), NOON | {"B1": (2, 0)}))
    with pytest.raises(InputError, match="has changed since"):
        month.carry_out(billed.treasury, plan)


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (lambda bills: bills[1]["figures"]["from_utility"].update(wh=1), "bill 2 differs"),
        (lambda bills: bills.pop(1), "bill 2 is missing"),
    ],
)
def test_the_audit_finds_a_bill_that_was_changed(billed, change, finding):
    file = billed.treasury.path / "bills" / "000001.json"
    change((kept := json.loads(file.read_text()))["bills"])
    file.write_text(json.dumps(kept))
    finished = billed.run("audit", billed.ledger)
    assert (finished.status, finding in finished.out) == (1, True), finished.out


def test_whoever_holds_an_export_can_check_the_bills(billed):
    export, table = billed.folder / "court.jsonl", billed.out / "2027-03" / "bills.csv"
    assert billed.run("export", billed.ledger, export).status == 0
    audit = billed.run("audit", export, "--bills", table)
    assert (audit.status, "3 issued bills" in audit.out) == (0, True)
    table.write_text(table.read_text().replace("-0.735", "-0.736"))
    assert "bill 2 in" in billed.run("audit", export, "--bills", table).out


def test_roster_bills_prints_the_issued_ones_again(billed):
    billed.bill(billed.meters("again.csv", days("2027-03-31"), NOON | {"B1": (2, 0)}))
    again = billed.folder / "again"
    finished = billed.run("roster", "bills", "2027-03", "--ledger", billed.ledger, "--out", again)
    assert finished.status == 0, finished.err
    for file in (billed.out / "2027-03").iterdir():
        assert (again / file.name).read_bytes() == file.read_bytes()


def test_the_example_is_three_files_whose_command_would_bill_last_month(tmp_path):
    court = Court(tmp_path)
    command = court.run("bill", "--example", tmp_path / "a block").out.splitlines()[1]
    shown = court.run(*shlex.split(command)[1:]).err
    assert "Issue the bills for" in shown and "Flat 12" in shown and "give --yes" in shown
    assert "exists already" in court.run("bill", "--example", tmp_path / "a block").err


def test_a_treasury_of_the_first_format_opens():
    folder = DATA / "formats" / "treasury-1"
    (bill,) = IssuedBills(folder / "bills").of_month(date(2027, 3, 1))
    assert (bill.number, bill.to.real_name, bill.to_pay) == (1, "Ann Example", 1_380 * MILLI)
    (file,) = KeptFiles(folder / "meters").all()
    assert (file.path.name, file.how.choices) == ("march.csv", (("unit", "kwh"),))
    slots, roster = day_slots(date(2027, 3, 31), ZONE), Roster.of([Home("A", "", (Row("A1"),))])
    filled = Estimates(folder / "meters").filled(slots.day, by_meter([], slots, roster))
    assert filled.estimated[0].nonzero()[0].tolist() == [12, 13, 14, 15]


def test_a_mended_rate_restates_a_month_that_is_billed(billed):
    billed.bill(*billed.market(standing_charge=0))
    assert billed.balances()["Ann"][0] == -765 * MILLI
