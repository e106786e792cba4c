"""What a treasurer has given away still opens: a downloaded backup, and her bills' table."""

import json
import shutil
from datetime import date
from zipfile import ZipFile

import pytest

from clearing.errors import InputError
from peerwatt.treasurer import handover
from peerwatt.treasurer.office import Office, Work
from peerwatt.treasury.enrolment import asked_of
from peerwatt.treasury.estimates import Estimates
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.mail import MailBook
from peerwatt.treasury.payments.desk import desk_of
from peerwatt.wording import CENT
from tests.peerwatt.treasury.court import PASSWORD, _cheaply_encrypted, before_each_write
from tests.project.format_fixtures import FORMATS, unpack


def take_over(folder, backup):
    office = Office(folder / "successor", folder)
    office.unlock("a new password")
    work = Work(office, {"password": PASSWORD}, "/")
    work.files = [backup]
    handover.take_over(office, work)
    return office.treasury


def test_a_successor_starts_from_a_downloaded_backup(tmp_path, monkeypatch):
    monkeypatch.setattr("peerwatt.roles.session.keystore.encrypted", _cheaply_encrypted)
    treasury = take_over(tmp_path, FORMATS / "handover-1.zip")
    with desk_of(treasury) as desk:
        # Ann has paid her 1.25, and Bo holds his own key.
        assert [desk.owes(it) for it in (1, 2, 3)] == [0, 74 * CENT, 19 * CENT]
        assert [it.payment.reference for it in desk.book.lines] == ["Receipt 1"]
        assert [bool(treasury.held_key(desk.accounts[it])) for it in (1, 2)] == [True, False]


def test_a_killed_start_leaves_no_keys_once_it_is_repeated(tmp_path, monkeypatch):
    monkeypatch.setattr("peerwatt.roles.session.keystore.encrypted", _cheaply_encrypted)
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    whole.mkdir()

    def kill(name):
        if name == "utility.json" and not killed.exists():
            shutil.copytree(whole, killed)

    with before_each_write(kill):
        take_over(whole, FORMATS / "handover-1.zip")
    (draft,) = killed.glob(".successor*")
    assert list(draft.rglob("keys/operator.json")) and not (killed / "successor").exists()
    assert take_over(killed, FORMATS / "handover-1.zip").utility.signer
    assert not list(killed.glob(".*"))


def test_a_backup_of_a_newer_format_is_refused(tmp_path):
    with ZipFile(newer := tmp_path / "newer.zip", "w") as archive:
        archive.writestr("format", "2\n")
    with pytest.raises(InputError, match="upgrade Peerwatt"):
        take_over(tmp_path, newer)
    assert not (tmp_path / "successor").exists()


def test_a_table_of_bills_is_checked_against_its_export(peerwatt, tmp_path):
    export = unpack("billed-1", tmp_path) / "export.jsonl"
    audit = peerwatt("audit", export, "--bills", FORMATS / "bills-1.csv")
    assert (audit.status, "3 issued bills" in audit.out) == (0, True)


READERS = {
    "mail.json": lambda treasury, _: MailBook.read(treasury),
    "awaited.json": lambda treasury, session: asked_of(treasury, session, 2),
    "meters/estimates-2027-03.json": lambda treasury, _: Estimates(treasury.meters).filled(
        date(2027, 3, 31), None
    ),
}


@pytest.mark.parametrize("name", READERS)
def test_the_treasurys_other_files_of_a_newer_format_are_refused(tmp_path, name):
    treasury = Treasury(unpack("billed-1", tmp_path) / "ledger")
    (treasury.path / name).write_text(json.dumps({"format": 2}))
    with treasury.reading() as session, pytest.raises(InputError, match=f"{name} .* upgrade Peer"):
        READERS[name](treasury, session)
