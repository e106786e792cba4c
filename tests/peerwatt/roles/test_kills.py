"""Each command that writes several files is killed at each write, and run again.

`bill`, `payments import` and `payments payout` have the same tests in tests/peerwatt/treasury.
"""

import argparse
import json
import re
import shutil
from datetime import date
from zipfile import ZipFile

import pytest

from ledger.disk import replacing, write_file
from ledger.folder import open_ledger, read_manifest
from ledger.formats.export import closing_head
from ledger.formats.members import hash_of, read_invitations
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt.cli.program import COMMANDS, _parser
from peerwatt.reports.study_report import StudyReport
from peerwatt.roles.backups import newest_backup, write_backup, zip_of
from peerwatt.roles.host import Host
from peerwatt.roles.roster import roster_in
from peerwatt.studies.run import demo
from peerwatt.studies.run.from_files import DayFiles, _scenario
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.mail import MailServer, set_server
from peerwatt.treasury.payments.desk import desk_of
from peerwatt.wording import CENT
from tests.peerwatt.roles.test_roster import FORMATS, MALI, invite
from tests.peerwatt.service.test_jobs import once
from tests.peerwatt.service.utility import drop, hourly, on_ledger
from tests.peerwatt.treasury.court import COLUMNS, HOMES, Court, days, left_by_kills
from tests.peerwatt.treasury.test_letters import mail_server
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


def names_in(folder):
    """But for caches and locks, and for backups, of which a repeat may write one more."""
    names = (re.sub(r"0x\w{40}|\w{64}", "", it) for it in files_in(folder))
    return sorted(it for it in names if not re.search(r"index\.sqlite|lock$|/backup-", it))


def test_a_write_removes_a_killed_draft_of_its_file_and_spares_one_in_use(tmp_path):
    file, others = tmp_path / "a[1].csv", {".a1.csv.0123abcd.tmp", ".a[1].csv.mine.tmp"}
    for name in (*others, ".a[1].csv.0123abcd.tmp"):
        (tmp_path / name).write_text("half")
    with replacing(file) as slow:
        slow.write(bytes(100_000))
        write_file(file, b"quick")
    assert set(files_in(tmp_path)) == {file.name, *others} and file.stat().st_size == 100_000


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
        assert names_in(pilot.folder) == names_in(blank.folder)


def test_sign_history(community, killed):
    def sign(pilot):
        pilot.do("operator", "market", "sign-history")

    for pilot in killed(community, sign):
        with open_ledger(pilot.ledger) as ledger:
            assert Host.of(ledger)
        sign(pilot)
        assert names_in(pilot.folder) == names_in(community.folder)


def test_recover(community, killed):
    rows = "nickname,real_name,meter,limit_kw,sells,email", "Baan,Baan,B1,20,no,baan@example.org"
    community.do(None, "roster", "load", community.file("homes.csv", "\n".join(rows)))
    accepted, approved = (community.folder / it for it in ("acceptance.json", "recovery.json"))
    community.do("thief", "wallet", "accept", "Baan", "--out", accepted)
    community.do("utility", "meter", "approve-recovery", accepted, "--out", approved)
    (treasury := Treasury(community.ledger)).keys.mkdir(parents=True)

    def recover(pilot):
        box.clear()
        return pilot.do("operator", "market", "recover", approved)

    with mail_server() as (box, server):
        set_server(treasury, MailServer.parse(server, "me@example.org"))
        # A kill between the block and the mail leaves the folder as a whole run does.
        for pilot in (*killed(community, recover), community):
            finished = recover(pilot)
            assert "from 2027-03-15 09:00" in finished.out
            assert [it["To"] for it in box] == ["baan@example.org"]
        with community.served():
            assert "Tell the member yourself: no mail was sent" in recover(community).err
            assert not box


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
        assert names_in(pilot.folder) == names_in(invited.folder)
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
        assert files_in(blank.folder / "out") == files_in(pilot.folder / "out")


