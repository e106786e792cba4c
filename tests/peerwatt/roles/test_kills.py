"""Each command that writes several files is killed at each write, and run again.

`bill` and `payments` have the same tests in tests/peerwatt/treasury.
"""

import shutil
from datetime import date

import pytest

from ledger.folder import open_ledger, read_manifest
from ledger.formats.members import hash_of, read_invitations
from peerwatt.roles.backups import write_backup, zip_of
from peerwatt.roles.host import Host
from peerwatt.roles.roster import roster_in
from tests.peerwatt.roles.test_roster import FORMATS, MALI, invite
from tests.peerwatt.service.test_jobs import once
from tests.peerwatt.service.utility import drop, hourly, on_ledger
from tests.peerwatt.treasury.court import left_by_kills
from tests.pilot import Pilot


@pytest.fixture
def killed(tmp_path_factory):
    def pilots(pilot, work):
        copies = left_by_kills(pilot.folder, tmp_path_factory.mktemp("kills"), lambda: work(pilot))
        return [Pilot(copy, pilot.peerwatt) for copy in copies]

    return pilots


@pytest.fixture
def invited(community):
    community.do(None, "roster", "load", FORMATS / "roster-1.csv")
    invite(community, out="first")
    return community


def files_in(folder):
    found = (it for it in folder.rglob("*") if it.is_file())
    return {str(it.relative_to(folder)): it.read_bytes() for it in found}


def test_erase(invited, killed):
    def erase(pilot):
        pilot.do(None, "roster", "erase", "Mali")

    for pilot in killed(invited, erase):
        assert {it.nickname for it in read_invitations(pilot.ledger)} <= {*roster_in(pilot.ledger)}
        erase(pilot)
        assert files_in(pilot.ledger) == files_in(invited.ledger)
    assert not any(MALI.meter.encode() in it for it in files_in(invited.ledger).values())


def test_restore(pilot, killed):
    shutil.copy(FORMATS / "invitations-1.json", pilot.ledger / "invitations.json")
    shutil.copy(FORMATS / "roster-1.csv", pilot.ledger / "roster.csv")
    (pilot.ledger / "treasury").mkdir()
    pilot.file("ledger/treasury/market.toml", "format = 3")
    backup = write_backup(pilot.ledger, pilot.folder)
    shutil.rmtree(pilot.ledger)

    def restore(pilot):
        assert pilot.peerwatt("restore", backup, pilot.ledger).status == 0

    *pilots, last = killed(pilot, restore)
    whole = files_in(pilot.ledger)
    assert {"roster.csv", "invitations.json", "treasury/market.toml"} < set(whole)
    assert not any(read_manifest(it.ledger) for it in (*pilots, last))
    # Kills in the replay all leave the same: a hidden draft.
    for each in [it for it in pilots if not it.folder.name.endswith("block")]:
        restore(each)
        assert set(files_in(each.ledger)) == set(whole)
    # What is put into the folder next inherits nothing.
    zip_of(backup).unlink()
    assert (last.ledger / "roster.csv").exists()
    restore(last)
    assert set(files_in(last.ledger)) == {"chain.sqlite", "ledger.json"}


def test_create(blank, killed):
    def create(pilot):
        pilot.create("--sign-history")

    for pilot in killed(blank, create):
        create(pilot)
        with open_ledger(pilot.ledger) as ledger:
            assert Host.of(ledger)


def test_sign_history(community, killed):
    def sign(pilot):
        pilot.do("operator", "market", "sign-history")

    for pilot in killed(community, sign):
        with open_ledger(pilot.ledger) as ledger:
            assert Host.of(ledger)
        sign(pilot)
        assert len(list(pilot.ledger.glob("host-*"))) == 1


def test_invite(community, killed):
    community.do(None, "roster", "load", FORMATS / "roster-1.csv")
    for pilot in killed(community, invite):
        links = invite(pilot)
        tokens = {hash_of(it["link"].partition("#")[2]) for it in links.values()}
        assert tokens == {it.token_hash for it in read_invitations(pilot.ledger)}
        assert set(links) == {"Mali", "Chai"}


def test_bills(invited, killed):
    def write(pilot):
        pilot.do(None, "roster", "bills", "2027-03", "--out", pilot.folder / "out")

    pilots = killed(invited, write)
    for pilot in pilots:
        write(pilot)
        assert set(files_in(invited.folder / "out")) <= set(files_in(pilot.folder / "out"))
    assert "not an empty folder" in pilot.refused(
        None, "roster", "bills", "2027-03", "--out", pilot.folder / "out"
    )


def test_the_services_inbox_and_backup(community, killed):
    day = date(2027, 3, 2)
    community.settle(2)
    community.do("operator", "market", "open")
    drop(community.folder / "inbox", "a.csv", hourly(day, Sun=(0, 2), Baan=(1, 0), Dao=("x", 0)))
    drop(community.folder / "inbox", "b.csv", "%PDF")

    def serve(pilot):
        once(pilot, "utility", status=1, backups={"folder": "backups", "keep": 1})

    for pilot in killed(community, serve):
        serve(pilot)
        assert on_ledger(pilot, day) == on_ledger(community, day)
        assert pilot.balance("Baan")["free"] == "1.6"
        assert sorted(it.suffix for it in pilot.folder.glob("backups/*")) == [".gz", ".zip"]
        assert not list(pilot.folder.glob("inbox/*.csv"))


def test_example(blank, killed):
    def write(pilot):
        assert pilot.peerwatt("bill", "--example", pilot.folder / "out").status == 0

    for pilot in killed(blank, write):
        write(pilot)
        assert files_in(blank.folder / "out").items() <= files_in(pilot.folder / "out").items()
