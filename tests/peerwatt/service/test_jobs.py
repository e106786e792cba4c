"""The service's jobs on a live market, a round at a time."""

import re
import shutil
import time
from datetime import date

import pytest
import requests

from clearing.slots import day_slots
from ledger.market.readings import post_readings
from peerwatt.roles.readings import posting
from peerwatt.roles.roster import roster_in
from peerwatt.service import health, jobs
from tests.anvil import running_anvil
from tests.passkey import Passkey
from tests.peerwatt.roles.test_roster import invite, queue
from tests.peerwatt.service.month import Running
from tests.peerwatt.service.utility import config_file, drop, hourly, on_ledger
from tests.pilot import NODE_START, signer
from tests.processes import started

DAY = date(2027, 3, 2)
SUN, BAAN, DAO = 1, 2, 3
HOMES = """nickname,real_name,meter,limit_kw,sells,bus
Sun,First Example,70000001,20,yes,12
Baan,Second Example,70000002,20,no,12
Dao,Third Example,70000003,20,no,12
Fon,Fourth Example,70000004,20,no,12
"""


def once(pilot, *roles, status=0, **given):
    config = config_file(pilot, roles, **{"backups": None} | given)
    finished = pilot.peerwatt("service", config, "--once")
    assert finished.status == status, finished.err
    return finished.err


def send(pilot, name="file.csv", **homes):
    numbers = {"Sun": "70000001", "Baan": "70000002", "Dao": "70000003"}
    text = hourly(DAY, **{numbers[home]: kwh for home, kwh in homes.items()})
    return drop(pilot.folder / "inbox", name, text)


@pytest.fixture
def listed(earlier):
    """Of format 2, where a day waits for every meter."""
    earlier.do(None, "roster", "load", earlier.file("homes.csv", HOMES))
    return earlier


@pytest.fixture
def over(listed):
    """2 March has ended, and the days after it are open."""
    listed.do("operator", "market", "open", "--date", "2027-03-04")
    listed.settle(2)
    return listed


def test_it_waits_for_everyone_until_the_last_call_and_then_corrects(over):
    over.do("operator", "market", "open", "--date", "2027-03-06")
    send(over, Sun=(0, 2), Baan=(1, 0))
    assert "waits until 2027-03-04 18:00 +07 for 'Dao' (its readings)" in once(over, "utility")
    over.clock("2027-03-04T18:00")
    log = once(over, "utility")
    assert "Posted the readings of 2027-03-02, from 2 meters" in log
    assert "2027-03-04 is void" in log
    # 24 kWh were shared, at 4.1.
    assert over.balance("Baan")["free"] == "1.6"

    send(over, Dao=(0.5, 0))
    assert "Corrected 96 readings of 2027-03-02" in once(over, "utility")
    assert over.balance("Dao")["debt"] == "72"

    over.correct(DAY, "Dao,12:00,1,0")
    assert "Corrected" not in once(over, "utility")
    assert on_ledger(over, DAY)[DAO, 48] == (1_000, 0)
    send(over, Dao=(0.4, 0))
    once(over, "utility")
    assert on_ledger(over, DAY)[DAO, 48] == (100, 0)


def test_a_meter_that_only_exports_completes_its_day(over):
    def exported(kwh):
        rows = "".join(f"70000001,{DAY} {hour:02}:00,{kwh}\n" for hour in range(24))
        return f"meter,start,export_kwh\n{rows}"

    send(over, Baan=(1, 0), Dao=(0, 0))
    drop(over.folder / "inbox", "sun.csv", exported(2))
    assert "Posted the readings" in once(over, "utility", utility={"export_only": ["70000001"]})
    assert on_ledger(over, DAY)[SUN, 0] == (0, 500)
    again = over.file("sun.csv", exported(1))
    over.do("utility", "meter", "correct", again, "--date", DAY, "--export-only", "70000001")
    assert on_ledger(over, DAY)[SUN, 0] == (0, 250)