ORDERS = "participant,slot,side,kwh,price\nSun,12:00,sell,2,3\nBaan,12:00,buy,2,4\n"
KEYS = "--password-file password --ledger ledger --key"
TARIFFS = [f"tariff {it}" for it in ("return", "cost", "wheeling", "calendar", "peak")]
# Each is typed in the folder, with `pilot`'s market in `ledger`.
TYPED = {
    "run": "day.csv --ledger new --date 2029-03-02",
    "demo": "--ledger new --no-serve",
    "simulate": "meters.csv --out new",
    "statement": "Baan --ledger ledger --csv a.csv --trades-csv b.csv",
    "compare": "meters.csv --csv a.csv --plot b.svg",
    **dict.fromkeys(["grid check", *TARIFFS], "--csv a.csv --plot b.svg"),
    "tariff plan": "--horizon 2 --csv a.csv --plot b.svg",
    "market publish": f"market.toml --feeder builtin {KEYS} operator.json",
    "oracle settle": f"--date 2027-03-02 {KEYS} oracle.json",
    "wallet submit": f"orders.csv --receipt receipt.json {KEYS} Baan.json",
    "wallet cancel": f"--receipt receipt.json {KEYS} Baan.json",
}


def standing(folder):
    """What each ledger there holds, and the other files that no key or clock changes."""
    found = {it: content for it, content in files_in(folder).items() if it.endswith(".csv")}
    for manifest in folder.glob("*/ledger.json"):
        with open_ledger(manifest.parent) as ledger:
            market = ledger.market
            homes = [(it.name, it.free, it.locked, it.debt) for it in market.participants()]
            day = market.day(market.last_day())
            found[manifest.parent.name] = homes, day.stage, Published.read(market).feeder
    return found, names_in(folder)


@pytest.mark.parametrize("command", TYPED)
def test_a_repeat_ends_as_if_nothing_had_happened(pilot, killed, monkeypatch, command):
    day = pilot.file("day.csv", ORDERS)
    pilot.file("meters.csv", hourly(date(2027, 3, 2), Sun=(0, 2), Baan=(1, 0)))
    pilot.market_file(metered=True)
    pilot.orders("12:00,buy,2,4")
    for who in ("operator", "oracle", "Baan"):
        pilot.keystore(who)
    monkeypatch.setattr(demo, "study_scenario", lambda on: _scenario(DayFiles(day), Settings(), on))
    # Drawing is slow and writes nothing. Each study's own tests look at its plot.
    monkeypatch.setattr(StudyReport, "picture", lambda *_: b"<svg/>")
    if command in ("oracle settle", "wallet cancel"):
        pilot.offer("Baan", "12:00,buy,2,4")
    if command == "oracle settle":
        pilot.offer("Sun", "12:00,sell,2,3")
        pilot.clock("2027-03-01T18:00")

    def type_in(pilot, status=0):
        monkeypatch.chdir(pilot.folder)
        finished = pilot.peerwatt(*command.split(), *TYPED[command].split())
        assert finished.status == status, finished.err

    pilots, whole, begun = killed(pilot, type_in), standing(pilot.folder), set()
    for each in pilots:
        is_made = read_manifest(new := each.folder / "new")
        # Until there is a ledger a repeat begins anew, so only the names that it meets can matter.
        if command in ("run", "demo") and not is_made:
            names = frozenset(re.sub(r"\w{8}\.tmp", "", it.name) for it in new.glob("*"))
            if names in begun:
                continue
            begun.add(names)
        # A demo that was killed in its audit has left a whole ledger, which it refuses.
        type_in(each, 2 if command == "demo" and is_made else 0)
        assert standing(each.folder) == whole, each.folder.name


@pytest.fixture(scope="module")
def _paid(tmp_path_factory):
    """Ann has a bill by mail and has paid 0.50 of it, and a stranger's 0.30 waits."""
    court = Court(tmp_path_factory.mktemp("paid"))
    rows = f"{HOMES[0]},,,,,,ann@example.org", HOMES[2]
    meters = court.meters("march.csv", days("2027-03-31"), {"A1": (3, 0), "R1": (0, 2)})
    court.bill(meters, *court.market(), *court.roster(*rows, header=f"{COLUMNS},email"))
    statement = court.file("bank.csv", "date,amount,name", "2027-04-01,0.30,Stranger")
    for words in (["record", "0.50", "--from", "Ann"], ["import", statement]):
        finished = court.run("payments", *words, "--ledger", court.ledger, "--yes")
        assert finished.status == 0, finished.err
    return court


