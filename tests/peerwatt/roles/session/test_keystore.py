"""Making a keystore, and unlocking one."""

import getpass
import json
import stat

import pytest
from eth_account import Account

from tests.ethers import with_ethers
from tests.pilot import PASSWORD, Terminal, signer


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
