"""Every released ledger folder and export still opens whole. The fixtures' keys guard nothing."""

import json
import tarfile

import pytest

from ledger.chains import opcodes, storage
from tests.peerwatt.studies.helpers import HEADER, parsed, write
from tests.project.format_fixtures import FORMATS


@pytest.fixture(params=[1])
def stored(request, tmp_path):
    with tarfile.open(FORMATS / f"ledger-{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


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


@pytest.mark.parametrize("fixture", sorted(FORMATS.glob("*.tar.xz")), ids=lambda path: path.name)
def test_py_evm_as_it_comes_replays_every_fixture_alike(peerwatt, tmp_path, monkeypatch, fixture):
    """The audit compares each block's hash and state root with the stored ones."""
    with tarfile.open(fixture) as archive:
        archive.extractall(tmp_path, filter="data")
    quick = parsed(peerwatt("audit", tmp_path / "export.jsonl", "--json"))
    for shortcut in (opcodes.Computation, storage.Accounts):
        monkeypatch.setattr(shortcut, "__init__", None)
    stock = parsed(peerwatt("audit", tmp_path / "export.jsonl", "--json", "--stock-evm"))
    assert "as it comes" in stock["notes"].pop()
    assert stock == quick