# Each with the cents that the ledger has then moved for Ann, one by one.
TREASURERS = {
    "payments record": ("0.20 --from Ann", [50, 20]),
    "payments assign": ("2 --to Ann", [50, 30]),
    "payments reverse": ("1 --reason Mistyped", [50, -50]),
    "payments write-off": ("Ann 0.10 --reason Hardship", [50, 10]),
    "payments year": ("2027 --out year", [50]),
    "mail": ("--from me@example.org --smtp {server}", [50]),
}


@pytest.mark.parametrize("command", TREASURERS)
def test_a_treasurers_repeat_does_it_once_and_backs_it_up(_paid, tmp_path, monkeypatch, command):
    (words, cents), whole = TREASURERS[command], shutil.copytree(_paid.folder, tmp_path / "desk")

    def type_in(folder):
        monkeypatch.chdir(folder)
        typed = f"{command} {words.format(server=server)} --ledger court --yes --json"
        finished = Court(folder).run(*typed.split())
        assert finished.status == 0, finished.err
        return json.loads(finished.out)

    with mail_server() as (box, server):
        for folder in left_by_kills(whole, tmp_path / "kills", lambda: type_in(whole)):
            box.clear()
            record = folder / "court/treasury/mail.json"
            was_begun = record.exists() and "bill-1" in record.read_text()
            result, treasury = type_in(folder), Court(folder).treasury
            if command == "mail":
                assert len(box) == (not was_begun)
                assert ('"unsure"' in record.read_text()) == (result["unsure"] == ["bill-1"])
            with desk_of(treasury) as desk:
                assert [it.amount // CENT for it in desk.transfers] == cents, folder.name
                head = desk.market.block
            assert names_in(folder) == names_in(whole), folder.name
            backup = newest_backup(treasury.ledger, treasury.backup_folder())
            assert closing_head(backup).message.block == head
            with ZipFile(zip_of(backup)) as beside:
                kept = {it: beside.read(it) for it in beside.namelist() if it.startswith("treas")}
            assert kept == {f"treasury/{it}": now for it, now in files_in(treasury.path).items()}


def commands_of(parser, *words):
    actions = [it for it in parser._actions if isinstance(it, argparse._SubParsersAction)]
    if not actions:
        yield " ".join(words)
    for action in actions:
        for word, inner in action.choices.items():
            yield from commands_of(inner, *words, word)


def test_no_command_is_forgotten():
    """A new one that writes more than one file needs a test here. A chain is one file."""
    own_tests = """bill, restore, serve, service, market create, market sign-history, roster invite,
        roster bills, roster erase, market recover, payments import, payments payout"""
    # They write through the same function as one that is killed.
    the_same = "treasurer, oracle watch, payments paid"
    at_most_one = {
        "": "clear audit export",
        "history": "head compare",
        "grid": "feeder",
        "roster": "load show admit acceptance",
        "payments": "inspect list late",
        "meter": "submit correct inspect status approve-recovery restate approve-adjustment",
        "market": """starter add-auditor remove-auditor show open void close clock confirm-date
            register issue suspend resume end rotate replace-oracle record-payment payouts
            replace-rates reach-back adjust""",
        "wallet": """create import address rotate join change reach-back leave balance deposit
            withdraw terms sign delegate revoke autobid accept finish-recovery stop-recovery""",
    }
    known = {*TYPED, *TREASURERS, *re.split(r",\s+", f"{own_tests}, {the_same}")}
    known |= {f"{it} {word}".strip() for it, words in at_most_one.items() for word in words.split()}
    found = {it for name in COMMANDS for it in commands_of(_parser(name)) if it.split()[0] == name}
    assert found == known
