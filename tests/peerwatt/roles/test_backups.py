"""A ledger comes back from its export whole, or not at all."""

import copy
import gzip
import json
import random
import shutil
import tarfile
import time
from itertools import pairwise

import pytest

from oracle.grid.builtin import builtin_feeder
from peerwatt.notes import notes_sent_to
from peerwatt.roles import backups
from peerwatt.roles.backups import write_backup
from tests.project.format_fixtures import FORMATS


@pytest.fixture
def released(tmp_path):
    with tarfile.open(FORMATS / "ledger-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_deleted_market_carries_on_from_its_last_backup(pilot):
    kept, lost = pilot.folder / "kept.json", pilot.folder / "lost.json"
    pilot.do("Sun", "wallet", "submit", pilot.orders("12:00,sell,2,4"), "--receipt", kept)
    backup = write_backup(pilot.ledger, pilot.folder / "backups")
    pilot.do("Baan", "wallet", "submit", pilot.orders("12:00,buy,2,4"), "--receipt", lost)
    pilot.do("Baan", "wallet", "withdraw", 30)
    shutil.rmtree(pilot.ledger)

    assert pilot.peerwatt("restore", backup, pilot.ledger).status == 0
    assert pilot.balance("Baan")["free"] == "100"
    assert pilot.peerwatt("audit", pilot.ledger, "--receipt", kept).status == 0
    assert pilot.peerwatt("audit", pilot.ledger, "--receipt", lost).status == 1

    with pilot.served():
        pilot.offer("Baan", "12:00,buy,2,4")
        pilot.clock("2027-03-01T18:00")
        pilot.do("oracle", "oracle", "settle")
    # 2 kWh at 4, and half of 0.2 in wheeling.
    assert pilot.balance("Baan")["free"] == "91.8"
    assert pilot.peerwatt("audit", pilot.ledger, "--receipt", kept).status == 0


def test_a_signed_history_goes_on_under_a_new_key(pilot):
    pilot.do("operator", "market", "sign-history")
    backup = write_backup(pilot.ledger, pilot.folder)
    shutil.rmtree(pilot.ledger)
    assert "market sign-history" in pilot.peerwatt("restore", backup, pilot.ledger).err
    pilot.do("operator", "market", "sign-history")
    after = write_backup(pilot.ledger, pilot.folder)
    assert pilot.peerwatt("audit", after, "--head", backup).status == 0


def test_the_first_releases_export_comes_back_byte_for_byte(peerwatt, released):
    new, export = released / "new", released / "export.jsonl"
    assert "simulation.json" in peerwatt("restore", export, new).err
    assert peerwatt("export", new, released / "again.jsonl").status == 0
    assert (released / "again.jsonl").read_bytes() == export.read_bytes()

    orders = released / "orders.csv"
    orders.write_text("participant,slot,side,kwh,price\nAnn,12:00,buy,1,4\nFarm,12:00,sell,1,4\n")
    run = ["run", orders, "--ledger", new, "--date", "2029-03-02"]
    assert "has no simulation.json" in peerwatt(*run).err
    shutil.copy(released / "ledger" / "simulation.json", new)
    assert peerwatt(*run).status == 0


@pytest.mark.parametrize("own", [False, True])
def test_a_feeder_that_the_export_lacks_is_rebuilt_or_named(blank, own):
    feeder = "builtin"
    if own:
        import pandapower

        net = copy.deepcopy(builtin_feeder().net)
        net.line["length_km"] *= 2
        pandapower.to_json(net, str(feeder := blank.folder / "feeder.json"))
    pilot = blank.create("--feeder", feeder)
    (document,) = (pilot.ledger / "inputs").iterdir()
    document.unlink()
    backup = write_backup(pilot.ledger, pilot.folder)
    shutil.rmtree(pilot.ledger)

    restored = json.loads(pilot.peerwatt("restore", backup, pilot.ledger, "--json").out)
    assert restored["missing_feeders"] == [document.stem] * own
    pilot.do("oracle", "oracle", "settle", *["--feeder", feeder] * own)
    assert document.exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda lines: lines[:-1], "cut short"),
        (lambda lines: lines[1:], "lost its first line"),
        (lambda lines: lines[:3] + lines[4:], "a block is missing"),
        (lambda lines: [lines[0][:30]], "cut short"),
        (lambda lines: [], "not a Peerwatt export"),
    ],
)
def test_a_damaged_export_leaves_nothing(peerwatt, released, change, words):
    export = released / "export.jsonl"
    export.write_bytes(b"".join(change(export.read_bytes().splitlines(keepends=True))))
    finished = peerwatt("restore", export, released / "new")
    assert finished.status == 2 and words in finished.err
    assert not (released / "new").exists()


