"""Every released ledger folder and export still opens whole. The fixtures' keys guard nothing."""

import json
from datetime import date

import numpy as np
import pytest

from ledger.chains import opcodes, storage
from peerwatt.files.meters.issues import Combined
from peerwatt.treasury.enrolment import asked_of
from peerwatt.treasury.estimates import Estimates
from peerwatt.wording import CENT
from tests.peerwatt.studies.helpers import HEADER, parsed, write
from tests.peerwatt.treasury.court import Court, days
from tests.project.format_fixtures import FORMATS, unpack


@pytest.fixture(params=[1])
def stored(request, tmp_path):
    return unpack(f"ledger-{request.param}", tmp_path)


@pytest.mark.parametrize("source", ["ledger", "export.jsonl"])
def test_it_passes_the_audit(peerwatt, stored, source):
    report = parsed(peerwatt("audit", stored / source, "--json"))
    counts = {"participants": 3, "days": 1, "offers": 3, "slots": 2, "trades": 1, "caps": 1}
    assert report["counts"] == counts | {"readings": 2}


def test_its_statement(peerwatt, stored):
    found = parsed(peerwatt("statement", "มะลิ", "--ledger", stored / "ledger", "--json"))
    # Sold 2 kWh at 4, less 0.2 of wheeling; a tenth is fee. None delivered: 2 × 5.7982 owed.
    assert (found["connection_fee_paid"], found["free"], found["debt"]) == ("0.78", "0", "4.5764")


def test_it_exports_the_same_bytes(peerwatt, stored):
    assert peerwatt("export", stored / "ledger", stored / "again.jsonl").status == 0
    assert (stored / "again.jsonl").read_bytes() == (stored / "export.jsonl").read_bytes()


def test_it_takes_another_day(peerwatt, stored):
    orders = write(stored, "orders.csv", HEADER, "Ann,12:00,buy,1,4", "Farm,12:00,sell,1,4")
    flags = ["--ledger", stored / "ledger", "--date", "2029-03-02", "--json"]
    assert parsed(peerwatt("run", orders, *flags))["slots"][0]["kwh"] == "1"
    assert peerwatt("audit", stored / "ledger").status == 0


@pytest.mark.parametrize("name", ["ledger.json", "simulation.json"])
def test_a_newer_format_is_refused(peerwatt, stored, name):
    file = stored / "ledger" / name
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format": 99}))
    finished = peerwatt("run", write(stored, "orders.csv", HEADER), "--ledger", stored / "ledger")
    assert finished.status == 2
    assert "upgrade Peerwatt" in finished.err


def test_a_released_market_file(peerwatt, tmp_path):
    orders = write(tmp_path, "orders.csv", HEADER, "A,12:00,buy,1,0.3", "B,12:00,sell,1,0.08")
    result = parsed(peerwatt("clear", orders, "--market", FORMATS / "market-1.toml", "--json"))
    (trade,) = result["slots"][0]["trades"]
    assert (result["currency"], trade["buyer_pays"], trade["seller_receives"]) == (
        "CHF",
        "0.305",
        "0.065",
    )


@pytest.fixture
def court(tmp_path):
    court = Court(unpack("billed-1", tmp_path), now="2027-04-01T10:00")
    court.ledger = tmp_path / "ledger"
    return court


def test_a_treasurer_carries_on_in_her_folder(peerwatt, court):
    assert [(it.figures.month, it.to.real_name, it.to_pay) for it in court.issued()] == [
        (date(2027, 3, 1), "Ann Example", 125 * CENT),
        (date(2027, 3, 1), "Bo Example", 74 * CENT),
        (date(2027, 3, 1), "Owners", 19 * CENT),
    ]
    with court.treasury.reading() as session:
        homes = session.market.participants()
        assert [it.name for it in homes if court.treasury.held_key(it)] == ["Ann", "Roof"]
        assert asked_of(court.treasury, session, homes[1].id).action.limit_watts == 30_000

    # Her receipt counts once, and the kept file still has the other meters.
    paid = "record", "1.25", "--from", "Ann", "--reference", "Receipt 1"
    assert court.run("payments", *paid, "--ledger", court.ledger, "--yes").status == 0
    court.bill(court.meters("again.csv", days("2027-03-31"), {"A1": (1, 0)}))
    # Ann and Bo now take one shared kWh each, at 0.21, and the standing charge is 0.48.
    balances = court.balances()
    assert (balances["Ann"][0], balances["Bo"][0]) == ((125 - 69) * CENT, -69 * CENT)
    assert peerwatt("audit", court.ledger).status == 0


@pytest.mark.parametrize(
    ("pattern", "command"),
    [("bills/*.json", "bill"), ("meters/0*.json", "bill"), ("payments.json", "payments")],
)
def test_a_treasury_of_a_newer_format_is_refused(court, pattern, command):
    (file,) = court.treasury.path.glob(pattern)
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format": 99}))
    paid = "payments", "record", 1, "--from", "Bo", "--ledger", court.ledger, "--yes"
    said = court.refused() if command == "bill" else court.run(*paid).err
    assert file.name in said and "upgrade Peerwatt" in said


def test_stored_estimates_fill_their_gaps():
    wh, marks = np.zeros((1, 96), np.int64), np.zeros((1, 96), bool)
    unread = Combined(["A1"], wh, wh, marks, wh, {}, marks)
    filled = Estimates(FORMATS / "treasury-1" / "meters").filled(date(2027, 3, 31), unread)
    assert np.flatnonzero(filled.present & filled.estimated).tolist() == [12, 13, 14, 15]


@pytest.mark.parametrize("fixture", [it.name.split(".")[0] for it in sorted(FORMATS.glob("*.xz"))])
def test_py_evm_as_it_comes_replays_every_fixture_alike(peerwatt, tmp_path, monkeypatch, fixture):
    """The audit compares each block's hash and state root with the stored ones."""
    unpack(fixture, tmp_path)
    quick = parsed(peerwatt("audit", tmp_path / "export.jsonl", "--json"))
    for shortcut in (opcodes.Computation, storage.Accounts):
        monkeypatch.setattr(shortcut, "__init__", None)
    stock = parsed(peerwatt("audit", tmp_path / "export.jsonl", "--json", "--stock-evm"))
    assert "as it comes" in stock["notes"].pop()
    assert stock == quick
