"""A live market with round figures, worked only through the command line."""

import io
import json
import shutil
from contextlib import contextmanager
from functools import partial

import pytest
from eth_account import Account
from eth_utils import keccak

from ledger.folder import read_manifest
from tests.once import built_once
from tests.processes import here, serving

PASSWORD = "correct horse"
START = "2027-03-01T09:00"
# A day before START, whatever the date on which the tests run.
NODE_START = 1_803_780_000
SETTINGS = {"feed_in": 2, "retail": 6, "wheeling": 0.2, "connection_fee": 10, "readings_days": 2}


def signer(who):
    return Account.from_key(keccak(text=f"a test key for {who}"))


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Pilot:
    def __init__(self, folder, peerwatt):
        self.folder, self.peerwatt = folder, peerwatt
        self.ledger = folder / "ledger"
        self.at = ["--ledger", self.ledger]
        self.password = self.file("password", PASSWORD + "\n")

    def file(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def keystore(self, who):
        """With a cheap key derivation, to keep the tests quick."""
        fields = Account.encrypt(signer(who).key, PASSWORD, kdf="pbkdf2", iterations=2)
        path = self.folder / f"{who}.json"
        return path if path.exists() else self.file(path.name, json.dumps(fields))

    def key(self, who):
        return ["--key", self.keystore(who), "--password-file", self.password] if who else []

    def attempt(self, who, *arguments):
        return self.peerwatt(*arguments, *self.key(who), *self.at)

    def do(self, who, *arguments):
        finished = self.attempt(who, *arguments)
        assert finished.status == 0, finished.err
        return finished

    def refused(self, who, *arguments):
        finished = self.attempt(who, *arguments)
        assert finished.status == 2, finished.out + finished.err
        return finished.err

    def market_file(self, **settings):
        settings = {key.replace("first_day", "start"): value for key, value in settings.items()}
        if settings.get("rules") == "community":
            settings.setdefault("format", 3)
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in (SETTINGS | settings).items())
        return self.file("market.toml", "".join(lines))

    def create(self, *flags, start=START, **settings):
        roles = ["--oracle", signer("oracle").address, "--utility", signer("utility").address]
        clock = ["--simulated-clock", start] if start else []
        file = self.market_file(**settings)
        made = self.do("operator", "market", "create", file, *roles, *clock, *flags, "--json")
        self.address = json.loads(made.out)["address"]
        return self

    def form(self, who, *flags, bus=12, limit_kw=20):
        path = self.folder / f"{who}-join.json"
        join = ["--name", who, "--bus", bus, "--limit-kw", limit_kw, "--out", path, *flags]
        self.do(who, "wallet", "join", *join)
        return path

    def admit(self, who, *flags, deposit=0):
        self.do("operator", "market", "register", self.form(who, *flags))
        if deposit:
            self.fund(who, deposit)

    def fund(self, who, amount):
        self.do("operator", "market", "issue", amount, "--to", who)
        return self.do(who, "wallet", "deposit", amount)

    def orders(self, *rows, name="orders.csv"):
        return self.file(name, "\n".join(["slot,side,kwh,price", *rows, ""]))

    def offer(self, who, *rows):
        return self.do(who, "wallet", "submit", self.orders(*rows))

    def readings(self, *rows):
        header = "participant,slot,import_kwh,export_kwh"
        return self.file("readings.csv", "\n".join([header, *rows, ""]))

    def meter(self, day, *rows):
        file = self.readings(*rows)
        return self.do("utility", "meter", "submit", file, "--date", day, "--allow-gaps")

    def correct(self, day, *rows):
        return self.do("utility", "meter", "correct", self.readings(*rows), "--date", day)

    def settle(self, day):
        """The day of March, which is then over."""
        self.clock(f"2027-03-{day - 1:02}T18:00")
        self.do("oracle", "oracle", "settle")
        self.clock(f"2027-03-{day + 1:02}T06:00")

    def delegate(self, who, lock=50, until="2027-03-31"):
        limits = ["--daily-lock", lock, "--until", until]
        return self.do(who, "wallet", "delegate", signer("bot").address, *limits)

    def begin_recovery(self, who, new):
        accepted, approved = self.folder / "acceptance.json", self.folder / "recovery.json"
        # A private server tells a new key no names.
        lost = who if self.ledger in self.at else signer(who).address
        self.do(new, "wallet", "accept", lost, "--out", accepted)
        self.do("utility", "meter", "approve-recovery", accepted, "--out", approved)
        return self.do("operator", "market", "recover", approved)

    def clock(self, time):
        self.do("operator", "market", "clock", time)

    def show(self):
        return json.loads(self.do("operator", "market", "show", "--json").out)

    def balance(self, who):
        return json.loads(self.do(who, "wallet", "balance", "--json").out)

    @contextmanager
    def served(self, **options):
        with serving(self.ledger, **options) as server:
            self.at = ["--ledger", server.url]
            try:
                yield server
            finally:
                self.at = ["--ledger", self.ledger]


@pytest.fixture
def blank(tmp_path, peerwatt, monkeypatch):
    """No market yet."""
    monkeypatch.delenv("PEERWATT_PASSWORD", raising=False)
    return Pilot(tmp_path, peerwatt)


def _ledger_of(tmp_path_factory, name, found):
    return built_once(tmp_path_factory, name, lambda folder: found(Pilot(folder, here))) / "ledger"


def _copied(ledger, pilot):
    shutil.copytree(ledger, pilot.ledger)
    pilot.address = read_manifest(ledger).market
    return pilot


def _metered(pilot):
    pilot.create(metered=True).admit("Sun", "--sells")
    pilot.admit("Baan", deposit=100)
    pilot.do("operator", "market", "open")


def _neighbours(pilot, **settings):
    pilot.create(rules="community", **settings)
    forms = pilot.form("Sun", "--sells"), pilot.form("Baan", "--phase", "b"), pilot.form("Dao")
    pilot.do("operator", "market", "register", *forms)
    pilot.fund("Baan", 100)
    pilot.do("operator", "market", "open")


@pytest.fixture(scope="session")
def _founded(tmp_path_factory):
    return _ledger_of(tmp_path_factory, "founded", _metered)


@pytest.fixture(scope="session")
def _community(tmp_path_factory):
    return _ledger_of(tmp_path_factory, "neighbours", _neighbours)


@pytest.fixture(scope="session")
def _earlier(tmp_path_factory):
    return _ledger_of(tmp_path_factory, "earlier", partial(_neighbours, format=2))


@pytest.fixture
def pilot(blank, _founded):
    """A metered market with 2027-03-02 open. Sun may sell, and Baan has deposited 100."""
    return _copied(_founded, blank)


@pytest.fixture
def community(blank, _community):
    """The same under the community rules, with Dao too. Shared, a kWh costs 4.1 and earns 3.9."""
    return _copied(_community, blank)


@pytest.fixture
def earlier(blank, _earlier):
    """The same as `community`, from a market file of format 2."""
    return _copied(_earlier, blank)
