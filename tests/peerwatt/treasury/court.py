"""A treasurer's desk for tests and benchmarks: her three files, and the command."""

import json
import os
import shutil
from contextlib import contextmanager
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from unittest.mock import patch

from eth_account import Account

from clearing.slots import day_slots
from peerwatt.treasury.folder import Treasury
from tests.processes import here

PASSWORD, ZONE = "correct horse", "Europe/Zurich"
COLUMNS = "nickname,real_name,meter,limit_kw,sells,from,to,share,factor,vat_percent"
MARKET = {
    **{"format": 3, "name": '"Court"', "currency": '"CHF"', "timezone": f'"{ZONE}"'},
    **{"start": "2027-03-31", "retail": 0.3, "feed_in": 0.1, "wheeling": 0.02},
    **{"connection_fee": 100, "standing_charge": 0.48},
}
PAYEE = '[payee]\nname = "Court"\naccount = "CH93 0076 2011 6238 5295 7"\n'
HOMES = "Ann,Ann Example,A1,20,no", "Bo,Bo Example,B1,20,no", "Roof,Owners,R1,20,yes"
NOON = {"A1": (3, 0), "B1": (1, 0), "R1": (0, 2)}


def days(first, last=None):
    first, last = date.fromisoformat(first), date.fromisoformat(last or first)
    return [first + timedelta(days=at) for at in range((last - first).days + 1)]


def at_noon(kwh):
    """Each meter's import and export in the slot at noon, and nothing in any other."""
    return lambda meter, start: kwh[meter] if f"{start:%H:%M}" == "12:00" else (0, 0)


def _cheaply_encrypted(signer, password):
    return json.dumps(Account.encrypt(signer.key, password, "pbkdf2", 2)).encode()


class Court:
    def __init__(self, folder, now="2027-04-01T09:00"):
        self.folder, self.ledger, self.now = Path(folder), Path(folder) / "court", now
        self.out = self.folder / "bills"

    def file(self, name, *lines):
        self.folder.mkdir(parents=True, exist_ok=True)
        (path := self.folder / name).write_text("\n".join(lines) + "\n", "utf-8")
        return path

    def market(self, tables=PAYEE, **keys):
        lines = (f"{key} = {value}" for key, value in (MARKET | keys).items() if value is not None)
        return ["--market", self.file("market.toml", *lines, tables)]

    def roster(self, *rows, header=COLUMNS):
        return ["--roster", self.file("homes.csv", header, *rows)]

    def meters(self, name, some_days, meters=NOON, read=None):
        """`read` gives a meter's kWh in the slot from a time, or None for a gap."""
        read, rows = read or at_noon(meters), []
        for meter in meters:
            for start in (it for day in some_days for it in day_slots(day, ZONE).starts):
                if kwh := read(meter, start):
                    rows.append(f"{meter},{start.isoformat()},{kwh[0]},{kwh[1]}")
        return self.file(name, "meter,start,import_kwh,export_kwh", *rows)

    def first_files(self):
        return self.meters("march.csv", days("2027-03-31")), *self.market(), *self.roster(*HOMES)

    def run(self, *arguments, password=PASSWORD):
        with (
            patch("peerwatt.roles.session.keystore.encrypted", _cheaply_encrypted),
            patch.dict(os.environ, PEERWATT_PASSWORD=password),
        ):
            return here(*arguments)

    def attempt(self, *arguments, **options):
        places = "--ledger", self.ledger, "--out", self.out, "--simulated-clock", self.now
        return self.run("bill", *arguments, *places, **options)

    def bill(self, *arguments):
        """Its JSON. What it said is left in `said`."""
        finished = self.attempt(*arguments, "--yes", "--json")
        assert finished.status == 0, finished.err
        self.said = finished.err
        return json.loads(finished.out)

    def refused(self, *arguments, **options):
        before = self.contents()
        finished = self.attempt(*arguments, "--yes", **options)
        assert finished.status == 2, finished.out + finished.err
        assert self.contents() == before
        return finished.err

    def contents(self):
        """Every file that is no cache and no lock."""
        files = (it for it in self.folder.rglob("[!.]*") if it.is_file())
        is_cache = ("index.sqlite", "chain.sqlite-")
        return {it: it.read_bytes() for it in files if not it.name.startswith(is_cache)}

    @property
    def treasury(self):
        return Treasury(self.ledger, lambda: PASSWORD)

    def balances(self):
        """As the contract has them, with the fee that each still owes."""
        with self.treasury.reading() as session:
            accounts = session.market.participants()
        return {it.name: (it.free - it.debt, it.fee_due) for it in accounts}

    def issued(self):
        return list(self.treasury.bills.newest_first())[::-1]


def closings(result):
    return {it["nickname"]: Decimal(it["exact_closing"]) for it in result["issued"]}


@contextmanager
def before_each_write(action):
    """As a file is about to get or lose its name, or a block to be made. `action` is told which."""
    from ledger.chains.embedded import EmbeddedChain

    def watched(owner, name, what):
        write = getattr(owner, name)

        def writing(*arguments, **options):
            action(what(*arguments))
            return write(*arguments, **options)

        return patch.object(owner, name, writing)

    with (
        watched(os, "replace", lambda _, path: Path(path).name),
        watched(os, "rename", lambda _, path: Path(path).name),
        watched(Path, "unlink", lambda path, *_: path.name),
        watched(EmbeddedChain, "mine", lambda *_: "block"),
    ):
        yield


def left_by_kills(folder, scratch, work):
    """Copies of the folder before each write of `work`, drafts and all, as a kill leaves it."""
    copies = []

    def copy(what):
        copies.append(shutil.copytree(folder, scratch / f"{len(copies)}-{what}"))

    with before_each_write(copy):
        work()
    assert copies
    return copies