def test_a_posting_that_was_cut_short_goes_on_with_a_reissue(over, monkeypatch):
    def half(market, sender, day, result, signed, report):
        post_readings(market, sender, day, result, signed[:40], report)
        raise KeyboardInterrupt

    send(over, Sun=(0, 2), Baan=(1, 0), Dao=(0.4, 0))
    with monkeypatch.context() as patch:
        patch.setattr(posting, "post_readings", half)
        once(over, "utility", status=130)
    send(over, Dao=(0.8, 0))
    assert "Corrected 40 readings" in once(over, "utility")
    assert {on_ledger(over, DAY)[DAO, slot] for slot in range(96)} == {(200, 0)}


def test_meter_submit_takes_the_same_files(over):
    files = send(over, "a.csv", Sun=(0, 2), Baan=(9, 0)), send(over, "b.csv", Baan=(1, 0))
    stranger = over.file("c.csv", hourly(DAY, m9=(1, 0)))
    assert "no meter on the roster" in over.refused(
        "utility", "meter", "submit", stranger, "--date", DAY
    )
    assert (
        "no reading for 'Dao'" in over.do("utility", "meter", "submit", *files, "--date", DAY).err
    )
    assert over.balance("Baan")["free"] == "1.6"
    other = over.file("other.csv", HOMES.replace("70000003", "m9"))
    over.do("utility", "meter", "correct", stranger, "--date", DAY, "--roster", other)
    assert on_ledger(over, DAY)[DAO, 0] == (250, 0)


def test_a_study_market_runs_with_no_roster_and_final_readings(pilot):
    pilot.clock("2027-03-01T18:20")
    assert "2027-03-02 is not settled" in once(pilot, "operator", status=1)
    assert "2027-03-02 is settled" in once(pilot, "oracle")
    pilot.clock("2027-03-03T06:00")
    drop(pilot.folder / "inbox", "a.csv", hourly(DAY, Sun=(0, 21), Baan=(1, 0)))
    log = once(pilot, "oracle", "utility")
    assert "2027-03-03 is void" in log
    assert "for 'Sun' (readings within its connection limit)" in log
    drop(pilot.folder / "inbox", "a.csv", hourly(DAY, Sun=(0, 2)))
    assert "Posted the readings" in once(pilot, "utility")
    assert on_ledger(pilot, DAY)[SUN, 0] == (0, 500)
    drop(pilot.folder / "inbox", "a.csv", hourly(DAY, Sun=(0, 1)))
    assert "readings are final" in once(pilot, "utility")


def test_a_day_opens_once_its_dynamic_rates_have_come(blank):
    blank.create(rules="community", dynamic_rates=True)
    assert "name their file or folder" in once(blank, "operator", status=1)
    (blank.folder / "rates").mkdir()
    given = {"operator": {"rates": "rates"}}
    assert "Opened" not in once(blank, "operator", **given)
    blank.clock("2027-03-01T16:30")
    assert "2027-03-02 is not open" in once(blank, "operator", status=1, **given)
    rows = "".join(f"{DAY} {hour:02}:00,{5 + hour / 10},2\n" for hour in range(24))
    blank.file("rates/tuesday.csv", f"start,retail,feed_in\n{rows}")
    assert re.findall(r"Opened (\S+);", once(blank, "operator", **given)) == [str(DAY)]


def test_one_failing_job_stops_no_other(listed, monkeypatch):
    monkeypatch.setattr(jobs.days, "due_to_open", lambda *_: 1 / 0)
    listed.begin_recovery("Dao", "new phone")
    listed.clock("2027-03-16T09:00")
    invite(listed, "Fon")
    queue(listed, roster_in(listed.ledger)["Fon"], Passkey())
    log = once(listed, "operator", status=1, backups={"folder": "backups"})
    for said in ("ZeroDivisionError", "Opening days fails", "Admitted 'Fon'", "Backed up"):
        assert said in log
    assert "Finished the recovery of 'Dao'" in log
    assert listed.balance("new phone")["name"] == "Dao"
    assert listed.show()["days"] == []


