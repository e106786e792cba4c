import getpass
import io
import json
import sqlite3
import stat
from dataclasses import replace
from datetime import date

import pytest
from eth_account import Account

from ledger.formats.folder import open_ledger
from ledger.market.operating import open_day
from oracle.settings.publishing import Published
from tests.peerwatt.roles.ethers import with_ethers
from tests.peerwatt.roles.pilot import PASSWORD, signer


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_new_keystore_is_standard_private_and_never_overwritten(blank, monkeypatch):
    monkeypatch.setenv("PEERWATT_PASSWORD", PASSWORD)
    path = blank.folder / "new.json"
    address = blank.peerwatt("wallet", "create", "--key", path).out.strip()
    content = path.read_text()
    assert json.loads(content)["crypto"]["kdfparams"]["n"] == 262_144
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    again = blank.peerwatt("wallet", "create", "--key", path)
    assert (again.status, "never overwritten" in again.err, path.read_text()) == (2, True, content)
    script = """
        import { Wallet } from "ethers";
        const { KEYSTORE, PASSWORD } = process.env;
        console.log(JSON.stringify(Wallet.fromEncryptedJsonSync(KEYSTORE, PASSWORD).address));
    """
    assert with_ethers(script, KEYSTORE=content, PASSWORD=PASSWORD) == address


def test_import_asks_for_the_key_and_twice_for_the_password(blank, monkeypatch):
    path, key = blank.folder / "new.json", signer("Baan")

    def typed(*answers):
        waiting = iter(answers)
        monkeypatch.setattr("sys.stdin", Terminal())
        monkeypatch.setattr(getpass, "getpass", lambda prompt: next(waiting))
        return blank.peerwatt("wallet", "import", "--key", path)

    short = typed(key.key.hex()[:-1])
    assert "not a private key" in short.err and key.key.hex()[:20] not in short.err
    assert "passwords differ" in typed(key.key.hex(), "one", "two").err
    assert "password is empty" in typed(key.key.hex(), "", "").err
    assert not path.exists()
    assert typed(key.key.hex(), "one", "one").out == f"{key.address}\n"
    assert Account.decrypt(path.read_text(), "one") == key.key


def test_password_trouble_is_named(pilot):
    withdraw = ["wallet", "withdraw", 1, "--key", pilot.keystore("Baan"), *pilot.at]
    wrong = pilot.peerwatt(*withdraw, "--password-file", pilot.file("wrong", "no"))
    assert (wrong.status, wrong.err) == (2, f"peerwatt: wrong password for {withdraw[4]}\n")
    assert "$PEERWATT_PASSWORD" in pilot.peerwatt(*withdraw).err
    assert pilot.peerwatt(*withdraw, "--password", PASSWORD).status == 2
    windows = pilot.folder / "windows"
    windows.write_bytes(f"\ufeff{PASSWORD}\r\n".encode())
    assert pilot.peerwatt(*withdraw, "--password-file", windows).status == 0
    assert pilot.balance("Baan")["free"] == "99"


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:200], "not a keystore, or is damaged"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "version 4"),
        (lambda text: text.replace('"c": 2', '"c": 2000000000'), "is damaged"),
        (lambda text: text.replace('"salt": "', '"salt": "z'), "is damaged"),
        (
            lambda text: text.replace(signer("Sun").address[2:], signer("Baan").address[2:]),
            "not that of",
        ),
    ],
)
def test_a_damaged_keystore_is_named(pilot, damage, words):
    path = pilot.keystore("Sun")
    path.write_text(damage(path.read_text()))
    assert words in pilot.refused("Sun", "wallet", "cancel")


@pytest.mark.parametrize("name", ["chain.sqlite", "ledger.json"])
@pytest.mark.parametrize("damage", ["cut", "garbled", "missing"])
def test_a_damaged_ledger_is_named(pilot, name, damage):
    path = pilot.ledger / name
    content = path.read_bytes()
    path.unlink()
    if damage != "missing":
        half = len(content) // 2
        path.write_bytes(content[:half] + (b"\xa5" * half if damage == "garbled" else b""))
    assert "the ledger is damaged" in pilot.refused("Baan", "wallet", "withdraw", 1)


def test_the_cost_and_warnings_come_before_signing(pilot, monkeypatch):
    monkeypatch.setattr("sys.stdin", Terminal("n\ny\n"))
    orders = pilot.orders("08:00,buy,1,5.9", "09:00,buy,2,5.91", "10:00,buy,1,ATO")
    declined = pilot.refused("Baan", "wallet", "submit", orders)
    assert "at most 24.12 THB" in declined and "nothing was signed" in declined
    assert [line for line in declined.splitlines() if "Warning" in line] == [
        f"Warning: At {slot}, a purchase could cost {price} per kWh with wheeling, "
        "and the utility charges 6."
        for slot, price in (("09:00", 6.01), ("10:00", 6.1))
    ]
    assert pilot.balance("Baan")["offers"] == []
    pilot.do("Baan", "wallet", "submit", orders)
    assert pilot.balance("Baan")["offers"] == [{"day": "2027-03-02", "locked": "24.12"}]

    sales = pilot.orders("08:00,sell,1,2.1", "09:00,sell,1,2.09")
    shown = pilot.do("Sun", "wallet", "submit", sales, "--yes").err
    assert shown.count("Warning") == 1 and "09:00, a sale could earn 1.99" in shown
    assert "deliver none, you owe 12.00 THB" in shown


