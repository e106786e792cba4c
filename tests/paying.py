"""A block of flats that bills in euros, and its treasurer's commands on payments."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from datetime import date
from decimal import Decimal
from pathlib import Path
from unittest.mock import patch

from eth_account import Account
from stdnum import iban

from peerwatt import main
from peerwatt.treasury.example import readings
from peerwatt.treasury.folder import Treasury
from tests import bank

PASSWORD = "correct horse"
NAMES = ["Anna Müller", "Ben Roth", "Cem Yilmaz", *(f"Tenant{at} Name{at}" for at in range(4, 13))]
ROOF_OWNER = '=HYPERLINK("x") <b>Sol & Söhne</b>'
MARKET = """format = 3
name = "Solar Court"
currency = "EUR"
timezone = "Europe/Zurich"
start = {start}
retail = 0.28
feed_in = 0.08
wheeling = 0.02
standing_charge = 0.20
connection_fee = 0
[payee]
name = "Solar Court"
account = "{account}"
"""


def iban_of(number):
    account = f"37040044{number:010}"
    return f"DE{iban.calc_check_digits('DE00' + account)}{account}"


def cheaply_encrypted(signer, password):
    return json.dumps(Account.encrypt(signer.key, password, "pbkdf2", 2)).encode()


def cents(text):
    return int(Decimal(text) * 100)


class Court:
    def __init__(self, folder: Path):
        self.folder, self.ledger, self.said = folder, folder / "court", ""
        (folder / "password").write_text(PASSWORD)

    @property
    def treasury(self):
        return Treasury(self.ledger, lambda: PASSWORD)

    def run(self, *arguments, status=0):
        flags = "--ledger", self.ledger, "--password-file", self.folder / "password", "--yes"
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            found = main([str(it) for it in (*arguments, *flags, "--json")])
        self.said = err.getvalue()
        assert found == status, self.said
        return json.loads(out.getvalue()) if status == 0 else self.said

    def pay(self, *arguments, status=0):
        return self.run("payments", *arguments, status=status)

    def take(self, *statements, status=0):
        files = [self.folder / f"statement-{at}" for at in range(len(statements))]
        for file, text in zip(files, statements, strict=True):
            file.write_text(text, "utf-8")
        return self.pay("import", *files, status=status)

    def bill(self, first: date, last: date, now: date, flats: int):
        """The roster gives the IBANs of Flat 2 and of the roof."""
        (self.folder / "meters.csv").write_bytes(readings(first, last, flats))
        flags = ["--out", self.folder / "bills", "--simulated-clock", f"{now}T09:00"]
        if not self.ledger.exists():
            market, roster = self.folder / "market.toml", self.folder / "homes.csv"
            market.write_text(MARKET.format(start=first, account=bank.OWN))
            rows = [
                f"Flat {at},{name},CH-10{at:02},17,no,{iban_of(at) * (at == 2)}"
                for at, name in enumerate(NAMES[:flats], 1)
            ]
            owner = ROOF_OWNER.replace('"', '""')
            rows.append(f'Roof,"{owner}",CH-2001,30,yes,{iban_of(99)}')
            header = "nickname,real_name,meter,limit_kw,sells,iban"
            roster.write_text("\n".join([header, *rows]), "utf-8")
            flags += ["--market", market, "--roster", roster]
        with patch("peerwatt.roles.session.keystore.encrypted", cheaply_encrypted):
            issued = self.run("bill", self.folder / "meters.csv", *flags)["issued"]
        return {it["nickname"]: it for it in issued}

    def balances(self):
        """In billionths, as the contract has them."""
        with self.treasury.reading() as session:
            return {it.name: it.free - it.debt for it in session.market.participants()}
