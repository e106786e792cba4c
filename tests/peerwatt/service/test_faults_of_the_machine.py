"""A clock that is wrong, and a disk that is full."""

import errno
import os
import re
import shutil
import sys
import time
from datetime import date, timedelta

import pytest

from ledger.chains.node import NodeChain
from ledger.folder import open_ledger
from peerwatt.roles.backups import zip_of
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


def test_backups_past_ten_times_the_newest_are_thinned_at_a_start_or_are_a_problem(pilot):
    once(pilot, backups={"folder": "backups"})
    (first,) = pilot.folder.glob("backups/*.gz")
    prefix = first.name.rpartition("-")[0]
    older = [first.with_name(f"{prefix}-20{it}0101T000000.0Z.jsonl.gz") for it in range(10, 20)]
    for file in older:
        shutil.copy(first, file)
        shutil.copy(zip_of(first), zip_of(file))
    assert kinds(pilot) == set() and not all(it.exists() for it in older)
    older[0].write_bytes(bytes(10 * first.stat().st_size))
    log = once(pilot, status=1, backups={"folder": "backups"})
    assert f"{older[0].name} is larger" in log and kinds(pilot) == {"backup"}
    older[0].unlink()
    assert kinds(pilot) == set()


def test_a_utility_on_another_machine_takes_no_file_by_a_wrong_date(blank, set_clock, monkeypatch):
    pilot = blank.create(start=None, rules="community")
    once(pilot, "operator")
    meters = hourly(date.today() - timedelta(days=1), Sun=(0, 2))
    file, now = drop(pilot.folder / "inbox", "a.csv", meters), NodeChain.now
    with pilot.served() as server:
        with monkeypatch.context() as servers_clock:
            servers_clock.setattr(NodeChain, "now", lambda chain: now(chain) + 400 * 86_400)
            log = once(pilot, "utility", status=1, ledger=server.url)
        assert "400 days after its last block" in log and file.exists()
        set_clock(-1)
        log = once(pilot, "utility", status=1, ledger=server.url)
        assert re.search("1,4(39|40) minutes from the server's", log)
        set_clock(0)
        assert "Took a.csv" in once(pilot, "utility", ledger=server.url)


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
