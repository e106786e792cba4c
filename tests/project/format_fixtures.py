"""Writes the stored-ledger fixtures. Run it for a new format, and never over a released one:

python -m tests.project.format_fixtures 2
python -m tests.project.format_fixtures community-1
python -m tests.project.format_fixtures restated-1
python -m tests.project.format_fixtures billed-1
python -m tests.project.format_fixtures handover-1
"""

import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from peerwatt import main
from peerwatt.roles import keys
from peerwatt.roles.session.keystore import HeldKey
from peerwatt.treasurer import handover
from peerwatt.treasurer.office import Office, Work
from tests.paths import DATA
from tests.peerwatt.audit import community, ledgers, restated
from tests.peerwatt.treasury.court import HOMES, PASSWORD, Court

FORMATS = DATA / "formats"
FILES = {
    "orders.csv": "participant,slot,side,kwh,price\n"
    "Ann,12:00,buy,2,5\nมะลิ,12:00,sell,3,3\nFarm,13:00,sell,20,ATO\n",
    "readings.csv": "participant,slot,import_kwh,export_kwh\nAnn,12:00,1.5,0\nมะลิ,12:00,0,0\n",
    "participants.csv": "participant,bus\nAnn,12\nมะลิ,5\nFarm,20\n",
    "background.csv": "bus,slot,load_kw\n12,12:00,1.5\n",
}


def without_owner(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def write(version):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, text in FILES.items():
            (folder / name).write_text(text, encoding="utf-8")
        run = f"run {folder}/orders.csv --ledger {folder}/ledger --date 2027-03-02 --wheeling 0.2"
        run += f" --feeder builtin --participants {folder}/participants.csv"
        run += f" --background {folder}/background.csv --meters {folder}/readings.csv"
        assert main(run.split()) == 0
        pack(folder, f"ledger-{version}")


def write_community(name):
    with tempfile.TemporaryDirectory() as scratch:
        with ledgers.new_market(Path(scratch, "ledger"), **community.SETTINGS) as hands:
            community.play_weeks(hands)
        pack(Path(scratch), name)


def write_restated(name):
    with tempfile.TemporaryDirectory() as scratch:
        with ledgers.new_market(Path(scratch, "ledger"), **restated.SETTINGS) as hands:
            restated.play_march(hands)
            restated.play_april(hands)
        pack(Path(scratch), name)


def write_billed(name):
    """March is billed, and Ann has paid. Bo holds his own key, and is to sign a higher limit."""
    with tempfile.TemporaryDirectory() as scratch:
        court = Court(scratch)
        court.ledger = court.folder / "ledger"
        court.bill(*court.first_files())
        paid = "record", "1.25", "--from", "Ann", "--reference", "Receipt 1"
        assert court.run("payments", *paid, "--ledger", court.ledger, "--yes").status == 0
        with court.treasury.writing() as session:
            keys.rotate(session, court.treasury.home_key("Bo"), HeldKey(ledgers.key("Bo")))
        court.bill(*court.roster(HOMES[0], "Bo,Bo Example,B1,30,no", HOMES[2]))
        pack(court.folder, name)


def write_handover(name):
    """What the treasurer of `billed-1` gives away: her backup, and her bills' table."""
    with tempfile.TemporaryDirectory() as scratch:
        court, office = (
            Court(scratch),
            Office(unpack("billed-1", Path(scratch)) / "ledger", scratch),
        )
        office.unlock(PASSWORD)
        backup = handover.take_away(office, Work(office, {}, "/")).file
        shutil.copyfile(backup, FORMATS / f"{name}.zip")
        places = "--ledger", office.own_ledger, "--out", court.out
        assert court.run("roster", "bills", "2027-03", *places).status == 0
        shutil.copyfile(
            court.out / "bills.csv", FORMATS / f"{name.replace('handover', 'bills')}.csv"
        )


def unpack(fixture, folder):
    with tarfile.open(FORMATS / f"{fixture}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def pack(folder, fixture):
    assert main(["export", f"{folder}/ledger", f"{folder}/export.jsonl"]) == 0
    with tarfile.open(FORMATS / f"{fixture}.tar.xz", "x:xz") as archive:
        for name in ("ledger", "export.jsonl"):
            archive.add(folder / name, name, filter=without_owner)


if __name__ == "__main__":
    writers = {
        "community": write_community,
        "restated": write_restated,
        "billed": write_billed,
        "handover": write_handover,
    }
    writers.get(sys.argv[1].partition("-")[0], write)(sys.argv[1])