def test_a_backup_of_the_first_format_brings_back_what_lies_beside_the_chain(peerwatt, released):
    shutil.copy(FORMATS / "backup-1.zip", released / "export.zip")
    assert peerwatt("restore", released / "export.jsonl", released / "new").status == 0
    for kept, given in {
        "roster.csv": "roster-1.csv",
        "invitations.json": "invitations-1.json",
    }.items():
        assert (released / "new" / kept).read_bytes() == (FORMATS / given).read_bytes()


def test_nothing_is_written_over(peerwatt, released):
    export = released / "export.jsonl"
    assert "holds a ledger already" in peerwatt("restore", export, released / "ledger").err
    assert "is not empty" in peerwatt("restore", export, released).err
    assert "is a file" in peerwatt("restore", export, export).err
    assert "is a folder" in peerwatt("restore", released / "ledger", released / "new").err


def test_only_the_newest_backups_of_that_ledger_stay(pilot):
    other = pilot.file("backup-1-20200101T000000.000000Z.jsonl", "another ledger's")
    written = [write_backup(pilot.ledger, pilot.folder, keep=2) for _ in range(3)]
    zips = [backups.zip_of(path) for path in written[1:]]
    assert set(pilot.folder.glob("backup-*")) == {other, *written[1:], *zips}


def test_a_backup_is_a_compressed_export_and_damage_to_it_is_found(pilot):
    backup, export = write_backup(pilot.ledger, pilot.folder), pilot.folder / "export.jsonl"
    pilot.peerwatt("export", pilot.ledger, export)
    whole = backup.read_bytes()
    assert gzip.decompress(whole) == export.read_bytes()
    assert len(whole) < export.stat().st_size / 2
    for damaged in (whole[:5], whole[:-3], whole[:-8] + bytes(8), whole[:900] + whole[901:]):
        backup.write_bytes(damaged)
        assert pilot.peerwatt("restore", backup, pilot.folder / "new").status == 2
        assert not (pilot.folder / "new").exists()
    assert pilot.peerwatt("audit", backup).status == 1


@pytest.fixture
def back_up(pilot, monkeypatch):
    """On a day of choice, with an export of a given size that does not compress."""

    def on(day, size):
        content = random.Random(0).randbytes(size)
        monkeypatch.setattr(time, "time", lambda: 1_500_000_000 + day * 86_400)
        monkeypatch.setattr(backups, "write_export", lambda _, file, *__: file.write(content))
        return write_backup(pilot.ledger, pilot.folder / "backups")

    return on


def test_years_of_backups_fit_in_ten_times_the_newest_and_thin_with_age(back_up):
    for day in range(0, 1_826, 25):
        newest = back_up(day, 2_000 + 10 * day)
        total = sum(it.stat().st_size for it in newest.parent.iterdir())
        assert total <= 10 * (newest.stat().st_size + backups.zip_of(newest).stat().st_size)
    ages = sorted(time.time() - backups.written_at(it) for it in newest.parent.glob("*.gz"))
    ages = [round(age / 86_400) for age in ages]
    assert ages[:2] == [0, 25] and ages[-1] == 1_825
    assert all(older <= 4 * age for age, older in pairwise(ages[1:])), ages


def test_thinning_takes_released_backups_and_spares_what_a_restore_lost(back_up):
    lost = back_up(0, 100_000)
    prefix = lost.name.rpartition("-")[0]
    released = [lost.with_name(f"{prefix}-201701{at}T000000.0Z.jsonl") for at in range(10, 30)]
    for file in released:
        file.write_bytes(bytes(2_000))
    back_up(1, 2_000)
    assert lost.exists() and sum(it.exists() for it in released) == 9


@pytest.mark.parametrize(("shrunk", "fits"), [(16_000, True), (8_000, False)])
def test_what_a_restore_lost_counts_to_the_ten_or_is_a_warning(back_up, pilot, shrunk, fits):
    """Five of 20 kB are 6.25 times a newest of 16 kB, and 12.5 times one of 8 kB."""
    lost, notes = [back_up(day, 20_000) for day in range(5)], []
    with notes_sent_to(notes.append):
        newest = [back_up(day, shrunk) for day in range(5, 17)][-1]
    total = sum(it.stat().st_size for it in newest.parent.iterdir())
    assert all(it.exists() for it in lost)
    assert len(list(newest.parent.glob("*.gz"))) == 5 + (3 if fits else 10)
    assert (total <= 10 * shrunk) == fits == (not notes)
    assert all(f"{lost[-1].name} is larger" in it for it in notes)