def test_roles_apart_report_their_health_and_carry_on_from_a_backup(over):
    with Running(over, ["operator", "oracle"]) as host:
        assert host.catch_up()["ok"]
        over.clock("2027-03-04T06:00")
        assert [it["kind"] for it in host.catch_up()["problems"]] == ["unread"]
        answers = [requests.get(f"{host.url}/{path}") for path in ("health", "metrics")]
        assert [answer.status_code for answer in answers] == [503, 200]
        assert 'peerwatt_problems{kind="unread"} 1.0' in answers[1].text

        send(over, Sun=(0, 2), Baan=(1, 0), Dao=(0.4, 0))
        drop(over.folder / "inbox", "70000003 Dao.csv", "")
        away = {"ledger": host.url, "roster": "homes.csv", "backups": None}
        with started("service", config_file(over, ["utility"], "away.toml", **away)) as utility:
            utility.wait_for("Posted the readings")
            url = utility.out.split()[1]
            while not (shown := requests.get(f"{url}/health")).json()["rounds"]:
                time.sleep(0.1)
            assert [it["kind"] for it in shown.json()["problems"]] == ["refused"]
            shown = shown.text + requests.get(f"{url}/metrics").text
            assert "peerwatt_files_refused 1.0" in shown
            assert not re.search("Sun|Baan|Dao|Example|7000000", re.sub(r" [\d.e+]+\n", "", shown))
        assert host.catch_up()["ok"]
        before = over.balance("Baan")
        host.process.process.terminate()
        assert host.process.status == 0
    assert all(re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ ", it) for it in host.log.splitlines())
    assert host.log.endswith("Stopped.\n")

    # The backup is from before the readings, which the inbox still has.
    shutil.rmtree(over.ledger)
    restored = over.peerwatt("restore", max(over.folder.glob("backups/*.jsonl.gz")), over.ledger)
    assert "Put back roster.csv" in restored.err
    assert over.balance("Baan") != before
    shutil.rmtree(over.folder / "inbox" / "refused")
    over.clock("2027-03-03T18:00")
    log = once(
        over, "operator", "oracle", "utility", backups={"folder": "backups", "every_minutes": 0}
    )
    for said in ("signs history was missing", "2027-03-04 is settled", "Posted", "Backed up"):
        assert said in log
    assert over.balance("Baan") == before
    assert over.peerwatt("audit", max(over.folder.glob("backups/*.jsonl.gz"))).status == 0


def test_a_market_on_a_node_is_served_settled_and_backed_up(blank):
    with running_anvil("--timestamp", NODE_START) as node:
        blank.at += ["--rpc", node.url]
        blank.create(rules="community").admit("Baan", deposit=100)
        node.rpc("anvil_setBalance", signer("relayer").address, hex(10**20))
        relayer = {"key": blank.keystore("relayer").name, "password_file": "password"}
        config = config_file(blank, node={"rpc": node.url}, relayer=relayer)
        with started("service", config) as service:
            service.wait_for("Backed up")
            assert requests.get(f"{service.out.split()[1]}/api/v1/door").json()["relays"]
            blank.offer("Baan", "12:00,buy,1,5")
            node.rpc("evm_mine", day_slots(DAY, "Asia/Bangkok").start - 3_600)
            service.wait_for("2027-03-02 is settled")
            node.rpc("evm_mine", day_slots(DAY, "Asia/Bangkok").start + 100_000)
            drop(blank.folder / "inbox", "a.csv", hourly(DAY, Baan=(0.5, 0)))
            service.wait_for("Posted the readings")
            assert "trying again" not in service.err
        shutil.rmtree(blank.ledger)
        shutil.unpack_archive(max(blank.folder.glob("backups/*.zip")), blank.ledger)
        assert blank.balance("Baan")["free"] == "28"
    given = {"ledger": None, "node": {"rpc": node.url, "address": blank.address}}
    assert "Reaching the market fails" in once(
        blank, "utility", status=1, timeout_seconds=1, **given
    )


def test_jobs_that_make_no_progress_are_stuck(monkeypatch):
    watched = health.Health()
    watched.end_round(health.Findings())
    assert watched.problems() == []
    later = time.monotonic() + 31 * 60
    monkeypatch.setattr(health.time, "monotonic", lambda: later)
    assert [it.detail for it in watched.problems()] == ["no job has made progress for 31 minutes"]