def test_a_replacement_may_reuse_its_lock_and_a_cancellation_frees_it(pilot):
    rows = [f"{hour}:00,buy,4,4.9" for hour in range(5)]
    pilot.offer("Baan", *rows)
    assert "only 0.00 THB is free" in pilot.refused("Baan", "wallet", "withdraw", 1)
    assert "replaces your earlier offer" in pilot.offer("Baan", *rows[1:]).err
    assert pilot.balance("Baan")["free"] == "20"
    receipt = json.loads(pilot.do("Baan", "wallet", "cancel", "--json").out)
    assert (receipt["arrival"], receipt["locked"], pilot.balance("Baan")["free"]) == (3, "0", "100")


def test_what_the_contract_would_refuse_is_named_by_row(pilot):
    def refusal(*rows, who="Baan"):
        return pilot.refused(who, "wallet", "submit", pilot.orders(*rows))

    both = refusal("08:00,buy,5.001,3", "09:00,sell,1,3")
    assert "row 2: above your connection limit of 20 kW" in both
    assert "row 3: you are not registered to sell" in both
    assert "deposit 2.00 THB more" in refusal(*(f"{hour}:00,buy,5,5" for hour in range(4)))
    assert "is not registered" in refusal("08:00,buy,1,3", who="stranger")
    assert "does not trade" in refusal("08:00,buy,1,3", who="utility")
    others = pilot.file("others.csv", "participant,slot,side,kwh,price\nSun,08:00,buy,1,3\n")
    assert "orders of 'Sun'" in pilot.refused("Baan", "wallet", "submit", others)
    pilot.clock("2027-03-01T18:00")
    assert "no day is open" in refusal("08:00,buy,1,3")
    assert "closed at 2027-03-01 18:00" in pilot.refused(
        "Baan", "wallet", "cancel", "--date", "2027-03-02"
    )


def test_offline_signing(pilot):
    terms = pilot.folder / "terms.json"
    pilot.do(None, "wallet", "terms", "--out", terms)

    def offline(name, *rows):
        sign = ["wallet", "sign", pilot.orders(*rows), "--terms", terms, *pilot.key("Baan")]
        return pilot.peerwatt(*sign, "--out", pilot.folder / name)

    assert [offline("first", "08:00,buy,1,3").status, offline("cancel").status] == [0, 0]
    assert "locking 3.10" in pilot.do(None, "wallet", "submit", pilot.folder / "first").out
    assert "no offer" in pilot.do(None, "wallet", "submit", pilot.folder / "cancel").out
    assert "a later offer" in pilot.refused(None, "wallet", "submit", pilot.folder / "first")

    assert "is not a signed offer" in offline("Baan.json").err
    assert pilot.balance("Baan")["free"] == "100"
    terms.write_text(terms.read_text().replace('"max_rate": 200000', '"max_rate": 0'))
    assert "it was altered" in offline("third", "08:00,buy,1,3").err


def test_a_fee_from_the_deposit_comes_before_any_sale(blank):
    pilot = blank.create(fee_from_deposit=True)
    pilot.admit("Sun", "--sells")
    pilot.do("operator", "market", "open")
    assert "connection fee, 10.00 THB, first" in pilot.refused(
        "Sun", "wallet", "submit", pilot.orders("12:00,sell,1,3")
    )
    assert "the key holds 0.00 THB" in pilot.refused("Sun", "wallet", "deposit", 9)
    pilot.do("operator", "market", "issue", 12, "--to", signer("Sun").address)
    assert "must cover the connection fee" in pilot.refused("Sun", "wallet", "deposit", 9)
    assert "Sun has 2.00 THB free" in pilot.do("Sun", "wallet", "deposit", 12).out
    pilot.offer("Sun", "12:00,sell,1,3")


def test_terms_that_start_at_another_time_than_their_day_are_not_signed(pilot):
    with open_ledger(pilot.ledger, write=True) as ledger:
        terms = Published.read(ledger.market).settings.terms(date(2027, 3, 3))
        open_day(ledger.market, signer("operator"), replace(terms, start=terms.start + 3_600))
    submit = ["wallet", "submit", pilot.orders("12:00,buy,1,5"), "--date", "2027-03-03"]
    assert "do not start and end with that day in Asia/Bangkok" in pilot.refused("Baan", *submit)


def test_a_disk_with_no_room_is_named(pilot, monkeypatch):
    connect = sqlite3.connect

    def with_no_room(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 1")
        return database

    monkeypatch.setattr(sqlite3, "connect", with_no_room)
    orders = pilot.orders(*(f"{hour}:00,buy,0.5,5" for hour in range(24)))
    assert "the disk is full" in pilot.refused("Baan", "wallet", "submit", orders)
    assert pilot.balance("Baan")["free"] == "100"
