"""A clock that is wrong, and a disk that is full."""

import errno
import os
import sys
import time
from datetime import date, timedelta

import pytest

from ledger.folder import open_ledger
from peerwatt.service import process
from peerwatt.service.config import read_config
from tests.peerwatt.service.test_jobs import once
from tests.peerwatt.service.utility import config_file, drop, hourly
from tests.peerwatt.treasury.court import HOMES, Court
from tests.pilot import Terminal


@pytest.fixture
def set_clock(monkeypatch):
    """To so many days from the true time. Returns that date."""
    true = time.time

    def to(days):
        monkeypatch.setattr(time, "time", lambda: true() + days * 86_400)
        return date.fromtimestamp(time.time())

    return to


def head(folder):
    with open_ledger(folder) as ledger:
        return ledger.market.chain.head()


def kinds(pilot, **given):
    config = read_config(config_file(pilot, [], **given))
    return {it.kind for it in process.run_once(config, {})}


def test_a_clock_far_ahead_makes_no_block_until_the_date_is_confirmed(blank, set_clock):
    pilot = blank.create(start=None, rules="community")
    once(pilot, "operator")
    before, today = head(pilot.ledger), date.today()
    file = drop(pilot.folder / "inbox", "a.csv", hourly(today, Sun=(0, 2)))
    set_clock(365)
    assert "365 days after its last block" in once(pilot, "operator", "utility", status=1)
    assert "clock" in kinds(pilot) and file.exists()
    assert f"not {today}; set it right" in pilot.refused(None, "market", "confirm-date", today)
    later = set_clock(31.01)
    assert "confirm-date" in pilot.refused("operator", "market", "open")
    assert head(pilot.ledger) == before
    set_clock(30.99)
    assert "clock" not in kinds(pilot)

    set_clock(31.01)
    pilot.do(None, "market", "confirm-date", later)
    assert "clock" not in kinds(pilot)
    pilot.do("operator", "market", "sign-history")
    set_clock(365)
    assert "confirm-date" in pilot.refused("operator", "market", "open")
    set_clock(0)
    assert "minutes behind the ledger" in once(pilot, status=1)


def test_a_treasurer_is_asked_the_date_after_100_days(tmp_path, set_clock, monkeypatch):
    court, day = Court(tmp_path), date.today() - timedelta(days=2)

    def bill(kwh, *more):
        meters = court.meters("a.csv", [day], {"A1": (kwh, 0)})
        return court.run(
            "bill", meters, *more, "--ledger", court.ledger, "--out", court.out, "--yes"
        )

    bill(1, *court.market(start=day), *court.roster(f"{HOMES[0]},{day},{day}"))
    set_clock(99)
    assert bill(2).status == 0
    before, today = head(court.ledger), set_clock(200)
    assert before.timestamp > time.time() - 102 * 86_400
    assert f"today is {today}, 101 days after" in bill(3).err
    assert "101 days after" in court.run("mail", "--reminders", "--ledger", court.ledger).err
    monkeypatch.setattr(sys, "stdin", Terminal("n\ny\n"))
    assert bill(3).status == 2 and head(court.ledger) == before
    assert f"Is today really {today}?" in bill(3).err
    assert head(court.ledger).number > before.number


def test_backups_go_on_after_one_that_is_dated_in_the_future(pilot, set_clock):
    given = {"backups": {"folder": "backups", "keep": 2}}
    set_clock(365)
    once(pilot, **given)
    (future,) = pilot.folder.glob("backups/*.gz")
    os.utime(future, (time.time(), time.time()))
    set_clock(0)
    assert "is dated in the future" in once(pilot, **given)
    assert "Backed up" not in once(pilot, **given)
    set_clock(0.1)
    assert "Backed up" in once(pilot, **given)
    assert not future.exists() and len(list(pilot.folder.glob("backups/*.gz"))) == 2


def test_a_full_disk_is_named_and_a_late_backup_is_a_problem(pilot, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert kinds(pilot) == {"backup", "disk", "failing"}
    assert "the disk is full" in once(pilot, status=1, backups={"folder": "backups"})
    assert not list(pilot.folder.glob("backups/*"))
    assert "the disk is full" in pilot.peerwatt("export", pilot.ledger, pilot.folder / "x").err
    monkeypatch.setattr(os, "mkdir", full)
    assert "the disk is full" in pilot.peerwatt("bill", "--example", pilot.folder / "new").err
